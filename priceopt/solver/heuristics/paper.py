"""The gradient projection algorithm as published, with one step length for all products.

Wang, Huang, Han and Lim, *Price Optimization with Practical Constraints*, sections 3 and 4.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, diags_array

from priceopt.arrays import Floats
from priceopt.solver.heuristics.gpa import BASELINE, LONG_STEP, projected, projected_step, random_answer
from priceopt.solver.model.layout import HIGH, LOW
from priceopt.solver.model.quadratic import Model, movable
from priceopt.solver.model.spectrum import lowest_eigenpair

_TOLERANCE = 1e-4
"""The stopping rule's epsilon, as a share of the uplift so far."""
_MOST_STEPS = 5000
"""A guard against a crawl: with one step length, a slow seller can take very many steps."""
_LIPSCHITZ_MARGIN = 1.001
"""The proof of descent needs L strictly above the largest eigenvalue."""
_STATIONARY = 1e-13
"""An improvement below this share of the uplift is rounding."""
_RANDOM_SHARE, _RANDOM_MIN_CHANGES = 0.2, 2
"""A random start moves a price by up to a fifth, or by two minimum changes if that is more. The paper is silent."""


def lipschitz(model: Model) -> float:
    """L, just above the largest eigenvalue of S. (The paper's section on experiments says D, but its proofs need S.)"""
    return -_LIPSCHITZ_MARGIN * lowest_eigenpair(-_hessian(model))[0] if movable(model.box).any() else 1.0


def iterates(model: Model, x: Floats, lipschitz: float) -> Iterator[Floats]:
    """The projected gradient steps from `x`, until one improves the objective by no more than epsilon."""
    metric, field = np.full(model.size, lipschitz), model.field(x)
    value = model.value(x)
    for _ in range(_MOST_STEPS):
        x = projected_step(model, x, field, metric)
        field = model.field(x)
        before, value = value, model.value(x)
        if value <= before:  # Only a long step, or the greedy choice among products of several tags, can fail this.
            yield x
        if before - value <= _TOLERANCE * abs(value):
            return


def is_stationary(model: Model, x: Floats, lipschitz: float) -> bool:
    """Whether `x` is one of the projections of its own gradient step: no allowed answer is closer to the step."""
    field = model.field(x)
    step = projected_step(model, x, field, np.full(model.size, lipschitz)) - x
    labour = float((model.tag_cost * model.tags) @ ((x + step != 0).astype(np.int64) - (x != 0)))
    closer = -float((step * (model.own * x + field + 0.5 * lipschitz * step)).sum()) - labour
    return closer <= _STATIONARY * abs(model.value(x))


def converge(model: Model, x: Floats, lipschitz: float) -> Floats:
    """Iterate, and finish on the restricted QP. A short step does not show that the changed set has settled, so the
    finish is tested for stationarity and the iteration resumed if need be."""
    for _ in range(_MOST_STEPS):
        x = model.polished(_last(model, x, lipschitz))
        if is_stationary(model, x, lipschitz):
            break
    return x


def published_start(model: Model, baseline: Floats, index: int, seed: int, lipschitz: float) -> Floats:
    """The baseline, a random answer, or where steps of twice the length lead from the baseline."""
    if index in (BASELINE, LONG_STEP):
        x = projected(model, np.zeros(model.size))
        return x if index == BASELINE else _last(model, x, lipschitz / 2)
    return random_answer(
        model,
        np.maximum(_RANDOM_SHARE * np.abs(baseline), _RANDOM_MIN_CHANGES * model.graph.products["up"]),
        index,
        seed,
    )


def performance_bound(model: Model, x: Floats, lipschitz: float) -> float:
    """How far a stationary point can be above the optimum, by the paper's Proposition on near-optimality.

    It is infinite outside the proposition's setting: continuous prices without bounds, and S positive definite.
    """
    products = model.graph.products
    plain = (model.stated[:, LOW] == -np.inf) & (model.stated[:, HIGH] == np.inf) & (products["step"] == 0)
    if not model.size or not plain.all() or model.tag_cost.any() or model.forced_tags:
        return np.inf
    smallest = lowest_eigenpair(_hessian(model))[0]
    if smallest <= 0:
        return np.inf
    gradient = model.own * x + model.field(x)
    target = np.abs(gradient[x == 0]) / lipschitz
    deltas = np.maximum(target**2 - np.maximum(products["up"][x == 0] - target, 0) ** 2, 0)
    promised = lipschitz**2 * (deltas.sum() + 0.25 * (products["up"] ** 2).sum())
    # The proposition bounds the squared gradient. Taking the larger keeps it valid when x is only nearly stationary.
    return float(max(promised, (gradient**2).sum()) / (2 * smallest))


def _last(model: Model, x: Floats, lipschitz: float) -> Floats:
    for iterate in iterates(model, x, lipschitz):
        x = iterate
    return x


def _hessian(model: Model) -> csr_array:
    free = np.flatnonzero(movable(model.box))
    return csr_array(model.coupling() + diags_array(model.own))[free][:, free]
