import os
import subprocess
from pathlib import Path

import pytest

from tests.support.tools import need


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path, source = (
        tmp_path_factory.mktemp("libmodbus") / "meter",
        Path(__file__).with_name("libmodbus_meter.c"),
    )
    built = subprocess.run([need("gcc"), source, "-o", path, "-lmodbus"], capture_output=True, text=True)
    if "modbus.h" in built.stderr and os.environ.get("CI") != "true":
        pytest.skip("libmodbus-dev is not installed")
    assert built.returncode == 0, built.stderr
    return path


@pytest.mark.parametrize("scheme", ["tcp", "rtu"])
def test_a_meter_served_by_libmodbus_is_read(scheme, program, stack, readers_of):
    master, slave = os.openpty()
    for descriptor in (master, slave):
        stack.callback(os.close, descriptor)
    command = [program, str(master)] if scheme == "rtu" else [program]
    server = stack.enter_context(subprocess.Popen(command, pass_fds=[master], stdout=subprocess.PIPE))
    stack.callback(server.kill)
    place = os.ttyname(slave) if scheme == "rtu" else f"127.0.0.1:{int(server.stdout.readline())}"
    (reader,) = readers_of({"url": f"{scheme}://{place}", "unit": 7})
    assert [reader.read(0), reader.read(30)] == [{"power": 3.25, "import_energy": 12345.5}] * 2
    assert "export_energy: refused: illegal address" in reader.error
