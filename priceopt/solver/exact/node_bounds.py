"""Lower bounds on the charged objective over a box, for each number of tags.

About any point `y` the objective is exactly `f(y) + slope'd + d'Sd / 2`. Replacing S by a diagonal that is no larger
over the box leaves one small problem for each product. Two diagonals are used:

- *Shared links.* A harmful cross term `|s_ij d_i d_j|` is split between its two products in proportion to how far each
  can go. This needs no convexity and is tight in a small box.
- *Convexity.* `S - c diag(S)` is positive semidefinite for the least eigenvalue `c` of S scaled to a unit diagonal.
"""

import math

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.kernels import subroutine
from priceopt.solver.exact.bound_tightening import field_range
from priceopt.solver.model.best_response import adjacent_moves, field_at
from priceopt.solver.model.layout import HIGH, LOW, STAY, Graph, Product


@subroutine
def _parabola(slope: float, cut: float, rise: float, distance: float) -> float:
    return distance * (slope + 0.5 * (rise if distance > 0 else cut) * distance)


@subroutine
def _best_move(
    product: Product, rungs: Floats, low: float, high: float, y: float, slope: float, cut: float, rise: float
) -> tuple[float, float]:
    """Minimise a parabola about `y` whose curvature, of either sign, is `cut` to the left and `rise` to the right."""
    best, least = low, np.inf
    for option in range(4):
        if option == 0:
            target = min(y - slope / cut, y) if cut > 0 else y
        elif option == 1:
            target = max(y - slope / rise, y) if rise > 0 else y
        else:
            target = low if option == 2 else high
        for move in adjacent_moves(product, rungs, min(max(target, low), high)):
            cost = _parabola(slope, cut, rise, move - y)
            if cost < least:
                best, least = move, cost
    return best, least


@subroutine
def bound_by_tags(
    graph: Graph,
    g: Floats,
    box: Floats,
    y: Floats,
    first: int,
    last: int,
    charge: float,
    convexity: float,
    counted: bool,
    bounds: Floats,
    aim: Floats,
) -> None:
    """Fill `bounds[t]` for answers that use `t` tags, or only `bounds[0]` if tags are not `counted`.

    A `convexity` of NaN asks for shared links. `aim` receives the minimiser of the bound, whatever its tags.
    """
    for tags in range(len(bounds)):
        bounds[tags] = np.inf
    bounds[0] = constant = 0.0
    for i in range(first, last):
        product, field = graph.products[i], field_at(graph, g, y, i)
        low, high = box[i, LOW], box[i, HIGH]
        constant += 0.5 * y[i] * (product.own * y[i] + field + g[i])
        cut = rise = convexity * product.own
        if math.isnan(convexity):
            least, greatest, _ = field_range(graph, g, box, i)
            left, right = y[i] - min(low, box[i, STAY]), max(high, -box[i, STAY]) - y[i]
            cut = product.own - (greatest - field) / left if left > 0 else product.own
            rise = product.own - (field - least) / right if right > 0 else product.own
        slope = product.own * y[i] + field
        kept, aim[i] = _parabola(slope, cut, rise, -y[i]) + box[i, STAY], 0.0
        if low > high:
            constant += kept
            continue
        move, changed = _best_move(product, graph.rungs, low, high, y[i], slope, cut, rise)
        changed += charge * product.tags
        if changed < kept:
            aim[i] = move
        used = product.tags if counted else 0
        for tags in range(len(bounds) - 1, -1, -1):
            bounds[tags] = min(bounds[tags] + kept, bounds[tags - used] + changed if tags >= used else np.inf)
    for tags in range(len(bounds)):
        bounds[tags] += constant


@subroutine
def convexity_of(graph: Graph, place: Integers, first: int, last: int, size: int, dense: Floats) -> float:
    """A floor under the scaled eigenvalues of S on the `size` products that have a `place`; NaN if it is below -2."""
    proven, low, high = np.nan, -2.0, 1.0
    trial = -1e-11  # Convex or not matters most.
    for _ in range(7):
        if _factorises(graph, place, first, last, size, dense, trial):
            proven = low = trial
        else:
            high = trial
        trial = 0.5 * (low + high)
    return proven - 1e-13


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
