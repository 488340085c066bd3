"""`meterwatch run`."""

import logging
import os
import sys
from pathlib import Path

import click

from meterwatch.clock import SteppedClock, SystemClock


@click.command()
@click.argument("site_file", metavar="SITE.toml", type=click.Path(path_type=Path))
@click.option(
    "--clock",
    "clock_file",
    type=click.Path(path_type=Path),
    help="Step through simulated time, kept in this file by `meterwatch simulate`.",
)
def run(site_file: Path, clock_file: Path | None) -> None:
    """Run the agent. SIGTERM stops it cleanly, and SIGHUP reloads the site file."""
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s", datefmt="%F %T")
    logging.getLogger("meterwatch").setLevel(logging.INFO)
    # Where the trainer is installed too, sqlite-utils would load pandas, for nothing.
    sys.modules.setdefault("pandas", None)  # type: ignore[arg-type]
    from meterwatch.service.process import Process

    Process(site_file, SteppedClock(clock_file) if clock_file else SystemClock()).run()
