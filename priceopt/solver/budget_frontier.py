"""The best uplift for each tag budget."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.arguments import whole
from priceopt.solver.errors import InfeasibleError
from priceopt.solver.model.quadratic import movable
from priceopt.solver.problem import Problem
from priceopt.solver.solving import prove_from
from priceopt.solver.starts import quick_answer
from priceopt.solver.work import Work

_SHARES = (0.0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0)
"""The default budgets, as shares of all tags. They are closest where the curve is steepest."""


@dataclass(frozen=True)
class FrontierPoint:
    """The best uplift found for one tag budget.

    Attributes:
        max_changes: The budget. The prices may use fewer tags.
        uplift: Over the baseline, net of the cost of the tags.
        gap: As in a Solution: infinite where no bound is known.

    Examples:
        >>> from priceopt import Problem, frontier
        >>> problem = Problem(intercept=[120, 50], slopes=[[10, 0], [0, 10]], cost=1, baseline=[2, 2], max_changes=1)
        >>> frontier(problem, budgets=[2])
        [FrontierPoint(max_changes=2, uplift=212.5, gap=0.0)]
    """

    max_changes: int
    uplift: float
    gap: float


def default_budgets(own: int, tags: int) -> list[int]:
    """A problem's own budget, and ten from none to the `tags` of all the prices that can move."""
    return [min(own, tags), *(round(share * tags) for share in _SHARES)]


def frontier(
    problem: Problem,
    budgets: Iterable[int] | None = None,
    *,
    method: Literal["exact", "gpa"] = "exact",
    work_limit: float | None = None,
) -> list[FrontierPoint]:
    """The best uplift for each budget, in rising order of both. A budget that leaves no answer is left out.

    Args:
        problem: Everything but its `max_changes` holds at each budget.
        budgets: By default the problem's own, and ten from none to a tag for every price that can move.
        method: "gpa" gives a quick curve without proofs.
        work_limit: For each budget, as in `solve`.

    Returns:
        A point for each distinct budget that has an answer.

    Raises:
        ValueError: For an unknown method, or a budget that is not a whole number, 0 or more.
        UnboundedError: If strong cross effects need price bounds that were not given.

    Examples:
        >>> from priceopt import Problem, frontier
        >>> problem = Problem(intercept=[120, 50], slopes=[[10, 0], [0, 10]], cost=1, baseline=[2, 2], max_changes=1)
        >>> [(point.max_changes, point.uplift) for point in frontier(problem)]
        [(0, 0.0), (1, 202.5), (2, 212.5)]
    """
    if method not in ("exact", "gpa"):
        raise ValueError(f"method is {method!r}; it must be 'exact' or 'gpa'")
    if budgets is None:
        budgets = default_budgets(problem.max_changes, int(problem.tags @ movable(problem._stated.box)))
    points, previous = list[FrontierPoint](), list[Floats]()
    for budget in sorted({whole("a budget", budget) for budget in budgets}):
        try:
            setup = problem.with_budget(budget)._start_setup
            work = Work.allowed(work_limit, setup.model.effort)
            work.spend(setup.effort)
            x = quick_answer(setup, work)
        except InfeasibleError:
            continue
        model, gap = setup.model, np.inf
        if previous and model.value(previous[0]) < model.value(x):
            x = previous[0]
        if method == "exact":
            proof = prove_from(setup, x, work)
            x, gap = proof.x, proof.gap(model)
        previous = [x]
        points.append(FrontierPoint(budget, 0.0 - model.value(x), gap))
    return points
