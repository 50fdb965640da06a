"""Quadratic log likelihoods, which are all that the hierarchical shrinkage needs to know of a product's sales."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.demand.groups import group_sums
from priceopt.demand.regressors import REGRESSORS
from priceopt.kernels import kernel


@dataclass(frozen=True)
class Likelihood:
    """For each row, the log likelihood `score @ b - b @ information @ b / 2` of its coefficients `b`."""

    information: Floats
    """As (rows, coefficients, coefficients)."""
    score: Floats
    """The gradient at 0, as (rows, coefficients)."""

    def __getitem__(self, rows: Integers) -> Self:
        return type(self)(self.information[rows], self.score[rows])

    def gradient_at(self, coefficients: Floats) -> Floats:
        return np.asarray(self.score - np.einsum("...jk,...k->...j", self.information, coefficients))

    def summed(self, group: Integers, groups: int = 0) -> Self:
        return type(self)(group_sums(self.information, group, groups), group_sums(self.score, group, groups))

    def marginalised(self, variance: Floats) -> Self:
        """The likelihood of `m`, where `b ~ N(m, diag(variance))` has been integrated out.

        Both the information and the score are multiplied by `inv(1 + information @ diag(variance))`.
        """
        information, score = self.information.copy(), self.score.copy()
        _marginalise(information, score, np.zeros_like(score) + variance)
        return type(self)(information, score)

    def mode(self, mean: Floats, variance: Floats) -> Floats:
        """The posterior mode of each row's coefficients under the prior `N(mean, diag(variance))`."""
        return mean + variance * self.marginalised(variance).gradient_at(mean)


@kernel
def _marginalise(information: Floats, score: Floats, variance: Floats) -> None:
    """In place, by one Sherman-Morrison update for each coefficient. `variance` is (rows, REGRESSORS)."""
    size = REGRESSORS  # A constant lets the compiler unroll the loops.
    for i in range(score.shape[0]):
        for k in range(size):
            if variance[i, k] == 0:
                continue
            kept = 1 / (1 + variance[i, k] * information[i, k, k])
            for j in range(size):
                if j != k:
                    part = information[i, k, j] * variance[i, k] * kept
                    score[i, j] -= part * score[i, k]
                    for column in range(size):
                        information[i, j, column] -= part * information[i, k, column]
            # Scaling the pivot's own row and column loses no digits, as the subtraction would.
            score[i, k] *= kept
            for j in range(size):
                information[i, k, j] *= kept
                information[i, j, k] = information[i, k, j]
