"""Lower bounds on the Lagrangian over a box, for each number of tags.

About any point `y` the objective is exactly `f(y) + slope'd + d'Sd / 2`. Replacing S by a diagonal that is no larger
over the box leaves one small problem for each product. Two diagonals are used:

- *Diagonal dominance.* A harmful cross term `|s_ij d_i d_j|` is split between its two products in proportion to how far
  each can go. This needs no convexity and is tight in a small box.
- *Convexity.* `S - c diag(S)` is positive semidefinite for the least eigenvalue `c` of S scaled to a unit diagonal.
"""

import math
from typing import NamedTuple

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.kernels import subroutine
from priceopt.solver.exact.bound_tightening import field_range
from priceopt.solver.exact.search_state import CONVEXITY, MEASURED, SearchTask, Workspace
from priceopt.solver.model.best_response import adjacent_moves, change_cost, field_at, links
from priceopt.solver.model.layout import HIGH, LOW, STAY, Graph, Product

_ATTEMPTS, _DAMPING = 8, 2
"""Bounds tried at a node before it is split. Frank-Wolfe step k has the usual length `1 / (k + 2)`."""
_MIN_FACTORISED = 4
"""Fewer undecided products are branched on sooner than their convexity is measured."""
_REMEASURE = 0.8
"""Convexity is measured again when the undecided products have fallen to this share, as it costs their cube."""
_FIRST_SHIFT = -1e-11
"""Whether S is convex matters most, so that is tried first, with room for a singular S."""
_LEAST_CONVEXITY, _BISECTIONS = -2.0, 7
"""The bisection's range and length. A lower convexity gives a useless bound, and a finer one adds little."""
_CHOLESKY_ERROR = 1e-13
"""Taken off a convexity, since a factorisation can succeed by rounding."""
_STEPS_PER_PRODUCT, _STEPS_PER_LINK, _CUBE_PER_STEP = 30, 2, 4
"""The work charged for a bound, and for measuring convexity."""


class _Parabola(NamedTuple):
    """Through the origin, with a curvature of either sign that is `cut` to the left and `rise` to the right."""

    slope: float
    cut: float
    rise: float


@subroutine
def node_gap(
    task: SearchTask, workspace: Workspace, cluster: int, note: int, undecided: int, best: float, tolerance: float
) -> tuple[float, float]:
    """By how much the node may still improve an entry that matters, and the work of finding out.

    The bound by diagonal dominance comes first, and then those by convexity. `note` is the row of the stack with the
    node's convexity, and `best` is the cluster's least value so far.
    """
    graph, stack, centre = task.graph, workspace.stack, workspace.centre
    start, first, last = task.value_starts[cluster], task.starts[cluster], task.starts[cluster + 1]
    bounds = workspace.bounds[: task.value_starts[cluster + 1] - start]
    sweep = (last - first) * (_STEPS_PER_PRODUCT + len(bounds)) + _STEPS_PER_LINK * links(graph, first, last)
    spent, convexity, gap = 0.0, -np.inf, np.inf
    for i in range(first, last):
        centre[i] = workspace.y[i]
    for attempt in range(_ATTEMPTS):
        _bound_by_tags(task, workspace, cluster, bounds, by_dominance=attempt == 0, convexity=convexity)
        spent, gap = spent + sweep, 0.0
        for tags in range(len(bounds)):
            workspace.best_bounds[tags] = max(workspace.best_bounds[tags], bounds[tags]) if attempt else bounds[tags]
            cutoff = best + task.condition.slack - task.condition.min_charge * max(task.wanted[cluster] - tags, 0)
            gap = max(gap, min(task.values[start + tags], cutoff) - workspace.best_bounds[tags])
        if gap <= tolerance:
            break
        if attempt == 0:
            # Convexity only grows as products are decided, so a node inherits it until its size has fallen somewhat.
            if _MIN_FACTORISED <= undecided <= min(len(workspace.dense), _REMEASURE * stack[note, MEASURED]):
                stack[note, CONVEXITY] = _convexity_of(graph, workspace.place, first, last, undecided, workspace.dense)
                stack[note, MEASURED] = undecided
                spent += undecided * undecided * undecided / _CUBE_PER_STEP
            convexity = stack[note, CONVEXITY]
        elif convexity > 0:  # A Frank-Wolfe step towards the centre that gives the perspective bound.
            for i in range(first, last):
                centre[i] += (workspace.minimiser[i] - centre[i]) / (attempt + _DAMPING)
        if not convexity > (0 if attempt else -np.inf):
            break
    return gap, spent


@subroutine
def _height(parabola: _Parabola, distance: float) -> float:
    """`slope * d + curvature * d**2 / 2` at the signed distance d."""
    return distance * (parabola.slope + 0.5 * (parabola.rise if distance > 0 else parabola.cut) * distance)


@subroutine
def _best_move(
    product: Product, rungs: Floats, low: float, high: float, y: float, parabola: _Parabola
) -> tuple[float, float]:
    """The move from `low` to `high` that minimises a parabola about `y`, and its value: near a vertex or at an end."""
    slope, cut, rise = parabola
    best, least = low, np.inf
    for option in range(4):
        if option == 0:
            target = min(y - slope / cut, y) if cut > 0 else y
        elif option == 1:
            target = max(y - slope / rise, y) if rise > 0 else y
        else:
            target = low if option == 2 else high
        for move in adjacent_moves(product, rungs, min(max(target, low), high)):
            cost = _height(parabola, move - y)
            if cost < least:
                best, least = move, cost
    return best, least


@subroutine
def _bound_by_tags(
    task: SearchTask, workspace: Workspace, cluster: int, bounds: Floats, by_dominance: bool, convexity: float
) -> None:
    """Fill `bounds[t]` for the node's answers that use `t` tags, or only `bounds[0]` if tags are not counted.

    The diagonal is that of diagonal dominance, or else `convexity * diag(S)`. The products' separate minima are summed
    by a dynamic programme over the tags. `workspace.minimiser` receives the bound's minimiser, whatever its tags.
    """
    graph, g, box, y, minimiser = task.graph, task.g, workspace.node, workspace.centre, workspace.minimiser
    first, last = task.starts[cluster], task.starts[cluster + 1]
    for tags in range(len(bounds)):
        bounds[tags] = np.inf
    bounds[0] = constant = 0.0
    for i in range(first, last):
        product, field = graph.products[i], field_at(graph, g, y, i)
        low, high = box[i, LOW], box[i, HIGH]
        constant += 0.5 * y[i] * (product.own * y[i] + field + g[i])
        cut = rise = convexity * product.own
        if by_dominance:
            least, greatest, _ = field_range(graph, g, box, i)
            left, right = y[i] - min(low, box[i, STAY]), max(high, -box[i, STAY]) - y[i]
            cut = product.own - (greatest - field) / left if left > 0 else product.own
            rise = product.own - (field - least) / right if right > 0 else product.own
        parabola = _Parabola(product.own * y[i] + field, cut, rise)
        kept, minimiser[i] = _height(parabola, -y[i]) + box[i, STAY], 0.0
        if low > high:
            constant += kept
            continue
        move, changed = _best_move(product, graph.rungs, low, high, y[i], parabola)
        changed += change_cost(product, task.condition.min_charge)
        if changed < kept:
            minimiser[i] = move
        used = product.tags if task.counted else 0
        for tags in range(len(bounds) - 1, -1, -1):
            bounds[tags] = min(bounds[tags] + kept, bounds[tags - used] + changed if tags >= used else np.inf)
    for tags in range(len(bounds)):
        bounds[tags] += constant


@subroutine
def _convexity_of(graph: Graph, place: Integers, first: int, last: int, size: int, dense: Floats) -> float:
    """A lower bound on the scaled eigenvalues of S on the `size` products that have a `place`; -inf if none is found.

    It bisects on the largest c for which `S - c * diag(S)` is positive definite. `dense` is at least (size, size).
    """
    proven, low, high = -np.inf, _LEAST_CONVEXITY, 1.0
    trial = _FIRST_SHIFT
    for _ in range(_BISECTIONS):
        if _factorises(graph, place, first, last, size, dense, shift=trial):
            proven = low = trial
        else:
            high = trial
        trial = 0.5 * (low + high)
    return proven - _CHOLESKY_ERROR


@subroutine
def _factorises(graph: Graph, place: Integers, first: int, last: int, size: int, dense: Floats, shift: float) -> bool:
    """Whether `S - shift * diag(S)` has a Cholesky factor, which is built row by row in `dense`."""
    for i in range(first, last):
        row = place[i]
        if row < 0:
            continue
        for column in range(size):
            dense[row, column] = 0.0
        for entry in range(graph.indptr[i], graph.indptr[i + 1]):
            if place[graph.indices[entry]] >= 0:
                dense[row, place[graph.indices[entry]]] = graph.data[entry]
        dense[row, row] = (1 - shift) * graph.products[i].own
        for column in range(row + 1):
            rest = dense[row, column]
            for inner in range(column):
                rest -= dense[row, inner] * dense[column, inner]
            if column == row and not rest > 0:
                return False
            dense[row, column] = math.sqrt(rest) if column == row else rest / dense[column, column]
    return True
