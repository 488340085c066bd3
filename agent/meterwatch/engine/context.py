"""Outliers in context, for the day's report and for alerts."""

from datetime import date

from meterwatch.building import Building
from meterwatch.bundle.models import Bundle
from meterwatch.mqtt.payloads.alerts import Evidence
from meterwatch.mqtt.payloads.context import ContextSection
from meterwatch.site import Channel


def section(building: Building, bundle: Bundle | None, channel: Channel, day: date) -> ContextSection | None:
    return None


def evidence(building: Building, bundle: Bundle | None, channel: Channel, since: int) -> Evidence:
    return {}
