"""Alerts."""

from collections.abc import Callable

from meterwatch.building import Building
from meterwatch.bundle.models import Bundle
from meterwatch.engine.part import Part
from meterwatch.mqtt.payloads.alerts import Alert, Evidence
from meterwatch.site import Channel


class Alerts(Part):
    def __init__(
        self,
        bundle: Bundle | None,
        saved: dict[str, bytes],
        gather: Callable[[Building, Channel, int], Evidence],
    ) -> None:
        super().__init__(bundle, saved)

    def step(self, building: Building) -> list[Alert]:
        return []

    def open(self) -> list[Alert]:
        return []
