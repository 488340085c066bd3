import random
import socket
import time

PATIENCE_S = 90


def wait_for(condition, timeout_s=PATIENCE_S, explain=lambda: ""):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {timeout_s} s\n{explain()}"
        time.sleep(0.02)
    return value


def free_port():
    """Below the range that the kernel hands out, so that it stays free while its server is down."""
    while True:
        port = random.SystemRandom().randrange(15000, 32000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
