import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from meterwatch.meters.wiring import wire
from meterwatch.site import load_site
from tests.support.tools import need

SYSTEMD = Path(__file__).parents[2] / "systemd"


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, **options)


def installer(tmp_path, bits, *arguments):
    """As an ordinary user, whoever runs the tests, so that it can change nothing."""
    for name, answer in (("getconf", bits), ("id", 1000)):
        (tmp_path / name).write_text(f"#!/bin/sh\necho {answer}\n")
        (tmp_path / name).chmod(0o755)
    return run(SYSTEMD / "install.sh", *arguments, env={"PATH": f"{tmp_path}:{os.defpath}"})


def test_systemd_knows_every_key_of_the_unit(tmp_path):
    unit = tmp_path / "meterwatch.service"
    text = (SYSTEMD / unit.name).read_text()
    unit.write_text(text.replace("/opt/meterwatch/current/bin/meterwatch", sys.executable))
    verified = run(need("systemd-analyze"), "verify", "--recursive-errors=no", unit)
    assert verified.returncode == 0, verified.stderr


def test_the_unit_scores_at_most_2_5_for_exposure():
    unit = SYSTEMD / "meterwatch.service"
    scored = run(need("systemd-analyze"), "security", "--offline=true", "--threshold=25", unit)
    assert scored.returncode == 0, scored.stdout + scored.stderr


def test_the_unit_has_no_setting_that_shuts_out_a_serial_port():
    keys = set(re.findall(r"^(\w+)=", (SYSTEMD / "meterwatch.service").read_text(), re.MULTILINE))
    assert not keys & {"PrivateDevices", "DeviceAllow", "DevicePolicy", "ProtectClock", "PrivateUsers"}
    assert "SupplementaryGroups" in keys


def test_the_example_site_contacts_nothing_until_its_keys_are_uncommented(tmp_path):
    shipped = load_site(SYSTEMD / "site.toml")
    assert (shipped.meters, shipped.mqtt, shipped.status_page) == ((), None, None)
    (tmp_path / "site.toml").write_text(re.sub(r"(?m)^#(?=\S)", "", (SYSTEMD / "site.toml").read_text()))
    assert wire(load_site(tmp_path / "site.toml")).units == {"electricity": "kWh", "water": "m3"}


@pytest.mark.parametrize(
    ("bits", "arguments", "reason"),
    [
        (32, (), "32-bit system, and numpy and onnxruntime"),
        (64, (), "must run as root"),
        (64, ("--wheels",), "--wheels needs a folder"),
        (64, ("--site", "absent.toml"), "'absent.toml' is none"),
        (64, ("--weels",), "unknown option"),
    ],
)
def test_the_installer_stops_and_says_why(tmp_path, bits, arguments, reason):
    stopped = installer(tmp_path, bits, *arguments)
    assert stopped.returncode == 1
    assert reason in stopped.stderr
