"""Cells of text in columns: what every file with rows is turned into first."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from meterwatch.errors import UserError
from meterwatch.slots import Ints, Mask

Cells = Any  # a pyarrow array of strings, without nulls

MAX_ROWS = 30_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 200_000_000
SAMPLE_ROWS = 120


@dataclass(frozen=True, eq=False)
class Table:
    source: str  # the file, and the sheet if there are several
    columns: list[Cells]
    lines: Ints  # where each row stands in the file
    separator: str = ""  # none in a spreadsheet
    headers: tuple[str, ...] = ()
    titles: tuple[tuple[str, ...], ...] = ()  # the rows above the header
    sections: Cells | None = None  # for each row, the title of its block

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Ints) -> Self:
        columns = [cells.take(rows) for cells in self.columns]
        sections = None if self.sections is None else self.sections.take(rows)
        return replace(self, columns=columns, lines=self.lines[rows], sections=sections)

    def with_column(self, at: int, cells: Cells) -> Self:
        return replace(self, columns=[*self.columns[:at], cells, *self.columns[at + 1 :]])

    def rows(self, positions: Ints) -> list[tuple[str, ...]]:
        return list(zip(*(cells.take(positions).to_pylist() for cells in self.columns), strict=True))

    @cached_property
    def samples(self) -> list[list[str]]:
        """Each column's filled cells, from rows drawn all over the table."""
        count = min(len(self), SAMPLE_ROWS)
        rows = np.sort(np.random.default_rng(0).choice(len(self), count, replace=False))
        return [[cell for cell in cells.take(rows).to_pylist() if cell] for cells in self.columns]

    def error(self, row: int, problem: str) -> UserError:
        return UserError(f"{self.source}, line {self.lines[row]}: {problem}")


def check_size(source: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise UserError(
            f"{source}: {rows:,} rows of {columns:,} columns pass the limit of {MAX_ROWS:,} rows, "
            f"{MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells; split the file"
        )


def text_cells(texts: Any) -> Cells:
    return pa.array(texts, pa.string())


def matches(cells: Cells, pattern: str) -> Mask:
    return np.asarray(pc.match_substring_regex(cells, pattern, ignore_case=True), dtype=bool)


def filled(cells: Cells) -> Mask:
    return np.asarray(pc.binary_length(cells)) > 0


def distinct(cells: Cells) -> tuple[Ints, Cells]:
    """Each cell's place among the different cells, and those; so that each is worked on only once."""
    encoded = cells.dictionary_encode()
    return np.asarray(encoded.indices, dtype=np.int64), encoded.dictionary


def tidy(cells: Cells) -> Cells:
    """Without padding, stray quotes, a spreadsheet's `="..."` or full-width digits."""
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "\u2212", "-")
    cells = pc.utf8_trim(cells, ' \t\r\n"\ufeff\x00\x1a')
    if pc.any(pc.starts_with(cells, '="')).as_py():
        cells = pc.replace_substring_regex(cells, '^="', "")
    return cells
