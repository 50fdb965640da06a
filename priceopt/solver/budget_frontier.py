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
from priceopt.solver.proving import prove_from
from priceopt.solver.starts import quick_answer
from priceopt.solver.work import Work

_SHARES = (0.0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0)


@dataclass(frozen=True)
class FrontierPoint:
    max_changes: int
    uplift: float
    gap: float
    """As in a Solution: infinite where no bound is known."""


def frontier(
    problem: Problem,
    budgets: Iterable[int] | None = None,
    *,
    method: Literal["exact", "gpa"] = "exact",
    work_limit: float | None = None,
) -> list[FrontierPoint]:
    """The best uplift for each budget, in rising order of both. A budget that leaves no answer is left out.

    Args:
        budgets: By default the problem's own, and ten from none to a tag for every price that can move.
        method: "gpa" gives a quick curve without proofs.
        work_limit: For each budget, as in `solve`.
    """
    if method not in ("exact", "gpa"):
        raise ValueError(f"method is {method!r}; it must be 'exact' or 'gpa'")
    if budgets is None:
        tags = int(problem.tags @ movable(problem._stated.box))
        budgets = [min(problem.max_changes, tags), *(round(share * tags) for share in _SHARES)]
    points, previous = list[FrontierPoint](), list[Floats]()
    for budget in sorted({whole("a budget", budget) for budget in budgets}):
        try:
            setup = problem.with_budget(budget)._start_setup
            x = quick_answer(setup)
        except InfeasibleError:
            continue
        model, gap = setup.model, np.inf
        if previous and model.value(previous[0]) < model.value(x):
            x = previous[0]
        if method == "exact":
            proof = prove_from(setup, x, Work.allowed(work_limit, model.entries))
            x, gap = proof.x, proof.gap(model)
        previous = [x]
        points.append(FrontierPoint(budget, 0.0 - model.value(x), gap))
    return points
