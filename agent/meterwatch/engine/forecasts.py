"""Forecasts."""

from meterwatch.building import Building
from meterwatch.engine.part import Part
from meterwatch.mqtt.message import Payload


class Forecasts(Part):
    def step(self, building: Building) -> list[Payload]:
        return []
