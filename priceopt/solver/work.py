"""The work limit. It counts steps, not seconds, so that a result repeats on any machine."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto

from priceopt.solver.arguments import amount

STEPS_PER_UNIT = 1e6
"""A step is about the effort of reading one entry of the slopes."""
CALL_STEPS = 40_000
"""The steps charged for one round of calls from Python, however small the arrays."""
_DEFAULT_UNITS, _DEFAULT_PASSES = 5000, 2000
"""The default limit: ten to twenty seconds' worth, and this many passes over the model so that it grows with size."""


class Patience(Enum):
    """Whether a search may settle for a small optimality gap before its work has run out."""

    FULL = auto()
    """Never: a caller who gives a limit has it used in full."""
    DEFAULT = auto()
    WEEKLY = auto()


@dataclass
class Work:
    """The steps that a task may take, and those that it has taken."""

    limit: float
    patience: Patience = Patience.FULL
    spent: float = 0.0

    @classmethod
    def allowed(cls, work_limit: float | None, effort: int) -> "Work":
        """From a caller's `work_limit`, in millions of steps, or by default from the size of the model."""
        if work_limit is None:
            return cls(_DEFAULT_UNITS * STEPS_PER_UNIT + _DEFAULT_PASSES * effort, Patience.DEFAULT)
        return cls(work_limit if work_limit == float("inf") else STEPS_PER_UNIT * amount("work_limit", work_limit))

    @property
    def left(self) -> float:
        return self.limit - self.spent

    @property
    def exhausted(self) -> bool:
        return self.left <= 0

    def spend(self, steps: float, calls: float = 0) -> None:
        """Charge for a routine. The numbers are rough estimates of its time, and affect no bound's validity."""
        self.spent += steps + calls * CALL_STEPS

    @contextmanager
    def part(self, steps: float) -> Iterator["Work"]:
        """A smaller limit for one task, whose work counts here too."""
        part = Work(steps, self.patience)
        yield part
        self.spend(part.spent)
