"""History files in, channels on one grid out."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from meterwatch.errors import UserError
from meterwatch.site import Site
from meterwatch.site.building import UNITS, Measures
from meterwatch.site.columns import Hints
from meterwatch.slots import HOUR, History, Series

Note = Callable[[str], None]
NO_HINTS = Hints()
_UNITS = {"kwh": "kWh", "kw": "kWh", "m3": "m3", "c": "°C", "lux": "lux", "wm2": "W/m2", "count": "count"}


@dataclass(frozen=True)
class Survey:
    """Every meter found in some files."""

    history: History
    measures: dict[str, Measures]
    timezone: str


def to_stderr(text: str) -> None:
    print(text, file=sys.stderr)


def read_meters(
    paths: Sequence[Path], *, hints: Hints = NO_HINTS, note: Note = to_stderr, as_recorded: bool = False
) -> Survey:
    frame = pd.concat([_plain(path, hints.timezone or "UTC") for path in paths])
    frame = frame.groupby(level=0).last()
    step_s = int(np.gcd.reduce(np.append(np.diff(frame.index), HOUR)))
    frame = frame.reindex(range(frame.index[0], frame.index[-1] + step_s, step_s))
    series, measures = {}, {}
    for header in frame:
        name, _, suffix = header.rpartition("_")
        if suffix in _UNITS:
            scale = step_s / HOUR if suffix == "kw" else 1.0
            series[name] = Series.of(_UNITS[suffix], frame[header].to_numpy(float) * scale)
            fitting = [kind for kind, units in UNITS.items() if _UNITS[suffix] in units]
            measures[name] = next((kind for kind in fitting if kind in name), fitting[0])
    return Survey(History(int(frame.index[0]), step_s, series), measures, hints.timezone or "UTC")


def read_history(
    paths: Sequence[Path],
    site: Site,
    *,
    hints: Hints = NO_HINTS,
    note: Note = to_stderr,
    as_recorded: bool = False,
) -> History:
    history = read_meters(paths, hints=Hints(timezone=hints.timezone or site.place.timezone)).history
    known = [channel.id for channel in site.channels]
    for name in history.series.keys() - set(known):
        note(f"passed over {name}: the site has no such channel")
    if not (found := [name for name in known if name in history.series]):
        raise UserError(f"{paths[0]}: no column belongs to a channel of the site")
    return history.only(*found)


def _plain(path: Path, zone: str) -> pd.DataFrame:
    frame = pd.read_csv(path)
    text = frame.pop("timestamp")
    times = pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601", utc=True))
    if len(text[0]) <= 19:
        first = ~times.duplicated()
        times = times.tz_localize(None).tz_localize(zone, ambiguous=first, nonexistent="NaT")
    return frame[times.notna()].set_axis(times.dropna().as_unit("s").asi8)
