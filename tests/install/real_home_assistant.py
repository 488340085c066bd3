"""Starts Home Assistant's core with its MQTT integration alone, and prints the entities that it discovers.

Run it with the Python of an environment that has homeassistant 2025.1, and the packages that its mqtt and
recorder components require. The argument is the port of a broker on loopback, with a gateway connected.
"""

import asyncio
import logging
import sys
import tempfile
from pathlib import Path

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.components.energy import validate
from homeassistant.setup import async_setup_component

DASHBOARD_UNITS = validate.ENERGY_USAGE_UNITS | validate.GAS_USAGE_UNITS | validate.WATER_USAGE_UNITS


async def discover(folder, port):
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.config.components.update(["http", "file_upload", "recorder"])  # taken as there, and never started
    await async_setup_component(hass, "mqtt", {})
    flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    await hass.config_entries.flow.async_configure(flow["flow_id"], {"broker": "127.0.0.1", "port": port})
    await hass.async_start()
    await asyncio.sleep(20)
    states = sorted(hass.states.async_all(), key=lambda state: state.entity_id)
    await hass.async_stop()
    return states


logging.basicConfig(level=logging.WARNING)
with tempfile.TemporaryDirectory() as config_folder:
    Path(config_folder, "configuration.yaml").touch()
    found = asyncio.run(discover(config_folder, int(sys.argv[1])))
assert found, "nothing was discovered"
for state in found:
    shown = state.attributes
    print(
        state.entity_id,
        state.state,
        shown.get("unit_of_measurement", ""),
        shown.get("summary", ""),
        len(shown.get("p50", ())) or "",
    )
    assert state.state != "unavailable"
    if shown.get("state_class") == "total_increasing":
        assert shown["unit_of_measurement"] in DASHBOARD_UNITS[shown["device_class"]]
