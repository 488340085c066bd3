"""`meterwatch train`."""

from functools import partial
from pathlib import Path

import click
from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from meterwatch.bundle.models import Bundle, open_bundle
from meterwatch.errors import UserError
from meterwatch.site import load_site
from meterwatch_trainer import training
from meterwatch_trainer.history import read_history

PATH = click.Path(path_type=Path)


@click.command()
@click.argument("site_file", metavar="SITE.toml", type=PATH)
@click.argument("files", metavar="HISTORY...", nargs=-1, required=True, type=PATH)
@click.option("--out", required=True, type=PATH, help="Where to write the bundle.")
@click.option("--current", type=PATH, help="The bundle in use: compare with it, and keep its event names.")
@click.option("--version", type=click.IntRange(1, 2**53), help="Default: the history's end, YYYYMMDDHHMM.")
def train(
    site_file: Path, files: tuple[Path, ...], out: Path, current: Path | None, version: int | None
) -> None:
    """Build a bundle from a site's history."""
    site = load_site(site_file)
    previous = open_bundle(current) if current else None
    history = read_history(files, site, note=partial(click.echo, err=True))
    console = Console(stderr=True)
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("")

        def show(what: str, done: int, total: int) -> None:
            bar.update(task, description=escape(what), completed=done, total=total)

        packed = training.train(site, history, previous=previous, version=version, progress=show)
    try:
        out.write_bytes(packed)
    except OSError as error:
        raise UserError(f"{out}: cannot be written: {error.strerror}") from error
    for lesson in Bundle(packed).manifest.lessons:
        click.echo(
            f"{lesson.channel or 'site'} {lesson.method}: {'skipped: ' * lesson.skipped}{lesson.summary}"
        )
