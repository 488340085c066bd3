"""PeriodReports."""

from meterwatch.building import Building
from meterwatch.engine.part import Part
from meterwatch.mqtt.message import Payload


class PeriodReports(Part):
    def step(self, building: Building) -> list[Payload]:
        return []
