"""A channel's hours on the wall clock, and what the days before say about each of them.

Hours are numbered from midnight of the first day, 24 to every day, so that `hour - 24` is the same time
yesterday even across a change of the clocks.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property, lru_cache
from typing import Self

import msgspec
import numpy as np

from meterwatch.analysis.forecast.averages import fill, mean, median, weighted_means
from meterwatch.building import Building
from meterwatch.calendar import EPOCH, Calendar
from meterwatch.slots import HOUR, Floats, Ints

LAGS = np.arange(1, 57)  # how many days back a day's references look
LEAD_DAYS = len(LAGS) + 8  # a forecast also compares the last week with its own references
AHEAD = np.arange(24)
WORKING, SATURDAY, SUNDAY, CLOSURE = range(4)  # working patterns; a public holiday counts as a Sunday
REFERENCES = ("last", "recent", "settled", "weekday", "last_weekday", "any_day", "working", "resting")


def _pattern(calendar: Calendar, day: date) -> int:
    kind = calendar.kind(day)
    if kind in ("working", "closure"):
        return WORKING if kind == "working" else CLOSURE
    return SATURDAY if kind == "weekend" and calendar.kind(day + timedelta(1)) == "weekend" else SUNDAY


class Almanac:
    """All that follows from the calendar alone, for `count` days from `first`."""

    def __init__(self, calendar: Calendar, first: date, count: int) -> None:
        self.first = first
        self.dates = [first + timedelta(days) for days in range(count)]
        self.pattern = np.array([_pattern(calendar, day) for day in self.dates])
        self.holiday = np.array([calendar.kind(day) == "holiday" for day in self.dates])
        self.weekday = (first.weekday() + np.arange(count)) % 7
        self.month = np.array([day.month for day in self.dates])
        self.earlier = np.arange(len(LAGS), count)[:, None] - LAGS  # for each day that has references
        today = np.arange(len(LAGS), count)[:, None]
        self.alike = (self.pattern[self.earlier] == self.pattern[today]) & (
            self.holiday[today] | ~self.holiday[self.earlier]
        )

    def hours(self, calendar: Calendar, times: Ints) -> Ints:
        """The numbers of the hours that start at these ascending UTC times."""
        return calendar.wall(times) // HOUR - (self.first - EPOCH).days * 24

    @cached_property
    def weights(self) -> Floats:
        """By day, reference and lag: how much each earlier day counts."""
        rank, working = self.alike.cumsum(axis=1), self.pattern[self.earlier] == WORKING
        same_weekday = self.alike & (LAGS % 7 == 0)
        weights = {
            "last": self.alike * 1e-4**rank,
            "recent": self.alike * 0.65**rank,
            "settled": self.alike * 0.95**LAGS,
            "weekday": same_weekday * 0.95**LAGS,
            "last_weekday": same_weekday * 0.8**LAGS,
            "any_day": np.broadcast_to(0.8**LAGS, rank.shape),
            "working": working * 0.85**LAGS,
            "resting": ~working * 0.9**LAGS,
        }
        return np.stack([weights[name] for name in REFERENCES], axis=1)

    @cached_property
    def last_five(self) -> tuple[Ints, Floats]:
        """The lags' positions of the last five like days, and NaN to add where there are fewer."""
        places = np.argsort(~self.alike, axis=1, kind="stable")[:, :5]
        return places, np.where(np.take_along_axis(self.alike, places, axis=1), 0.0, np.nan)

    def lay_out(self, building: Building, rates: Floats) -> Floats:
        """Hourly values as a row for each of these days."""
        days, table = building.by_day(rates), np.full((len(self.dates), 24), np.nan)
        shift = (days.dates[0] - self.first).days
        rows = days.rates[max(-shift, 0) : len(table) - shift]
        table[max(shift, 0) :][: len(rows)] = rows
        return table


@lru_cache(maxsize=2)
def almanac_for(calendar: Calendar, first: date, last: date) -> Almanac:
    """The days that forecasts issued from `first` to `last` need."""
    return Almanac(calendar, first - timedelta(LEAD_DAYS), LEAD_DAYS + (last - first).days + 3)


class Norms(msgspec.Struct, frozen=True):
    """A channel's long-run figures, in kW or m3/h. They give scales, and stand in for missing weeks."""

    typical: list[list[float]]  # by working pattern and hour
    deviation: float
    high: float
    mean_c: float

    @classmethod
    def of(cls, almanac: Almanac, load: Floats, temperature: Floats) -> Self:
        known = load[np.isfinite(load)]
        high = float(np.quantile(np.abs(known), 0.99))
        any_day = fill(median(load.T), float(np.median(known)))
        by_pattern = np.where(almanac.pattern == np.arange(4)[:, None, None], load.T, np.nan)
        typical = fill(median(by_pattern), any_day)
        changes = np.minimum(np.abs(load[7:] - load[:-7]), high or np.inf)
        deviation = max(float(fill(mean(changes.ravel()), high / 4)), high / 1000, 1e-4)
        return cls(typical.tolist(), deviation, high, float(fill(mean(temperature.ravel()), 0.0)))


@dataclass(frozen=True, eq=False)
class Timeline:
    """Arrays with a value for each hour. All but the first two rest only on that hour of earlier days."""

    almanac: Almanac
    norms: Norms
    load: Floats
    temperature: Floats
    base: Floats  # the median of the last five like days
    references: Floats  # a row for each of REFERENCES
    spread: Floats  # of like days around the base
    usual_c: Floats  # the temperature on recent like days

    @classmethod
    def of(cls, almanac: Almanac, norms: Norms, load: Floats, temperature: Floats) -> Self:
        """From tables of days by hours."""
        load = _without_spikes(load, norms)
        earlier, (places, lacking) = load[almanac.earlier], almanac.last_five
        means = dict(zip(REFERENCES, weighted_means(almanac.weights, earlier).swapaxes(0, 1), strict=True))
        five = earlier[np.arange(len(places))[:, None], places] + lacking[..., None]
        typical = np.array(norms.typical)[almanac.pattern[len(LAGS) :]]
        base = fill(fill(median(five.swapaxes(1, 2)), means["recent"]), typical)
        recent, settled = (almanac.weights[:, [REFERENCES.index(name)]] for name in ("recent", "settled"))
        spread = fill(weighted_means(settled, np.abs(earlier - base[:, None]))[:, 0], norms.deviation)
        usual_c = weighted_means(recent, temperature[almanac.earlier])[:, 0]
        tables = np.full((len(REFERENCES) + 3, *load.shape), np.nan)
        tables[:, len(LAGS) :] = [base, spread, usual_c, *fill(np.array([*means.values()]), base)]
        rows = tables.reshape(len(tables), -1)
        return cls(almanac, norms, load.ravel(), temperature.ravel(), rows[0], rows[3:], rows[1], rows[2])

    def reference(self, name: str) -> Floats:
        row: Floats = self.references[REFERENCES.index(name)]
        return row

    @property
    def floor(self) -> float:
        """No forecast goes below zero, unless the channel does so itself, as a net meter can."""
        return -np.inf if np.count_nonzero(self.load < 0) >= 3 else 0.0


def _without_spikes(load: Floats, norms: Norms) -> Floats:
    """A reading far above both the channel's past and its other readings would spoil weeks of means."""
    size = np.abs(load)
    if not norms.high or not (size > 4 * norms.high).any():
        return load
    limit = 4 * max(norms.high, float(np.nanquantile(size, 0.99)))
    return np.where(size > limit, np.nan, load)
