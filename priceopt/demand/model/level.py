"""How much a product sells apart from its prices and seasons, and how that moves from week to week."""

from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.demand.model.kalman import LEVEL_MODELS, LevelModel, filter_level_models

MIN_VARIANCE = 1e-4
"""No week's sales are known to within less than 1%, however clean the history looks."""
_EM_STEPS = 10
_PSEUDO_PRODUCTS = 0.25
"""Each level model counts as that of this many more products, so that none is ruled out in a small shop."""


@dataclass(frozen=True)
class Level:
    """The level under each of the LEVEL_MODELS, and their probabilities. Tables are (products, LEVEL_MODELS)."""

    probability: Floats
    drift: Floats
    ar: Floats
    variance: Floats
    """Of the level in the week after the last, as (products,)."""

    @property
    def likeliest_model(self) -> Floats:
        """As (products, 3)."""
        return np.asarray(LEVEL_MODELS[self.probability.argmax(axis=1)])

    def ahead(self, weeks: Integers) -> Floats:
        """The mean over models of `drift + ar * persistence ** week`, where week 0 is the one after the last."""
        fading = LEVEL_MODELS[:, LevelModel._fields.index("persistence"), None] ** weeks
        lasting = (self.probability * self.drift).sum(axis=1, keepdims=True)
        return np.asarray(lasting + np.einsum("im,mt->it", self.probability * self.ar, fading))


def filter_level(series: Floats, weight: Floats) -> Level:
    """Bayesian averaging of the level models, for each row of `series` (products, weeks).

    With the noise variance concentrated out, a model's log likelihood is `-(n * log(noise) + log_determinant) / 2` for
    `n` innovations. Its prior is its share among all products.
    """
    filtered = filter_level_models(series, weight)
    innovations = np.maximum(np.count_nonzero(weight, axis=1) - 1, 1)[:, None]
    noise = filtered.squares / innovations + MIN_VARIANCE
    log_likelihood = -0.5 * (innovations * np.log(noise) + filtered.log_determinant)
    probability = _posterior(np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True)))
    return Level(probability, filtered.drift, filtered.ar, (probability * filtered.variance * noise).sum(axis=1))


def _posterior(likelihood: Floats) -> Floats:
    """Each product's probability of each model, after expectation-maximisation of the models' shares."""
    shares = np.ones(likelihood.shape[1])
    for _ in range(_EM_STEPS):
        total = np.einsum("im,m->i", likelihood, shares)
        shares = shares * np.einsum("im,i->m", likelihood, 1 / total) + _PSEUDO_PRODUCTS
    joint = likelihood * shares
    return np.asarray(joint / joint.sum(axis=1, keepdims=True))
