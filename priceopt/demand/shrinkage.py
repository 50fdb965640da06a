"""Hierarchical shrinkage: share what is known between regions, products and categories.

The coefficients form a tree of normal distributions: a category's lie around the chain's, a product's around its
category's, and a product's in one region around that product's. Likelihoods go up the tree and posteriors down
it (Gaussian belief propagation), which is exact. Each level's variance is estimated from the data (empirical Bayes).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.demand.likelihood import Likelihood
from priceopt.demand.regressors import PRICE, REGRESSORS, RIVALS

_PRIORS = np.array(
    [
        # The mean, then the standard deviations of a chain, a category in it, a product in that, and a region of that.
        [-1.8, 1.0, 0.5, 0.6, 0.3],  # PRICE
        [0.2, 2.0, 0.2, 0.2, 0.1],  # PROMO. Wide open for the chain, so that deals cannot pass for the regular price.
        [0.0, 2.0, 0.2, 0.2, 0.1],  # DEAL
        [0.0, 3.0, 0.7, 1.0, 0.15],  # DISCOUNT
        [0.0, 1.0, 0.3, 0.3, 0.15],  # PROMO_DISCOUNT
        [0.0, 0.8, 0.15, 0.15, 0.05],  # LAGGED_DISCOUNT
        [0.25, 0.25, 0.1, 0.12, 0.05],  # RIVALS
        *[[0.0, 0.1, 0.08, 0.06, 0.03]] * 2,  # The yearly wave.
        *[[0.0, 0.05, 0.04, 0.03, 0.02]] * 2,  # The half-yearly wave.
        [0.0, 0.1, 0.1, 0.25, 0.1],  # TREND
        [1.0, 2.0, 0.5, 0.5, 0.3],  # INFLATION. Where shoppers see real prices, it is minus the elasticity.
    ]
)
PRIOR_MEAN, _CHAIN_SD, _PRIOR_SDS = _PRIORS[:, 0].copy(), _PRIORS[:, 1].copy(), _PRIORS[:, 2:].T.copy()
PRIOR_VARIANCE = _CHAIN_SD**2 + (_PRIOR_SDS**2).sum(axis=0)
"""Of one product in one region, before any sales are seen."""
_MISSPECIFICATION_SD = np.where(np.arange(REGRESSORS) == RIVALS, 0.2, 0)
"""The error in a category's diversion that no amount of sales removes, as its products are not equally close rivals.

Taken for a real difference between categories, it would draw the price rises to where it happens to be highest.
"""
_PRIOR_SD_WEIGHT = 3
"""The prior standard deviations count for as many well-measured members."""
_SAMPLE_PRODUCTS, _SAMPLE_SERIES = 600, 2400
"""Enough to estimate the variances, so that this step costs the same for any chain."""
_SAMPLE_RUN = 10
_VARIANCE_STEPS = 8


@dataclass(frozen=True)
class Posterior:
    """A normal distribution of each row's coefficients."""

    mean: Floats
    """As (rows, REGRESSORS)."""
    covariance: Floats
    """As (rows, REGRESSORS, REGRESSORS)."""
    shared_error: Floats
    """The part of the elasticity's standard error that the whole category has in common."""

    def inflated(self, variance: Floats) -> Self:
        """With this added to each elasticity's variance, and as much to the other coefficients as goes with it."""
        with_price = self.covariance[:, :, PRICE] / self.covariance[:, PRICE, PRICE, None]
        return replace(self, covariance=self.covariance + np.einsum("i,ij,ik->ijk", variance, with_price, with_price))


@dataclass(frozen=True)
class _Layer:
    """One level of the tree."""

    message: Likelihood
    """What each member says about its parent."""
    parent: Integers
    variance: Floats
    """Of the members around their parent, as (REGRESSORS,)."""

    def posterior(self, above: Posterior) -> Posterior:
        """With `K = 1 - variance * information`, the covariance is `K @ parent's @ K' + K * variance`."""
        kept = np.eye(REGRESSORS) - self.variance[:, None] * self.message.information
        covariance = kept @ above.covariance[self.parent] @ kept.transpose(0, 2, 1) + kept * self.variance
        shared_error = kept[:, PRICE, PRICE] * above.shared_error[self.parent]
        return Posterior(above.mean[self.parent] + self._deviations(above), covariance, shared_error)

    def updated_variance(self, above: Posterior, usual: Floats) -> Floats:
        """MacKay's update: the squared deviations over the effective number of members that the data determine."""
        information = self.message.information
        unexplained = np.einsum("ijk,ijk->jk", information @ above.covariance[self.parent], information).sum(axis=1)
        placed = self.variance * (np.einsum("ijj->j", information) - unexplained)
        squares = (self._deviations(above) ** 2).sum(axis=0)
        return np.asarray((squares + _PRIOR_SD_WEIGHT * usual**2) / (placed + _PRIOR_SD_WEIGHT))

    def _deviations(self, above: Posterior) -> Floats:
        """The posterior mean of each member less its parent's."""
        return self.variance * self.message.gradient_at(above.mean[self.parent])


def message(likelihood: Likelihood, variance: Floats) -> Likelihood:
    """What one region's likelihoods say of its products in the whole chain. The messages of regions add up."""
    return likelihood.marginalised(variance[2])


@dataclass(frozen=True)
class Pool:
    """The posterior of each product's coefficients over all regions."""

    products: Posterior
    variance: Floats
    """Of the three levels below the chain, as (3, REGRESSORS)."""
    repeated: Floats
    """What is added to the variance of each elasticity because regions are not independent."""

    @classmethod
    def of(cls, messages: Likelihood, category: Integers, variance: Floats, repeats: Floats) -> Self:
        """From each product's summed messages. Regions that run one leaflet partly make `repeats` of one experiment."""
        (_, products), (_, _, about_products) = _propagate(messages, category, variance)
        from_data = products.variance[PRICE] * products.message.information[:, PRICE, PRICE]
        # Repeats multiply the variance from sampling, until the product is as uncertain as its category left it.
        repeated = products.variance[PRICE] * from_data * np.minimum(repeats * (1 - from_data), 1)
        return cls(about_products, variance, repeated)

    def posterior(self, product: Integers, likelihood: Likelihood) -> Posterior:
        """Of one region's coefficients, from its products' positions and their likelihoods."""
        leaf = _Layer(message(likelihood, self.variance), product, self.variance[2])
        return leaf.posterior(self.products).inflated(self.repeated[product])


def _propagate(messages: Likelihood, category: Integers, variance: Floats) -> tuple[list[_Layer], list[Posterior]]:
    """The layers of categories and products, and the posteriors about the chain, the categories and the products."""
    products = _Layer(messages.marginalised(variance[1]), category, variance[1])
    of_categories = products.message.summed(category).marginalised(variance[0] + _MISSPECIFICATION_SD**2)
    categories = _Layer(of_categories, np.zeros(len(of_categories.score), dtype=np.int64), variance[0])
    chain = _Layer(of_categories.summed(categories.parent).marginalised(_CHAIN_SD**2), np.array([0]), _CHAIN_SD**2)

    about_chain = chain.posterior(Posterior(PRIOR_MEAN[None], np.zeros((1, REGRESSORS, REGRESSORS)), np.zeros(1)))
    about_categories = categories.posterior(about_chain)
    about_categories = replace(about_categories, shared_error=np.sqrt(about_categories.covariance[:, PRICE, PRICE]))
    return [categories, products], [about_chain, about_categories, products.posterior(about_categories)]


def estimate_variances(regions: Sequence[tuple[Integers, Likelihood]], category: Integers) -> Floats:
    """As (3, REGRESSORS). A region gives its products' positions in `category`, and their likelihoods."""
    product, likelihood, category = _sample(regions, category)
    variance: Floats = _PRIOR_SDS**2
    for _ in range(_VARIANCE_STEPS):
        leaf = _Layer(message(likelihood, variance), product, variance[2])
        layers, posteriors = _propagate(leaf.message.summed(product, len(category)), category, variance)
        variance = np.array(list(map(_Layer.updated_variance, [*layers, leaf], posteriors, _PRIOR_SDS)))
    return variance


def _sample(
    regions: Sequence[tuple[Integers, Likelihood]], category: Integers
) -> tuple[Integers, Likelihood, Integers]:
    """Enough series to settle the variances. Products come in runs, so that they have company in their category."""
    rank = np.argsort(np.argsort(category, kind="stable"))
    chosen = rank // _SAMPLE_RUN % math.ceil(len(category) / _SAMPLE_PRODUCTS) == 0
    stride = math.ceil(sum(chosen[product].sum() for product, _ in regions) / _SAMPLE_SERIES)
    parts = [(product[chosen[product]], found[np.flatnonzero(chosen[product])]) for product, found in regions[::stride]]
    likelihood = Likelihood(
        np.concatenate([found.information for _, found in parts]), np.concatenate([found.score for _, found in parts])
    )
    renumbered = (np.cumsum(chosen) - 1)[np.concatenate([product for product, _ in parts])]
    return renumbered, likelihood, np.unique(category[chosen], return_inverse=True)[1]
