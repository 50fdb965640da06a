"""Quasi-Newton steps for the multipliers, where relaxations are dear and the products so many that the dual is smooth.

Cutting planes need about ten relaxations for two multipliers, and these steps about four. No proof rests on them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.exact.lagrangian import DualPoint

_PROBE, _NOISE = 0.08, 0.02
"""As shares of a multiplier: the step that measures the curvature, and one that shows little but the lumps."""
_LEAST_SIZE = 0.01
"""As a share of its typical size, what a multiplier of 0 counts as in those shares."""
_LEAST_CURVATURE = 1e-3
"""Of the greatest. A row that does not respond must not get an endless step."""
_DAMPING = 0.2
"""Powell's: one step may show the curvature to be this share of what was thought, and no less."""
_LONGEST_STEP = 0.3
"""As a share of a multiplier."""


@dataclass(frozen=True, eq=False)
class Curvature:
    """How the excess of each row falls as the multipliers rise."""

    matrix: Floats
    """Positive definite, shape (1 + m, 1 + m)."""
    scales: Floats
    """A typical size for each multiplier."""

    @classmethod
    def measured(cls, minimise: Callable[[Floats], DualPoint], centre: Floats, scales: Floats) -> "Curvature | None":
        """By finite differences of a cheaper relaxation. None if no row responds."""
        steps, base = _PROBE * (centre + _LEAST_SIZE * scales), minimise(centre).excess
        falls = steps * np.array([base - minimise(centre + step).excess for step in np.diag(steps)])
        values, vectors = np.linalg.eigh(0.5 * (falls + falls.T))
        if values[-1] <= 0:
            return None
        values = np.maximum(values, _LEAST_CURVATURE * values[-1])
        return cls((vectors * values) @ vectors.T / np.outer(steps, steps), scales)

    def updated(self, before: DualPoint, after: DualPoint) -> "Curvature":
        """By the formula of BFGS."""
        step = after.multipliers - before.multipliers
        expected, length = self.matrix @ step, float(((step / self._sizes(before)) ** 2).sum())
        if length == 0:
            return self
        surprise = before.excess - after.excess - expected
        trust = length / (length + _NOISE**2)
        if step @ surprise < 0:
            trust = min(trust, (_DAMPING - 1) * float(step @ expected / (step @ surprise)))
        fall = expected + trust * surprise
        change = np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / (step @ expected)
        return Curvature(self.matrix + change, self.scales)

    def step(self, point: DualPoint) -> tuple[Floats, float]:
        """The multipliers to try after this point, and about how much higher the bound can be."""
        free, step = (point.multipliers > 0) | (point.excess > 0), np.zeros(len(self.scales))
        step[free] = np.linalg.solve(self.matrix[np.ix_(free, free)], point.excess[free])
        rise = 0.5 * float(step @ point.excess)
        step /= max(np.abs(step / self._sizes(point)).max() / _LONGEST_STEP, 1)
        return np.maximum(point.multipliers + step, 0), rise

    def _sizes(self, point: DualPoint) -> Floats:
        return point.multipliers + _LEAST_SIZE * self.scales


def ascend(
    minimise: Callable[[Floats], DualPoint],
    multipliers: Floats,
    curvature: Curvature,
    *,
    rounds: int,
    done: Callable[[DualPoint, float], bool],
) -> tuple[Floats, Curvature, bool]:
    """Return the next multipliers, the curvature, and whether it is `done`, by the last point and the rise expected."""
    points: list[DualPoint] = []
    for _ in range(rounds):
        points.append(minimise(multipliers))
        curvature = curvature.updated(*points[-2:]) if len(points) > 1 else curvature
        multipliers, rise = curvature.step(points[-1])
        if done(points[-1], rise):
            return multipliers, curvature, True
    return multipliers, curvature, False
