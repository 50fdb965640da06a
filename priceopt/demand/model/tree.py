"""Normal distributions on a tree, such as chain, category and product.

Each member's unknowns lie around its parent's, with independent normal deviations. Quadratic log likelihoods go up the
tree and posteriors come down it (Gaussian belief propagation), which is exact and takes time in proportion to the
members. The variances of the deviations are estimated from the data (empirical Bayes).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.demand.groups import group_sums
from priceopt.kernels import kernel


@dataclass(frozen=True)
class Likelihood:
    """For each row, the log likelihood `score @ b - b @ information @ b / 2` of its unknowns `b`."""

    information: Floats
    """As (rows, unknowns, unknowns)."""
    score: Floats
    """The gradient at 0, as (rows, unknowns)."""

    @classmethod
    def of_estimates(cls, precision: Floats, weighted: Floats) -> Self:
        """Of one unknown in each row. `weighted` is its estimate times the precision."""
        return cls(precision[:, None, None], weighted[:, None])

    @classmethod
    def joined(cls, parts: Sequence["Likelihood"]) -> Self:
        """Independent likelihoods of different unknowns, as one of them all."""
        score, first = np.hstack([part.score for part in parts]), 0
        information = np.zeros((*score.shape, score.shape[1]))
        for part in parts:
            end = first + part.score.shape[1]
            information[:, first:end, first:end] = part.information
            first = end
        return cls(information, score)

    def __getitem__(self, rows: Integers) -> Self:
        return type(self)(self.information[rows], self.score[rows])

    def __add__(self, other: "Likelihood") -> "Likelihood":
        return Likelihood(self.information + other.information, self.score + other.score)

    def gradient_at(self, unknowns: Floats) -> Floats:
        return np.asarray(self.score - np.einsum("...jk,...k->...j", self.information, unknowns))

    def summed(self, group: Integers, groups: int = 0) -> Self:
        return type(self)(group_sums(self.information, group, groups), group_sums(self.score, group, groups))

    def through(self, loading: Floats) -> Self:
        """The likelihood of `u`, where `b = loading @ u`. `loading` is (rows, len(b), len(u))."""
        information = loading.transpose(0, 2, 1) @ self.information @ loading
        return type(self)(information, np.einsum("ij,ijk->ik", self.score, loading))

    def marginalised(self, variance: Floats) -> Self:
        """The likelihood of `m`, where `b ~ N(m, diag(variance))` has been integrated out.

        Both the information and the score are multiplied by `inv(1 + information @ diag(variance))`.
        """
        information, score = self.information.copy(), self.score.copy()
        _marginalise(information, score, np.zeros_like(score) + variance)
        return type(self)(information, score)

    def of_some(self, kept: list[int], mean: Floats, variance: Floats) -> Self:
        """The likelihood of the `kept` unknowns, where the others are `N(mean, diag(variance))`."""
        others = ~np.isin(np.arange(self.score.shape[1]), kept)
        rest = self.marginalised(variance * others)
        return type(self)(rest.information[:, kept][:, :, kept], rest.gradient_at(mean * others)[:, kept])

    def mode(self, mean: Floats, variance: Floats) -> Floats:
        """The posterior mode of each row's unknowns under the prior `N(mean, diag(variance))`."""
        return mean + variance * self.marginalised(variance).gradient_at(mean)


class Normal(NamedTuple):
    """A posterior of each row's unknowns."""

    mean: Floats
    covariance: Floats

    @classmethod
    def certain(cls, mean: Floats) -> "Normal":
        """The root of a tree."""
        return cls(mean[None], np.zeros((1, len(mean), len(mean))))

    @property
    def variance(self) -> Floats:
        return np.asarray(np.einsum("ijj->ij", self.covariance))


@dataclass(frozen=True)
class Layer:
    """One level of a tree.

    Given its parent's unknowns, a member's are `K @ parent's` plus a constant, give or take a covariance of
    `K * variance`, where `K = 1 - variance * message.information`. So `K` is what the member's own data leave to its
    parent.
    """

    message: Likelihood
    """What each member, with all that is below it, says about its parent."""
    parent: Integers
    variance: Floats
    """Of the members around their parent, as (unknowns,) or (members, unknowns)."""

    def deviations(self, above: Floats) -> Floats:
        """The posterior mean of each member less its parent's, from the parents' posterior means."""
        return self.variance * self.message.gradient_at(above[self.parent])

    def posterior(self, above: Normal) -> Normal:
        kept = np.eye(above.mean.shape[1]) - self.variance[..., None] * self.message.information
        covariance = kept @ above.covariance[self.parent] @ kept.transpose(0, 2, 1) + kept * self.variance[..., None, :]
        return Normal(above.mean[self.parent] + self.deviations(above.mean), covariance)

    def determined(self, above: Normal) -> Floats:
        """The share of the prior variance of each member's deviation that the data remove, from 0 to 1."""
        information = self.message.information
        unexplained = np.einsum("ijk,ijk->ij", information @ above.covariance[self.parent], information)
        return np.asarray(self.variance * (np.einsum("ijj->ij", information) - unexplained))


def climb(likelihood: Likelihood, parents: Sequence[Integers], variances: Sequence[Floats] | Floats) -> list[Layer]:
    """The layers, from the likelihoods of the lowest one's members. The arguments and the result go top down."""
    layers: list[Layer] = []
    for parent, variance in zip(reversed(parents), reversed(variances), strict=True):
        if layers:
            likelihood = layers[0].message.summed(layers[0].parent, len(parent))
        layers.insert(0, Layer(likelihood.marginalised(variance), parent, variance))
    return layers


def descend(layers: Sequence[Layer], mean: Floats) -> list[Normal]:
    """The posteriors of the root, which is certain to be `mean`, and then of each layer."""
    posteriors = [Normal.certain(mean)]
    for layer in layers:
        posteriors.append(layer.posterior(posteriors[-1]))
    return posteriors


def estimated_variances(layers: Sequence[Layer], above: Sequence[Normal], usual: Floats, weight: float) -> Floats:
    """One step of MacKay's update: the squared deviations over the effective number of members, as (layers, unknowns).

    The `usual` standard deviations count as `weight` more members. There is only one chain, so its own stay.
    """
    variances = usual**2
    for variance, layer, parent in zip(variances[1:], layers[1:], above[1:], strict=True):
        squares = (layer.deviations(parent.mean) ** 2).sum(axis=0)
        variance[:] = (squares + weight * variance) / (layer.determined(parent).sum(axis=0) + weight)
    return variances


def combination(layers: Sequence[Layer], mean: Floats, rows: Integers, weights: Floats) -> tuple[Floats, Floats]:
    """The posterior mean of `weights @ unknowns` for these members of the lowest layer, and its variance by layer.

    A layer's part of the variance is what the members under one node of it have in common. It needs no covariances.
    """
    means = mean[None]
    for layer in layers:
        means = means[layer.parent] + layer.deviations(means)
    total = np.einsum("ij,ij->i", weights, means[rows])
    parts: list[Floats] = []
    for layer in reversed(layers):
        spread = weights * np.broadcast_to(layer.variance, layer.message.score.shape)[rows]
        weights = weights - np.einsum("ij,ijk->ik", spread, layer.message.information[rows])
        parts.insert(0, np.maximum(np.einsum("ij,ij->i", weights, spread), 0))
        rows = layer.parent[rows]
    return total, np.array(parts)


@kernel
def _marginalise(information: Floats, score: Floats, variance: Floats) -> None:
    """In place, by one Sherman-Morrison update for each unknown. `variance` is (rows, unknowns)."""
    size = score.shape[1]
    for i in range(score.shape[0]):
        for k in range(size):
            if variance[i, k] == 0 or information[i, k, k] == 0:
                continue
            kept = 1 / (1 + variance[i, k] * information[i, k, k])
            for j in range(size):
                if j != k and information[i, k, j] != 0:
                    part = information[i, k, j] * variance[i, k] * kept
                    score[i, j] -= part * score[i, k]
                    for column in range(size):
                        information[i, j, column] -= part * information[i, k, column]
            # Scaling the pivot's own row and column loses no digits, as the subtraction would.
            score[i, k] *= kept
            for j in range(size):
                information[i, k, j] *= kept
                information[i, j, k] = information[i, k, j]
