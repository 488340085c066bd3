"""Telling systemd how the service is, as sd_notify(3) does. Without systemd this does nothing."""

import logging
import os
import socket
import time
from contextlib import suppress

STALL_S = 180  # longer than any one read, or any one try at reaching the broker

log = logging.getLogger(__name__)


def notify(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


class Watchdog:
    """Fed by the analysis thread, so it starves if that stops too."""

    def __init__(self) -> None:
        self._every_s = int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6 / 4
        self._fed_at = -self._every_s
        self._stalled: list[str] = []

    def feed(self, stalled: list[str]) -> None:
        if stalled and stalled != self._stalled:
            log.critical("no progress in %s; the watchdog is not fed", ", ".join(stalled))
        self._stalled = stalled
        if self._every_s and not stalled and time.monotonic() - self._fed_at >= self._every_s:
            self._fed_at = time.monotonic()
            notify("WATCHDOG=1")
