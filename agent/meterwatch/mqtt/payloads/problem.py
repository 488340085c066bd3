"""The open alerts in one retained message, for Home Assistant."""

from datetime import datetime

from meterwatch.mqtt.message import Payload
from meterwatch.mqtt.payloads.alerts import Kind, Severity


class Problem(Payload, frozen=True, kw_only=True):
    """Sent only with `[home_assistant]`. All but `open_alerts` describe the gravest alert, or are null."""

    TOPIC = "problem"
    RETAINED = True

    open_alerts: int
    summary: str | None = None
    kind: Kind | None = None
    severity: Severity | None = None
    start: datetime | None = None
    cost: float | None = None
