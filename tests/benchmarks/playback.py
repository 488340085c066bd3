"""A real building through the whole chain: python -m tests.benchmarks.playback POLITO.csv

It trains on 2017, plays the first two weeks of February 2018, and compares with the file and with `replay`.
"""

import sys
import tempfile
from datetime import date
from pathlib import Path

import msgspec

from meterwatch.calendar import Calendar
from meterwatch.site import Site
from meterwatch_trainer.history import read_history
from meterwatch_trainer.training import train
from tests.support.playback import play

PARTS = ("mechanical_room", "canteen")
DOCUMENT = {
    "site": {"id": "polito", "timezone": "Europe/Rome", "country": "IT"},
    "channels": [
        {"id": "electricity", "measures": "electricity", "price": 0.2},
        *({"id": name, "measures": "electricity", "part_of": "electricity"} for name in PARTS),
        {"id": "outdoor", "measures": "temperature"},
    ],
}


def main(path):
    site = msgspec.convert(DOCUMENT, Site)
    history, at = read_history([path], site), Calendar(site).at
    with tempfile.TemporaryDirectory() as name:
        bundle = Path(name, "polito.bundle")
        bundle.write_bytes(train(site, history.between(history.start, at(date(2018, 1, 1)))))
        run = play(Path(name), DOCUMENT, history.between(at(date(2018, 2, 1)), at(date(2018, 2, 15))), bundle)
    print(f"{len(run['days'])} daily totals; the largest error is {max(run['days']):.6%}")
    for kind in ("alerts", "forecast"):
        live, replayed = run[kind]
        same = sum(payload in replayed for payload in live)
        print(f"{kind}: {len(live)} at the subscriber, {len(replayed)} from replay, {same} identical")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
