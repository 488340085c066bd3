"""From xlsx and Parquet files to tables."""

import io
import re
import zipfile
import zlib
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet
from python_calamine import CalamineError, CalamineWorkbook

from meterwatch.errors import UserError
from meterwatch_trainer.history.table import Cells, Table, check_size, text_cells, tidy

MAX_UNPACKED_BYTES = 1 << 30
MAX_PACKING = 100  # real workbooks unpack to about ten times their size
MAX_SHEET_CELLS = 30_000_000
# Each starts with the `r` and then looks back for the space: `re` finds a fixed first letter much faster.
_COLUMN = re.compile(rb"""r(?<=\sr)\s*=\s*["']([A-Za-z]+)""")
_ROW = re.compile(rb"""r(?<=\sr)\s*=\s*["'][A-Za-z]*(\d{1,18})""")


def read_xlsx(source: str, data: bytes) -> list[Table]:
    """A table for each sheet that has cells."""
    try:
        _check_workbook(source, zipfile.ZipFile(io.BytesIO(data)), len(data))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in book.sheet_names}
    except (zipfile.BadZipFile, zlib.error, CalamineError, NotImplementedError, RuntimeError) as error:
        raise UserError(f"{source}: not a readable xlsx workbook ({error}); save it again") from error
    return [
        Table(
            f"{source}, sheet {name}" if len(sheets) > 1 else source,
            [tidy(text_cells([_as_text(cell) for cell in cells])) for cells in zip(*rows, strict=True)],
            np.arange(1, len(rows) + 1),
        )
        for name, rows in sheets.items()
        if rows
    ]


def _check_workbook(source: str, archive: zipfile.ZipFile, packed_bytes: int) -> None:
    if "xl/workbook.xml" not in archive.namelist():
        raise UserError(f"{source}: an archive, but no xlsx workbook; unpack it, or save it as xlsx or CSV")
    limit = min(MAX_UNPACKED_BYTES, max(MAX_PACKING * packed_bytes, 20 << 20))
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise UserError(f"{source}: unpacks to more than the limit of {limit >> 20} MiB; save it as CSV")
    for member in archive.infolist():
        with archive.open(member) as file:  # fails if the member is larger than it claims
            xml = file.read()
        if b"<!ENTITY" in xml:
            raise UserError(f"{source}: declares XML entities, which no workbook needs; save it again")
        if b"sheetData" in xml:
            _check_extent(source, xml)


def _check_extent(source: str, xml: bytes) -> None:
    """A sheet is held whole in memory, so one stray cell in a far corner would fill it."""
    letters = max(
        {name.upper() for name in set(_COLUMN.findall(xml))}, key=lambda n: (len(n), n), default=b""
    )
    columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters[:5])))
    rows = max(map(int, set(_ROW.findall(xml))), default=0)
    if rows * columns > MAX_SHEET_CELLS:
        raise UserError(
            f"{source}: a sheet reaches to row {rows:,} and column {columns:,}, past the limit of "
            f"{MAX_SHEET_CELLS:,} cells; delete stray cells, or save it as CSV"
        )


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if isinstance(cell, datetime):
        if cell.year <= 1900:  # a time of day, or 24:00
            return f"{cell:%H:%M:%S}"
        return (cell + timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if isinstance(cell, timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    return str(cell)


def read_parquet(source: str, data: bytes) -> Table:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        check_size(source, file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        if sum(group.total_byte_size for group in groups) > 2 * MAX_UNPACKED_BYTES:
            raise UserError(f"{source}: unpacks to more than the limit of 2 GiB; split it")
        table = file.read(use_threads=False)
        columns = [
            pa.concat_arrays([text_cells([name]), _typed_as_text(cells.combine_chunks())])
            for name, cells in zip(table.column_names, table.columns, strict=True)
            if not pa.types.is_nested(cells.type)
        ]
    except (pa.ArrowException, OSError) as error:
        raise UserError(f"{source}: not a readable Parquet file ({error}); export it again") from error
    return Table(source, columns, np.arange(table.num_rows + 1))


def _typed_as_text(cells: Cells) -> Cells:
    if not pa.types.is_timestamp(cells.type):
        return tidy(cells.cast(pa.string()).fill_null(""))
    text = cells.cast(pa.timestamp("s"), safe=False).cast(pa.string())
    return pc.binary_join_element_wise(text, "Z" if cells.type.tz else "", "").fill_null("")
