"""One channel's candidates for one hour: the glue between the window, the bundle and the methods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from meterwatch.analysis.forecast import blend, end_uses
from meterwatch.analysis.forecast.averages import fill
from meterwatch.analysis.forecast.blend import Band
from meterwatch.analysis.forecast.end_uses import EndUses, Weather
from meterwatch.analysis.forecast.features import features
from meterwatch.analysis.forecast.tables import ForecastTables
from meterwatch.analysis.forecast.timeline import AHEAD, LEAD_DAYS, Norms, Timeline, almanac_for
from meterwatch.building import Building
from meterwatch.bundle.models import Bundle
from meterwatch.mqtt.payloads.forecast import WeatherForecast
from meterwatch.site import Channel
from meterwatch.slots import HOUR, Floats


class Moment:
    """What the forecasts of one whole hour share."""

    def __init__(self, building: Building, outlook: WeatherForecast | None) -> None:
        self.building, self._outlook = building.hourly, outlook
        today = building.calendar.date_of(building.now)
        self.almanac = almanac_for(building.calendar, today, today)
        hours = self.almanac.hours(building.calendar, building.now + HOUR * AHEAD)
        self.origins = hours[:1]
        self._clock = (hours - hours[0]).clip(0, 23)
        self.weather = Weather.recorded(self.building, self.almanac)

    def in_utc(self, rates: Floats) -> Floats:
        """The one origin's hours of the wall clock as they will pass, also when the clocks change."""
        return rates[..., 0, self._clock]

    @cached_property
    def outlook(self) -> Weather:
        """The server's weather forecast, in the hours that it covers."""
        tables = np.full((2, self.weather.celsius.size), np.nan)
        if (sent := self._outlook) is not None:
            times = self.building.now + HOUR * np.arange(-24, 49)
            hours = self.almanac.hours(self.building.calendar, times)
            steps = (times + HOUR / 2 - sent.time.timestamp()) / sent.step_s
            inside = (steps >= 0) & (hours < tables.shape[1])
            for table, listed in zip(tables, (sent.temperature_c, sent.light_lux), strict=True):
                if listed:
                    covered = inside & (steps < len(listed))
                    values = np.array(listed, float)
                    table[hours[covered]] = np.interp(steps[covered], np.arange(len(values)), values)
        return Weather(*tables.reshape(2, -1, 24))


@dataclass
class SimilarDaysCache:
    """The method's inputs change about once a day, so its last answer is kept with what it came from."""

    inputs: bytes = b""
    answer: Floats | None = None

    def two_days(self, moment: Moment, uses: EndUses) -> Floats:
        past = [uses.load, *uses.parts.values(), moment.weather.celsius, moment.weather.lux]
        coming = [moment.outlook.celsius, moment.outlook.lux]
        tables = [table[:LEAD_DAYS] for table in past] + [table[LEAD_DAYS:] for table in coming]
        inputs = b"%d" % moment.almanac.first.toordinal() + np.concatenate(tables).tobytes()
        if self.answer is None or inputs != self.inputs:
            settings = moment.building.site.forecast
            self.answer = end_uses.two_days(
                uses, moment.almanac, LEAD_DAYS, moment.weather, moment.outlook, settings
            )
            self.inputs = inputs
        return self.answer


class Forecaster:
    def __init__(self, moment: Moment, channel: Channel, tables: ForecastTables | None) -> None:
        self.moment, self.channel = moment, channel
        almanac, celsius = moment.almanac, moment.weather.celsius
        self._load = almanac.lay_out(moment.building, moment.building.history.rates(channel.id))
        norms = tables.norms if tables else Norms.of(almanac, self._load, celsius)
        self.timeline = Timeline.of(almanac, norms, self._load, celsius)
        self._seen = features(self.timeline, moment.origins)
        self.recent_days = blend.recent_days(self._seen)
        self.last_week = blend.last_week(self.timeline, moment.origins)

    def modelled(
        self, bundle: Bundle, tables: ForecastTables, cache: SimilarDaysCache
    ) -> tuple[Band, dict[str, Floats]]:
        """The bundle's forecast, and each candidate's median."""

        def ask(name: str, rows: NDArray[np.float32]) -> NDArray[np.float32]:
            return bundle.graph("forecast", self.channel.id, name)(rows)[0]

        if tables.features != self._seen.names:
            raise ValueError("the bundle's forecast models were fitted on other features; train it again")
        mixture, candidates = blend.ask_models(ask, self.timeline, self.moment.origins, self._seen)
        candidates |= {"similar_days": self._similar_days(cache), "last_week": self.last_week}
        method = self.moment.building.site.forecast.method
        median = self._blended(candidates, tables) if method == "blend" else candidates[method]
        band = Band(median, mixture.below * tables.widening, mixture.above * tables.widening)
        if not np.isfinite(band.median + band.below + band.above).all():
            raise ArithmeticError("a forecast model gave NaN or infinity")
        return band, candidates

    def _similar_days(self, cache: SimilarDaysCache) -> Floats:
        moment = self.moment
        hours = cache.two_days(moment, EndUses.of(moment.building, moment.almanac, self.channel, self._load))
        return fill(hours[moment.origins[:, None] % 24 + AHEAD], self._seen.base)

    def _blended(self, candidates: dict[str, Floats], tables: ForecastTables) -> Floats:
        median, celsius = blend.blend(candidates, tables.weights), self.moment.outlook.celsius.ravel()
        if np.isnan(celsius).all():
            return median
        base_c = self.moment.building.site.forecast.base_c
        terms = blend.weather_terms(self.timeline, self.moment.origins, celsius, base_c)
        return median + terms @ np.array(tables.weather_effects)
