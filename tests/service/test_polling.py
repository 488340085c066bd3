"""Days and weeks of polling, on a clock that the test moves."""

import socket

import numpy as np
import pytest

from meterwatch.clock import SystemClock
from meterwatch.mqtt.payloads.alerts import Alert
from meterwatch.mqtt.payloads.days import DayReport
from meterwatch.mqtt.payloads.readings import Readings
from meterwatch.mqtt.payloads.slots import SlotRecord
from meterwatch.slots import DAY, HOUR
from meterwatch_trainer.simulator.school import School
from tests.support.gateway import POWER_KW, HandClock, InProcess, SteadyMeters
from tests.support.mosquitto import Mosquitto
from tests.support.subscriber import Subscriber
from tests.support.waiting import wait_for

HOURLY = {"poll_s": HOUR, "site": {"slot_min": 60}}


def test_a_month_offline_loses_no_slot_and_no_alert_and_retained_topics_show_only_the_present(tmp_path):
    clock = HandClock(School().time("2026-05-01"))
    with SteadyMeters(clock.time) as meters, Mosquitto(tmp_path) as broker:
        with InProcess(meters.write_site(tmp_path, storage={"outbox_mb": 0.3}, **HOURLY), clock) as offline:
            meters.silent.add(1)
            offline.live(6 * HOUR, HOUR)
            meters.silent.clear()
            offline.live(30 * DAY, HOUR)
        site = meters.write_site(tmp_path, mqtt=broker.keys(), **HOURLY)
        with Subscriber(broker) as server:
            with InProcess(site, clock) as online:
                online.until(lambda: any(not health["backlog"] for health in server.payloads("health")))
            server.wait("status", lambda status: status == "offline")
        with Subscriber(broker) as latecomer:
            wait_for(lambda: latecomer.payloads("status") == ["offline"])
            assert latecomer.wait("channels/c1/state")["time"] == "2026-05-31T04:00:00Z"
    for kind, below in ((SlotRecord, "channels/c1/slots"), (Alert, "alerts")):
        assert [one["id"] for one in server.payloads(below)] == [one.id for one in offline.of(kind)] != []
    assert len(server.payloads("channels/c1/state")) == 1
    drops = server.payloads("health")[-1]["drops_by_kind"]
    assert drops == {"readings": len(offline.of(Readings)) + 1 - len(server.payloads("meters/m1/readings"))}


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_the_days_on_which_the_clocks_change_have_their_true_totals(tmp_path, day, hours):
    clock = HandClock(School().time(day))
    with SteadyMeters(clock.time) as meters, InProcess(meters.write_site(tmp_path, **HOURLY), clock) as agent:
        agent.live(26 * HOUR, HOUR)
    assert [report.total for report in agent.of(DayReport)] == [pytest.approx(hours * POWER_KW)]


def test_slots_past_their_retention_are_removed(tmp_path):
    clock = HandClock(start := School().time("2026-05-01"))
    with SteadyMeters(clock.time) as meters:
        site = meters.write_site(tmp_path, storage={"keep_days": 71}, **HOURLY)
        with InProcess(site, clock) as agent:
            agent.live(5 * HOUR, HOUR)
            assert agent.gateway.history(start, start + HOUR).rates("c1") == [POWER_KW]
        clock.uptime_s += 120 * DAY
        with InProcess(site, clock) as agent:
            agent.live(DAY, HOUR)
            assert np.isnan(agent.gateway.history(start, start + HOUR).rates("c1")).all()


def test_a_bus_that_hangs_does_not_hold_up_another(tmp_path):
    with SteadyMeters() as meters, socket.create_server(("127.0.0.1", 0)) as mute:
        site = meters.write_site(tmp_path, poll_s=0.02)
        url = f"tcp://127.0.0.1:{mute.getsockname()[1]}"
        with site.open("a") as file:
            file.write(f'\n[[meters]]\nid = "mute"\nurl = "{url}"\nprofile = "steady.toml"\ntimeout_s = 30\n')
        with InProcess(site, SystemClock(), settled=False) as agent:
            agent.until(lambda: len(agent.of(Readings)) >= 5)
            assert agent.gateway.snapshot().health.meters["mute"].polls == 0
            mute.close()
