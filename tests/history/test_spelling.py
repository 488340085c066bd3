"""Encodings, numbers and dates, and the stops where a file leaves them open."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.history import Printed, clock, load, refusal, write

USE, TIMES = load(48), clock(48)
ROWS = [f"{t},{v}" for t, v in zip(TIMES, USE, strict=True)]


def values_file(tmp_path, cells, separator=";"):
    rows = (f'{t}{separator}"{cell}"' for t, cell in zip(TIMES, cells, strict=False))
    return write(tmp_path / "a.csv", f"Time{separator}kWh", rows)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_give_the_same_names_and_units(tmp_path, encoding):
    path = write(
        tmp_path / "a.csv", "Zeit,Küche m³,Außen °C", (f"{row},4" for row in ROWS), encoding=encoding
    )
    assert Printed(path).headers == ["kuche_m3", "aussen_c"]


def test_another_code_page_is_named_with_a_flag(tmp_path):
    path = write(tmp_path / "a.csv", "Время,Расход (кВт·ч)", ROWS, encoding="cp1251")
    assert "--encoding" in refusal(path)
    assert_allclose(Printed(path, "--encoding", "cp1251").only, USE)


@pytest.mark.parametrize(
    "cells",
    [
        ("1234.5", "0.25", "-3"),
        ("1,234.50", ".25", "(3.00)"),
        ("1.234,5", "0,25", "3-"),
        ("1\u202f234,5", "0,250", "\u22123"),
        ("1'234.5", "2.5E-1", "-3.0"),
    ],
)
def test_numbers_in_any_spelling(tmp_path, cells):
    assert Printed(values_file(tmp_path, cells)).only.tolist() == [1234.5, 0.25, -3]


def test_thousands_show_beside_hundreds_in_a_comma_separated_file(tmp_path):
    assert Printed(values_file(tmp_path, ("1,234", "987", "1,002"), ",")).only.tolist() == [1234, 987, 1002]


def test_a_mark_that_may_be_either_stops_and_names_the_flag(tmp_path):
    path = values_file(tmp_path, ("1.234", "987", "1.002"))
    assert "--decimal" in refusal(path)
    assert Printed(path, "--decimal", "comma").only.tolist() == [1234, 987, 1002]


@pytest.mark.parametrize("cell", ["", "n/a", "NaN", "-", "#DIV/0!", "unavailable", "inf", "-9999", "Ausfall"])
def test_no_value_is_missing_and_never_zero(tmp_path, cell):
    assert_allclose(Printed(values_file(tmp_path, ("1.5", cell, "0.5"))).only, [1.5, np.nan, 0.5])


@pytest.mark.parametrize("cell", ["about 12", "1,5", "1.2.3"])
def test_a_misspelt_number_names_its_line(tmp_path, cell):
    assert f"a.csv, line 4: {cell!r}" in refusal(values_file(tmp_path, ("1.5", "2.25", cell, "0.5")))


def test_an_unquoted_decimal_comma_is_not_read_as_two_columns(tmp_path):
    rows = [row.replace(".", ",") for row in ROWS]
    assert "line 2" in refusal(write(tmp_path / "a.csv", "Time,kWh", rows))


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%y, %H:%M",
        "%Y/%m/%d %Hh%M",
        "%a, %d %b %Y %H:%M:%S",
        "%B %d, %Y %I %p",
        "%d janv. %Y %H:%M",
        "%d de enero de %Y %H:%M",
        "%Y年%m月%d日 %H:%M",
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%S",
        "%Y-%m-%d %H:%M:%S.000",
    ],
)
def test_dates_in_any_spelling(tmp_path, form):
    rows = (f"{t:{form}};{v}" for t, v in zip(TIMES, USE, strict=True))
    printed = Printed(write(tmp_path / "a.csv", "Time;kWh", rows))
    assert printed.times == [t.isoformat() for t in TIMES]


@pytest.mark.parametrize(("first", "step"), [(45304, 1 / 24), (1705104000, 3600), (1705104000000, 3600000)])
def test_serial_and_unix_times(tmp_path, first, step):
    rows = (f"{45000 + v},{round(first + at * step, 5)}" for at, v in enumerate(USE))
    printed = Printed(write(tmp_path / "a.csv", "kWh,When", rows), "--timezone", "UTC")
    assert printed.times == [f"{t.isoformat()}Z" for t in TIMES]


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_consecutive_days_settle_day_and_month(tmp_path, form):
    rows = (f"{t:{form}},{v}" for t, v in zip(clock(48, start="2024-03-04"), USE, strict=True))
    assert Printed(write(tmp_path / "a.csv", "Time,kWh", rows)).times[0] == "2024-03-04T00:00:00"


def test_a_single_ambiguous_day_stops_and_names_the_flag(tmp_path):
    path = write(tmp_path / "a.csv", "Time,kWh", (f"04/03/2024 {hour}:00,{USE[hour]}" for hour in range(24)))
    assert "--dates" in refusal(path)
    assert Printed(path, "--dates", "mdy").times[0] == "2024-04-03T00:00:00"


def test_other_files_settle_an_ambiguous_day(tmp_path):
    for day in (12, 13):
        write(tmp_path / f"{day}.csv", "Time,kWh", (f"{day}/03/2024 {h}:00,{USE[h]}" for h in range(24)))
    printed = Printed(tmp_path)
    assert (printed.times[0], len(printed.times)) == ("2024-03-12T00:00:00", 48)


@pytest.mark.parametrize("stamp", ["2024-02-30 01:00", "2024-01-13 25:00", "2024-0113", "13/13/2024 01:00"])
def test_an_impossible_time_names_its_line(tmp_path, stamp):
    path = write(tmp_path / "a.csv", "Time,kWh", ROWS[:20], f"{stamp},1.5", ROWS[20:])
    assert f"a.csv, line 22: {stamp!r}" in refusal(path)
