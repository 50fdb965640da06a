"""Quadratic log likelihoods, which are all that the pooling needs to know of a product's sales."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.demand.groups import group_sums
from priceopt.kernels import kernel


@dataclass(frozen=True)
class Likelihood:
    """For each row, the log likelihood `score @ b - b @ information @ b / 2` of its coefficients `b`."""

    information: Floats
    score: Floats

    def __getitem__(self, rows: Integers) -> Self:
        return type(self)(self.information[rows], self.score[rows])

    def slope_at(self, coefficients: Floats) -> Floats:
        return np.asarray(self.score - np.einsum("...jk,...k->...j", self.information, coefficients))

    def summed(self, group: Integers, groups: int = 0) -> Self:
        return type(self)(group_sums(self.information, group, groups), group_sums(self.score, group, groups))

    def blurred(self, variance: Floats) -> Self:
        """The likelihood of a centre from which each coefficient strays independently with this variance."""
        information, score = self.information.copy(), self.score.copy()
        _blur(information, score, np.zeros_like(score) + variance)
        return type(self)(information, score)

    def mode(self, mean: Floats, variance: Floats) -> Floats:
        """The likeliest coefficients under independent normal priors."""
        return mean + variance * self.blurred(variance).slope_at(mean)


@kernel
def _blur(information: Floats, score: Floats, variance: Floats) -> None:
    """Multiply by the inverse of `1 + information * variance`, one coefficient at a time (Sherman and Morrison)."""
    size = score.shape[1]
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
