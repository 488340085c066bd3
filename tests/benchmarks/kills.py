"""The fault test at length: python -m tests.benchmarks.kills --kills 200"""

import tempfile
from pathlib import Path

import click

from tests.support.ordeal import endure


@click.command()
@click.option("--seed", default=0)
@click.option("--days", default=10)
@click.option("--kills", default=200)
@click.option("--outages", default=20)
def main(**plan):
    with tempfile.TemporaryDirectory() as folder:
        print(plan, endure(Path(folder), **plan))


if __name__ == "__main__":
    main()
