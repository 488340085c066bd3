"""Levels of use in each period, their SVMs, and the counts of their combinations (Akil et al. 2019)."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import davies_bouldin_score
from sklearn.svm import SVC

from meterwatch.analysis.rarity import LEAST_COVERAGE, Combination, Levels, PeriodModel, Rarity
from meterwatch.analysis.totals import use_between
from meterwatch.building import Building
from meterwatch.calendar import Period, date_of_number
from meterwatch.errors import UserError
from meterwatch.site import Site
from meterwatch.slots import DAY, Floats, Ints
from meterwatch.text import suggest
from meterwatch_trainer.fit.export import export
from meterwatch_trainer.fit.fitted import Exported, Fitted, Material, TooLittleHistory

LEAST_DAYS = 28
LEVEL_COUNTS = (2, 3, 4)  # with five, an even split would put every branch at the rare share
LEAST_APART = 0.05  # of the higher of two levels; a steady load has just one
MOST_STOREYS = 3  # with more, a year has too few days for each combination

Rates = dict[str, Floats]  # by channel: one period's mean rate on each day, NaN where too much is missing


def fit(material: Material) -> Fitted:
    site, rates = material.usual.site, period_rates(material.usual)
    _check_named_channels(site)
    days = {c.id: min(int(np.isfinite(one[c.id]).sum()) for one in rates.values()) for c in site.metered}
    known = [channel for channel, count in days.items() if count >= LEAST_DAYS]
    if not known:
        raise TooLittleHistory(f"needs {LEAST_DAYS} complete days; there are {max(days.values())}")
    storeys = choose_storeys(site, known, rates)
    graphs: dict[str, Exported] = {}
    periods = {}
    for name, by_channel in rates.items():
        fits = {channel: fit_levels(by_channel[channel], site.rarity.levels) for channel in known}
        levels = {channel: one.stored(graphs) for channel, one in fits.items()}
        periods[name] = PeriodModel(levels, count_combinations([fits[channel] for channel in storeys]))
    summary = f"levels of {len(known)} of {len(days)} channels from up to {max(days.values())} days; "
    return Fitted(Rarity(storeys, periods), summary + _about_tree(storeys, periods, len(days)), graphs)


def period_rates(building: Building) -> dict[str, Rates]:
    """Rates and not totals, so that a night with an hour more or less is like any other."""
    calendar, history = building.calendar, building.history
    by_name: dict[str, list[Period]] = {}
    for number in range(history.start // DAY - 1, history.end // DAY + 2):
        for period in calendar.periods(date_of_number(number)):
            by_name.setdefault(period.name, []).append(period)

    def rate(channel: str, period: Period) -> float | None:
        use = use_between(history, channel, period.start, period.end)
        return use.mean_rate if use.coverage >= LEAST_COVERAGE else None

    return {
        name: {c.id: np.array([rate(c.id, one) for one in periods], float) for c in building.site.metered}
        for name, periods in by_name.items()
    }


def cluster(rates: Floats, count: int | None) -> Floats:
    """K-means centres, low to high: as many as Davies-Bouldin favours, or else `count` if there can be."""
    rows, distinct = rates[:, None], len(np.unique(rates))
    best, best_score = np.array([rates.mean()]), np.inf
    for k in {min(count, distinct)} - {1} if count else [k for k in LEVEL_COUNTS if k <= distinct]:
        found = KMeans(k, n_init=5, random_state=0).fit(rows)
        centres = np.sort(found.cluster_centers_.ravel())
        apart = count or (np.diff(centres) >= LEAST_APART * np.abs(centres[1:])).all()
        if apart and (score := davies_bouldin_score(rows, found.labels_)) < best_score:
            best, best_score = centres, score
    return best


def nearest(rates: Floats, centres: Floats) -> Ints:
    return np.searchsorted((centres[1:] + centres[:-1]) / 2, rates)


@dataclass(frozen=True, eq=False)
class LevelFit:
    rates: Floats
    levels: Levels
    svm: Exported | None

    def stored(self, graphs: dict[str, Exported]) -> Levels:
        """Name the SVM and add it to `graphs`."""
        if self.svm is None:
            return self.levels
        name = f"svm-{len(graphs)}"
        graphs[name] = self.svm
        return Levels(self.levels.centres, self.levels.lowest, self.levels.highest, name)


def fit_levels(rates: Floats, count: int | None) -> LevelFit:
    known = rates[np.isfinite(rates)]
    centres = cluster(known, count)
    levels = Levels(centres.tolist(), float(known.min()), float(known.max()), None)
    if len(centres) == 1:
        return LevelFit(rates, levels, None)
    rows = np.array([[levels.scaled(rate)] for rate in known], np.float32)
    svm = SVC(kernel="linear", C=1e4, decision_function_shape="ovo").fit(rows, nearest(known, centres))
    return LevelFit(rates, levels, export(svm, rows))


def count_combinations(fits: list[LevelFit]) -> list[Combination]:
    if not fits:
        return []
    together = np.isfinite([one.rates for one in fits]).all(axis=0)
    found = [nearest(one.rates[together], np.array(one.levels.centres)).tolist() for one in fits]
    return [
        Combination([one.levels.names[level] for one, level in zip(fits, levels, strict=True)], days)
        for levels, days in sorted(Counter(zip(*found, strict=True)).items())
    ]


def choose_storeys(site: Site, known: list[str], rates: dict[str, Rates]) -> list[str]:
    """The site's main meters; where there is just one, it and the sub-meters whose use varies most."""
    wanted = [name for name in site.rarity.channels if name in known]
    if not site.rarity.channels:
        wanted = [name for name in known if site.channel(name).part_of not in known]
        if len(wanted) < 2:
            spread = {name: sum(np.nanstd(one[name]) for one in rates.values()) for name in known}
            wanted += sorted((name for name in known if name not in wanted), key=lambda name: -spread[name])
    storeys: list[str] = []
    for name in wanted:
        together = [np.isfinite([one[c] for c in [*storeys, name]]).all(axis=0) for one in rates.values()]
        if min(days.sum() for days in together) >= LEAST_DAYS:
            storeys.append(name)
    if len(storeys) < 2:
        return []
    return storeys if site.rarity.channels else storeys[:MOST_STOREYS]


def _check_named_channels(site: Site) -> None:
    metered = [channel.id for channel in site.metered]
    for name in site.rarity.channels:
        if name not in metered:
            raise UserError(
                f"`rarity.channels` in the site file has {name!r}, which is no metered channel; "
                + suggest(name, metered)
            )


def _about_tree(storeys: list[str], periods: dict[str, PeriodModel], channels: int) -> str:
    if storeys:
        return (
            f"{sum(len(one.combinations) for one in periods.values())} combinations of {', '.join(storeys)}"
        )
    if channels == 1:
        return "only one channel, so no combinations"
    return f"no combinations, which need {LEAST_DAYS} days of two channels together"
