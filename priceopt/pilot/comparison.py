"""How far the stores that got the prices beat the controls: an analysis of covariance with one row for each store.

Stores are what was drawn at random, so they are the observations. Weeks and products only make each store's figure
steadier. Student's t on the stores left over keeps the interval honest when they are few.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.groups import ratio
from priceopt.pilot.panel import Panel

CONFIDENCE = 0.9
FEWEST_STORES = 4
WEEKS_BEFORE = 52
_HALF_LIFE = 8
"""In weeks. Stores drift apart, so the last weeks before a pilot say most about where each one stands."""
_SPARE_STORES = 8
"""A covariate is fitted only if this many degrees of freedom remain, since with fewer it costs more than it saves."""
_LEAST_OVERLAP = 0.1
"""Nor is one fitted that leaves less than this share of the groups unexplained, as size does if the large stores were
picked for one side. It could not be told from the effect."""
_MOST_SWEEPS = 50


@dataclass(frozen=True)
class Interval:
    """An estimate with its 90% confidence interval."""

    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Coefficient:
    estimate: float
    standard_error: float
    degrees_of_freedom: int

    def interval(self, scale: float = 1.0, confidence: float = CONFIDENCE) -> Interval:
        reach = float(stdtrit(self.degrees_of_freedom, (1 + confidence) / 2)) * self.standard_error
        return Interval(self.estimate * scale, (self.estimate - reach) * scale, (self.estimate + reach) * scale)


@dataclass(frozen=True)
class Outcomes:
    """One measure for each store, as a share of the store's size before the pilot."""

    size: Floats
    before: Floats
    during: Floats
    covariates: Floats
    """As (stores, covariates), the most useful first."""

    def effect(self, treated: Flags, stratum: Integers) -> Coefficient:
        spare = len(treated) - len(np.unique(stratum)) - 1 - _SPARE_STORES
        columns = np.column_stack([treated, self.covariates[:, : max(spare, 0)]])
        return regress(self.during - self.before, columns, stratum)


def outcomes(panel: Panel, measure: str, before: Flags, during: Flags) -> Outcomes:
    """`before` and `during` mark the (stores, weeks) to use. Stores without the first must lack the second too."""
    rows = before.any(axis=1)
    values, before, during = panel.measures[measure][rows], before[rows], during[rows]
    recency = recency_weights(before)
    size = np.ones(len(values))
    if measure != "price":  # Profit can be near zero or below it, so revenue gives its scale.
        volume = panel.measures["units" if measure == "units" else "revenue"][rows]
        size = np.exp(store_levels(np.log(volume), recency))
    values = values / size[:, None]
    level = store_levels(values, recency)
    drift = store_levels(values, before.astype(np.float64)) - level
    covariates = np.column_stack([drift, level if measure in ("price", "profit") else np.log(size)])
    return Outcomes(size, level, store_levels(values, during.astype(np.float64)), covariates)


def effect_share(measure: str, found: Outcomes, treated: Flags, stratum: Integers) -> Interval | None:
    """None for a profit that would have been a loss, of which a share means nothing."""
    effect = found.effect(treated, stratum)
    if measure == "price":
        logs = effect.interval()
        return Interval(*np.expm1([logs.estimate, logs.low, logs.high]).tolist())
    level = float(found.during[treated].mean()) - effect.estimate  # Where they would have been.
    return effect.interval(1 / level) if level > 0 else None


def comparable(before: Flags, during: Flags) -> Flags:
    """The stores that were open in a third of the pilot's weeks, and in four before it if there are so many."""
    enough_before = before.sum(axis=1) >= np.clip(before.any(axis=0).sum(), 1, 4)
    return np.asarray(enough_before & (during.sum(axis=1) >= max(during.any(axis=0).sum() / 3, 1)))


def strata(regions: Sequence[str], treated: Flags) -> Integers:
    """A region with both kinds of store is compared within itself. The other stores are compared together, as 0."""
    kinds = Counter(region for region, _ in set(zip(regions, treated.tolist(), strict=True)))
    number = {region: place for place, region in enumerate(sorted(kinds), start=1) if kinds[region] == 2}
    return np.array([number.get(region, 0) for region in regions], np.int64)


def recency_weights(before: Flags) -> Floats:
    used = before.any(axis=0)
    return np.asarray(before * 0.5 ** ((used.sum() - np.cumsum(used)) / _HALF_LIFE))


def store_levels(values: Floats, weights: Floats) -> Floats:
    """Each store's mean, corrected for the weeks that it missed: the store effects of a two-way fit."""
    values, week = np.where(weights > 0, values, 0), np.zeros(values.shape[1])
    for _ in range(_MOST_SWEEPS):
        store = ratio((weights * (values - week)).sum(axis=1), weights.sum(axis=1))
        last, week = week, ratio((weights * (values - store[:, None])).sum(axis=0), weights.sum(axis=0))
        if np.abs(week - last).max() < 1e-9:
            break
    return np.asarray(store + np.average(week, weights=weights.max(axis=0)))


def regress(outcome: Floats, columns: Floats, stratum: Integers) -> Coefficient:
    """The coefficient of the first column, by least squares with an intercept for each stratum."""
    table = np.column_stack([outcome, columns])
    sizes = np.bincount(stratum)
    table -= np.column_stack([np.bincount(stratum, column) for column in table.T])[stratum] / sizes[stratum, None]
    # By Frisch and Waugh, on what the other columns leave. One that is constant but for rounding explains nothing.
    others = table[:, 2:][:, table[:, 2:].std(axis=0) > 1e-9]
    fit, _, rank, _ = np.linalg.lstsq(others, table[:, :2])
    outcome, cause = (table[:, :2] - others @ fit).T
    if cause @ cause < _LEAST_OVERLAP * table[:, 1] @ table[:, 1]:
        return regress(table[:, 0], table[:, 1:-1], stratum)
    freedom = len(table) - int(np.count_nonzero(sizes)) - int(rank) - 1
    estimate = float(cause @ outcome / (cause @ cause))
    variance = float(np.sum((outcome - estimate * cause) ** 2) / max(freedom, 1) / (cause @ cause))
    return Coefficient(estimate, variance**0.5, freedom)
