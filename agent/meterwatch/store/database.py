"""The SQLite file, kept usable through a full disk and through damage."""

import logging
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import sqlite_utils

from meterwatch.errors import UserError
from meterwatch.store.migrations import VERSION, migrations
from meterwatch.store.salvage import check_whole, salvage, set_aside

FILE_NAME = "meterwatch.db"
Statement = tuple[str, Sequence[Sequence[Any]]]  # SQL, and the parameters of each time that it is to run

_PRAGMAS = (
    "page_size = 2048",  # each commit rewrites whole pages, and rows here are small
    "journal_mode = WAL",
    "synchronous = FULL",
    "secure_delete = OFF",
    "journal_size_limit = 4194304",
    "cache_size = -1024",
)

log = logging.getLogger(__name__)


class Database:
    """Reads and writes raise nothing: a write says whether it was kept, and `problems` says why not."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.openings = 0  # when this changes, what has been read before may no longer hold
        self._damage: str | None = None
        self._write_error: str | None = None
        self._standing_in = False
        self._open(verify=True)

    @property
    def problems(self) -> list[str]:
        return [problem for problem in (self._write_error, self._damage) if problem]

    def read(self, sql: str, *parameters: Any) -> list[Any]:
        for _ in range(2):
            try:
                return self._db.execute(sql, parameters).fetchall()
            except sqlite3.DatabaseError as error:
                self._recover(error)
        return []

    def write(self, statements: Sequence[Statement]) -> bool:
        """All in one transaction, synced to the disk."""
        if self._standing_in:
            self._db.close()
            self._open()
            return False
        try:
            self._transact(statements)
        except sqlite3.DatabaseError as error:
            if _is_damage(error):
                self._recover(error)
            else:
                self._cannot_write(error)
                with suppress(sqlite3.DatabaseError):  # lets the next try reuse the journal's room
                    self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")
            return False
        self._write_error = None
        return True

    def close(self) -> None:
        self._db.close()

    def _transact(self, statements: Sequence[Statement]) -> None:
        with self._db.atomic():
            for sql, rows in statements:
                if rows:
                    self._db.conn.executemany(sql, rows)

    def _open(self, verify: bool = False) -> None:
        try:
            self._db = _connect(self.path, verify=verify)
            self._standing_in = False
            self.openings += 1
        except sqlite3.DatabaseError as error:
            self._stand_in(error)
            if verify and _is_damage(error):
                self._recover(error)

    def _stand_in(self, error: sqlite3.DatabaseError) -> None:
        """Something to read until the file can be written. Held exclusively, it needs no room on the disk."""
        self._standing_in = True
        if not _is_damage(error):
            self._cannot_write(error)
        for options in ("mode=rw", "immutable=1"):
            with suppress(sqlite3.DatabaseError):
                self._db = _connect(f"{self.path.absolute().as_uri()}?{options}", exclusive=True)
                return
        self._db = _connect(":memory:")

    def _cannot_write(self, error: Exception) -> None:
        if self._write_error is None:
            self._write_error = (
                f"{self.path} cannot be written ({error}), so new slots are held in memory; "
                "free some room, check who owns it, or replace the card"
            )
            log.error("%s", self._write_error)

    def _recover(self, error: sqlite3.DatabaseError) -> None:
        if not _is_damage(error):
            return log.error("%s cannot be read: %s", self.path, error)
        self._db.close()
        try:
            aside = set_aside(self.path)
        except OSError as failure:
            self._db, self._standing_in = _connect(":memory:"), True
            return self._cannot_write(failure)
        self._open()
        saved = 0 if self._standing_in else salvage(aside, self._db.conn)
        self._damage = (
            f"the database was corrupt ({error}); it was set aside as {aside}; {saved} rows were saved"
        )
        return log.error("%s", self._damage)


def _connect(path: Path | str, verify: bool = False, exclusive: bool = False) -> sqlite_utils.Database:
    connection = sqlite3.connect(path, timeout=1, uri=isinstance(path, str))
    try:
        for pragma in ("locking_mode = EXCLUSIVE",) * exclusive + _PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")
        if verify:
            check_whole(connection)
        db = sqlite_utils.Database(connection, execute_plugins=False)
        if len(migrations.applied(db)) > VERSION:
            raise UserError(f"{path}: written by a newer meterwatch; upgrade again, or move the file away")
        migrations.apply(db)
    except BaseException:
        connection.close()
        raise
    return db


def _is_damage(error: sqlite3.DatabaseError) -> bool:
    """The sqlite3 module has subclasses for every failure except corruption."""
    return type(error) is sqlite3.DatabaseError
