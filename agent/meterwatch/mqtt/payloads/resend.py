"""Asking a gateway for slots that a server has missed."""

from typing import Annotated

import msgspec

from meterwatch.mqtt.message import Payload
from meterwatch.mqtt.requests import Moment, Request
from meterwatch.slots import Quality


class Resend(Request, frozen=True, kw_only=True):
    """Send the stored slots that start from `start` and before `end`, of one channel or of all."""

    TOPIC = "resend"

    start: Moment
    end: Moment
    channel: Annotated[str, msgspec.Meta(max_length=64)] | None = None


class ResentSlots(Payload, frozen=True, kw_only=True):
    """Stored slots in a row, from `start` until `time`: the answer to a `resend` request."""

    TOPIC = "channels/{channel}/resent"

    channel: str
    start: Moment
    step_s: int
    unit: str
    values: list[float | None]
    qualities: list[Quality]
    peaks: list[float | None]
