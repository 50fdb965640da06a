"""Finite ends for prices without bounds, far enough out that they provably hold every optimum."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from priceopt.arrays import Flags, Floats
from priceopt.kernels import kernel, subroutine
from priceopt.solver.errors import UnboundedError
from priceopt.solver.model.best_response import adjacent_moves
from priceopt.solver.model.layout import HIGH, LOW, STAY, Graph
from priceopt.solver.model.quadratic import Model
from priceopt.solver.model.spectrum import lowest_eigenpair

_ATTEMPTS = ((1.5, 15), (1.02, 150))
"""How far beyond its need an end is pushed, and the sweeps allowed: first quickly, then with care."""
_FIRST_MOVE_MARGIN = 1.1
"""The first guess reaches beyond the smallest move, so that most products need no second push."""
_STRICTLY = 1.001
"""The proofs need strict inequalities, which rounding must not undo."""
_SINGULAR = 1e-9
"""A least scaled eigenvalue up to this cannot be told from 0."""


class _Inflation(NamedTuple):
    move_slack: float
    """The box must hold every move that is within this of a best response, in the objective."""
    partners: int
    """The number of other products that can change along with any one."""
    growth: float
    sweeps: int


def with_finite_box(model: Model) -> Model:
    """The model with the same optimum, for its budget or a smaller one, and a finite box if it has no limits.

    A limit can push a price beyond any best response, so with limits the box is enclosed anew for each multiplier.
    """
    try:
        box = finite_box(model, model.g, model.box)
    except UnboundedError:
        # The budget may allow too few changes for the cross effects to run away. Such a box cuts off answers of the
        # relaxation, so it has to be treated as if it had been stated.
        partners = max(model.budget - 1, 0)
        finite = None if len(model.at_most) else _inflated(model, model.g, model.box, move_slack=0.0, partners=partners)
        if finite is None:
            raise
        return replace(model, box=finite, stated=finite)
    return model if len(model.at_most) else replace(model, box=box)


def finite_box(model: Model, g: Floats, box: Floats, move_slack: float = 0.0) -> Floats:
    """A finite copy of `box` that holds every answer within `move_slack` of the minimum for linear term `g`."""
    if box[:, LOW].min(initial=0) > -np.inf and box[:, HIGH].max(initial=0) < np.inf:
        return box.copy()
    finite = _inflated(model, g, box, move_slack, partners=model.size)
    return _enclose_level_set(model, g, box, move_slack) if finite is None else finite


def _inflated(model: Model, g: Floats, box: Floats, move_slack: float, partners: int) -> Floats | None:
    """A finite box that contains all best responses to itself; None if the ends keep growing."""
    for growth, sweeps in _ATTEMPTS:
        finite, reach, stale = box.copy(), np.empty((model.size, 2)), np.empty(model.size, np.bool_)
        if _inflate(model.graph, g, finite, reach, stale, _Inflation(float(move_slack), partners, growth, sweeps)):
            return finite
    return None


@kernel
def _inflate(graph: Graph, g: Floats, box: Floats, reach: Floats, stale: Flags, options: _Inflation) -> bool:
    """Push the open ends of `box` out until every response to prices inside it lies strictly inside it.

    `reach` (n, 2) is the largest cut and the largest rise, and `stale` (n,) marks the products to look at again. Were
    an optimum `t > 1` times as far out, its farthest price would be a response to prices within `t` times the box, and
    so itself strictly within `t` times the box. Return whether the ends settled.
    """
    for i in range(len(g)):
        product, stale[i] = graph.products[i], True
        for side, sign in ((LOW, -1.0), (HIGH, 1.0)):
            guess = (2 * max(-sign * g[i], 0.0) + abs(g[i])) / product.own + _FIRST_MOVE_MARGIN * max(
                sign * box[i, HIGH - side], product.up
            )
            reach[i, side] = guess if sign * box[i, side] == np.inf else max(sign * box[i, side], 0.0)
    for _ in range(options.sweeps):
        grown = False
        for i in range(len(g)):
            if stale[i] and _push(graph, g, box, reach, i, options):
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
def _push(graph: Graph, g: Floats, box: Floats, reach: Floats, i: int, options: _Inflation) -> bool:
    """Extend the open sides of product `i` that do not hold all its responses. Return whether there were any.

    A response is at most `|h| / own` from 0 before rounding to a move, and the slack adds `sqrt(2 * slack / own)`.
    """
    down = up = strongest = 0.0
    for entry in range(graph.indptr[i], graph.indptr[i + 1]):
        j, link = graph.indices[entry], graph.data[entry]
        cut, rise = -link * reach[j, LOW], link * reach[j, HIGH]
        down += max(cut, rise)
        up -= min(cut, rise)
        strongest = max(strongest, max(abs(cut), abs(rise)))
    product, grown = graph.products[i], False
    for side, sign, coupling_bound in ((LOW, -1.0, down), (HIGH, 1.0, up)):
        target = (min(coupling_bound, options.partners * strongest) + max(-sign * g[i], 0.0)) / product.own
        # The best move is no farther out than the target's next step, or than the first move on that side.
        need = max(target + product.step, max(sign * box[i, HIGH - side], product.up))
        need += math.sqrt(2 * options.move_slack / product.own)
        if sign * box[i, side] == np.inf and not _STRICTLY * need < reach[i, side]:
            reach[i, side], grown = options.growth * need, True
    return grown


def _enclose_level_set(model: Model, g: Floats, box: Floats, move_slack: float) -> Floats:
    """For strong cross effects: S must be positive definite on the open products, whose level sets are then bounded.

    An optimum is no worse than the same prices with the open products kept, or moved as little as they may. In the
    scaled norm `r = |sqrt(own) * x|` that gives `convexity * r**2 / 2 - slope * r <= level`, which bounds r.
    """
    is_open = (box[:, LOW] == -np.inf) | (box[:, HIGH] == np.inf)
    members, root = np.flatnonzero(is_open), np.sqrt(model.own[is_open])
    rows = model.coupling()[members]
    convexity, direction = lowest_eigenpair(model.scaled(members))
    if convexity <= _SINGULAR:
        raise UnboundedError(
            f"profit may be unbounded: the cross effects of product {members[np.argmax(np.abs(direction))]} and its "
            "neighbours outweigh their own slopes; give them finite lower and upper bounds"
        )
    extent = np.maximum(np.maximum(-box[:, LOW], box[:, HIGH]), 0)
    smallest_move = np.maximum(np.maximum(box[:, LOW], -box[:, HIGH]), model.graph.products["up"])
    smallest_move = np.where(is_open & (box[:, STAY] > 0), smallest_move, 0.0)
    field = np.abs(g[members]) + abs(rows) @ np.where(is_open, 0.0, extent)
    level = move_slack + float(
        (smallest_move[members] * (field + 0.5 * (abs(rows) @ smallest_move + root**2 * smallest_move[members]))).sum()
    )
    slope = float(np.linalg.norm(field / root))
    radius = _STRICTLY * (slope + math.sqrt(slope**2 + 2 * convexity * level)) / convexity / np.sqrt(model.own)
    finite = box.copy()
    low, high = replace(model, box=box).bracket(-radius, radius)
    finite[members, LOW], finite[members, HIGH] = low[members], high[members]
    return finite
