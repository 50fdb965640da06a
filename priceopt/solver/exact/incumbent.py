"""The best answer so far, and when a bound proves enough of it."""

from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Floats
from priceopt.optimality import OPTIMAL_GAP
from priceopt.solver.model.quadratic import Model
from priceopt.solver.work import Work

SMALL, _SMALL_GAP = 30, 1e-9
"""Up to this many products the search goes on to the optimum itself, not only to a gap that counts as optimal."""
CLOSE_GAP, _FAIR_GAP = 1e-4, 1e-3
"""Under local limits each digit costs far more than all before it, so by default a search settles for these."""
_PATIENCE, _PATIENT_SIZE = 2e9, 1000
"""The steps after which a close gap will do. A larger problem gets fewer, as its last digits are out of reach."""
_FAIR_SHARE = 0.4
"""The share of the work after which a fair gap will do, up to that size. A shop's prices are lumpier than a store's."""
_INSIDE = 0.9
"""The search aims just inside a gap, so that rounding cannot take it outside."""


def accepted_gap(model: Model, work: Work) -> float:
    """The gap at which the search of this model may stop, after the work done so far."""
    if gaps := [gap for after, gap in work.settling if work.spent >= after]:
        return _INSIDE * max(gaps)
    if model.local is None or not work.is_default or work.spent < _PATIENCE * min(1, _PATIENT_SIZE / model.size) ** 2:
        return _SMALL_GAP if model.size <= SMALL else _INSIDE * OPTIMAL_GAP
    fair = model.size <= _PATIENT_SIZE and work.spent >= _FAIR_SHARE * work.limit
    return _INSIDE * (_FAIR_GAP if fair else CLOSE_GAP)


@dataclass
class Incumbent:
    whole: Model
    """The problem before any reduction."""
    work: Work
    x: Floats
    value: float = np.inf

    @property
    def precision(self) -> float:
        return _SMALL_GAP if self.whole.size <= SMALL else _INSIDE * OPTIMAL_GAP

    @property
    def cutoff(self) -> float:
        """A node with this bound is closed."""
        return self._less(self.precision)

    @property
    def enough(self) -> float:
        """With this bound on every node the search stops."""
        return self._less(accepted_gap(self.whole, self.work))

    def offer(self, model: Model, x: Floats | None) -> None:
        if x is not None and model.is_feasible(x) and (value := model.value(x)) < self.value:
            self.x, self.value = x, value

    def _less(self, share: float) -> float:
        return self.value - share * abs(self.value) if self.value < np.inf else np.inf
