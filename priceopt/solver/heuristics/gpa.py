"""Gradient projection with a step length for each product, followed by swaps.

The projection spends the tag budget on the products that gain most.
"""

import numpy as np

from priceopt.arrays import Flags, Floats, Integers
from priceopt.solver.model.layout import STAY
from priceopt.solver.model.quadratic import Model, hold
from priceopt.solver.model.reduction import ReducedModel, reduce_model
from priceopt.solver.parameters import Gpa

BASELINE, LONG_STEP = 0, 4
"""The numbers of the two starts that are not random."""
_TIE_BREAK = 1e-12
"""Noise on the gains that is just above rounding, so that it reorders only ties."""
_MOST_TAGS = 100
"""A product counts for at most this many tags in an estimate, which limits the memory."""


def start_name(index: int) -> str:
    """The paper's five starts, and then more random ones."""
    return {BASELINE: "baseline", LONG_STEP: "long step"}.get(index, f"random {index - (index > LONG_STEP)}")


def random_answer(model: Model, reach: Floats, index: int, seed: int) -> Floats:
    """Random moves, each within its `reach` as far as the box allows, on a random choice of products."""
    generator = np.random.default_rng([seed, index])
    moves, gains = model.step(np.zeros(model.size), model.own * reach * generator.uniform(-1, 1, model.size), model.own)
    priority = np.where(np.isfinite(gains), generator.random(model.size), gains)
    return moves * _select_by_gain(priority, model.tags, model.budget)


def shortlist(model: Model) -> ReducedModel:
    """Keep the products whose gain is high at the baseline or after one round of changes."""
    box, length = model.box.copy(), model.budget + max(model.budget // Gpa.budget_per_spare, Gpa.spare)
    if length < model.size:
        moves, before = model.step(np.zeros(model.size), model.g, model.own)
        x = moves * _select_by_gain(before, model.tags, model.budget)
        gains = np.maximum(before, model.step(x, model.field(x), model.own)[1])
        hold(box, gains < kth_largest(gains, length))
    return reduce_model(model, box)


def local_search(model: Model, x: Floats) -> Floats:
    """A local optimum, leaving the limits aside. It is no worse than `x`, nor than changing as little as possible."""
    least = projected(model, np.zeros(model.size)) if model.forced_tags else np.zeros(model.size)
    x = _swap(model, _descend(model, np.where(x == 0, least, x) if model.forced_tags else x))
    return min(x, least, key=model.value)


def _descend(model: Model, x: Floats) -> Floats:
    """Projected steps in the metric `L diag(S)`. L grows whenever a step fails to descend."""
    value, scale = model.value(x), 1.0
    for _ in range(Gpa.steps):
        trial = projected_step(model, x, model.field(x), scale * model.own)
        progress = value - model.value(trial)
        if progress > 0:
            x, value = trial, value - progress
        if abs(progress) <= Gpa.step_tolerance * abs(value) or scale > Gpa.most_scale:
            break
        if progress < 0:
            scale *= Gpa.backtracking
    return x


def _swap(model: Model, x: Floats) -> Floats:
    """Let the unchanged products that gain most displace the changed ones that gain least, fewer after each failure."""
    x = model.polished(x, Gpa.rough_polish)
    value, entrants = model.value(x), model.size
    # Identical products are often neighbours in the list too, and should not all enter together.
    tie_break = 1 + _TIE_BREAK * np.random.default_rng(0).random(model.size)
    for _ in range(Gpa.swap_rounds):
        moves, gains = model.step(x, model.field(x), model.own)
        gains *= tie_break
        changed, chosen = x != 0, _select_by_gain(gains, model.tags, model.budget)
        entering = np.flatnonzero(chosen & ~changed)
        if len(entering) > entrants:
            changed[entering[np.argsort(-gains[entering], kind="stable")[:entrants]]] = True
            chosen = _select_by_gain(np.where(changed, gains, -np.inf), model.tags, model.budget)
        if np.array_equal(chosen, x != 0):
            break
        trial = model.polished(moves * chosen, Gpa.rough_polish)
        progress = value - model.value(trial)
        if progress > 0:
            x, value = trial, value - progress
        else:
            entrants = min(entrants, len(entering)) // 2
        if abs(progress) <= Gpa.swap_tolerance * abs(value) or entrants == 0:
            break
    return model.polished(x, Gpa.final_polish)


def projected_step(model: Model, x: Floats, field: Floats, metric: Floats) -> Floats:
    """A gradient step of length `1 / metric` from `x`, projected onto the allowed answers in that metric.

    The projection is exact where each product takes one tag. Otherwise it is the greedy answer to a knapsack.
    """
    moves, gains = model.step(x, field, metric)
    return moves * _select_by_gain(gains, model.tags, model.budget)


def projected(model: Model, x: Floats) -> Floats:
    """The allowed answer closest to `x`, leaving the limits aside."""
    moves, gains = model.step(x, -model.own * x, model.own)
    return moves * _select_by_gain(gains + model.tag_cost, model.tags, model.budget)


def least_change(model: Model) -> Floats:
    """The answer that changes only the forced prices, each as little as it may."""
    return model.rounded(np.zeros(model.size), model.box[:, STAY] > 0)


def _select_by_gain(gains: Floats, tags: Integers, budget: int) -> Flags:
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
    """The k-th largest value, counting from 1; -inf if there are fewer."""
    return float(np.partition(values, len(values) - k)[len(values) - k]) if k <= len(values) else -np.inf


def marginal_gains(model: Model, x: Floats, reach: float) -> tuple[float, float]:
    """The gains for each tag, at `x`, about `reach` tags after and before the last one in the budget."""
    gains = model.step(x, model.field(x), model.own)[1]
    # A gain counts once for each of its tags.
    by_tag = gains if model.tags.max(initial=1) == 1 else np.repeat(gains, np.minimum(model.tags, _MOST_TAGS))
    ranks = model.budget + int(reach), model.budget - int(reach)
    forced = int(np.count_nonzero(by_tag == np.inf))
    after, before = (max(kth_largest(by_tag, max(rank, forced + 1)), 0.0) for rank in ranks)
    return after, before
