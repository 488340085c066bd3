"""A channel's history as forecasting exercises: what was known at each origin, and what then happened."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meterwatch.analysis.forecast import end_uses, networks
from meterwatch.analysis.forecast.almanac import AHEAD, almanac_for
from meterwatch.analysis.forecast.averages import fill
from meterwatch.analysis.forecast.end_uses import EndUses, Weather
from meterwatch.analysis.forecast.features import Features, features
from meterwatch.analysis.forecast.timeline import Norms, Timeline
from meterwatch.site import Channel
from meterwatch.slots import Floats, Ints
from meterwatch_trainer.fit.descent import Array
from meterwatch_trainer.fit.fitted import Material, TooLittleHistory
from meterwatch_trainer.fit.forecast_models import DirectNetworks, Mixture, boosting

LEAST_DAYS = 28
MOST_ORIGINS = 9000
WARM_UP_HOURS = 72
CHUNK = 64  # origins whose features are worked out together; more would not fit the processor's cache


@dataclass(frozen=True)
class Model:
    estimator: Any
    rows: Array  # that it was fitted on


class Examples:
    """Features come from the history as recorded, as on the gateway. Targets leave rare events out."""

    def __init__(self, material: Material, channel: Channel) -> None:
        building, usual = material.recorded.hourly, material.usual.hourly
        calendar, history = building.calendar, building.history
        almanac = almanac_for(calendar, calendar.date_of(history.start), calendar.date_of(history.end))
        wanted = almanac.lay_out(usual.history, channel.id)
        if (days := int(np.isfinite(wanted).sum()) // 24) < LEAST_DAYS:
            raise TooLittleHistory(f"needs {LEAST_DAYS} days of usual readings, and has {days}")
        self.settings, self.weather = building.site.forecast, Weather.recorded(building, almanac)
        self.uses = EndUses.of(building, almanac, channel)
        norms = Norms.of(almanac, wanted, self.weather.celsius)
        self.timeline = Timeline.of(almanac, norms, self.uses.load, self.weather.celsius)
        self.origins = _origins(wanted.ravel())
        self.targets: Floats = wanted.ravel()[self.origins[:, None] + AHEAD]
        self.seen = _all_features(self.timeline, self.origins)

    def features_at(self, chosen: Ints) -> Features:
        seen = self.seen
        return replace(seen, rows=seen.rows[chosen], base=seen.base[chosen], scale=seen.scale[chosen])

    def fit(self, count: int, effort: float) -> dict[str, Model]:
        """Every model, on the first `count` origins. An effort of 1 is what a bundle deserves."""
        seen, targets = self.features_at(np.arange(count)), self.targets[:count]
        known = np.isfinite(targets)
        rows, departures = seen.rows[known], ((targets - seen.base) / seen.scale)[known].astype(np.float32)
        # Restless weeks count for more, as they do in the error, but must not be all that counts.
        sizes = np.broadcast_to(np.minimum(seen.scale / self.timeline.norms.deviation, 3), known.shape)
        chances = np.sqrt(sizes[known]) / np.sqrt(sizes[known]).sum()
        effort *= min(count / 8000, 1) ** 0.75
        mixture = Mixture(seen.names, seen.hint_count).fit(
            rows, departures, chances, int(2400 * effort) + 200
        )
        drawn = np.random.default_rng(0).choice(len(rows), int(36_000 * effort), p=chances)
        inputs = networks.inputs(self.timeline, self.origins[:count])[known]
        levels = networks.standardised(self.timeline, targets[known]).astype(np.float32)
        return {
            "mixture": Model(mixture, rows),
            "boosting": Model(boosting(rows[drawn], departures[drawn], int(60 * effort) + 20), rows[drawn]),
            "networks": Model(DirectNetworks().fit(inputs, levels, int(600 * effort) + 100), inputs),
        }

    def similar_days(self, origins: Ints) -> Floats:
        """As on a gateway that is sent no weather forecast."""
        unknown = np.full_like(self.weather.celsius, np.nan)
        almanac, outlook = self.timeline.almanac, Weather(unknown, unknown)
        days, places = np.unique(origins // 24, return_inverse=True)
        hours = np.array(
            [end_uses.two_days(self.uses, almanac, day, self.weather, outlook, self.settings) for day in days]
        )
        chosen = hours[places[:, None], origins[:, None] % 24 + AHEAD]
        return fill(chosen, self.timeline.base[origins[:, None] + AHEAD])


def _origins(load: Floats) -> Ints:
    """Hours that are followed by readings; of a long history an even sample, at all times of day."""
    known = np.flatnonzero(np.isfinite(load))
    origins = known[known >= known[0] + WARM_UP_HOURS]
    if len(origins) > MOST_ORIGINS:
        return np.sort(np.random.default_rng(0).choice(origins, MOST_ORIGINS, replace=False))
    return origins


def _all_features(timeline: Timeline, origins: Ints) -> Features:
    chunks = [features(timeline, origins[first : first + CHUNK]) for first in range(0, len(origins), CHUNK)]
    joined = {name: np.concatenate([getattr(c, name) for c in chunks]) for name in ("rows", "base", "scale")}
    return replace(chunks[0], **joined)
