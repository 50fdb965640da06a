"""How the library hands out independent pieces of work without knowing who does them."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class ParallelMap(Protocol):
    """A map that keeps order and raises the first failure.

    It may run `work` in other processes, and more than once for an item: `work`, the items and the results must
    pickle, and `work` must be safe to repeat. `label` says what is going on, such as "Fitting demand".
    """

    def __call__(self, label: str, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]: ...


def serial_map(label: str, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The `ParallelMap` that does the work here, in order."""
    return [work(item) for item in items]
