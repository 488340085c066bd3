"""What the alerts remember between steps, and across restarts."""

from typing import Literal

import msgspec

from meterwatch.analysis.unusual.outlook import Span
from meterwatch.mqtt.payloads.alerts import Alert, Kind
from meterwatch.slots import DAY, HOUR

Cause = Literal["excess", "creep", "low_use", "stuck_meter", "dropout", "no_data"]
Ending = Literal["over", "new_normal", "switched_off"]

NEW_NORMAL_S = 14 * DAY
PAUSE_S = 3 * HOUR


class Episode(msgspec.Struct):
    """One fault of one channel. It has several spans if it comes back, night after night say."""

    channel: str
    cause: Cause
    kind: Kind
    spans: list[Span]
    score: float | None = None
    threshold: float | None = None
    usual: float | None = None  # for a creep or a leak: the base load that it is measured against
    extra: float | None = None  # for the same: the rate that it adds
    ending: Ending | None = None
    alert_id: str | None = None

    @property
    def start(self) -> int:
        return self.spans[0][0]

    @property
    def end(self) -> int:
        return self.spans[-1][1]

    @property
    def hours(self) -> int:
        return max(sum(end - start for start, end in self.spans) // HOUR, 1)

    @property
    def is_waste(self) -> bool:
        return self.cause in ("excess", "creep")

    @property
    def patience_s(self) -> int:
        """So long a return to normal ends a span."""
        return DAY if self.cause == "creep" else PAUSE_S if self.cause in ("excess", "low_use") else HOUR

    def goes_on(self, now: int) -> bool:
        return self.ending is None and now - self.end < self.patience_s

    def cover(self, start: int, end: int) -> None:
        if start <= self.end:
            self.spans[-1] = (self.spans[-1][0], max(end, self.end))
        else:
            self.spans.append((start, end))


class Case(msgspec.Struct):
    """An open alert. The episodes that still go on are in their channels' memories."""

    ended: list[Episode] = []
    stage: str = ""
    told: Alert | None = None


class Memory(msgspec.Struct):
    """One channel's."""

    episode: Episode | None = None  # of unusual use or a faulty meter
    silence: Episode | None = None
    silent_since: int | None = None
    judged_to: int = 0  # the end of the last episode; no new one starts before it
    faults: list[Span] = []  # of ended episodes, kept out of what is learned
    day: int = 0  # the ordinal of the local date that `top_score` is for
    top_score: float | None = None
    quiet_scores: list[float] = []
    new_normal: tuple[int, str | None] | None = None  # when one was accepted, and under which model
