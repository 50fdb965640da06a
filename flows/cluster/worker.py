"""What runs on a Dask worker."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from dask.sizeof import sizeof

from priceopt.errors import PriceoptError
from priceopt.planning.region import PreparedRegion
from priceopt.rules import Formulation
from priceopt.solver import Problem, solve
from priceopt.storage import Root
from priceopt.version import build

from ..collector import collect_seldom

_Value = TypeVar("_Value")


class Sealed(Generic[_Value]):
    """A value to pass on as it is. Dask and Prefect would search a dataclass or a list for futures, and rebuild it."""

    def __init__(self, value: _Value) -> None:
        self.value = value


@sizeof.register(Formulation)  # type: ignore[untyped-decorator]
def _weight(formulation: Formulation) -> int:
    """In bytes, roughly. Without it Dask takes a formulation for tiny, and moves it between workers for nothing."""
    return 5000 * len(formulation.state.shelf)


@sizeof.register(PreparedRegion)  # type: ignore[untyped-decorator]
def _prepared_weight(prepared: PreparedRegion) -> int:
    return int(sizeof(prepared.formulation))


def problem_of(prepared: PreparedRegion) -> Problem:
    """All that a start needs. It is plain arrays, and so far cheaper to send to another worker."""
    return prepared.formulation.problem


def load_solver(*_after: object) -> None:
    """Solve a small problem, which loads the kernels that every week needs, or compiles them on a first run."""
    slopes = [[10, -2, 0], [-1, 10, 0], [0, 0, 10]]
    solve(Problem([120, 50, 20], slopes, 1, 2, max_changes=2, min_change=0.1, lower=1.5, upper=2.5, step=0.01))


def perform(expected: str, work: Sealed[Callable[..., Any]], *arguments: object) -> Any:
    # For every task, because a worker may join after the run has checked the others.
    _require(expected)
    collect_seldom()
    return work.value(*(argument.value if isinstance(argument, Sealed) else argument for argument in arguments))


def inspect(expected: str, root: Root) -> None:
    """Fail unless this worker has the same code as the run and sees the same root."""
    _require(expected)
    if not root.names():
        raise PriceoptError(f"it sees nothing at {root.location}; a cluster needs S3 or a shared folder")


def _require(expected: str) -> None:
    if build() != expected:
        raise PriceoptError(
            f"a worker has priceopt version {build()} and this run has {expected}; install the same one"
        )
