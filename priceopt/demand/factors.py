"""From the evidence of priceopt's own changes to a factor on the fitted response, for the chain and each category."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.demand.groups import group_means

_CHAIN_SCALE, _CHAIN_FREEDOM = 0.25, 1
_CATEGORY_SCALE, _CATEGORY_FREEDOM = 0.1, 3
"""Of the Student t priors on the chain's factor around 1, and on a category's as a share of the chain's. Their heavy
tails let clear evidence overrule the history, however far from it that lies."""
_RANGE = (0.2, 10.0)
_EM_STEPS = 15
_TINY = 1e-9


@dataclass(frozen=True)
class Evidence:
    """A log likelihood of x = factors - 1. All arrays are (categories,), and those of several regions add up.

        information @ x - precision @ x ** 2 / 2 + (shared @ x) ** 2 / (2 * shared.sum())

    The last term is what the weeks' shocks leave unknown. It is of rank one, and exact for the chain as a whole.
    """

    information: Floats
    precision: Floats
    shared: Floats

    @classmethod
    def around(cls, factor: Floats, score: Floats, precision: Floats, shared: Floats) -> Self:
        """From the gradient at these factors."""
        x = factor - 1
        return cls(score + precision * x - shared * (shared * x).sum() / (shared.sum() + _TINY), precision, shared)

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            self.information + other.information, self.precision + other.precision, self.shared + other.shared
        )


@dataclass(frozen=True)
class Factors:
    """Actual over predicted response: posterior means."""

    chain: float
    chain_error: float
    category: Floats

    def corrected(self, elasticity: Floats, category: Integers) -> Floats:
        """A history that hid a response is no guide to who responds most, so all of a category get the same added."""
        factor = self.category[category]
        return elasticity + (factor - 1) * np.where(factor > 1, group_means(elasticity, category), elasticity)

    def on_errors(self, category: Integers) -> Floats:
        """What the correction multiplies each product's standard error by."""
        return np.minimum(self.category, np.sqrt(self.category))[category]


def posterior(evidence: Evidence) -> Factors:
    """Hierarchical shrinkage. Each t prior is a normal one whose variance is found by expectation-maximisation.

    The unknowns are the chain's factor less 1, a common shock, and each category's factor less the chain's. Eliminating
    the last leaves two equations.
    """
    information, precision, shared = evidence.information, evidence.precision, evidence.shared
    loading = np.array([precision, -shared])
    chain_variance, variance = (10 * _CHAIN_SCALE) ** 2, np.full(len(precision), _CATEGORY_SCALE**2)
    for _ in range(_EM_STEPS):
        gain = 1 / (precision + 1 / variance)
        joint = np.array([[precision.sum() + 1 / chain_variance, -shared.sum()], [-shared.sum(), shared.sum() + _TINY]])
        covariance = np.linalg.inv(joint - np.einsum("ac,bc,c->ab", loading, loading, gain))
        common = covariance @ (np.array([information.sum(), 0]) - (loading * gain * information).sum(axis=1))
        deviation = gain * (information - np.einsum("a,ac->c", common, loading))
        unsure = gain + gain**2 * np.einsum("ac,ab,bc->c", loading, covariance, loading)
        scale = _CATEGORY_SCALE * np.clip(1 + common[0], *_RANGE)
        variance = (_CATEGORY_FREEDOM * scale**2 + deviation**2 + unsure) / (_CATEGORY_FREEDOM + 1)
        chain_variance = (_CHAIN_FREEDOM * _CHAIN_SCALE**2 + common[0] ** 2 + covariance[0, 0]) / (_CHAIN_FREEDOM + 1)
    # Rounded, so that the last bits of the linear algebra, which vary between machines, decide no price.
    factor = np.round(np.clip(1 + common[0] + np.append(0, deviation), *_RANGE), 3)
    return Factors(float(factor[0]), round(float(np.sqrt(covariance[0, 0])), 3), factor[1:])
