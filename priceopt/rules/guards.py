"""Guards on the whole basket, as linear limits that some plan can always meet."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from priceopt.arrays import Floats
from priceopt.inputs.schemas import RegionInputs
from priceopt.rules.lines import Bound, Line
from priceopt.rules.problems import as_problem
from priceopt.rules.response import Objective, Response, least_moves
from priceopt.rules.terms import region_rules
from priceopt.solver import Limit, solve

_ROUNDING = 1e-12
"""A guard is a share of the basket. An excess this small is rounding."""


def basket_guards(inputs: RegionInputs, response: Response) -> list[Limit]:
    """In their order of rank, each named for its setting."""
    rules, units = region_rules(inputs), response.units
    if not units.any():
        return []
    by_product = (
        ("max_index_rise", rules.max_index_rise, units / (units * inputs.shelf["price"].to_numpy()).sum()),
        ("max_units_drop", rules.max_units_drop, response.slopes.sum(axis=0) / units.sum()),
    )
    return [
        Limit(response.follows.T @ weights, float(cap.share), name)
        for name, cap, weights in by_product
        if cap is not None
    ]


def load(limit: Limit, moves: Floats) -> float:
    return float((np.asarray(limit.weights) * moves).sum())


def gave_way(guard: Limit, loosened: Limit) -> bool:
    return loosened.at_most > guard.at_most + _ROUNDING


def attainable(
    lines: Sequence[Line], guards: Sequence[Limit], firm: Sequence[Limit], max_changes: int
) -> tuple[Sequence[Line], list[Limit]]:
    """The guards, loosened as little as they must be. While one is, no price rises unless it is forced to.

    The lines' least moves must meet the `firm` limits, which never give way.
    """
    loosened = _loosened(lines, guards, firm, max_changes)
    for guard, limit in zip(guards, loosened, strict=True):
        if gave_way(guard, limit):
            lines = [_without_rises(line, guard.name) for line in lines]
            return lines, _loosened(lines, guards, firm, max_changes)
    return lines, loosened


def _without_rises(line: Line, rule: str) -> Line:
    return line if line.forced or line.high.price <= line.price else line.capped(Bound(line.price, rule), +1)


def _loosened(lines: Sequence[Line], guards: Sequence[Limit], firm: Sequence[Limit], max_changes: int) -> list[Limit]:
    moves, loosened = least_moves(lines), list[Limit]()
    for guard in guards:
        if load(guard, moves) > guard.at_most:
            moves = _least_loading(lines, guard, [*firm, *loosened], max_changes, moves)
        loosened.append(replace(guard, at_most=max(guard.at_most, load(guard, moves))))
    return loosened


def _least_loading(
    lines: Sequence[Line], guard: Limit, limits: Sequence[Limit], max_changes: int, known: Floats
) -> Floats:
    """The moves that load the guard least. `known` are some that meet the limits."""
    weights, prices = np.asarray(guard.weights), np.array([line.price for line in lines], np.float64)
    if not weights.any():
        return known
    # The solver wants a curved objective. This curve is too slight to change which plan is the lightest.
    curve = 1e-9 * (np.abs(weights) + 1e-3 * np.abs(weights).max()) / prices
    problem = as_problem(lines, Objective(-weights, csr_array(diags_array(curve))), max_changes, 0.0, limits)
    return solve(problem, start=prices + known, starts=0).prices - prices
