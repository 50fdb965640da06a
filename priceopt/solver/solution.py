"""What the solver returns."""

from dataclasses import dataclass
from enum import StrEnum

from priceopt.arrays import Floats


class Status(StrEnum):
    """How much is proven of a solution. The prices keep every rule in all cases. A status equals its string.

    Examples:
        >>> from priceopt import Problem, Status, solve
        >>> problem = Problem(intercept=[120, 50], slopes=[[10, 0], [0, 10]], cost=1, baseline=[2, 2], max_changes=1)
        >>> solve(problem).status is Status.OPTIMAL
        True
        >>> solve(problem, "gpa").status == "feasible"
        True
    """

    OPTIMAL = "optimal"
    """The gap is proven to be at most 1e-6."""
    WORK_LIMIT = "work_limit"
    """The exact method stopped first. The prices are allowed and the bound is valid."""
    FEASIBLE = "feasible"
    """A heuristic found allowed prices and did not prove them optimal."""


@dataclass(frozen=True)
class Start:
    """How one start of the heuristic ended, before any proof.

    Attributes:
        name: "baseline", "long step", "random 1" and so on, or "given" for the caller's own start.
        uplift: What its prices earn over the baseline, net of the cost of the tags.

    Examples:
        >>> from priceopt import Problem, solve
        >>> problem = Problem(intercept=[120, 50], slopes=[[10, 0], [0, 10]], cost=1, baseline=[2, 2], max_changes=1)
        >>> solve(problem, starts=1).starts
        (Start(name='baseline', uplift=202.5),)
    """

    name: str
    uplift: float


@dataclass(frozen=True, eq=False)
class Trial:
    """Where one start ended."""

    name: str
    prices: Floats
    uplift: float


@dataclass(frozen=True, eq=False)
class Solution:
    """The prices that `solve` found, and what is proven about them.

    Attributes:
        prices: Shape (n,). An unchanged price equals its baseline exactly.
        profit: At these prices, net of the cost of the tags.
        bound: A proven ceiling on profit; infinite where none is known.
        gap: `(bound - profit) / (bound - baseline_profit)`; infinite without a bound. Where forced changes or limits
            cause a loss, it is a share of that loss if the loss is the larger.
        status: Whether the prices are proven optimal.
        baseline_profit: At the current prices.
        uplift: `profit - baseline_profit`.
        starts: How each start of the heuristic ended.
        tag_value: About what the last tag in the budget earns, beyond `tag_cost`. 0 if the budget does not bind.
        limit_values: About what one more unit of each limit's `at_most` would earn.

    Examples:
        >>> from priceopt import Problem, solve
        >>> problem = Problem(intercept=[120, 50], slopes=[[10, 0], [0, 10]], cost=1, baseline=[2, 2], max_changes=1)
        >>> solution = solve(problem)
        >>> solution.baseline_profit, solution.uplift, solution.profit, solution.bound
        (130.0, 202.5, 332.5, 332.5)
        >>> (solution.prices != problem.baseline).tolist()
        [True, False]
    """

    prices: Floats
    profit: float
    bound: float
    gap: float
    status: Status
    baseline_profit: float
    uplift: float
    starts: tuple[Start, ...]
    tag_value: float
    limit_values: tuple[float, ...]
