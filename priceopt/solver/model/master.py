"""The master problem: a linear programme for the best mixture of known answers, with a row for each constraint.

It has a handful of rows and is solved thousands of times, so a library's set-up would cost more than the pivots.
No proof rests on it: any multipliers give a valid bound, and every answer is checked against the limits.
"""

from typing import Any, NamedTuple

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.kernels import kernel, routine

_ROW = np.dtype(
    [
        ("lowest", np.float64),  # With `highest`, the trust region of its multiplier.
        ("highest", np.float64),
        ("scale", np.float64),
        ("multiplier", np.float64),  # Together they maximise the least Lagrangian of the known answers.
        ("at_trust_bound", np.bool_),  # The multiplier would leave its range if it could.
    ],
    align=True,
)
_PIVOT, _ZERO = 1e-11, 1e-13
"""The rows are scaled to 1. A smaller pivot would magnify rounding, and a smaller variable counts as 0."""
_COST_ROUNDING = 1e-15
"""A reduced cost below this share of the values is rounding."""
_PIVOTS_PER_ROW = 20
"""The simplex method needs a few for each row. The cap ends any cycling."""


class Master(NamedTuple):
    """Room for a master problem. The caller fills in the values, the excesses and each row's trust region."""

    values: Floats
    """Shape (answers,), as have the `shares` of the best mixture."""
    excesses: Floats
    """Shape (answers, rows)."""
    rows: Any
    shares: Floats
    tableau: Floats
    basis: Integers


def empty_master(answers: int, rows: int) -> Master:
    tableau, basis = np.empty((rows + 2, answers + 2 * rows + 1)), np.empty(rows + 1, np.int64)
    return Master(np.empty(answers), np.empty((answers, rows)), np.zeros(rows, _ROW), np.empty(answers), tableau, basis)


@kernel
def solve_master(master: Master, count: int, size: int) -> float:
    """Minimise the mixed value, where each row's excess costs `highest` a unit and its room earns `lowest`.

    That is the dual of `max over lowest <= u <= highest of min(values + excesses @ u)`, solved by the tableau simplex
    method on the first `count` answers and `size` rows. Return that maximum.
    """
    # Columns: the answers, each row's room, each row's excess, the right-hand side. The last row holds the costs.
    values, excesses, rows, shares, tableau, basis = master
    costs, end, noise = size + 1, count + 2 * size, 0.0
    for row in range(costs + 1):
        for column in range(end + 1):
            tableau[row, column] = 0.0
    for column in range(count):
        tableau[size, column], tableau[costs, column], shares[column] = 1.0, values[column], 0.0
        noise = max(noise, _COST_ROUNDING * abs(values[column]))
    tableau[size, end] = 1.0
    _enter_rows(master, count, size)
    for turn in range(-size - 1, _PIVOTS_PER_ROW * (size + 2)):
        if turn < 0:  # The first basis is the last answer, with its room or excess in each row.
            row = -turn - 1
            column = count - 1 if row == size else count + row + size * (excesses[count - 1, row] > 0)
        else:
            row, column = _next_pivot(tableau, costs, end, noise)
        if row < 0:
            break
        basis[row] = column
        _pivot(tableau, row, column, costs, end)
    for row in range(costs):
        column, amount = basis[row], max(tableau[row, end], 0.0)
        if column < count:
            shares[column] = amount
        elif amount > _ZERO:
            limit = rows[(column - count) % size]
            limit.at_trust_bound = column >= count + size or limit.lowest > 0
    least = np.inf
    for column in range(count):
        value = values[column]
        for row in range(size):
            limit = rows[row]
            limit.multiplier = min(limit.lowest + max(tableau[costs, count + row], 0.0) / limit.scale, limit.highest)
            value += limit.multiplier * excesses[column, row]
        least = min(least, value)
    return least


@routine
def _enter_rows(master: Master, count: int, size: int) -> None:
    """Enter each constraint in the tableau, scaled to its largest excess."""
    for row in range(size):
        limit, scale, room, excess = master.rows[row], 0.0, count + row, count + size + row
        for column in range(count):
            scale = max(scale, abs(master.excesses[column, row]))
        limit.scale, limit.at_trust_bound = scale if scale > 0 else 1.0, False
        for column in range(count):
            master.tableau[row, column] = master.excesses[column, row] / limit.scale
        master.tableau[row, room], master.tableau[size + 1, room] = 1.0, -limit.lowest * limit.scale
        master.tableau[row, excess], master.tableau[size + 1, excess] = -1.0, limit.highest * limit.scale


@routine
def _next_pivot(tableau: Floats, costs: int, end: int, noise: float) -> tuple[int, int]:
    """The row and the column, by Dantzig's rule. The row is -1 at the optimum."""
    leaving, entering, least = -1, 0, np.inf
    for column in range(end):
        if tableau[costs, column] < tableau[costs, entering]:
            entering = column
    for row in range(costs if tableau[costs, entering] < -noise else 0):
        if tableau[row, entering] > _PIVOT and max(tableau[row, end], 0.0) / tableau[row, entering] < least:
            leaving, least = row, max(tableau[row, end], 0.0) / tableau[row, entering]
    return leaving, entering


@routine
def _pivot(tableau: Floats, row: int, column: int, costs: int, end: int) -> None:
    divisor = tableau[row, column]
    for place in range(end + 1):
        tableau[row, place] /= divisor
    for other in range(costs + 1):
        factor = tableau[other, column]
        if other != row and factor != 0:
            for place in range(end + 1):
                tableau[other, place] -= factor * tableau[row, place]
