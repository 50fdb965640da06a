"""Spending the tag budget on the products that gain most: the projection of the gradient projection algorithm."""

import math

import numpy as np

from priceopt.arrays import Flags, Floats, Integers
from priceopt.solver.model.layout import STAY
from priceopt.solver.model.quadratic import Model

_STRIDE, _MIN_SAMPLE = 29, 100
"""Selection samples every 29th value, if that gives enough. A prime seldom matches a period in the data."""
_BRACKET_RANKS, _BRACKET_DEVIATIONS = 3, 4
"""The margin about the expected rank in the sample, whose standard deviation is about its square root."""
_MOST_TAGS = 100
"""A product counts for at most this many tags in an estimate, which limits the memory."""


def projected_step(model: Model, x: Floats, field: Floats, metric: Floats) -> Floats:
    """A gradient step of length `1 / metric` from `x`, projected onto the allowed answers in that metric.

    The projection is exact where each product takes one tag. Otherwise it is the greedy answer to a knapsack.
    """
    moves, gains = model.step(x, field, metric)
    return moves * select_by_gain(gains, model.tags, model.budget)


def projected(model: Model, x: Floats) -> Floats:
    """The allowed answer closest to `x`, leaving the limits aside."""
    moves, gains = model.step(x, -model.own * x, model.own)
    return moves * select_by_gain(gains + model.tag_cost, model.tags, model.budget)


def least_change(model: Model) -> Floats:
    """The answer that changes only the forced prices, each as little as it may."""
    return model.rounded(np.zeros(model.size), model.box[:, STAY] > 0)


def select_by_gain(gains: Floats, tags: Integers, budget: int) -> Flags:
    """The products with the highest positive gains for each tag that fit the budget. Ties go to the earlier product."""
    if budget == 0:
        return np.zeros(len(gains), np.bool_)
    threshold = max(kth_largest(gains, budget), np.finfo(np.float64).tiny)
    chosen: Flags = gains >= threshold
    if tags @ chosen <= budget:
        return chosen
    chosen = np.zeros(len(gains), np.bool_)
    waiting = np.flatnonzero(gains > 0)
    waiting = waiting[np.argsort(-gains[waiting], kind="stable")]
    while (waiting := waiting[tags[waiting] <= budget]).size:
        count = int(np.searchsorted(np.cumsum(tags[waiting]), budget, side="right"))
        chosen[waiting[:count]] = True
        budget -= int(tags[waiting[:count]].sum())
        waiting = waiting[count:]
    return chosen


def kth_largest(values: Floats, k: int) -> float:
    """The k-th largest value, counting from 1; -inf if there are fewer. Long arrays are sampled, as by Floyd and
    Rivest.
    """
    if k > len(values):
        return -np.inf
    if len(values) > _MIN_SAMPLE * _STRIDE:
        # A sample nearly always brackets the answer, and partitioning only what lies between is four times as fast.
        sample, reach = (
            np.sort(values[::_STRIDE])[::-1],
            _BRACKET_RANKS + _BRACKET_DEVIATIONS * math.isqrt(k // _STRIDE),
        )
        high, low = sample[np.clip([k // _STRIDE - reach, k // _STRIDE + reach], 0, len(sample) - 1)]
        above = values > high
        between, rank = values[np.flatnonzero((values >= low) ^ above)], k - int(np.count_nonzero(above))
        if 0 < rank <= len(between):
            values, k = between, rank
    return float(np.partition(values, len(values) - k)[len(values) - k])


def marginal_gains(model: Model, x: Floats, reach: float) -> tuple[float, float]:
    """The gains for each tag, at `x`, about `reach` tags after and before the last one in the budget."""
    gains = model.step(x, model.field(x), model.own)[1]
    # A gain counts once for each of its tags.
    by_tag = gains if model.tags.max(initial=1) == 1 else np.repeat(gains, np.minimum(model.tags, _MOST_TAGS))
    ranks = model.budget + int(reach), model.budget - int(reach)
    forced = int(np.count_nonzero(by_tag == np.inf))
    after, before = (max(kth_largest(by_tag, max(rank, forced + 1)), 0.0) for rank in ranks)
    return after, before
