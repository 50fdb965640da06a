"""Finite ends for prices without bounds, far enough out that they provably hold every optimum."""

import math
from dataclasses import replace

import numpy as np

from priceopt.arrays import Flags, Floats
from priceopt.kernels import kernel, subroutine
from priceopt.solver.errors import UnboundedError
from priceopt.solver.model.best_response import adjacent_moves
from priceopt.solver.model.layout import HIGH, LOW, STAY, Graph
from priceopt.solver.model.prefetch import fetch_ahead
from priceopt.solver.model.quadratic import Model
from priceopt.solver.model.spectrum import lowest_eigenpair

# How far beyond its need an end is pushed, and the sweeps allowed: first quickly, then with care.
_ATTEMPTS = ((1.5, 15), (1.02, 150))


def with_finite_box(model: Model) -> Model:
    """The model with the same optimum, for its budget or a smaller one, and a finite box if it has no limits.

    A limit can push a price beyond any best response, so with limits the box is enclosed anew for each multiplier.
    """
    try:
        box = finite_box(model, model.g, model.box)
    except UnboundedError:
        # The budget may allow too few changes for the cross effects to run away. Such a box cuts off answers of the
        # relaxation, so it has to be treated as if it had been stated.
        finite = None if len(model.at_most) else _inflated(model, model.g, model.box, 0.0, max(model.budget - 1, 0))
        if finite is None:
            raise
        return replace(model, box=finite, stated=finite)
    return model if len(model.at_most) else replace(model, box=box)


def finite_box(model: Model, g: Floats, box: Floats, drift: float = 0.0) -> Floats:
    """A finite copy of `box` that holds every answer within `drift` of the least objective with linear term `g`."""
    if box[:, LOW].min(initial=0) > -np.inf and box[:, HIGH].max(initial=0) < np.inf:
        return box.copy()
    finite = _inflated(model, g, box, drift, model.size)
    return _enclose_level_set(model, g, box, drift) if finite is None else finite


def _inflated(model: Model, g: Floats, box: Floats, drift: float, partners: int) -> Floats | None:
    """`partners` is the number of other products that can change along with any one."""
    for growth, sweeps in _ATTEMPTS:
        finite, reach, stale = box.copy(), np.empty((model.size, 2)), np.empty(model.size, np.bool_)
        if _inflate(model.graph, g, finite, reach, stale, float(drift), partners, growth, sweeps):
            return finite
    return None


@kernel
def _inflate(
    graph: Graph,
    g: Floats,
    box: Floats,
    reach: Floats,
    stale: Flags,
    drift: float,
    partners: int,
    growth: float,
    sweeps: int,
) -> bool:
    """Push the open ends out until every response to prices inside the box lies strictly inside it.

    `reach` is the largest cut and the largest rise. Were an optimum `t > 1` times as far out, its farthest price
    would be a response to prices within `t` times the box, and so itself strictly within `t` times the box.
    """
    for i in range(len(g)):
        product, stale[i] = graph.products[i], True
        for side, sign in ((LOW, -1.0), (HIGH, 1.0)):
            guess = (2 * max(-sign * g[i], 0.0) + abs(g[i])) / product.own + 1.1 * max(
                sign * box[i, HIGH - side], product.up
            )
            reach[i, side] = guess if sign * box[i, side] == np.inf else max(sign * box[i, side], 0.0)
    for _ in range(sweeps):
        grown = False
        for i in range(len(g)):
            if stale[i] and _push(graph, g, box, reach, i, drift, partners, growth):
                grown = True
                for entry in range(graph.indptr[i], graph.indptr[i + 1]):
                    stale[graph.indices[entry]] = True
            stale[i] = False
        if not grown:
            for i in range(len(g)):
                if box[i, LOW] == -np.inf:
                    box[i, LOW] = adjacent_moves(graph.products[i], graph.rungs, -reach[i, LOW])[0]
                if box[i, HIGH] == np.inf:
                    box[i, HIGH] = adjacent_moves(graph.products[i], graph.rungs, reach[i, HIGH])[1]
            return True
    return False


@subroutine
def _push(
    graph: Graph, g: Floats, box: Floats, reach: Floats, i: int, drift: float, partners: int, growth: float
) -> bool:
    """Extend the open sides of product `i` that do not hold all its responses. Return whether there were any."""
    down = up = strongest = 0.0
    for entry in range(graph.indptr[i], graph.indptr[i + 1]):
        fetch_ahead(graph, entry, reach)
        j, link = graph.indices[entry], graph.data[entry]
        cut, rise = -link * reach[j, LOW], link * reach[j, HIGH]
        down += max(cut, rise)
        up -= min(cut, rise)
        strongest = max(strongest, max(abs(cut), abs(rise)))
    product, grown = graph.products[i], False
    for side, sign, pull in ((LOW, -1.0, down), (HIGH, 1.0, up)):
        target = (min(pull, partners * strongest) + max(-sign * g[i], 0.0)) / product.own
        # The best move is no farther out than the target's next step, or than the first move on that side.
        need = max(target + product.step, max(sign * box[i, HIGH - side], product.up))
        need += math.sqrt(2 * drift / product.own)
        if sign * box[i, side] == np.inf and not 1.001 * need < reach[i, side]:
            reach[i, side], grown = growth * need, True
    return grown


def _enclose_level_set(model: Model, g: Floats, box: Floats, drift: float) -> Floats:
    """For strong cross effects: S must be positive definite on the open products, whose level sets are then bounded.

    An optimum is no worse than the same prices with the open products kept, or moved as little as they may.
    """
    is_open = (box[:, LOW] == -np.inf) | (box[:, HIGH] == np.inf)
    members, root = np.flatnonzero(is_open), np.sqrt(model.own[is_open])
    rows = model.coupling()[members]
    convexity, direction = lowest_eigenpair(model.scaled(members))
    if convexity <= 1e-9:
        raise UnboundedError(
            f"profit may be unbounded: the cross effects of product {members[np.argmax(np.abs(direction))]} and its "
            "neighbours outweigh their own slopes; give them finite lower and upper bounds"
        )
    extent = np.maximum(np.maximum(-box[:, LOW], box[:, HIGH]), 0)
    modest = np.maximum(np.maximum(box[:, LOW], -box[:, HIGH]), model.graph.products["up"])
    modest = np.where(is_open & (box[:, STAY] > 0), modest, 0.0)
    field = np.abs(g[members]) + abs(rows) @ np.where(is_open, 0.0, extent)
    level = drift + float((modest[members] * (field + 0.5 * (abs(rows) @ modest + root**2 * modest[members]))).sum())
    slope = float(np.linalg.norm(field / root))
    radius = 1.001 * (slope + math.sqrt(slope**2 + 2 * convexity * level)) / convexity / np.sqrt(model.own)
    finite = box.copy()
    low, high = replace(model, box=box).bracket(-radius, radius)
    finite[members, LOW], finite[members, HIGH] = low[members], high[members]
    return finite
