"""The benchmark, for the day's report and for alerts, and a forecast's split by service."""

from datetime import date

from meterwatch.building import Building
from meterwatch.bundle.models import Bundle
from meterwatch.mqtt.payloads.alerts import Evidence
from meterwatch.mqtt.payloads.benchmark import BenchmarkSection, ServiceSplit
from meterwatch.site import Channel
from meterwatch.slots import Floats


def section(
    building: Building, bundle: Bundle | None, channel: Channel, day: date
) -> BenchmarkSection | None:
    return None


def evidence(building: Building, bundle: Bundle | None, channel: Channel, since: int) -> Evidence:
    return {}


def split_by_service(
    building: Building, bundle: Bundle | None, channel: Channel, start: int, step_s: int, rates: Floats
) -> ServiceSplit | None:
    return None
