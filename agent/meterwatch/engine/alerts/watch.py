"""One decision for each channel: when an episode opens, goes on and ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from meterwatch.analysis.unusual import base_load, naming
from meterwatch.analysis.unusual.calibration import RECENT_DAYS, Calibration, current_threshold
from meterwatch.analysis.unusual.meter_faults import never_rests, repeats, trailing, zero_level
from meterwatch.analysis.unusual.outlook import PAST_DAYS, Outlook, Span, measured, within
from meterwatch.analysis.unusual.past import zeroed
from meterwatch.analysis.unusual.scan import Finding, Hours, scan
from meterwatch.building import Building
from meterwatch.engine.alerts.episode import NEW_NORMAL_S, PAUSE_S, Cause, Ending, Episode, Memory
from meterwatch.site import Channel
from meterwatch.slots import DAY, HOUR, Floats, Ints

RECENT_H = 50  # back to yesterday's start, at any hour of any day
RETURN_S = 28 * HOUR  # from a span's start: the time that a daily fault is given to come back
K = dict(go=0.12, long=0.2, sd=1.5, again=0.7, low=2.0, flat=0.4)


@dataclass(frozen=True, eq=False)
class Recent:
    """Yesterday's and today's hours."""

    times: Ints
    cells: Ints
    actual: Floats
    expected: Floats

    def span(self, finding: Finding) -> Span:
        return int(self.times[finding.first]), int(self.times[finding.last - 1]) + HOUR


class Watch:
    def __init__(self, channel: Channel, calibration: Calibration, per_month: float, memory: Memory) -> None:
        self.channel, self.memory = channel, memory
        self._calibration, self._per_month = calibration, per_month
        self._outlook: tuple[object, Outlook] | None = None
        self._threshold = current_threshold(calibration, per_month, memory.quiet_scores)

    def faults(self) -> list[Span]:
        """What must not be learned as normal. Using less is no fault in that sense."""
        episode = self.memory.episode
        return self.memory.faults + (episode.spans if episode and _taints(episode) else [])

    def outlook(self, building: Building, inherited: Sequence[Span] = ()) -> Outlook:
        """Today's. It depends only on what came before midnight, so a restart computes the same."""
        today = building.calendar.date_of(building.now // HOUR * HOUR - HOUR)
        midnight = building.calendar.at(today)
        faults = [
            (start, min(end, midnight)) for start, end in (*self.faults(), *inherited) if start < midnight
        ]
        if self._outlook is None or self._outlook[0] != (today, faults):
            self._outlook = (today, faults), Outlook(building, self.channel, today, faults, self._calibration)
        return self._outlook[1]

    def step(self, building: Building, last_hours: Building, outlook: Outlook) -> list[Episode]:
        """Judge the hour that has just ended. Returns the episodes that are open or have just ended."""
        memory, now = self.memory, building.now
        cells = outlook.cells(building.calendar.wall(last_hours.history.times))
        expected = outlook.expected(cells, last_hours.temperature())
        keep = cells >= (PAST_DAYS - 1) * 24
        actual = measured(last_hours.history, self.channel.id)
        recent = Recent(last_hours.history.times[keep], cells[keep], actual[keep], expected[keep])
        new_day = memory.day != outlook.today.toordinal()
        if new_day:
            self._begin_day(outlook, now)
        before = memory.episode
        if before is not None:
            self._follow(before, building, outlook, recent)
        self._look(building, outlook, recent, new_day)
        if (episode := memory.episode) is not None:
            memory.top_score = None  # not a quiet day
            if episode.cause == "excess" and episode.end > now - PAUSE_S:
                episode.kind = self._name(episode, outlook, recent)
        return [one for one in (before, None if episode is before else episode) if one is not None]

    def _begin_day(self, outlook: Outlook, now: int) -> None:
        memory = self.memory
        if memory.top_score is not None:
            memory.quiet_scores = [*memory.quiet_scores, memory.top_score][-RECENT_DAYS:]
        memory.day, memory.top_score = outlook.today.toordinal(), 0.0 if outlook.ready else None
        memory.faults = [span for span in memory.faults if span[1] > now - (PAST_DAYS + 2) * DAY]
        self._threshold = current_threshold(self._calibration, self._per_month, memory.quiet_scores)

    def _close(self, episode: Episode, ending: Ending = "over") -> None:
        episode.ending = ending
        self.memory.episode, self.memory.judged_to = None, episode.end
        if ending == "over" and _taints(episode):
            self.memory.faults += episode.spans

    def _open(
        self,
        cause: Cause,
        span: Span,
        score: float | None = None,
        usual: float | None = None,
        extra: float | None = None,
    ) -> None:
        if (old := self.memory.episode) is not None:
            self._close(old)
        waste = "leak" if self.channel.measures == "water" else "extra_load"
        self.memory.episode = Episode(
            self.channel.id,
            cause,
            waste if cause == "excess" or cause == "creep" else cause,
            [(max(span[0], min(self.memory.judged_to, span[1] - HOUR)), span[1])],
            None if score is None else round(score, 1),
            None if score is None else round(self._threshold, 1),
            usual,
            extra,
        )

    def _follow(self, episode: Episode, building: Building, outlook: Outlook, recent: Recent) -> None:
        """Extend the open episode as far as it goes on, and close it once it is over."""
        now, since = building.now, recent.times >= episode.end
        if now - episode.end <= episode.patience_s:
            gain = np.cumsum(zeroed(self._goes_on(episode, outlook, recent)[since]))
            if len(gain) and gain.max() > 0:
                episode.cover(episode.end, int(recent.times[since][gain.argmax()]) + HOUR)
        may_return = episode.cause == "excess" and episode.kind != "peak"
        if episode.end - episode.start >= NEW_NORMAL_S:
            self._close(episode, "new_normal")
        elif (
            episode.cause == "dropout"
            and not outlook.never_rests
            and episode.end - episode.start >= 12 * HOUR
        ):
            self._close(episode, "switched_off")
        elif now - episode.end >= episode.patience_s and not (
            may_return and now < episode.spans[-1][0] + RETURN_S
        ):
            self._close(episode)

    def _goes_on(self, episode: Episode, outlook: Outlook, recent: Recent) -> Floats:
        """Positive in the hours that look like the fault, and negative in those that look normal."""
        if episode.cause == "stuck_meter":
            return np.where(repeats(recent.actual), 1.0, -1.0)
        if episode.cause == "dropout":
            return np.where(np.abs(recent.actual) <= outlook.zero, 1.0, -1.0)
        if episode.usual is not None:
            return np.where(recent.actual <= episode.usual, -6.0, recent.actual * 0 + 1)
        if not outlook.ready:
            return np.full(len(recent.times), -1.0)
        sign = -1 if episode.cause == "low_use" else 1
        excess = sign * (recent.actual - recent.expected)
        own = excess[within(recent.times, episode.spans) & np.isfinite(excess)]
        least = max(float(np.median(own)) / 2 if len(own) else 0, K["go"] * outlook.swing)
        if episode.end - episode.start >= DAY:
            least = max(least, K["long"] * outlook.swing)
        gain: Floats = np.clip(excess - least, -2 * least, least)
        return gain

    def _look(self, building: Building, outlook: Outlook, recent: Recent, new_day: bool) -> None:
        """Open an episode, or find that the open one is back."""
        memory, now = self.memory, building.now
        episode = memory.episode
        if episode is not None and episode.cause in ("stuck_meter", "dropout"):
            return None
        if span := self._dropout(building, outlook, recent):
            return self._open("dropout", span)
        finding = self._scan(outlook, recent, 1)
        score = finding.score if finding else 0.0
        if memory.top_score is not None:
            memory.top_score = max(memory.top_score, round(score, 1))
        found = recent.span(finding) if finding else (now, now)
        if frozen := self._stuck(building, outlook):
            # A reading that was already too high when it levelled off is a steady load, for up to a day.
            ongoing = episode is not None and episode.cause == "excess" and episode.end >= now - PAUSE_S
            began = episode.spans[-1][0] if episode and ongoing else found[0]
            steady = (ongoing or score > K["flat"] * self._threshold) and began <= frozen[0] + HOUR
            if not steady or (now - frozen[0] > DAY and self.channel.measures != "water"):
                return self._open("stuck_meter", frozen)
            score = max(score, self._threshold + 0.1) if not ongoing else score
        if episode is not None and episode.cause == "excess" and _belongs(episode, found):
            if score > K["again"] * self._threshold:
                episode.cover(*found)
        elif score > self._threshold:
            self._open("excess", found, score)
        elif episode is None:
            self._look_at_base_load(building, outlook, recent, new_day)
        return None

    def _look_at_base_load(self, building: Building, outlook: Outlook, recent: Recent, new_day: bool) -> None:
        now, fresh = building.now, recent.times >= self.memory.judged_to
        running = trailing((recent.actual > outlook.leak_level) & fresh)
        if running >= 24:
            self._open(
                "excess",
                (now - running * HOUR, now),
                usual=outlook.leak_level,
                extra=None if outlook.ready else float(recent.actual[-running:].min()),
            )
        elif not outlook.ready:
            return
        elif (recent.actual[-2:] < outlook.lowest - 0.25 * outlook.swing).all():
            if (low := self._scan(outlook, recent, -1)) and low.score > K["low"] * self._threshold:
                self._open("low_use", recent.span(low), low.score)
        elif new_day and self.channel.measures in ("electricity", "water") and not self._settling(now):
            if levels := base_load.creep(outlook.past, outlook.swing, self._calibration.highest_base):
                self._open(
                    "creep",
                    (now - HOUR, now),
                    usual=(levels[0] + 3 * levels[1]) / 4,
                    extra=levels[1] - levels[0],
                )

    def _settling(self, now: int) -> bool:
        return self.memory.new_normal is not None and now - self.memory.new_normal[0] < PAST_DAYS * DAY

    def _scan(self, outlook: Outlook, recent: Recent, sign: int) -> Finding | None:
        swing, judged = (
            outlook.swing,
            self.memory.episode.end if self.memory.episode else self.memory.judged_to,
        )
        if not outlook.ready or not (sign * (recent.actual - recent.expected)[-4:] > 0.1 * swing).any():
            return None
        tainted = within(recent.times, self.faults())
        index = recent.cells - (PAST_DAYS - 1) * 24
        covariance = outlook.covariance[np.ix_(index, index)] + np.eye(len(index)) * (0.01 * swing) ** 2
        actual = np.where(tainted, np.nan, recent.actual)
        record = outlook.record[index % 24] if sign > 0 else np.full(len(index), np.inf)
        hours = Hours(sign * actual, sign * recent.expected, covariance, record)
        fresh, expected = recent.times >= judged, zeroed(recent.expected)
        shapes = [(swing * fresh, 1)]  # a load that is switched on
        if sign > 0:
            working_day = zeroed(outlook.working_day.ravel()[recent.cells])
            top = np.fmax.reduce(outlook.working_day[-2:] * outlook.past.working[-2:, None], axis=None)
            shapes.append(
                (np.maximum(max(top, expected.max()) - expected, 0) * fresh, 3)
            )  # one that stays on
            if not outlook.past.working[-1]:
                shapes.append((1.1 * np.maximum(working_day - expected, 0) * fresh * (index >= 24), 3))
        return scan(hours, shapes, swing)

    def _stuck(self, building: Building, outlook: Outlook) -> Span | None:
        history = building.history
        series = history.series[self.channel.id]
        if not math.isclose(*series.values[-2:]):
            return None
        count = trailing(repeats(measured(history, self.channel.id))) + 1
        start = building.now - count * history.step_s
        fresh = start >= self.memory.judged_to - HOUR
        return (start, building.now) if count >= outlook.stuck_slots and fresh else None

    def _dropout(self, building: Building, outlook: Outlook, recent: Recent) -> Span | None:
        zero, always_on = outlook.zero, outlook.never_rests
        if outlook.known_days == 0:  # the first day: today's hours are all there is
            zero = zero_level(recent.actual[:-2])
            always_on = never_rests(recent.actual[:-2], zero)
        off = np.abs(recent.actual) <= zero
        resumed = not always_on and bool(recent.actual[-1] > zero)
        last = len(off) - resumed
        first = last - trailing(off[:last])
        if last - first < 2 or first == 0 or recent.times[first] < self.memory.judged_to + HOUR:
            return None
        if not always_on:
            # Zero is normal here. It counts only in hours that are always busy, and if use stopped short
            # or came back late: a day that never starts is a holiday, or the end of the heating season.
            if not outlook.ready:
                return None
            today = recent.cells >= PAST_DAYS * 24
            busy = (outlook.lowest_today[recent.cells % 24] > 0.15 * outlook.swing) & today
            busy &= recent.expected > 0.25 * outlook.swing
            stopped_short = busy[first] and recent.actual[first - 1] > 0.1 * outlook.swing
            if busy[first:last].sum() < 2 or not (stopped_short or resumed):
                return None
            first += int(busy[first:last].argmax())
        return recent.span(Finding(0, first, last))

    def _name(self, episode: Episode, outlook: Outlook, recent: Recent) -> naming.Waste:
        if episode.usual is not None or not outlook.ready:
            return "leak"
        since = recent.times >= episode.start
        cells, day = recent.cells[since], outlook.working_day[-1]
        shape = naming.Shape(
            within(recent.times, episode.spans)[since],
            recent.actual[since],
            recent.expected[since],
            cells % 24,
            ~outlook.past.working[cells // 24],
            outlook.working_day.ravel()[cells],
            float(np.fmin.reduce(day)),
            float(np.fmax.reduce(day)),
            outlook.swing,
        )
        return naming.name(shape, self.channel.measures == "water")


def _taints(episode: Episode) -> bool:
    return episode.cause in ("excess", "stuck_meter", "dropout")


def _belongs(episode: Episode, span: Span) -> bool:
    """Whether a new span is the same fault: soon after the last, or at its time of day."""
    if span[0] - episode.end <= PAUSE_S:
        return True
    if episode.kind == "peak":
        return False
    return span[0] - episode.end <= 14 * HOUR or any(
        span[0] < end + DAY + HOUR and span[1] > start + DAY - HOUR for start, end in episode.spans
    )
