"""The work limit. It counts steps, not seconds, so that a result repeats on any machine."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from priceopt.solver.arguments import amount

STEPS_PER_UNIT = 1e6
"""A step is about the effort of reading one entry of the slopes."""
CALL_STEPS = 40_000
"""The steps charged for one round of calls from Python, however small the arrays."""


@dataclass
class Work:
    limit: float
    spent: float = 0.0

    @classmethod
    def allowed(cls, work_limit: float | None, entries: int) -> "Work":
        if work_limit is None:
            return cls(5000 * STEPS_PER_UNIT + 2000 * entries)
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
        part = Work(steps)
        yield part
        self.spend(part.spent)
