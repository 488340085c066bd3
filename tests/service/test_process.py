"""The real process, in real time."""

import resource
import socket
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest

from meterwatch.site import load_site
from tests.support.agent import AgentProcess
from tests.support.gateway import SteadyMeters
from tests.support.mosquitto import Mosquitto
from tests.support.subscriber import Subscriber
from tests.support.waiting import PATIENCE_S, free_port, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the agent's service runs on Linux")


@pytest.fixture
def meters():
    with SteadyMeters() as meters:
        yield meters


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def server(broker):
    with Subscriber(broker) as subscriber:
        yield subscriber


def test_it_comes_online_reports_and_leaves_cleanly_and_keeps_its_secret(tmp_path, meters):
    notify_name = f"meterwatch-test-{free_port()}"
    with (
        Mosquitto(tmp_path, tls=True, users={"plant": "hunter2", "tester": "x"}) as broker,
        Subscriber(broker) as server,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(f"\0{notify_name}")
        systemd.settimeout(PATIENCE_S)
        site = meters.write_site(tmp_path, 2, mqtt=broker.keys("plant"))
        with AgentProcess(site, env={"NOTIFY_SOCKET": f"@{notify_name}"}) as agent:
            assert systemd.recv(99).startswith(b"EXTEND_TIMEOUT_USEC=")
            assert systemd.recv(99) == b"READY=1"
            assert len(server.wait("meters/m1/readings")["values"]) == 20
            server.wait("health", lambda health: health["meters"]["m2"]["state"] == "ok")
            meters.silent.add(2)
            health = server.wait("health", lambda health: health["meters"]["m2"]["state"] == "dead")
            assert (health["meters"]["m1"]["state"], health["mode"], health["problems"]) == (
                "ok",
                "metering",
                [],
            )
            assert "pandas" not in Path(f"/proc/{agent.process.pid}/maps").read_text()
            status = agent.status()
            assert agent.stop() == 0
        assert systemd.recv(99) == b"STOPPING=1"
        wait_for(lambda: server.payloads("status") == ["online", "offline"])
    assert "hunter2" not in f"{agent.log()} {server.messages} {status}"
    assert "Traceback" not in agent.log()


def test_readings_from_an_outage_arrive_after_a_stop_and_a_kill_and_the_will_says_offline(
    tmp_path, meters, broker, server
):
    broker.stop()
    with AgentProcess(meters.write_site(tmp_path, mqtt=broker.keys())) as agent:
        agent.wait(lambda: meters.reads >= 3)
        assert agent.stop() == 0
        before_the_stop = meters.reads
        agent.start()
        agent.wait(lambda: meters.reads >= before_the_stop + 3)
        before_the_kill, since = meters.reads, datetime.now(UTC)
        agent.wait(lambda: agent.status()["health"]["meters"]["m1"]["polls"] >= 6)
        agent.status()  # one more turn of its loop
        agent.kill()
        broker.start()
        agent.start()
        server.wait("meters/m1/readings", lambda reading: datetime.fromisoformat(reading["time"]) > since)
        assert len({reading["id"] for reading in server.payloads("meters/m1/readings")}) >= before_the_kill
        server.wait("status", lambda status: status == "online")
    server.wait("status", lambda status: status == "offline")


def test_a_second_agent_on_the_same_folder_is_refused_and_harms_nothing(tmp_path, meters):
    deep = "d" * 120  # longer than a socket's address may be
    with AgentProcess(site := meters.write_site(tmp_path, site={"data_dir": deep})) as agent:
        agent.status()
        second = subprocess.run(
            [sys.executable, "-m", "meterwatch", "run", site], capture_output=True, text=True
        )
        assert (second.returncode, "Traceback" in second.stderr) == (1, False)
        assert f"{load_site(site).data_dir}: another agent" in second.stderr
        agent.wait(lambda: agent.status()["health"]["backlog"] > 2)  # with no [mqtt] it buffers


def test_sighup_takes_a_good_site_file_and_keeps_the_old_one_for_a_bad(tmp_path, meters, broker, server):
    with AgentProcess(site := meters.write_site(tmp_path, mqtt=broker.keys())) as agent:
        server.wait("meters/m1/readings")
        site.write_text(site.read_text().replace("poll_s", "pol_s"))
        agent.reload()
        health = server.wait("health", lambda health: health["problems"])
        assert "did you mean 'poll_s'" in health["problems"][0]
        reads = meters.reads
        agent.wait(lambda: meters.reads > reads)
        meters.write_site(tmp_path, 2, mqtt=broker.keys())
        agent.reload()
        server.wait("meters/m2/readings")
        assert agent.status()["health"]["problems"] == []
        assert set(server.payloads("status")) == {"online"}


def test_a_full_disk_is_reported_and_stops_neither_metering_nor_delivery(tmp_path, meters, broker, server):
    broker.stop()
    with AgentProcess(meters.write_site(tmp_path, mqtt=broker.keys())) as agent:
        agent.status()
        resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        assert "cannot be written" in agent.wait(lambda: agent.status()["health"]["problems"])[0]
        reads = meters.reads + 2
        broker.start()
        agent.wait(
            lambda: (
                len({one["id"] for one in server.payloads("meters/m1/readings")})
                >= max(reads, meters.reads - 1)
            )
        )
        resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        agent.wait(lambda: not agent.status()["health"]["problems"])


def test_it_starts_on_a_disk_that_is_full_already(tmp_path, meters, broker, server):
    with AgentProcess(meters.write_site(tmp_path, mqtt=broker.keys())) as agent:
        resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        server.wait("health", lambda health: "cannot be written" in str(health["problems"]))
        server.wait("meters/m1/readings")
        resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        agent.wait(lambda: "cannot be written" not in str(agent.status()["health"]["problems"]))
