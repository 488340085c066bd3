"""Each slot's z-score, and the day's report."""

from meterwatch.building import Building
from meterwatch.engine.part import Part
from meterwatch.mqtt.message import Payload
from meterwatch.slots import Slot


class DayReports(Part):
    def step(self, building: Building) -> list[Payload]:
        return []

    def has_pattern(self, building: Building) -> bool:
        return False

    def z_score(self, building: Building, slot: Slot) -> float | None:
        return None
