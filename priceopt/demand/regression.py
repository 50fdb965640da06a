"""What one region's own sales say about each product's coefficients.

A quasi-Poisson regression with a log link, by two steps of reweighted least squares. Its errors hold a level that
moves, so a slow change in sales is weak evidence about price and a sharp one is strong.
"""

from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.groups import group_sums, ratio
from priceopt.demand.history import History, Offer
from priceopt.demand.holidays import holiday_lift
from priceopt.demand.kalman import cross_products
from priceopt.demand.level import LEAST_VARIANCE, follow_level
from priceopt.demand.likelihood import Likelihood
from priceopt.demand.regressors import (
    DRIVERS,
    PRICE,
    PROMO,
    RIVALS,
    Market,
    calendar_drivers,
    effect,
    offer_drivers,
    rivals_loss,
)
from priceopt.demand.residuals import Surprises, nearby_rate, relative
from priceopt.demand.shrinkage import PRIOR_MEAN, PRIOR_VARIANCE

STEEPEST = -10.0
"""No grocery elasticity is lower. An estimate beyond it has another cause."""
_RESTLESS = np.array([0.5, 0, 0])
"""The first guess lets the level move freely. A calm level would let inflation take the blame for a fading product."""
_CATEGORY_WIDE = np.arange(DRIVERS) >= RIVALS
"""The drivers that are much the same for all products of a category."""


@dataclass(frozen=True)
class Measurement:
    likelihood: Likelihood
    own_precision: Floats
    """Of the elasticity from the product's sales alone, where a promotion may have any effect."""
    implausible: Floats
    """How far that elasticity is, beyond doubt, above 0 or below the steepest; 0 for most products."""
    traces: Floats
    """For the few products that were asked for, how much each week's surprise pulled at the elasticity."""


def measure(history: History, market: Market, traced: Flags) -> Measurement:
    """A price that has hardly moved is taken as constant. `traced` picks the products whose traces are wanted."""
    log_price = np.where(market.repriced[:, None], history.offer.log_price, market.usual[:, None])
    weeks, prior = np.arange(history.weeks), np.tile(PRIOR_MEAN, (len(log_price), 1))
    drivers = offer_drivers(market, Offer(log_price, history.offer.promo), prior)
    calendar = calendar_drivers(history, weeks)
    guess = _first_guess(history, drivers, calendar, prior)

    drivers[RIVALS] = rivals_loss(market, drivers, guess)
    base = history.exposure * effect(guess, drivers, calendar)
    found = Surprises.of(history.units, base)
    base *= holiday_lift(found, market.category, history.first_week + weeks, by_product=False)
    found = Surprises.of(history.units, base)
    # Log units less the drivers' effect, to first order, which a week without sales has too.
    response = _centred(np.log(found.nearby) + found.tamed)
    motion = follow_level(response, found.weight).motion
    weight = found.weight * history.units.any(axis=1, keepdims=True)
    likelihood = _likelihood(cross_products(drivers, calendar, response, weight, motion), weight, guess)

    scores = found.tamed * np.sqrt(found.precision)
    traces = scores[traced] * _centred(drivers[PRICE, traced])
    return Measurement(*_screen(_discount_shared_weeks(likelihood, scores, market.category)), traces)


def _first_guess(history: History, drivers: Floats, calendar: Floats, prior: Floats) -> Floats:
    """Expanding about a point halfway to each week's units keeps a tenfold peak from throwing the step."""
    units, base = history.units, history.exposure * effect(prior, drivers, calendar)
    halfway = (base * nearby_rate(units, base) + units) / 2
    response, weight = np.log(ratio(halfway, base, 1.0)) + ratio(units, halfway, 1.0), relative(halfway)
    sums = cross_products(drivers, calendar, _centred(response), weight, np.tile(_RESTLESS, (len(prior), 1)))
    return _likelihood(sums, weight, prior).mode(PRIOR_MEAN, PRIOR_VARIANCE)


def _likelihood(sums: Floats, weight: Floats, around: Floats) -> Likelihood:
    """From the cross products of a least-squares step that starts at the coefficients `around`."""
    information, score, squares = sums[:, :-1, :-1], sums[:, :-1, -1], sums[:, -1, -1]
    weeks = np.count_nonzero(weight, axis=1)
    # The priors leave each driver about half a degree of freedom. A few weeks that agree prove no precision.
    spent = np.minimum(np.count_nonzero(np.einsum("ijj->ij", information) > 1e-5, axis=1) / 2, weeks / 4)
    dispersion = squares / np.maximum(weeks - 1 - spent, 1) + LEAST_VARIANCE + 0.1 * 0.5**weeks
    score = score + np.einsum("ijk,ik->ij", information, around)
    return Likelihood(information / dispersion[:, None, None], score / dispersion[:, None])


def _centred(table: Floats) -> Floats:
    return np.asarray(table - table.mean(axis=1, keepdims=True))


def _discount_shared_weeks(likelihood: Likelihood, scores: Floats, category: Integers) -> Likelihood:
    """A thousand products that shared one hot week are not a thousand witnesses to its cause (Kish's design effect)."""
    together = (group_sums(scores, category) ** 2).sum(axis=1)
    apart = group_sums(np.einsum("it,it->i", scores, scores), category)
    surplus = np.maximum(ratio(together, apart) - 1, 0)[category, None]
    return likelihood.blurred(surplus * _CATEGORY_WIDE / (np.einsum("ijj->ij", likelihood.information) + 1e-6))


def _screen(likelihood: Likelihood) -> tuple[Likelihood, Floats, Floats]:
    """Move an impossible elasticity to the edge of the possible, so that it cannot drag its category along."""
    variance = PRIOR_VARIANCE.copy()
    variance[[PRICE, PROMO]] = 0, 1e4
    alone = likelihood.blurred(variance)
    precision = np.maximum(alone.information[:, PRICE, PRICE], 1e-9)
    estimate, doubt = PRIOR_MEAN[PRICE] + alone.slope_at(PRIOR_MEAN)[:, PRICE] / precision, 2.5 / np.sqrt(precision)
    beyond = np.maximum(estimate - doubt, 0) + np.minimum(estimate + doubt - STEEPEST, 0)
    score = likelihood.score - likelihood.information[:, :, PRICE] * beyond[:, None]
    return Likelihood(likelihood.information, score), precision, beyond
