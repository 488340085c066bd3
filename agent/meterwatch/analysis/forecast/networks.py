"""Inputs of the direct networks of Chiabrera (2018), Table 7.1: one network for each of the 24 hours
ahead on working days, and 24 more for other days."""

import numpy as np
from numpy.typing import NDArray

from meterwatch.analysis.forecast.almanac import AHEAD, WORKING
from meterwatch.analysis.forecast.averages import fill
from meterwatch.analysis.forecast.timeline import Timeline
from meterwatch.slots import Floats, Ints

COUNT = 48
_SEES_PRESENT = (AHEAD < 7) | (AHEAD == 23)
_SECOND_HOUR = np.where(AHEAD < 23, AHEAD + 1, 22)  # the hour after the 24th has not been read yet


def inputs(timeline: Timeline, origins: Ints) -> NDArray[np.float32]:
    """By origin and hour ahead: the number of the network to ask, then what it is given."""
    almanac, now = timeline.almanac, origins[:, None] - 1
    ahead = now + 1 + AHEAD
    day, turn = ahead // 24, ahead % 24 * (np.pi / 12)
    season, week = almanac.month[day] * (np.pi / 6), almanac.weekday[day] * (2 * np.pi / 7)
    angles = np.array([turn, 2 * turn, season, week])
    day_before = standardised(timeline, timeline.reference("last")[ahead])
    present = standardised(timeline, fill(timeline.load[now], timeline.base[now]))
    warmth = fill(timeline.temperature[now] - timeline.norms.mean_c, 0.0) / 8
    columns = [
        AHEAD + 24 * (almanac.pattern[day] != WORKING),
        *np.sin(angles),
        *np.cos(angles),
        almanac.holiday[day],
        day_before,
        day_before[:, _SECOND_HOUR],
        present * _SEES_PRESENT,
        warmth * _SEES_PRESENT,
    ]
    return np.array(columns, np.float32).transpose(1, 2, 0)


def standardised(timeline: Timeline, rates: Floats) -> Floats:
    centre, unit = _measure(timeline)
    return (rates - centre) / unit


def as_rates(timeline: Timeline, answers: Floats) -> Floats:
    centre, unit = _measure(timeline)
    return centre + unit * answers


def _measure(timeline: Timeline) -> tuple[float, float]:
    norms = timeline.norms
    centre = sum(norms.typical[WORKING]) / 24
    return centre, max(abs(norms.high - centre) / 2, norms.deviation)
