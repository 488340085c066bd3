"""What the gateway benchmark measures with, and the two peers that it runs beside the agent."""

import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

VALUES = 20


def cpu_s(pids):
    """User and system time, of every thread."""
    fields = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(row[11]) + int(row[12]) for row in fields) / os.sysconf("SC_CLK_TCK")


def _field(pid, file, name):
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


def rss_mib(pids, peak=False):
    return sum(_field(pid, "status", "VmHWM" if peak else "VmRSS") for pid in pids) / 1024


def written_mb(pid):
    """What the process has made the kernel send to the disk, in whole pages."""
    return _field(pid, "io", "write_bytes") / 1e6


@contextmanager
def running(commands):
    with ExitStack() as stack:
        pids = []
        for command in commands:
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            pids.append(process.pid)
        yield pids


def modpoll(program, folder, count, modbus_port, mqtt_port):
    rows = []
    for unit in range(1, count + 1):
        rows += [f"device,m{unit},{unit}", f"poll,holding_register,0,{2 * VALUES},BE_BE"]
        rows += [f"ref,value_{index},{2 * index},float32,r" for index in range(VALUES)]
    (folder / "modpoll.csv").write_text("\n".join(rows))
    options = (
        f"--daemon --rate 1 --interval 0 --tcp 127.0.0.1 --tcp-port {modbus_port} --loglevel ERROR "
        f"--mqtt-version 5.0 --mqtt-host 127.0.0.1 --mqtt-port {mqtt_port} --mqtt-qos 1"
    )
    return [[program, "--config", folder / "modpoll.csv", *options.split()]]


def modbus4mqtt(program, folder, count, modbus_port, mqtt_port):
    """A process for each meter. It has no floats, so it reads the same registers as 32-bit integers."""
    commands = []
    for unit in range(1, count + 1):
        lines = [
            "ip: 127.0.0.1",
            f"port: {modbus_port}",
            f"device_address: {unit}",
            "update_rate: 1",
            "registers:",
        ]
        lines += [
            f"- {{pub_topic: m{unit}, json_key: value_{index}, address: {2 * index}, type: uint32, "
            "pub_only_on_change: false}"
            for index in range(VALUES)
        ]
        (folder / f"m{unit}.yaml").write_text("\n".join(lines))
        broker = ("--hostname", "127.0.0.1", "--port", str(mqtt_port))
        commands.append([program, "--config", folder / f"m{unit}.yaml", *broker])
    return commands
