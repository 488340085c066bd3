import pytest

from meterwatch.clock import SteppedClock
from meterwatch.errors import UserError


def test_a_stepped_clock_is_shared_and_stops_at_its_bound_until_it_is_moved(tmp_path):
    driver, agent = (
        SteppedClock.create(tmp_path / "clock", 1000, until=1500),
        SteppedClock(tmp_path / "clock"),
    )
    assert (agent.step(1300), agent.step(1600), driver.time(), driver.reached(1500)) == (0, 0, 1500, False)
    assert agent.step(1600) > 0
    assert driver.reached(1500)
    driver.allow(10**9)
    assert (agent.step(1600), driver.time()) == (0, 1600)


def test_a_paced_clock_makes_the_agent_wait(tmp_path):
    clock = SteppedClock.create(tmp_path / "clock", 0, pace=1)
    assert clock.step(3600) > 0
    assert clock.time() == 0


def test_another_file_is_never_taken_for_a_clock(tmp_path):
    (tmp_path / "site.toml").write_text("[site]\n" * 20)
    with pytest.raises(UserError, match=r"site\.toml: not a clock file"):
        SteppedClock(tmp_path / "site.toml")
