"""How far each week's sales were from what the drivers and the weeks around it suggest."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from priceopt.arrays import Floats
from priceopt.demand.groups import ratio
from priceopt.demand.level import LEAST_VARIANCE
from priceopt.kernels import kernel

_REACH = 12
"""The weeks on either side that count as nearby."""
_MAX_DEVIATIONS = 3.0


@dataclass(frozen=True)
class Surprises:
    """Tables are by product and week."""

    nearby: Floats
    """Units over base units in the nearby weeks; always positive."""
    excess: Floats
    """Units over the base units at that rate, less 1."""
    tamed: Floats
    """The excess with its peaks cut off, since a promotion that nobody recorded must not set the level."""
    weight: Floats
    """In proportion to the expected units, as Poisson counts have it, with a mean of 1; 0 where nothing is known."""
    noise: Floats
    """Each product's variance of `excess` in a week of weight 1."""

    @classmethod
    def of(cls, units: Floats, base: Floats) -> Self:
        """`base` is what the stores and the drivers would sell at a level of 1."""
        excess, tamed, weight = (np.empty(units.shape) for _ in range(3))
        nearby, noise = nearby_rate(units, base), np.empty(len(units))
        _measure_excess(np.ascontiguousarray(units), base * nearby, excess, tamed, weight, noise)
        return cls(nearby, excess, tamed, weight, noise)

    @property
    def precision(self) -> Floats:
        return self.weight / self.noise[:, None]


def nearby_rate(units: Floats, base: Floats) -> Floats:
    nearby = np.empty(units.shape)
    _compare_with_nearby(np.ascontiguousarray(units), np.ascontiguousarray(base), nearby)
    return nearby


def relative(weight: Floats) -> Floats:
    """Scale each row so that its positive entries have a mean of 1."""
    return np.asarray(weight * ratio(np.count_nonzero(weight, axis=1), weight.sum(axis=1))[:, None])


@kernel
def _compare_with_nearby(units: Floats, base: Floats, nearby: Floats) -> None:
    weeks = units.shape[1]
    for i in range(units.shape[0]):
        all_units = all_base = 0.0
        for t in range(weeks):
            all_units, all_base = all_units + units[i, t], all_base + base[i, t]
        # A tenth of an average week keeps the rate positive through a long run without sales.
        least_units, least_base = max(all_units, 1e-100) / (10 * weeks), all_base / (10 * weeks)
        near_units = near_base = 0.0
        for t in range(-_REACH, weeks):
            if t + _REACH < weeks:
                near_units, near_base = near_units + units[i, t + _REACH], near_base + base[i, t + _REACH]
            if t > _REACH:
                near_units, near_base = near_units - units[i, t - _REACH - 1], near_base - base[i, t - _REACH - 1]
            if t >= 0:
                nearby[i, t] = (near_units + least_units) / (near_base + least_base)


@kernel
def _measure_excess(
    units: Floats, expected: Floats, excess: Floats, tamed: Floats, weight: Floats, noise: Floats
) -> None:
    weeks = units.shape[1]
    for i in range(units.shape[0]):
        for t in range(weeks):
            excess[i, t] = units[i, t] / expected[i, t] - 1 if expected[i, t] > 0 else 0.0
        total = squares = known = 0.0
        for t in range(weeks):
            total, squares = total + expected[i, t], squares + expected[i, t] * excess[i, t] * excess[i, t]
            known += 1.0 if expected[i, t] > 0 else 0.0
        variance, scale = squares / total + LEAST_VARIANCE, known / total
        noise[i] = variance
        for t in range(weeks):
            weight[i, t] = expected[i, t] * scale
            tamed[i, t] = min(excess[i, t], _MAX_DEVIATIONS * np.sqrt(variance / weight[i, t]))
