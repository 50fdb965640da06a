"""What the sales around priceopt's own changes say of the fit: actual over predicted response, by category.

For product i of category c in week t, with `fitted` the fit's units at the prices that the week had:

    E[units] = level(i, t) * fitted * exp((factor(c) - 1) * response + shock(t) + shock(c, t))

`response` is what the fit takes priceopt's changes so far to have done to log units. Where the refit has already
learnt from these weeks, the factor therefore returns to 1. The level is a discounted mean of the product's own past, so
the weeks around a change speak most. The shocks are random effects: unchanged products measure them, and where all
prices changed at once, their size in earlier weeks still bounds what they can explain.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.factors import Evidence, posterior
from priceopt.demand.groups import group_sums, ratio
from priceopt.demand.weekly_sales import Dispersion

_MEMORIES = (0.85, 0.7, 0.95)
"""The weight of a week in a product's level, relative to the week after it. The usual one comes first."""
_SAMPLED_PRODUCTS = 500
_USUAL_SHOCK, _LEAST_SHOCK, _PSEUDO_WEEKS = 0.05, 0.015, 2
"""The standard deviation of what a week does to all of a region's units, or to a category's besides. Each is measured,
and the usual one counts for as many weeks without noise."""
_UNTOUCHED = 0.005
"""In logs. A product whose price is this near its level of the weeks before serves as a control."""
_DESIGN_EFFECT = 1.5
"""Flavours of one line share their price and their luck, so products tell less than as many independent ones."""
_HUBER = 3.0
"""In standard deviations. A residual further out, such as an unflagged deal's, pulls no harder than one this far."""
_NEWTON_STEPS, _TOLERANCE = 8, 0.02


@dataclass(frozen=True)
class Panel:
    """One region. Tables are (products, weeks); `fitted` and `units` are 0 in the weeks that do not count."""

    units: Floats
    fitted: Floats
    moved: Floats
    """What priceopt's changes so far have done to the log price."""
    response: Floats
    category: Integers

    @cached_property
    def untouched(self) -> Flags:
        usual = _discounted(self.moved, _MEMORIES[0]) / _discounted(np.ones_like(self.moved[:1]), _MEMORIES[0])
        return np.asarray(np.abs(self.moved - usual) < _UNTOUCHED)

    @cached_property
    def memory(self) -> float:
        """The one that best forecasts the untouched products' next week: long where sales are steady."""
        rows = slice(None, None, math.ceil(len(self.units) / _SAMPLED_PRODUCTS))
        units, fitted = self.units[rows], self.fitted[rows]
        weight = self.untouched[rows, 1:] * ratio(np.ones(1), fitted.mean(axis=1, keepdims=True))

        def error(memory: float) -> float:
            level = ratio(_discounted(units, memory), _discounted(fitted, memory), 1.0)
            return float((weight * np.abs(units[:, 1:] - fitted[:, 1:] * level[:, :-1])).sum())

        return min(_MEMORIES, key=error)

    def discounted(self, table: Floats) -> Floats:
        return _discounted(table, self.memory)

    def expected(self, factor: Floats) -> Floats:
        """Apart from the level, if each category answers by its factor. The last week's prices are the base."""
        since = self.response - self.response[:, -1:]
        return np.asarray(self.fitted * np.exp((factor[self.category, None] - 1) * since))


def study(panel: Panel, categories: int, regions: int) -> Evidence:
    """By Gauss-Newton steps toward the region's own factors.

    Regions share their weather and holidays. Each therefore takes its shocks to be `regions` times as variable, so
    that the sum of their evidence is no surer of a week than one region can be.
    """
    factor = np.ones(categories)
    for _ in range(_NEWTON_STEPS):
        sums = _Sums.of(panel, factor)
        factor = posterior(sums.evidence(1)).category
        if np.abs(factor - sums.around).max() < _TOLERANCE:
            break
    return sums.evidence(regions)


def level_correction(panel: Panel, factor: Floats) -> Floats:
    """The log of the factor on each product's forecast units.

    A fit that misjudges a response takes weeks to move its level after a change. This is what recent weeks show to be
    left of that, and never more than the misjudged response explains.
    """
    recency = panel.memory ** np.arange(panel.units.shape[1])[::-1]
    units, fitted, expected = (
        (table * recency).sum(axis=1) for table in (panel.units, panel.fitted, panel.expected(factor))
    )
    explained = np.log(ratio(fitted, expected, 1.0))
    shown = np.log(np.maximum(ratio(units, expected, 1.0), np.finfo(float).tiny))
    return np.asarray(np.clip(shown, np.minimum(explained, 0), np.maximum(explained, 0)))


@dataclass(frozen=True)
class _Sums:
    """Of a least-squares step from the factors `around`: y is a week's residual, and x what was new in its response."""

    around: Floats
    moments: list[Floats]
    """The weighted sums of 1, x, y, xx and xy, each (categories, weeks)."""
    week_variance: Floats
    category_variance: float

    @classmethod
    def of(cls, panel: Panel, factor: Floats) -> "_Sums":
        y, x, weight = _innovations(panel, factor)
        moments = [group_sums(weight * term, panel.category, len(factor)) for term in (1.0, x, y, x * x, x * y)]
        return cls(factor, moments, *_shocks(y, weight * panel.untouched, panel.category))

    def evidence(self, regions: int) -> Evidence:
        """Generalised least squares. The Sherman-Morrison formula integrates each shock out."""
        one, x, y, xx, xy = self.moments
        shrink = 1 / (1 / (regions * self.category_variance) + one)
        xx, xy = xx - shrink * x * x, xy - shrink * x * y
        one, x, y = (sums * (1 - shrink * one) for sums in (one, x, y))
        shrink = 1 / (1 / (regions * self.week_variance) + one.sum(axis=0))
        score = (xy - x * shrink * y.sum(axis=0)).sum(axis=1)
        return Evidence.around(self.around, score, xx.sum(axis=1), (x * shrink * x.sum(axis=0)).sum(axis=1))


def _innovations(panel: Panel, factor: Floats) -> tuple[Floats, Floats, Floats]:
    """Each week's units and response against the weeks before it, and the weight of that comparison.

    Given a product's discounted units up to a week, that week's part is about binomial, which removes the level
    without taking the log of a small count.
    """
    expected = panel.expected(factor)
    total = panel.discounted(expected)
    mean, past_share = expected * ratio(panel.discounted(panel.units), total), 1 - ratio(expected, total)
    counts = (mean > 0) & (past_share > 0.01)
    residual = ratio(panel.units - mean, mean * past_share) * counts
    surprise = ratio(panel.response - ratio(panel.discounted(expected * panel.response), total), past_share) * counts
    noise = Dispersion.estimate((residual**2 * past_share)[counts], mean[counts])
    weight = counts * past_share / noise.relative_variance(mean)
    weight *= _HUBER / np.maximum(np.abs(residual) * np.sqrt(weight), _HUBER)
    return residual, surprise, weight / _DESIGN_EFFECT


def _shocks(residual: Floats, weight: Floats, category: Integers) -> tuple[Floats, float]:
    """The variance of each week's shock, and that of a category's in a week, from the `weight` of untouched products.

    A week in which these show something unusual gets that much more.
    """
    size = group_sums(weight, category)
    mean, share = ratio(group_sums(weight * residual, category), size), ratio(size, size.sum(axis=0))
    week = (share * mean).sum(axis=0)
    # A category that is alone in a week cannot be told from the week, whose shock then takes both.
    of_category = _excess_variance(ratio((mean - week) ** 2, 1 - share), size * (share < 0.99))
    precision = size.sum(axis=0) / (1 + of_category * (size * share).sum(axis=0))
    usual = _excess_variance(week**2, precision)
    return usual + (week * usual * precision / (1 + usual * precision)) ** 2, of_category


def _excess_variance(squares: Floats, precision: Floats) -> float:
    """Of shocks that are seen through noise of this precision, by the method of moments."""
    weight = (precision / (precision + _USUAL_SHOCK**-2)) ** 2
    excess = (weight * squares - ratio(weight, precision)).sum() + _PSEUDO_WEEKS * _USUAL_SHOCK**2
    return max(float(excess / (weight.sum() + _PSEUDO_WEEKS)), _LEAST_SHOCK**2)


def _discounted(table: Floats, memory: float) -> Floats:
    """For each week, the sum over it and the weeks before it, each worth `memory` of the next."""
    sums = table.T.copy()
    for week in range(1, len(sums)):
        sums[week] += memory * sums[week - 1]
    return sums.T
