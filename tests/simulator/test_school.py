from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meterwatch.errors import UserError
from meterwatch.site import load_site
from meterwatch.slots import DAY, HOUR
from meterwatch_trainer.simulator.school import School

SCHOOL = School()
MONDAY = SCHOOL.time("2025-03-10")


def excess(faulty, channel, start="2025-03-10", end="2025-03-17"):
    return faulty.history(start, end).rates(channel) - SCHOOL.history(start, end).rates(channel)


@settings(max_examples=15)
@given(first=st.integers(0, 600), count=st.integers(1, 70))
def test_a_value_does_not_depend_on_the_range_or_the_channels_asked_for(first, count):
    faulty = SCHOOL.with_fault("leak", "water", MONDAY, 50).with_fault("stuck_meter", "kitchen", MONDAY, 99)
    start, end = MONDAY + first * 900, MONDAY + (first + count) * 900
    whole = faulty.history(MONDAY, MONDAY + 7 * DAY).between(start, end)
    part = replace(faulty, channels=("water", "kitchen", "electricity")).history(start, end)
    for name, series in part.series.items():
        np.testing.assert_array_equal(series.values, whole.series[name].values)


def test_hours_are_the_sums_of_their_quarters():
    quarters = SCHOOL.history("2025-03-29", "2025-04-01").coarsen(HOUR)
    hours = School(step_s=HOUR).history("2025-03-29", "2025-04-01")
    assert len(hours) == 71  # the clocks go forward
    for name in hours.series:
        np.testing.assert_allclose(hours.rates(name), quarters.rates(name), atol=1e-4)


def test_each_seed_is_another_school():
    days = [School(seed).history("2025-03-10", "2025-03-11").rates("electricity").sum() for seed in range(4)]
    assert len(set(np.round(days))) == 4


def test_sub_meters_leave_an_unmetered_rest():
    week = SCHOOL.history("2025-03-10", "2025-03-17")
    parts = sum(week.rates(part.id) for part in SCHOOL.site.parts("electricity"))
    assert (week.rates("electricity") - parts).min() > 2


def test_gas_and_water_come_in_whole_pulses_and_rest_at_zero():
    winter, summer = SCHOOL.history("2025-01-13", "2025-01-14"), SCHOOL.history("2025-06-01", "2025-07-01")
    for pulses in (winter.series["gas"].values * 10, winter.series["water"].values * 100):
        assert pulses.sum() > 100
        np.testing.assert_allclose(pulses, pulses.round(), atol=1e-6)
    assert not winter.rates("water")[:20].any()
    assert not summer.rates("gas").any()


@pytest.mark.parametrize("day", ["2025-03-15", "2025-05-01", "2025-07-16"])
def test_weekends_holidays_and_closures_are_quiet(day):
    def peak(start):
        return SCHOOL.history(start, SCHOOL.time(start) + DAY).rates("electricity").max()

    assert peak(day) < 0.3 * peak("2025-03-13")


def test_a_load_on_a_sub_meter_shows_in_its_parent_and_only_at_night():
    faulty = SCHOOL.with_fault("night_load", "kitchen", "2025-03-11 12:00", 48, size=10)
    added = excess(faulty, "kitchen")
    assert added.sum() / 4 == pytest.approx(2 * 11 * 10, rel=1e-3)
    np.testing.assert_allclose(excess(faulty, "electricity"), added, atol=1e-3)
    assert not excess(faulty, "lighting").any()


@pytest.mark.parametrize(
    ("kind", "channel", "day", "hour"),
    [
        ("leak", "water", "2025-03-11", 2),
        ("peak", "electricity", "2025-03-11", 11),
        ("creep", "electricity", "2025-03-11", 23),
        ("late_shutdown", "electricity", "2025-03-11", 20),
        ("early_heating", "gas", "2025-03-11", 4),
        ("closed_day_use", "water", "2025-03-15", 12),
        ("missed_shutdown", "gas", "2025-02-18", 10),
    ],
)
def test_a_fault_adds_use_on_its_day_and_no_other(kind, channel, day, hour):
    start = SCHOOL.time(day)
    added = excess(SCHOOL.with_fault(kind, channel, day, 24), channel, start - DAY, start + 2 * DAY)
    before, during, after = added.reshape(3, 24, 4).mean(axis=2)
    usual = SCHOOL.history(MONDAY, MONDAY + DAY).rates(channel).mean()
    assert during[hour] > 0.25 * usual
    assert np.abs([before, after]).max() < 0.02 * usual


def test_a_broken_meter_shows_only_in_itself():
    broken = SCHOOL
    for kind, channel in (("stuck_meter", "kitchen"), ("dropout", "lighting"), ("silent", "gas")):
        broken = broken.with_fault(kind, channel, "2025-03-11 10:00", 6)
    hours = broken.history("2025-03-11 10:00", "2025-03-11 16:00")
    assert np.ptp(hours.rates("kitchen")) == 0 < hours.rates("kitchen")[0]
    assert not hours.rates("lighting").any()
    assert np.isnan(hours.rates("gas")).all()
    assert not excess(broken, "electricity").any()


def test_the_site_file_loads_as_the_same_site(tmp_path):
    school = School(id='a "b"/é', channels=("kitchen", "gas"))
    (tmp_path / "site.toml").write_text(school.site_toml(), "utf-8")
    assert load_site(tmp_path / "site.toml") == school.site


def test_a_mistyped_channel_gets_a_suggestion():
    with pytest.raises(UserError, match="did you mean 'water'"):
        SCHOOL.with_fault("leak", "watr", MONDAY, 1)
