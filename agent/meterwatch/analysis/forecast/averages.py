"""Averages that pass over missing values, give NaN where all are missing, and never warn."""

import numpy as np

from meterwatch.slots import Floats


def fill(values: Floats, instead: Floats | float) -> Floats:
    return np.where(np.isnan(values), instead, values)


def weighted_means(weights: Floats, values: Floats) -> Floats:
    """The product `weights @ values`, each row of weights adding up to 1 over the values that are known."""
    known = ~np.isnan(values)
    return (weights @ np.where(known, values, 0.0)) / _or_nan(weights @ known.astype(float))


def mean(values: Floats, axis: int = -1) -> Floats:
    known = ~np.isnan(values)
    means: Floats = np.where(known, values, 0.0).sum(axis) / _or_nan(known.sum(axis))
    return means


def median(values: Floats) -> Floats:
    """Along the last axis."""
    ordered = np.sort(values).reshape(-1, values.shape[-1])
    rows, count = np.arange(len(ordered)), (~np.isnan(ordered)).sum(axis=1)
    middle: Floats = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return middle.reshape(values.shape[:-1])


def weighted_quantiles(weights: Floats, values: Floats, shares: tuple[float, ...]) -> list[Floats]:
    """Along the last axis."""
    flat = values.reshape(-1, values.shape[-1])
    order = flat.argsort() + np.arange(0, flat.size, flat.shape[1])[:, None]
    passed = np.where(np.isnan(values), 0.0, weights).take(order).cumsum(axis=1)
    rows = np.arange(len(flat))
    picks = [order[rows, (passed >= share * passed[:, -1:]).argmax(axis=1)] for share in shares]
    return [flat.take(pick).reshape(values.shape[:-1]) for pick in picks]


def _or_nan(totals: Floats) -> Floats:
    return np.where(totals > 0, totals, np.nan)
