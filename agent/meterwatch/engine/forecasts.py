"""Each channel's next 24 hours, issued every whole hour."""

import numpy as np

from meterwatch.building import Building
from meterwatch.engine.part import Part
from meterwatch.mqtt.message import utc
from meterwatch.mqtt.payloads.forecast import Forecast, LiveError
from meterwatch.slots import HOUR, RATE_UNITS


class Forecasts(Part):
    failures = 0

    def step(self, building: Building) -> list[Forecast]:
        if building.now % HOUR:
            return []
        forecasts = []
        for channel in building.site.metered:
            rates = building.hourly.history.rates(channel.id)
            if np.isfinite(rates).sum() < 14 * 24:
                continue
            weeks = np.sort(rates[-4 * 168 :].reshape(4, 168)[:, :24], axis=0)
            known = np.isfinite(weeks).sum(axis=0)
            picks = np.maximum([known * 0, known // 2, known - 1], 0)
            bands = np.nan_to_num(weeks[picks, np.arange(24)], nan=np.nanmean(rates))
            p10, p50, p90 = bands.round(4).tolist()
            unit = RATE_UNITS[building.history.series[channel.id].unit]
            forecasts.append(
                Forecast(
                    time=utc(building.now),
                    channel=channel.id,
                    step_s=HOUR,
                    unit=unit,
                    p10=p10,
                    p50=p50,
                    p90=p90,
                    method="recent_days",
                    model=None,
                )
            )
        return forecasts

    def live_errors(self) -> dict[str, LiveError]:
        return {}
