"""No plan rests on negative units.

Few products come near zero units, so the problem is first solved without that constraint. An optimum that keeps it
anyway is the optimum under it. Otherwise it is added for the products that need it, and the first bound stays valid.
"""

import math
from dataclasses import dataclass, replace

from priceopt.arrays import Floats
from priceopt.optimality import OPTIMAL_GAP, relative_gap
from priceopt.rules.caps import capped_plan
from priceopt.rules.clusters import MOST_LIMITS, plan_by_clusters
from priceopt.rules.formulation import Formulation
from priceopt.solver import Limit, Solution, Status, solve

_LARGE = 2000
"""With more lines than this, solving under all the limits at once takes long and seldom closes a small gap."""
_SMALL_GAP = 1e-4
_WORK = 1000.0
"""Settling solves several times, so each gets a fifth of the work limit. This is a fifth of the solver's default."""


@dataclass(frozen=True, eq=False)
class _Plan:
    """Moves that leave no units negative, and a ceiling on all that do under the formulation's guards."""

    formulation: Formulation
    moves: Floats
    bound: float

    @property
    def value(self) -> float:
        return self.formulation.value(self.moves)

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.bound)

    def as_solution(self, first: Solution) -> Solution:
        return replace(
            first,
            prices=self.formulation.problem.baseline + self.moves,
            profit=self.value,
            uplift=self.value,
            bound=max(self.bound, self.value),
            gap=self.gap,
            status=Status.OPTIMAL if self.gap <= OPTIMAL_GAP else Status.FEASIBLE,
        )


def settle(
    formulation: Formulation, solution: Solution, work_limit: float | None = None
) -> tuple[Formulation, Solution]:
    """Return both as they are or, if the solution expects negative units of any product, a solution that does not.

    The formulation changes only if a basket guard then has to give way.
    """
    moves = formulation.moves(solution)
    if not formulation.response.negative_rows(moves).size:
        return formulation, solution
    work = _WORK if work_limit is None else work_limit / 5
    found, bound = plan_by_clusters(formulation, solution, work)
    plan = None if found is None else _Plan(formulation, found, bound)
    if plan is None or plan.gap > _SMALL_GAP:
        capped, found = capped_plan(formulation, moves, work)
        if capped is not formulation:
            plan = plan or _Plan(capped, found, math.inf)
        elif plan is None or formulation.value(found) > plan.value:
            plan = _Plan(formulation, found, bound)
    if plan.gap > (_SMALL_GAP if len(formulation.lines) > _LARGE else 0.0):
        plan = _solved_whole(formulation, moves, plan, work)
    return plan.formulation, plan.as_solution(solution)


def _solved_whole(formulation: Formulation, moves: Floats, known: _Plan, work_limit: float) -> _Plan:
    """Solve with a limit for each product that turns out to need one. If too many do, `known` stands."""
    response, limits, plan = formulation.response, list[Limit](), known
    start = formulation.problem.baseline + known.moves
    while (rows := response.negative_rows(moves)).size:
        if len(limits) + rows.size > MOST_LIMITS:
            return known
        limits += response.floors(rows)
        tighter = formulation.tightened(formulation.lines, limits)
        solution = solve(tighter.problem, start=start, starts=0, work_limit=work_limit)
        moves = formulation.moves(solution)
        if tighter.guards_match(formulation):
            plan = _Plan(formulation, moves, min(plan.bound, solution.bound))
        else:
            plan = _Plan(tighter, moves, solution.bound)
    return plan
