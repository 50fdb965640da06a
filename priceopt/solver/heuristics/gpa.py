"""Gradient projection with a step length for each product, followed by swaps."""

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.heuristics.projection import kth_largest, projected, projected_step, select_by_gain
from priceopt.solver.model.quadratic import Model, hold
from priceopt.solver.model.reduction import ReducedModel, reduce_model

BASELINE, LONG_STEP = 0, 4
"""The numbers of the two starts that are not random."""
_SPARE, _BUDGET_PER_SPARE = 500, 3
"""The shortlist goes beyond the budget by 500 products or a third, since cross effects reorder the gains."""
_MAX_STEPS, _STEP_TOLERANCE = 50, 1e-2
"""Gradient steps stop early, at this share of the uplift, because the swaps finish the job."""
_BACKTRACKING, _MAX_SCALE = 1.5, 20
"""A failed step is shortened by this factor, until it is too short to reach a minimum change."""
_MAX_SWAP_ROUNDS, _SWAP_TOLERANCE = 30, 2e-4
"""Swaps stop at this share of the uplift, and leave the rest to the exact method."""
_ROUGH_POLISH, _FINAL_POLISH = 1e-3, 1e-10
"""The precision of coordinate descent: enough to compare two sets of changes, and enough to report."""
_TIE_BREAK = 1e-12
"""Noise on the gains that is just above rounding, so that it reorders only ties."""


def start_name(index: int) -> str:
    """The paper's five starts, and then more random ones."""
    return {BASELINE: "baseline", LONG_STEP: "long step"}.get(index, f"random {index - (index > LONG_STEP)}")


def random_answer(model: Model, reach: Floats, index: int, seed: int) -> Floats:
    """Random moves, each within its `reach` as far as the box allows, on a random choice of products."""
    generator = np.random.default_rng([seed, index])
    moves, gains = model.step(np.zeros(model.size), model.own * reach * generator.uniform(-1, 1, model.size), model.own)
    priority = np.where(np.isfinite(gains), generator.random(model.size), gains)
    return moves * select_by_gain(priority, model.tags, model.budget)


def shortlist(model: Model) -> ReducedModel:
    """Keep the products whose gain is high at the baseline or after one round of changes."""
    box, length = model.box.copy(), model.budget + max(model.budget // _BUDGET_PER_SPARE, _SPARE)
    if length < model.size:
        moves, before = model.step(np.zeros(model.size), model.g, model.own)
        x = moves * select_by_gain(before, model.tags, model.budget)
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
    for _ in range(_MAX_STEPS):
        trial = projected_step(model, x, model.field(x), scale * model.own)
        progress = value - model.value(trial)
        if progress > 0:
            x, value = trial, value - progress
        if abs(progress) <= _STEP_TOLERANCE * abs(value) or scale > _MAX_SCALE:
            break
        if progress < 0:
            scale *= _BACKTRACKING
    return x


def _swap(model: Model, x: Floats) -> Floats:
    """Let the unchanged products that gain most displace the changed ones that gain least, fewer after each failure."""
    x = model.polished(x, _ROUGH_POLISH)
    value, entrants = model.value(x), model.size
    # Identical products are often neighbours in the list too, and should not all enter together.
    tie_break = 1 + _TIE_BREAK * np.random.default_rng(0).random(model.size)
    for _ in range(_MAX_SWAP_ROUNDS):
        moves, gains = model.step(x, model.field(x), model.own)
        gains *= tie_break
        changed, chosen = x != 0, select_by_gain(gains, model.tags, model.budget)
        entering = np.flatnonzero(chosen & ~changed)
        if len(entering) > entrants:
            changed[entering[np.argsort(-gains[entering], kind="stable")[:entrants]]] = True
            chosen = select_by_gain(np.where(changed, gains, -np.inf), model.tags, model.budget)
        if np.array_equal(chosen, x != 0):
            break
        trial = model.polished(moves * chosen, _ROUGH_POLISH)
        progress = value - model.value(trial)
        if progress > 0:
            x, value = trial, value - progress
        else:
            entrants = min(entrants, len(entering)) // 2
        if abs(progress) <= _SWAP_TOLERANCE * abs(value) or entrants == 0:
            break
    return model.polished(x, _FINAL_POLISH)
