"""Arrays in, arrays out: the optimiser knows no SKU, file or currency.

docs/background/solver.md explains the method.
"""

from priceopt.solver.allocation import Allocation, share_budget
from priceopt.solver.budget_frontier import FrontierPoint, frontier
from priceopt.solver.errors import InfeasibleError, UnboundedError
from priceopt.solver.limits import Limit, LocalLimits
from priceopt.solver.problem import Problem
from priceopt.solver.solution import Solution, Start, Status, Trial
from priceopt.solver.solving import prove, quick_solve, run_start, solve

__all__ = [
    "Allocation",
    "FrontierPoint",
    "InfeasibleError",
    "Limit",
    "LocalLimits",
    "Problem",
    "Solution",
    "Start",
    "Status",
    "Trial",
    "UnboundedError",
    "frontier",
    "prove",
    "quick_solve",
    "run_start",
    "share_budget",
    "solve",
]
