"""How much a product sells apart from its drivers, and how that moves from week to week."""

from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.demand.kalman import MOTIONS, try_motions

LEAST_VARIANCE = 1e-4
"""No week's sales are known to within less than 1%, however clean the history looks."""


@dataclass(frozen=True)
class Level:
    """Tables are by product and motion."""

    chance: Floats
    drift: Floats
    swing: Floats
    variance: Floats
    """Of the level in the week after the last, by product alone."""

    @property
    def motion(self) -> Floats:
        """Each product's likeliest."""
        return np.asarray(MOTIONS[self.chance.argmax(axis=1)])

    def ahead(self, weeks: Integers) -> Floats:
        """By product and week, where 0 is the week after the last."""
        fading = MOTIONS[:, 2, None] ** weeks
        lasting = (self.chance * self.drift).sum(axis=1, keepdims=True)
        return np.asarray(lasting + np.einsum("im,mt->it", self.chance * self.swing, fading))


def follow_level(series: Floats, weight: Floats) -> Level:
    """Weigh the motions for each product by its own weeks and by how common each motion is among all products."""
    drift, swing, squares, log_spread, variance = try_motions(series, weight)
    surprises = np.maximum(np.count_nonzero(weight, axis=1) - 1, 1)[:, None]
    noise = squares / surprises + LEAST_VARIANCE
    fit = -0.5 * (surprises * np.log(noise) + log_spread)
    chance = _posterior(np.exp(fit - fit.max(axis=1, keepdims=True)))
    return Level(chance, drift, swing, (chance * variance * noise).sum(axis=1))


def _posterior(likelihood: Floats) -> Floats:
    """Expectation-maximisation of the motions' shares, with a few imagined products that have all of them."""
    common = np.ones(likelihood.shape[1])
    for _ in range(10):
        total = np.einsum("im,m->i", likelihood, common)
        common = common * np.einsum("im,i->m", likelihood, 1 / total) + 0.25
    chance = likelihood * common
    return np.asarray(chance / chance.sum(axis=1, keepdims=True))
