"""What can go wrong in the simulated school."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from meterwatch.slots import HOUR, Floats, Ints, Mask

AddedUse = Literal["night_load", "extra_load", "leak", "peak", "creep"]
WrongRoutine = Literal["closed_day_use", "missed_shutdown", "late_shutdown", "early_heating"]
BrokenMeter = Literal["stuck_meter", "dropout", "silent"]
FaultKind = Literal[AddedUse, WrongRoutine, BrokenMeter]
KINDS: tuple[FaultKind, ...] = get_args(FaultKind)

# Sizes where none is given. Added use is a share of the channel's rate on a school day.
_SHARES = {"night_load": 0.35, "extra_load": 0.5, "leak": 0.25, "peak": 1.2, "creep": 0.2}
_ROUTINE_SIZES = {"closed_day_use": 0.8, "missed_shutdown": 1.0, "late_shutdown": 4.0, "early_heating": 3.0}


@dataclass(frozen=True)
class Fault:
    """Acts on `channel` for `hours` from `start`.

    `size` is in kW or m3/h for added use, in hours for `late_shutdown` and `early_heating`, and a share of
    a school day's activity for `closed_day_use` and `missed_shutdown`. A broken meter has no size.
    """

    kind: FaultKind
    channel: str
    start: int
    hours: float
    size: float | None = None

    @property
    def end(self) -> int:
        return self.start + round(self.hours * HOUR)

    def during(self, times: Ints) -> Mask:
        return (times >= self.start) & (times < self.end)

    def added_rate(self, times: Ints, hour: Floats, usual_rate: float) -> Floats:
        """The use that the fault adds at these times, whose wall-clock hours are `hour`."""
        size = _SHARES[self.kind] * usual_rate if self.size is None else self.size
        rate = np.where(self.during(times), float(size), 0.0)
        if self.kind == "night_load":
            return np.where((hour >= 19) | (hour < 6), rate, 0.0)
        if self.kind == "creep":
            return rate * (times - self.start) / (self.end - self.start)
        return rate

    def routine_change(self, times: Ints) -> Floats:
        size = _ROUTINE_SIZES[self.kind] if self.size is None else self.size
        return np.where(self.during(times), float(size), 0.0)
