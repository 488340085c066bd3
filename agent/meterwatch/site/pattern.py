"""Overrides for choices that the trainer otherwise makes by itself: `[pattern]` and `[rarity]`."""

from typing import Annotated

import msgspec

from meterwatch.site.section import Id, Section, Share


class PatternSettings(Section, frozen=True):
    seasonal: bool = True
    merge_distance: Annotated[float, msgspec.Meta(ge=0, le=100)] = 0.5  # in standard deviations
    max_set_aside: Annotated[float, msgspec.Meta(ge=0, le=0.9)] = 0.2


class RaritySettings(Section, frozen=True):
    rare_share: Share = 0.2
    levels: Annotated[int, msgspec.Meta(ge=2, le=5)] | None = None
    channels: tuple[Id, ...] = ()

    def __post_init__(self) -> None:
        if len(self.channels) == 1 or len(set(self.channels)) < len(self.channels):
            raise ValueError("`channels` must name two or more channels, each once")
