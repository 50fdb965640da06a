"""The work limit. It counts steps, not seconds, so that a result repeats on any machine."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from priceopt.solver.arguments import amount

STEPS_PER_UNIT = 1e6
"""A step is about the effort of reading one entry of the slopes."""
CALL_STEPS = 40_000
"""The steps charged for one round of calls from Python, however small the arrays."""
_DEFAULT_UNITS, _DEFAULT_PASSES = 5000, 2000
"""The default limit: ten to twenty seconds' worth, and this many passes over the model so that it grows with size."""


class Cost(NamedTuple):
    """The steps charged for a routine written in NumPy. They are rough estimates of its time, and affect no bound."""

    calls: float
    """Rounds of calls from Python."""
    per_item: int
    """Steps for each element of its arrays."""

    def steps(self, items: int) -> float:
        return self.calls * CALL_STEPS + self.per_item * items


@dataclass
class Work:
    """The steps that a task may take, and those that it has taken."""

    limit: float
    spent: float = 0.0
    is_default: bool = False
    """A caller who gives a limit has it used in full. Without one, a search may settle for a small gap."""
    settling: tuple[tuple[float, float], ...] = ()
    """Pairs of steps and an optimality gap: after so many, a search under limits settles for that gap."""

    @classmethod
    def allowed(cls, work_limit: float | None, effort: int) -> "Work":
        """From a caller's `work_limit`, in millions of steps, or by default from the size of the model."""
        if work_limit is None:
            return cls(_DEFAULT_UNITS * STEPS_PER_UNIT + _DEFAULT_PASSES * effort, is_default=True)
        return cls(work_limit if work_limit == float("inf") else STEPS_PER_UNIT * amount("work_limit", work_limit))

    @property
    def left(self) -> float:
        return self.limit - self.spent

    @property
    def exhausted(self) -> bool:
        return self.left <= 0

    def spend(self, steps: float) -> None:
        self.spent += steps

    @contextmanager
    def part(self, steps: float) -> Iterator["Work"]:
        """A smaller limit for one task, whose work counts here too."""
        part = Work(steps, 0.0, self.is_default, tuple((after - self.spent, gap) for after, gap in self.settling))
        yield part
        self.spend(part.spent)
