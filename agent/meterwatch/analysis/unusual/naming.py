"""Which kind of waste an episode is, from when it happens and what shape it has."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from meterwatch.slots import Floats, Ints, Mask

Waste = Literal[
    "night_load", "late_shutdown", "no_setback", "extra_load", "closed_day_use", "peak", "leak", "unusual"
]

PEAK_H = 2


@dataclass(frozen=True, eq=False)
class Shape:
    """Each hour from an episode's start until now, at most the last two days of it."""

    inside: Mask  # whether the hour is part of the episode
    actual: Floats
    expected: Floats
    hour: Ints  # of the day
    closed: Mask
    working_day: Floats  # the rate that the hour has on a working day
    low: float  # a working day's lowest and highest rate
    high: float
    swing: float


def name(shape: Shape, is_water: bool) -> Waste:
    inside = shape.inside & np.isfinite(shape.actual - shape.expected)
    excess = (shape.actual - shape.expected)[inside]
    if not len(excess):
        return "unusual"
    longest = np.diff(np.flatnonzero(np.diff(shape.inside, prepend=False, append=False)))[::2].max()
    if (longest <= PEAK_H and excess.max() >= 0.5 * shape.swing) or _one_spike(excess, shape.swing):
        return "peak"
    hour, span = shape.hour[inside], shape.high - shape.low + 0.1 * shape.swing
    small_hours = hour < 5
    if shape.closed[inside].mean() > 0.5 and np.mean((hour >= 6) & (hour < 20)) >= 0.75:
        return "closed_day_use"
    if is_water:
        return "leak"
    busy = (shape.expected[inside] - shape.low) / span > 0.6
    daytime = (hour >= 9) & (hour < 16)
    reached = (shape.actual[inside] - shape.low) / span
    if not small_hours.any() and hour[0] >= 14:
        return "late_shutdown" if not shape.closed[inside].all() else "closed_day_use"
    if not daytime.any() and len(excess) <= 6 * (1 + len(shape.inside) // 24):
        return "late_shutdown" if 14 <= hour[0] < 21 and small_hours.sum() < 2 else "night_load"
    if _fills_the_trough(shape, span) and np.median(reached[~busy] if not busy.all() else 0) >= 0.45:
        return "no_setback"
    if daytime.any():
        return "extra_load" if excess.mean() >= 0.1 * shape.swing else "unusual"
    return "night_load"


def _one_spike(excess: Floats, swing: float) -> bool:
    return len(excess) <= 8 and excess.max() >= max(0.6 * swing, 3 * np.median(excess))


def _fills_the_trough(shape: Shape, span: float) -> bool:
    """Whether the excess is there in the quiet hours and gone in the busy ones."""
    known = np.isfinite(shape.actual - shape.expected)
    excess = (shape.actual - shape.expected)[known]
    activity = (shape.expected[known] - np.min(shape.expected[known])) / span
    quiet, busy = excess[(activity < 0.3) & shape.inside[known]], excess[activity > 0.6]
    if shape.closed[known].all() or not len(quiet):
        return False
    return not len(busy) or bool(np.median(busy) < 0.4 * np.median(quiet))
