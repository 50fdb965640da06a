"""The master problem: a linear programme for the best mixture of known answers, with a row for each constraint.

It has a handful of rows and is solved thousands of times, so a library's set-up would cost more than the pivots.
No proof rests on it: any multipliers give a valid bound, and every answer is checked against the limits.
"""

from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Flags, Floats

_PIVOT, _ZERO = 1e-11, 1e-13
"""The rows are scaled to 1. A smaller pivot would magnify rounding, and a smaller variable counts as 0."""
_COST_ROUNDING = 1e-15
"""A reduced cost below this share of the values is rounding."""
_PIVOTS_PER_ROW = 20
"""The simplex method needs a few for each row. The cap ends any cycling."""


@dataclass(frozen=True, eq=False)
class MasterSolution:
    shares: Floats
    multipliers: Floats
    """They maximise the least Lagrangian of the known answers."""
    value: float
    at_trust_bound: Flags
    """The multipliers that would leave their range if they could."""


def solve_master(values: Floats, excesses: Floats, lowest: Floats, highest: Floats) -> MasterSolution:
    """Minimise the mixed value, where each row's excess costs `highest` a unit and its room earns `lowest`.

    That is the dual of `max over lowest <= u <= highest of min(values + u @ excesses)`, solved by the tableau simplex
    method. `values` has shape (answers,), `excesses` (rows, answers), and the two ends (rows,).
    """
    rows, count = excesses.shape
    scale = np.abs(excesses).max(axis=1)
    scale[scale == 0] = 1.0
    # Columns: the answers, each row's room, each row's excess, the right-hand side. The last row holds the costs.
    tableau = np.zeros((rows + 2, count + 2 * rows + 1))
    diagonal = np.arange(rows)
    tableau[:rows, :count] = excesses / scale[:, None]
    tableau[diagonal, count + diagonal], tableau[diagonal, count + rows + diagonal] = 1.0, -1.0
    tableau[rows, :count] = tableau[rows, -1] = 1.0
    tableau[-1, :-1] = np.concatenate((values, -lowest * scale, highest * scale))
    basis = np.append(count + diagonal + rows * (excesses[:, -1] > 0), count - 1)
    for row in range(rows, -1, -1):
        _pivot(tableau, row, basis[row])

    noise = _COST_ROUNDING * float(np.abs(values).max())
    for _ in range(_PIVOTS_PER_ROW * (rows + 2)):
        column = int(tableau[-1, :-1].argmin())
        entries = tableau[:-1, column]
        usable = np.flatnonzero(entries > _PIVOT)
        if tableau[-1, column] >= -noise or not usable.size:
            break
        row = usable[(np.maximum(tableau[usable, -1], 0) / entries[usable]).argmin()]
        _pivot(tableau, row, column)
        basis[row] = column

    solution = np.zeros(count + 2 * rows)
    solution[basis] = np.maximum(tableau[:-1, -1], 0)
    multipliers = np.clip(lowest + tableau[-1, count : count + rows] / scale, lowest, highest)
    at_trust_bound = (solution[count + rows :] > _ZERO) | ((solution[count : count + rows] > _ZERO) & (lowest > 0))
    shares = solution[:count] / solution[:count].sum()
    return MasterSolution(shares, multipliers, float((values + multipliers @ excesses).min()), at_trust_bound)


def _pivot(tableau: Floats, row: int, column: int) -> None:
    pivot = tableau[row] / tableau[row, column]
    tableau -= tableau[:, column, None] * pivot
    tableau[row] = pivot
