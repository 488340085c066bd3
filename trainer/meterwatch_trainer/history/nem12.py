"""Australia's NEM12 interval data files."""

import numpy as np
from nemreader.nem_reader import parse_nem12_rows

from meterwatch.errors import UserError
from meterwatch.slots import HOUR
from meterwatch_trainer.history.readings import Readings, Times
from meterwatch_trainer.history.table import Table
from meterwatch_trainer.history.units import OTHER, bare_unit

MARKET_OFFSET_S = 10 * HOUR
_RECORDS = ("200", "300", "400", "900")


def is_nem12(table: Table) -> bool:
    records = table.columns[0][:20].to_pylist()
    return len(table.columns) > 24 and ("200", "300") in zip(records, records[1:], strict=False)


def read_nem12(table: Table, zone: str | None) -> list[Readings]:
    """Times are the market's, UTC+10 all year, except in a zone that is not part of that market."""
    rows = [[]] * int(table.lines[-1])  # empty rows keep the library's line numbers true
    for line, row in zip(table.lines, table.rows(np.arange(len(table))), strict=True):
        if row[0] in _RECORDS:
            rows[line - 1] = [cell.replace(",", ".") for cell in row] + [""] * 6
    try:
        meters = parse_nem12_rows(rows).readings
    except (ValueError, AttributeError, ZeroDivisionError) as error:
        raise UserError(f"{table.source}: not valid NEM12: {error}; ask for the file again") from error
    in_market = zone is None or (zone.startswith("Australia/") and zone[10:] not in ("Perth", "Darwin"))
    found = []
    for nmi, suffixes in meters.items():
        for suffix, read in suffixes.items():
            starts = np.array([one.t_start for one in read], "datetime64[s]").astype(np.int64)
            lengths = np.array([(one.t_end - one.t_start).seconds for one in read])
            values = [None if str(one.quality_method).startswith("N") else one.read_value for one in read]
            offsets = np.full(len(read), float(MARKET_OFFSET_S)) if in_market else None
            unit = next((bare_unit(one.uom) for one in read), OTHER)
            times, labels = Times(starts, offsets, None, "start", lengths), {"suffix": suffix, "nmi": nmi}
            found.append(
                Readings(table.source, "", times, np.array(values, float), unit, labels, is_tabulated=True)
            )
    return found
