"""What a bundle holds about a channel's forecasts, beside the graphs."""

import msgspec


class Backtest(msgspec.Struct, frozen=True):
    """Errors in kW or m3/h, of each candidate and of the `blend`, on days later than those fitted on."""

    days: int
    mae: dict[str, float]
    mae_by_horizon: dict[str, list[float]]
    cover: float


class ForecastTables(msgspec.Struct, frozen=True):
    weights: dict[str, float]
    backtest: Backtest
