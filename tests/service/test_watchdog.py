import socket
import threading
import time
from contextlib import suppress

import pytest

from meterwatch.clock import SystemClock
from meterwatch.meters.reader import MeterReader
from meterwatch.mqtt.client import Client
from meterwatch.service import gateway
from tests.support.gateway import InProcess, SteadyMeters
from tests.support.waiting import free_port


@pytest.mark.parametrize(("part", "method"), [(MeterReader, "poll"), (Client, "_converse")])
def test_the_watchdog_is_fed_without_a_broker_but_not_while_a_thread_hangs(
    tmp_path, monkeypatch, part, method
):
    name, hanging, release = f"meterwatch-test-{free_port()}", threading.Event(), threading.Event()
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    monkeypatch.setenv("WATCHDOG_USEC", "1")
    monkeypatch.setattr("meterwatch.mqtt.client.EAGER_PAUSE_S", 0.02)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, SteadyMeters() as meters:
        systemd.bind(f"\0{name}")
        systemd.setblocking(False)
        site = meters.write_site(tmp_path, poll_s=0.05, mqtt={"url": f"mqtt://127.0.0.1:{free_port()}"})
        with InProcess(site, SystemClock()) as agent:
            agent.gateway._tick()
            assert systemd.recv(99) == b"WATCHDOG=1"
            monkeypatch.setattr(part, method, lambda _self: hanging.set() or (release.wait() and {}))
            hanging.wait()
            with suppress(BlockingIOError):
                while systemd.recv(99):
                    pass
            monkeypatch.setattr(gateway, "STALL_S", 0.2)
            time.sleep(0.25)  # the stall itself
            agent.gateway._tick()
            release.set()
            with pytest.raises(BlockingIOError):
                systemd.recv(99)
