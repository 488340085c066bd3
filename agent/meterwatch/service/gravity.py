"""The order in which people are shown alerts."""

from collections.abc import Iterable
from typing import get_args

from meterwatch.mqtt.payloads.alerts import Alert, Severity


def gravest_first(alerts: Iterable[Alert]) -> list[Alert]:
    return sorted(alerts, key=lambda alert: (-get_args(Severity).index(alert.severity), -(alert.cost or 0)))
