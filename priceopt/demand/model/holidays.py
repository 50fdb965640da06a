"""Weeks that stand out in every year, such as Christmas, which the yearly waves are too smooth to follow."""

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.demand.groups import group_sums, ratio
from priceopt.demand.history.rows import numbered_week
from priceopt.demand.model.feasts import Feasts
from priceopt.demand.model.residuals import Residuals, moving_rate
from priceopt.kernels import kernel

_MIN_REPEATS = 8
"""Weeks of the calendar that the history must hold twice."""
_MIN_LIFT = 0.1
"""Keeps the lift positive where a shop shuts for a week."""
_LIFT_STEPS = 3
_MIN_SQUARED_T = 6
"""The squared t value from which a pattern counts: near two standard errors, as each pair of years counts twice."""


def category_feast_lift(units: Floats, base: Floats, category: Integers, feasts: Feasts) -> Floats:
    """What the holidays multiply the units of each product's category by, as (products, weeks of `feasts`).

    `units` and `base` are (products, past weeks). A peak raises the moving rate that it is measured against, so the
    rate is worked out again without the lift that was found.
    """
    # Each product counts by its share of its own sales, so that packs and kilos can be added.
    scale = ratio(np.ones(len(units)), units.sum(axis=1))[:, None]
    sold, usual = group_sums(units * scale, category), group_sums(base * moving_rate(units, base) * scale, category)
    plain = group_sums(base * ratio(np.ones(len(base)), base.sum(axis=1))[:, None], category)
    lift = np.ones((len(sold), feasts.share.shape[1]))
    for _ in range(_LIFT_STEPS):
        expected = usual * ratio(moving_rate(sold, plain * lift[:, : sold.shape[1]]), moving_rate(sold, plain))
        lift = np.maximum(1 + feasts.effects(ratio(sold, expected, 1.0) - 1, expected, once=True), _MIN_LIFT)
        if (lift == 1).all():
            break
    return lift[category]


def holiday_lift(residuals: Residuals, category: Integers, weeks: Integers, feasts: Feasts | None = None) -> Floats:
    """What the calendar week multiplies units by, for each product and each of the numbered `weeks`.

    The residuals cover the first of those weeks. The whole region's pattern is taken out first, then each category's.
    With `feasts`, each product's own holidays and pattern follow.
    """
    past, weight = residuals.relative.shape[1], residuals.precision
    if past < 52 + _MIN_REPEATS:
        return np.ones((len(category), len(weeks)))
    # Week 53 is New Year, like week 1.
    slot = np.array([numbered_week(number).monday.isocalendar().week % 52 for number in weeks])
    total, precision = group_sums(weight * residuals.relative, category), group_sums(weight, category)
    shared = _seasonal_effect(ratio(total.sum(axis=0), precision.sum(axis=0))[None], precision.sum(axis=0)[None], slot)
    added = (shared + _seasonal_effect(ratio(total, precision) - shared[:, :past], precision, slot))[category]
    if feasts:
        added += feasts.effects(residuals.relative - added[:, :past], weight, once=False)
        added += _seasonal_effect(residuals.relative - added[:, :past], weight, slot)
    return np.asarray(np.maximum(1 + added, _MIN_LIFT))


def _seasonal_effect(residual: Floats, weight: Floats, slot: Integers) -> Floats:
    """The part of each row's residuals that the same week of its other years predicts."""
    predicted = np.empty((len(residual), len(slot)))
    _leave_one_year_out(
        np.ascontiguousarray(residual), np.ascontiguousarray(weight), slot, np.empty((2, 52)), predicted
    )
    return predicted


@kernel
def _leave_one_year_out(residual: Floats, weight: Floats, slot: Integers, sums: Floats, predicted: Floats) -> None:
    """Predict each week by the weighted mean of its slot in other years, shrunk by how well that predicts the past.

    `residual` and `weight` are (rows, past weeks), `predicted` is (rows, len(slot)), and `sums` (2, 52) is scratch. The
    shrinkage is the slope of the residuals on their predictions, at most 1, times a James-Stein factor.
    """
    past = residual.shape[1]
    for i in range(residual.shape[0]):
        for week in range(52):
            sums[0, week] = sums[1, week] = 0.0
        for t in range(past):
            sums[0, slot[t]] += weight[i, t] * residual[i, t]
            sums[1, slot[t]] += weight[i, t]
        agreement = size = squares = known = 0.0
        for t in range(len(slot)):
            # A week must not predict itself, or it would soak up the effect of its own prices.
            own, seen = (weight[i, t], residual[i, t]) if t < past else (0.0, 0.0)
            others = sums[1, slot[t]] - own
            guess = (sums[0, slot[t]] - own * seen) / others if others > 1e-9 * own else 0.0
            predicted[i, t] = guess
            agreement, size = agreement + own * seen * guess, size + own * guess * guess
            squares, known = squares + own * seen * seen, known + (1.0 if own > 0 else 0.0)
        shrinkage = 0.0
        if agreement > 0:
            by_chance = _MIN_SQUARED_T * squares / known * size / (agreement * agreement)
            shrinkage = min(agreement / size, 1.0) * max(1 - by_chance, 0.0)
        for t in range(len(slot)):
            predicted[i, t] *= shrinkage
