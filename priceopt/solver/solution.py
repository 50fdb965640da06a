"""What the solver returns."""

from dataclasses import dataclass
from enum import StrEnum

from priceopt.arrays import Floats


class Status(StrEnum):
    OPTIMAL = "optimal"
    """The gap is proven to be at most 1e-6."""
    WORK_LIMIT = "work_limit"
    """The exact method stopped first. The prices are allowed and the bound is valid."""
    FEASIBLE = "feasible"
    """A heuristic found allowed prices and did not prove them optimal."""


@dataclass(frozen=True)
class Start:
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
    prices: Floats
    """An unchanged price equals its baseline exactly."""
    profit: float
    """Net of the cost of the tags."""
    bound: float
    """A proven ceiling on profit; infinite where none is known."""
    gap: float
    """`(bound - profit) / (bound - baseline_profit)`; infinite without a bound. Where forced changes or limits cause
    a loss, it is a share of that loss if the loss is the larger."""
    status: Status
    baseline_profit: float
    uplift: float
    starts: tuple[Start, ...]
    tag_value: float
    """What the last tag in the budget earns, beyond `tag_cost`. 0 if the budget does not bind."""
    limit_values: tuple[float, ...]
    """What one more unit of each limit's `at_most` would earn."""
