"""How high a score must be for an alert, so that alerts keep to the site's budget."""

import math

import msgspec
import numpy as np

RECENT_DAYS = 60
RESTLESS = 0.8  # the quantile of the quiet days' scores that tells how restless a building is
K = dict(base=11.0, share=0.6, slope=1.6, own=0.5, follow=1.0)


class Calibration(msgspec.Struct, frozen=True):
    """What the trainer learned about a channel; the defaults serve a gateway without a bundle."""

    peaks: list[float] = []  # the highest score of each episode in the history, highest first
    days: int = 0  # on which those were sought
    restless: float = 3.0
    swing: float | None = None
    high_season: tuple[list[float], list[float]] | None = None  # each hour of a closed and a working day
    keeps_holidays: bool = False
    highest_base: float | None = None


def threshold(calibration: Calibration, per_month: float) -> float:
    """The score that the history passed `per_month` times a month.

    A year holds only a dozen such days, so this is drawn towards the score that does so in most buildings.
    """
    common = max(K["base"] - K["slope"] * math.log(per_month), 2.0)
    if not calibration.peaks:
        return common
    allowed = K['share'] * per_month * calibration.days / 30
    own = float(np.interp(allowed, np.arange(len(calibration.peaks)), calibration.peaks))
    trust = K["own"] * 1.25 * calibration.days / (calibration.days + 90)
    return float(max(own, 1.0) ** trust * common ** (1 - trust))


def restlessness(quiet_scores: list[float]) -> float:
    return float(np.quantile(quiet_scores, RESTLESS))


def current_threshold(calibration: Calibration, per_month: float, quiet_scores: list[float]) -> float:
    """Follow the seasons by the scores of recent days without an alert; faults cannot raise it."""
    trained = threshold(calibration, per_month)
    if not quiet_scores:
        return trained
    trust = K["follow"] * len(quiet_scores) / (len(quiet_scores) + 14)
    moved = trained + trust * (restlessness(quiet_scores) - calibration.restless)
    return min(max(moved, 0.75 * trained), 2 * trained)
