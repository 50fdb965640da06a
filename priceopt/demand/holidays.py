"""Weeks that stand out in every year, such as Christmas, which the yearly waves are too smooth to follow."""

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.demand.groups import group_sums, ratio
from priceopt.demand.residuals import Surprises
from priceopt.demand.rows import numbered_week
from priceopt.kernels import kernel

_MIN_REPEATS = 8
"""Weeks of the calendar that the history must hold twice."""
_LEAST_LIFT = 0.1


def holiday_lift(found: Surprises, category: Integers, weeks: Integers, by_product: bool) -> Floats:
    """What the calendar week multiplies units by, for each product and each of the numbered `weeks`.

    The surprises cover the first of those weeks. The whole region's pattern is taken out first, then each category's,
    and then, if asked for, each product's.
    """
    past, weight = found.excess.shape[1], found.precision
    if past < 52 + _MIN_REPEATS:
        return np.ones((len(category), len(weeks)))
    # Week 53 is New Year, like week 1.
    slot = np.array([numbered_week(number).monday.isocalendar().week % 52 for number in weeks])
    total, precision = group_sums(weight * found.excess, category), group_sums(weight, category)
    shared = _repeating(ratio(total.sum(axis=0), precision.sum(axis=0))[None], precision.sum(axis=0)[None], slot)
    shared = shared + _repeating(ratio(total, precision) - shared[:, :past], precision, slot)
    if not by_product:
        return np.asarray(np.maximum(1 + shared, _LEAST_LIFT)[category])
    lift = shared[category]
    return np.maximum(1 + lift + _repeating(found.excess - lift[:, :past], weight, slot), _LEAST_LIFT)


def _repeating(surprise: Floats, weight: Floats, slot: Integers) -> Floats:
    """The part of each row's surprises that the same week of its other years foretells."""
    foretold = np.empty((len(surprise), len(slot)))
    _foretell(np.ascontiguousarray(surprise), np.ascontiguousarray(weight), slot, np.empty((2, 52)), foretold)
    return foretold


@kernel
def _foretell(surprise: Floats, weight: Floats, slot: Integers, sums: Floats, foretold: Floats) -> None:
    past = surprise.shape[1]
    for i in range(surprise.shape[0]):
        for week in range(52):
            sums[0, week] = sums[1, week] = 0.0
        for t in range(past):
            sums[0, slot[t]] += weight[i, t] * surprise[i, t]
            sums[1, slot[t]] += weight[i, t]
        agreement = size = squares = known = 0.0
        for t in range(len(slot)):
            # A week must not foretell itself, or it would soak up the effect of its own prices.
            own, seen = (weight[i, t], surprise[i, t]) if t < past else (0.0, 0.0)
            others = sums[1, slot[t]] - own
            guess = (sums[0, slot[t]] - own * seen) / others if others > 1e-9 * own else 0.0
            foretold[i, t] = guess
            agreement, size = agreement + own * seen * guess, size + own * guess * guess
            squares, known = squares + own * seen * seen, known + (1.0 if own > 0 else 0.0)
        trust = 0.0
        if agreement > 0:
            # Each pair of years counts twice in the agreement. Trust begins at about two standard errors.
            trust = min(agreement / size, 1.0) * max(1 - 6 * squares / known * size / (agreement * agreement), 0.0)
        for t in range(len(slot)):
            foretold[i, t] *= trust
