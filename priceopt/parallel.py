"""How the library hands out independent pieces of work without knowing who does them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar, overload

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


class OnDemand(Sequence[Result]):
    """Items that are made each time they are asked for, because they would not fit in memory together."""

    def __init__(self, make: Callable[[Item], Result], keys: Sequence[Item]) -> None:
        self._make: Callable[[Any], Result] = make
        self._keys: Sequence[Any] = keys

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[Result]:
        return map(self._make, self._keys)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return OnDemand(self._make, self._keys[index]) if isinstance(index, slice) else self._make(self._keys[index])
