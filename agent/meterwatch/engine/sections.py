"""What the day's and the periods' reports share."""

import logging
from collections.abc import Callable
from typing import TypeVar

from meterwatch.building import Building
from meterwatch.bundle.models import Bundle

T = TypeVar("T")

log = logging.getLogger(__name__)


def or_none(method: str, call: Callable[..., T], *arguments: object) -> T | None:
    """A method that throws loses its own section of a report, and never the totals."""
    try:
        return call(*arguments)
    except Exception:
        log.exception("the %s method failed; the report goes out without it", method)
        return None


def fits(bundle: Bundle, building: Building, channel: str) -> bool:
    """Whether the bundle knows the channel, in the unit that it has now."""
    trained = bundle.manifest.channels.get(channel)
    return trained is not None and trained.unit == building.history.series[channel].unit
