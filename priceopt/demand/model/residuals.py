"""How far each week's sales were from what the regressors and the weeks around it suggest."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from priceopt.arrays import Floats
from priceopt.demand.groups import ratio
from priceopt.demand.model.level import MIN_VARIANCE
from priceopt.kernels import kernel

_HALF_WINDOW = 12
"""The weeks on either side in a moving rate: half a year in all, so that one odd month does not set it."""
_PSEUDO_WEEKS = 0.1
"""This much of an average week keeps a rate positive through a long run without sales."""
_WINSORISING_SDS = 3.0
"""Where peaks are cut off, in standard deviations. Ordinary noise seldom goes further."""


@dataclass(frozen=True)
class Residuals:
    """Tables are (products, weeks)."""

    rate: Floats
    """The moving rate of units over base units; always positive."""
    relative: Floats
    """`units / (base * rate) - 1`."""
    winsorised: Floats
    """The relative residual with its peaks cut off, since a promotion that nobody recorded must not set the level."""
    weight: Floats
    """In proportion to the expected units, as Poisson counts have it, with a mean of 1; 0 where nothing is known."""
    noise: Floats
    """Each product's variance of `relative` in a week of weight 1."""

    @classmethod
    def of(cls, units: Floats, base: Floats) -> Self:
        """`base` is what the stores and the regressors would sell at a level of 1."""
        relative, winsorised, weight = (np.empty(units.shape) for _ in range(3))
        rate, noise = moving_rate(units, base), np.empty(len(units))
        _relative_residuals(np.ascontiguousarray(units), base * rate, relative, winsorised, weight, noise)
        return cls(rate, relative, winsorised, weight, noise)

    @property
    def precision(self) -> Floats:
        return self.weight / self.noise[:, None]


def moving_rate(units: Floats, base: Floats) -> Floats:
    """The sum of `units` over that of `base` in a window centred on each week. All three are (products, weeks)."""
    rate = np.empty(units.shape)
    _moving_rate(np.ascontiguousarray(units), np.ascontiguousarray(base), rate)
    return rate


def normalised(weight: Floats) -> Floats:
    """Scale each row so that its positive entries have a mean of 1."""
    return np.asarray(weight * ratio(np.count_nonzero(weight, axis=1), weight.sum(axis=1))[:, None])


@kernel
def _moving_rate(units: Floats, base: Floats, rate: Floats) -> None:
    """Running sums: one week enters the window and one leaves it."""
    weeks = units.shape[1]
    for i in range(units.shape[0]):
        all_units = all_base = 0.0
        for t in range(weeks):
            all_units, all_base = all_units + units[i, t], all_base + base[i, t]
        least_units, least_base = max(all_units, 1e-100) * _PSEUDO_WEEKS / weeks, all_base * _PSEUDO_WEEKS / weeks
        near_units = near_base = 0.0
        for t in range(-_HALF_WINDOW, weeks):
            if t + _HALF_WINDOW < weeks:
                near_units, near_base = near_units + units[i, t + _HALF_WINDOW], near_base + base[i, t + _HALF_WINDOW]
            if t > _HALF_WINDOW:
                near_units, near_base = (
                    near_units - units[i, t - _HALF_WINDOW - 1],
                    near_base - base[i, t - _HALF_WINDOW - 1],
                )
            if t >= 0:
                rate[i, t] = (near_units + least_units) / (near_base + least_base) if least_base > 0 else 1.0


@kernel
def _relative_residuals(
    units: Floats, expected: Floats, relative: Floats, winsorised: Floats, weight: Floats, noise: Floats
) -> None:
    """Fill the fields of Residuals. `noise` (products,) is the mean of `relative ** 2`, weighted by `expected`."""
    weeks = units.shape[1]
    for i in range(units.shape[0]):
        for t in range(weeks):
            relative[i, t] = units[i, t] / expected[i, t] - 1 if expected[i, t] > 0 else 0.0
        total = squares = known = 0.0
        for t in range(weeks):
            total, squares = total + expected[i, t], squares + expected[i, t] * relative[i, t] * relative[i, t]
            known += 1.0 if expected[i, t] > 0 else 0.0
        variance, scale = squares / total + MIN_VARIANCE, known / total
        noise[i] = variance
        for t in range(weeks):
            weight[i, t] = expected[i, t] * scale
            winsorised[i, t] = min(relative[i, t], _WINSORISING_SDS * np.sqrt(variance / weight[i, t]))
