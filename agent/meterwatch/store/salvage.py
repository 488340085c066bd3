"""Saving what can still be read from a damaged database."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

# Each table, the whole number that orders it, and the first stride for stepping past damage.
_TABLES = (("state", "rowid", 1), ("slots", "start", 900), ("outbox", "seq", 1))


def check_whole(db: sqlite3.Connection) -> None:
    if db.execute("PRAGMA quick_check(1)").fetchall() != [("ok",)]:
        raise sqlite3.DatabaseError("it fails SQLite's check")


def set_aside(path: Path) -> Path:
    """Rename the file with its journal. The copy before it is kept too; older ones would fill the card."""
    newest, older = (path.with_name(f"{path.name}.corrupt{mark}") for mark in ("", "-older"))
    for source, target in ((newest, older), (path, newest)):
        if source.exists():
            for suffix in ("-wal", "-shm"):
                Path(f"{target}{suffix}").unlink(missing_ok=True)
                with suppress(FileNotFoundError):
                    Path(f"{source}{suffix}").replace(f"{target}{suffix}")
            source.replace(target)
    return newest


def salvage(damaged: Path, target: sqlite3.Connection) -> int:
    """Copy every row that can be reached, and return how many there were."""
    before = target.total_changes
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(damaged)) as source:
        source.execute("PRAGMA writable_schema = ON")  # makes SQLite read a file that has been cut short
        source.text_factory = lambda text: text.decode(errors="replace")
        for table, key, stride in _TABLES:
            with target:
                for row in _reachable(source, table, key, stride):
                    marks = ", ".join("?" * len(row))
                    target.execute(f"INSERT OR IGNORE INTO {table} VALUES ({marks})", row)
    return target.total_changes - before


def _reachable(source: sqlite3.Connection, table: str, key: str, stride: int) -> Iterator[list[Any]]:
    """Scan upwards, and on meeting damage try again from ever further on."""
    position, leap = 0, stride
    while position < 1 << 40:
        try:
            for at, *row in source.execute(
                f"SELECT {key}, * FROM {table} WHERE {key} >= ? ORDER BY {key}", [position]
            ):
                if isinstance(at, int) and at > position:
                    position, leap = at, stride
                yield row
            return
        except sqlite3.DatabaseError:
            position, leap = position + leap, leap + leap // 8 + 1
