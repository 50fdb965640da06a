"""Non-negative units in a large region, one cluster of rivals at a time.

Only the tag budget and the basket guards tie clusters together. Charge for both at the solver's multipliers, and
each cluster with negative units is a small problem of its own. The rest of the region takes what they leave. For any
charges, the best charged values of all the parts add up to a ceiling on the whole.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from priceopt.arrays import Floats, Indices
from priceopt.optimality import relative_gap
from priceopt.rules.formulation import Formulation
from priceopt.rules.guards import load
from priceopt.rules.problems import as_problem
from priceopt.rules.response import Objective, least_moves
from priceopt.solver import InfeasibleError, Limit, Solution, solve

MOST_LIMITS = 32
"""Each limit is one more multiplier for the solver, which slows down with many."""
_ROUNDS = 6
_CLOSE_ENOUGH = 1e-5


def plan_by_clusters(formulation: Formulation, first: Solution, work_limit: float) -> tuple[Floats | None, float]:
    """The best moves found that leave no units negative, if any, and a ceiling on the value of all such moves."""
    response, labels = formulation.response, _labels(formulation)
    charges, moves, bound = first, formulation.moves(first), first.bound
    troubled, plans, tried = np.empty(0, np.intp), list[Floats](), set[bytes]()
    for _ in range(_ROUNDS):
        troubled = np.union1d(troubled, labels[response.owners[response.negative_rows(moves)]])
        rest = np.flatnonzero(~np.isin(labels, troubled))
        parts = [_charged(formulation, np.flatnonzero(labels == label), charges, work_limit) for label in troubled]
        if not rest.size or None in parts:
            break
        fixed = np.sum([part[0] for part in parts if part], axis=0)
        ceilings = sum(part[1] for part in parts if part) + _charged_rest(formulation, rest, charges, work_limit)
        bound = min(bound, ceilings)
        key = fixed.tobytes() + troubled.tobytes()
        if key in tried or any(relative_gap(formulation.value(plan), bound) <= _CLOSE_ENOUGH for plan in plans):
            break
        tried.add(key)
        try:
            charges, moves = _with_rest(formulation, rest, fixed, work_limit)
        except InfeasibleError:
            break
        if not response.negative_rows(moves).size:
            plans.append(moves)
    return max(plans, key=formulation.value, default=None), bound


def _labels(formulation: Formulation) -> Indices:
    """Lines get the same label if one's price affects the other's units, directly or through others."""
    links, size = formulation.response.by_line.tocoo(), len(formulation.lines)
    graph = coo_array((np.ones(links.nnz), (formulation.response.owners[links.row], links.col)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], np.intp)


def _solve_part(
    formulation: Formulation,
    part: Indices,
    limits: Sequence[Limit],
    work_limit: float,
    *,
    max_changes: int,
    charges: Solution | None = None,
) -> tuple[Solution, Floats]:
    """Solve for these lines alone. The moves are the region's, with zero for the other lines."""
    problem, lines = formulation.problem, [formulation.lines[index] for index in part]
    linear, tag_cost = formulation.objective.linear, problem.tag_cost
    if charges:
        tag_cost += charges.tag_value
        for value, guard in zip(charges.limit_values, problem.limits, strict=True):
            linear = linear - value * np.asarray(guard.weights)
    objective = Objective(linear[part], formulation.objective.quadratic[part][:, part])
    local = [replace(limit, weights=np.asarray(limit.weights)[part]) for limit in limits]
    start = problem.baseline[part] + least_moves(lines)
    alone = as_problem(lines, objective, max_changes, tag_cost, local)
    solution = solve(alone, start=start, starts=1, work_limit=work_limit)
    moves = np.zeros(len(formulation.lines))
    moves[part] = np.rint(solution.prices - alone.baseline)
    return solution, moves


def _charged(
    formulation: Formulation, cluster: Indices, charges: Solution, work_limit: float
) -> tuple[Floats, float] | None:
    """A cluster's best moves under the charges, and a ceiling on their charged value. None if it is too tangled."""
    limits, tags = list[Limit](), formulation.max_changes
    while len(limits) <= MOST_LIMITS:
        solution, moves = _solve_part(formulation, cluster, limits, work_limit, max_changes=tags, charges=charges)
        if not (rows := formulation.response.negative_rows(moves)).size:
            return moves, solution.bound
        limits += formulation.response.floors(rows)
    return None


def _charged_rest(formulation: Formulation, rest: Indices, charges: Solution, work_limit: float) -> float:
    """A ceiling on the charged value of the other lines, with the worth of the whole budget and guards added back."""
    problem = formulation.problem
    solution, _ = _solve_part(formulation, rest, (), work_limit, max_changes=problem.max_changes, charges=charges)
    guards = zip(charges.limit_values, problem.limits, strict=True)
    return solution.bound + charges.tag_value * problem.max_changes + sum(v * guard.at_most for v, guard in guards)


def _with_rest(formulation: Formulation, rest: Indices, fixed: Floats, work_limit: float) -> tuple[Solution, Floats]:
    problem = formulation.problem
    tags = problem.max_changes - int(problem.tags[fixed != 0].sum())
    if tags < 0:
        raise InfeasibleError("the clusters use more tags than there are")
    guards = [replace(guard, at_most=guard.at_most - load(guard, fixed)) for guard in problem.limits]
    solution, moves = _solve_part(formulation, rest, guards, work_limit, max_changes=tags)
    return solution, moves + fixed
