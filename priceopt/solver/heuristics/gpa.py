"""Gradient projection with a step length for each product, followed by swaps."""

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.heuristics.projection import kth_largest, projected, projected_step, select_by_gain
from priceopt.solver.model.quadratic import Model, hold
from priceopt.solver.model.reduction import ReducedModel, reduce_model

BASELINE, LONG_STEP = 0, 4
_SPARE = 500
"""The shortlist has at least this many products beyond the budget."""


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
    box, length = model.box.copy(), model.budget + max(model.budget // 3, _SPARE)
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
    for _ in range(50):
        trial = projected_step(model, x, model.field(x), scale * model.own)
        progress = value - model.value(trial)
        if progress > 0:
            x, value = trial, value - progress
        if abs(progress) <= 1e-2 * abs(value) or scale > 20:
            break
        if progress < 0:
            scale *= 1.5
    return x


def _swap(model: Model, x: Floats) -> Floats:
    """Let the unchanged products that gain most displace the changed ones that gain least, fewer after each failure."""
    x = model.polished(x, 1e-3)
    value, entrants = model.value(x), model.size
    # Identical products are often neighbours in the list too, and should not all enter together.
    tie_break = 1 + 1e-12 * np.random.default_rng(0).random(model.size)
    for _ in range(30):
        moves, gains = model.step(x, model.field(x), model.own)
        gains *= tie_break
        changed, chosen = x != 0, select_by_gain(gains, model.tags, model.budget)
        entering = np.flatnonzero(chosen & ~changed)
        if len(entering) > entrants:
            changed[entering[np.argsort(-gains[entering], kind="stable")[:entrants]]] = True
            chosen = select_by_gain(np.where(changed, gains, -np.inf), model.tags, model.budget)
        if np.array_equal(chosen, x != 0):
            break
        trial = model.polished(moves * chosen, 1e-3)
        progress = value - model.value(trial)
        if progress > 0:
            x, value = trial, value - progress
        else:
            entrants = min(entrants, len(entering)) // 2
        if abs(progress) <= 2e-4 * abs(value) or entrants == 0:
            break
    return model.polished(x, 1e-10)
