"""The `[forecast]` section: overrides for choices that are otherwise made automatically."""

from typing import Annotated, Literal

import msgspec

from meterwatch.site.section import Section

Candidate = Literal["mixture", "boosting", "networks", "similar_days", "last_week"]
Month = Annotated[int, msgspec.Meta(ge=1, le=12)]


class ForecastSettings(Section, frozen=True):
    method: Literal["blend"] | Candidate = "blend"
    weather_topic: str | None = None
    base_c: Annotated[float, msgspec.Meta(ge=0, le=35)] = 18.0
    cooling_months: tuple[Month, ...] | None = None

    def __post_init__(self) -> None:
        topic = self.weather_topic
        if topic is not None and not (0 < len(topic) <= 1000 and topic.isprintable()):
            raise ValueError(
                "weather_topic must be a topic of up to 1,000 characters, such as 'weather/lyon'"
            )
        if topic is not None and {"+", "#"} & set(topic):
            raise ValueError("weather_topic must name one topic, without the wildcards + and #")
