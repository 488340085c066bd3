"""Workbooks, Parquet, Green Button, NEM12, folders, and what is refused."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from meterwatch_trainer.history import files, table
from tests.support.history import Printed, clock, load, refusal, write

USE, TIMES = load(48), clock(48)
ROWS = [f"{t},{v}" for t, v in zip(TIMES, USE, strict=True)]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_cover_and_a_sheet_for_each_meter(tmp_path):
    def sheet(factor):
        rows = [[t.date(), t.time(), v * factor] for t, v in zip(TIMES, USE.tolist(), strict=True)]
        return [["Report"], [], ["Date", "Time", "kWh"], *rows]

    printed = Printed(workbook(tmp_path / "a.xlsx", Cover=[["Read me"]], Hall=sheet(1), Gym=sheet(2)))
    assert printed.times[0] == "2024-01-13T00:00:00"
    assert printed.totals == pytest.approx({"hall_kwh": USE.sum(), "gym_kwh": 2 * USE.sum()})


def test_parquet_with_a_zoned_index(tmp_path):
    index = pd.DatetimeIndex(TIMES, name="timestamp").tz_localize("Europe/Paris")
    values = np.where(np.arange(48) == 3, np.nan, USE)
    pd.DataFrame({"gas_m3": values}, index).to_parquet(tmp_path / "a.parquet")
    printed = Printed(tmp_path / "a.parquet")
    assert printed.times[0] == "2024-01-12T23:00:00Z"
    assert_allclose(printed.columns["gas_m3"], values)


def green_button_meter(number, reading_type, values):
    reading = f"/UsagePoint/1/MeterReading/{number}"
    intervals = "".join(
        f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration><e:start>{1705104000 + 3600 * at}"
        f"</e:start></e:timePeriod><e:value>{value:.0f}</e:value></e:IntervalReading>"
        for at, value in enumerate(values)
    )
    fields = "".join(f"<e:{name}>{value}</e:{name}>" for name, value in reading_type.items())
    return f"""
    <entry><link rel="self" href="{reading}"/><link rel="related" href="/ReadingType/{number}"/>
      <content><e:MeterReading/></content></entry>
    <entry><link rel="up" href="{reading}/IntervalBlock"/>
      <content><e:IntervalBlock>{intervals}</e:IntervalBlock></content></entry>
    <entry><link rel="self" href="/ReadingType/{number}"/>
      <content><e:ReadingType>{fields}</e:ReadingType></content></entry>"""


def test_green_button_follows_links_to_each_meter_s_unit(tmp_path):
    path = write(
        tmp_path / "a.xml",
        '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">',
        green_button_meter(1, {"uom": 72, "powerOfTenMultiplier": -3, "flowDirection": 1}, USE * 1e6),
        green_button_meter(2, {"uom": 72, "powerOfTenMultiplier": 0, "flowDirection": 19}, USE * 2e3),
        "</feed>",
    )
    printed = Printed(path)
    assert printed.times[0] == "2024-01-13T00:00:00Z"
    assert printed.totals == pytest.approx({"use_kwh": USE.sum(), "use_export_kwh": 2 * USE.sum()})


NEM12 = [
    "100,NEM12,202401150900,MDP,RETAILER",
    "200,NMI0000001,E1Q1,1,E1,N1,S1,WH,30,",
    f"300,20240113,{','.join(f'{v * 1000:.0f}' for v in USE)},V,,,20240114010000,",
    "400,1,2,N,,",
    "400,3,48,A,,",
    "200,NMI0000001,E1Q1,2,Q1,N1,S1,KVARH,30,",
    f"300,20240113,{','.join(['1'] * 48)},A,,,20240114010000,",
    "900",
]


def test_nem12_is_in_market_time_and_its_null_intervals_are_missing(tmp_path):
    printed = Printed(write(tmp_path / "a.csv", NEM12), "--timezone", "Australia/Sydney")
    assert printed.times[0] == "2024-01-12T14:00:00Z"
    assert_allclose(printed.only, [np.nan, np.nan, *USE[2:]])


def test_a_damaged_nem12_record_names_its_line(tmp_path):
    assert "line 3" in refusal(write(tmp_path / "a.csv", NEM12[:2], NEM12[2].replace("300,", "30,", 1)))


def test_a_folder_of_overlapping_files_is_one_series(tmp_path):
    write(tmp_path / "1.csv", "Time,kWh", ROWS[:30])
    write(
        tmp_path / "2.CSV",
        "time;Wh",
        (f"{t};{v * 1000:.0f}" for t, v in zip(TIMES[24:], USE[24:], strict=True)),
    )
    write(tmp_path / "readme.txt", "Downloaded from the portal.")
    write(tmp_path / "~$open.xlsx", "a lock file")
    printed = Printed(tmp_path)
    assert_allclose(printed.only, USE)
    assert "passed over" in printed.notes and "readme.txt" in printed.notes


def test_files_that_disagree_throughout_are_different_meters(tmp_path):
    write(tmp_path / "gym.csv", "Time,kWh", ROWS)
    write(tmp_path / "hall.csv", "Time,kWh", (f"{t},{v + 1}" for t, v in zip(TIMES, USE, strict=True)))
    assert Printed(tmp_path).totals == pytest.approx({"gym_kwh": USE.sum(), "hall_kwh": USE.sum() + 48})


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "empty"),
        (b"timestamp,electricity_kwh\n", "no readings"),
        (b'{"readings": [1, 2]}', "no readings"),
        (bytes(range(256)) * 50, "not a text file"),
        (b"%PDF-1.7", "a PDF"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (b"PAR1 cut short", "not a readable Parquet"),
        (b"<?xml version='1.0'?><feed><entry>", "not valid Green Button"),
        (b'<?xml version="1.0"?><!DOCTYPE f [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><f>&b;</f>', "entities"),
        ("\n".join(["Time,kWh", *ROWS[:9], '2024-01-13 09:00,"1', *ROWS[10:]]).encode(), "quote"),
        ("\n".join(["Time,kWh", "1970-01-01 00:00,1", *ROWS]).encode(), "50 years"),
    ],
)
def test_what_is_no_history_is_refused_with_its_name_and_the_reason(tmp_path, data, reason):
    (tmp_path / "input").write_bytes(data)
    message = refusal(tmp_path / "input")
    assert "input" in message and reason in message


def test_a_missing_file_is_named(tmp_path):
    assert "nowhere.csv: cannot be read" in refusal(tmp_path / "nowhere.csv")


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    assert "limit of 1024 MiB" in refusal(tmp_path / "a.csv")


def test_too_many_rows_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 40)
    assert "limit of 40 rows" in refusal(write(tmp_path / "a.csv", "Time,kWh", ROWS))


def test_a_workbook_that_unpacks_hugely_is_refused(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Data=[["Time", "kWh"]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", b" " * (30 << 20))
    assert "unpacks to more than" in refusal(path)


def test_a_stray_cell_in_a_workbook_s_far_corner_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "Time", 1
    book.save(tmp_path / "a.xlsx")
    assert "delete stray cells" in refusal(tmp_path / "a.xlsx")
