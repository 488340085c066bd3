"""`[context]` and `[benchmark]`: overrides for choices that the trainer otherwise makes by itself."""

from collections.abc import Collection
from datetime import date
from typing import Annotated, Literal

import msgspec

from meterwatch.site.section import Id, Section, Share
from meterwatch.text import suggest

Screening = Literal["cart", "kmeans", "dbscan"]


class ContextSettings(Section, frozen=True):
    screening: Screening = "cart"
    significance: Share = 0.05
    depth: Annotated[int, msgspec.Meta(ge=1, le=5)] = 5


class NamedEvent(Section, frozen=True):
    """Puts a day in a channel's event library, and names the event that it belongs to."""

    channel: str
    day: date = msgspec.field(name="date")
    name: Id


class BenchmarkSettings(Section, frozen=True):
    rare_share: Annotated[float, msgspec.Meta(ge=0, le=0.25)] = 0.1
    shape_radius: Annotated[float, msgspec.Meta(ge=0.1, le=10)] = 0.6
    shape_correlation: Share = 0.98
    deviations: Annotated[float, msgspec.Meta(gt=0, le=100)] = 2.0
    usual_days: tuple[date, ...] = ()
    events: tuple[NamedEvent, ...] = ()

    def names(self, channel_id: str) -> dict[date, str]:
        return {event.day: event.name for event in self.events if event.channel == channel_id}

    def check_channels(self, metered: Collection[str]) -> None:
        for index, event in enumerate(self.events):
            if event.channel not in metered:
                raise ValueError(
                    f"`benchmark.events[{index}].channel` is {event.channel!r}, which is no metered channel; "
                    + suggest(event.channel, metered)
                )
