"""What the sales around priceopt's own changes say of the fit: actual over predicted response, by category.

For product i of category c in week t, with `fitted` the fit's units at the prices that the week had:

    E[units] = level(i, t) * fitted * exp((factor(c) - 1) * response + shock(t) + shock(c, t))

`response` is what the fit takes priceopt's changes so far to have done to log units. Where the refit has already
learnt from these weeks, the factor therefore returns to 1. The level is a discounted mean of the product's own past, so
only the weeks around a change speak. The shocks are random effects: unchanged products measure them, and where all
prices changed at once, their usual size still bounds what they can explain.
"""

from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.demand.groups import group_sums, ratio
from priceopt.demand.weekly_sales import Dispersion

_MEMORY = 0.85
"""The weight of a week in a product's level, relative to the week after it."""
_WEEK_SHOCK, _CATEGORY_SHOCK = 0.05, 0.05
"""The standard deviations of what a week does to all of a region's units, and to a category's besides."""
_UNTOUCHED = 0.03
"""In log units: a product whose predicted response is smaller serves as a control."""
_DESIGN_EFFECT = 1.5
"""Flavours of one line share their price and their luck, so products tell less than as many independent ones."""
_HUBER = 3.0
"""In standard deviations. A residual further out, such as an unflagged deal's, pulls no harder than one this far."""

_CHAIN_SCALE, _CATEGORY_SCALE, _DEGREES_OF_FREEDOM = 0.25, 0.1, 3
"""Of the Student t priors on the chain's factor around 1, and on a category's as a share of the chain's. Their heavy
tails let clear evidence overrule the history, however far from it that lies."""
FACTOR_RANGE = (0.2, 10.0)
_NEWTON_STEPS, _TOLERANCE, _EM_STEPS = 8, 0.01, 15


@dataclass(frozen=True)
class Panel:
    """One region. Tables are (products, weeks); `fitted` and `units` are 0 in the weeks that do not count."""

    units: Floats
    fitted: Floats
    response: Floats
    category: Integers

    def expected(self, factor: Floats) -> Floats:
        """Apart from the level, if each category answers by its factor. The last week's prices are the base."""
        since = self.response - self.response[:, -1:]
        return np.asarray(self.fitted * np.exp((factor[self.category, None] - 1) * since))


@dataclass(frozen=True)
class Evidence:
    """The log likelihood of x = factors - 1 is about `information @ x - x @ precision @ x / 2`."""

    information: Floats
    """(categories,)."""
    precision: Floats
    """(categories, categories)."""

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.information + other.information, self.precision + other.precision)


@dataclass(frozen=True)
class Factors:
    """Actual over predicted response: posterior means."""

    chain: float
    chain_error: float
    category: Floats


def study(panel: Panel, categories: int, regions: int) -> Evidence:
    """By Gauss-Newton steps toward the region's own factors.

    Regions share their weather and holidays. Each therefore takes its shocks to be `regions` times as variable, so
    that the sum of their evidence is no surer of a week than one region can be.
    """
    factor = np.ones(categories)
    for _ in range(_NEWTON_STEPS):
        innovations = _innovations(panel, factor)
        factor, last = posterior(_evidence(*innovations, panel.category, factor, 1)).category, factor
        if np.abs(factor - last).max() < _TOLERANCE:
            break
    return _evidence(*innovations, panel.category, last, regions)


def posterior(evidence: Evidence) -> Factors:
    """Hierarchical shrinkage. Each t prior is a normal one whose variance is found by expectation-maximisation."""
    seen = np.flatnonzero(np.diag(evidence.precision) > 0)
    # The unknowns are the chain's factor less 1, then each category's less the chain's.
    design = np.hstack([np.ones((len(seen), 1)), np.eye(len(seen))])
    precision = design.T @ evidence.precision[np.ix_(seen, seen)] @ design
    information = design.T @ evidence.information[seen]
    scale = np.append(_CHAIN_SCALE, np.full(len(seen), _CATEGORY_SCALE))
    variance = (10 * scale) ** 2
    for _ in range(_EM_STEPS):
        covariance = np.linalg.inv(precision + np.diag(1 / variance))
        mean = covariance @ information
        scale[1:] = _CATEGORY_SCALE * np.clip(1 + mean[0], *FACTOR_RANGE)
        variance = (_DEGREES_OF_FREEDOM * scale**2 + mean**2 + np.diag(covariance)) / (_DEGREES_OF_FREEDOM + 1)
    factor = np.full(len(evidence.information) + 1, 1 + mean[0])
    factor[seen + 1] += mean[1:]
    # Rounded, so that the last bits of the linear algebra, which vary with the number of threads, decide no price.
    factor = np.round(np.clip(factor, *FACTOR_RANGE), 3)
    return Factors(float(factor[0]), round(float(np.sqrt(covariance[0, 0])), 3), factor[1:])


def level_correction(panel: Panel, factor: Floats) -> Floats:
    """The log of the factor on each product's forecast units.

    A fit that misjudges a response takes weeks to move its level after a change. This is what recent weeks show to be
    left of that, and never more than the misjudged response explains.
    """
    units, fitted, expected = (
        _discounted(table)[:, -1] for table in (panel.units, panel.fitted, panel.expected(factor))
    )
    explained = np.log(ratio(fitted, expected, 1.0))
    shown = np.log(np.maximum(ratio(units, expected, 1.0), np.finfo(float).tiny))
    return np.asarray(np.clip(shown, np.minimum(explained, 0), np.maximum(explained, 0)))


def _innovations(panel: Panel, factor: Floats) -> tuple[Floats, Floats, Floats]:
    """Each week's units and response against the weeks before it, and the weight of that comparison.

    Given a product's discounted units up to a week, that week's part is about binomial, which removes the level
    without taking the log of a small count.
    """
    expected = panel.expected(factor)
    total = _discounted(expected)
    mean, past_share = expected * ratio(_discounted(panel.units), total), 1 - ratio(expected, total)
    counts = (mean > 0) & (past_share > 0.01)
    residual = ratio(panel.units - mean, mean * past_share) * counts
    surprise = ratio(panel.response - ratio(_discounted(expected * panel.response), total), past_share) * counts
    noise = Dispersion.estimate((residual**2 * past_share)[counts], mean[counts])
    weight = counts * past_share / noise.relative_variance(mean)
    weight *= _HUBER / np.maximum(np.abs(residual) * np.sqrt(weight), _HUBER)
    return residual, surprise, weight / _DESIGN_EFFECT


def _evidence(
    residual: Floats, surprise: Floats, weight: Floats, category: Integers, factor: Floats, regions: int
) -> Evidence:
    """Generalised least squares around `factor`. The Sherman-Morrison formula integrates each shock out."""
    # Weighted sums of 1, x, y, xx and xy, as (categories, weeks).
    one, x, y, xx, xy = (
        group_sums(weight * term, category, len(factor))
        for term in (1.0, surprise, residual, surprise**2, surprise * residual)
    )
    shrink = 1 / (1 / (regions * _CATEGORY_SHOCK**2) + one)
    xx, xy = xx - shrink * x * x, xy - shrink * x * y
    one, x, y = (sums * (1 - shrink * one) for sums in (one, x, y))
    shrink = 1 / (1 / (regions * _week_variance(residual, surprise, weight)) + one.sum(axis=0))
    precision = np.diag(xx.sum(axis=1)) - (x * shrink) @ x.T
    score = xy.sum(axis=1) - x @ (shrink * y.sum(axis=0))
    return Evidence(score + precision @ (factor - 1), precision)


def _week_variance(residual: Floats, surprise: Floats, weight: Floats) -> Floats:
    """Of each week's shock: the usual, and more where the untouched products show an unusual week."""
    controls = weight * (np.abs(surprise) < _UNTOUCHED)
    shown = (controls * residual).sum(axis=0) / (controls.sum(axis=0) + _WEEK_SHOCK**-2)
    return np.asarray(_WEEK_SHOCK**2 + shown**2)


def _discounted(table: Floats) -> Floats:
    """For each week, the sum over it and the weeks before it, each worth `_MEMORY` of the next."""
    sums = table.T.copy()
    for week in range(1, len(sums)):
        sums[week] += _MEMORY * sums[week - 1]
    return sums.T
