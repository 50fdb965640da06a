"""What one region's own sales say about each product's coefficients.

A quasi-Poisson regression with a log link, by two steps of iteratively reweighted least squares:

    E(units[t]) = exposure[t] * exp(level[t] + coefficients @ regressors[t])

The level follows the state space model of `kalman`, so each step is generalised least squares. A slow change in sales
is therefore weak evidence about price, and a sharp one is strong.
"""

from dataclasses import dataclass, replace

import numpy as np

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.availability import MIN_ELASTICITY
from priceopt.demand.feasts import Feasts
from priceopt.demand.groups import group_sums, ratio
from priceopt.demand.history import History
from priceopt.demand.holidays import category_feast_lift, holiday_lift
from priceopt.demand.kalman import LevelModel, cross_products
from priceopt.demand.level import MIN_VARIANCE, filter_level
from priceopt.demand.likelihood import Likelihood
from priceopt.demand.model_error import StepSums, step_sums
from priceopt.demand.regressors import (
    DEAL,
    DISCOUNT,
    MIN_PRICE_RANGE,
    PRICE,
    PROMO,
    REGRESSORS,
    RIVALS,
    Market,
    calendar_regressors,
    effect,
    offer_regressors,
    repriced,
    rivals_loss,
)
from priceopt.demand.residuals import Residuals, moving_rate, normalised
from priceopt.demand.shrinkage import PRIOR_MEAN, PRIOR_VARIANCE
from priceopt.demand.substitution import substitution_sums

_STARTING_LEVEL_MODEL = LevelModel(drift_variance=0.5, ar_variance=0, persistence=0)
"""The first step lets the level move freely. A calm level would let inflation take the blame for a fading product."""
_CATEGORY_WIDE = np.arange(REGRESSORS) >= RIVALS
"""The regressors that are much the same for all products of a category."""
_SHORT_RECORD_VARIANCE = 0.1
"""Added to the dispersion, and halved for each week on record: a few weeks that agree prove no precision."""
_LARGE_LIFT = 0.2
"""From this share of the units on, a holiday's week says nothing of the prices that came with it."""
_FLAT_VARIANCE = 1e4
"""A prior that says nothing."""
_IMPLAUSIBLE_SDS = 2.5
"""How far past the possible an elasticity must lie to be called so. Under 1% of sound products get there by chance."""


@dataclass(frozen=True)
class RegionEvidence:
    likelihood: Likelihood
    own_precision: Floats
    """Of the elasticity from the product's sales alone, where a deal may have any effect."""
    implausible: Floats
    """How far that elasticity is, beyond doubt, above 0 or below the steepest; 0 for most products."""
    score_residuals: Floats
    """Each week's standardised residual times its centred log price, as (sampled products, weeks)."""
    steps: StepSums
    substitution: Floats


def regress(history: History, market: Market, country: str | None, sampled: Flags) -> RegionEvidence:
    """`sampled` picks the products that get score residuals."""
    weeks, prior = np.arange(history.weeks), np.tile(PRIOR_MEAN, (len(market.usual), 1))
    regressors, calendar = (
        offer_regressors(market, history.offer, prior),
        calendar_regressors(history, market.category, weeks),
    )
    # A price or a regular price that has hardly moved is taken as constant.
    regressors[DISCOUNT, market.highest - market.lowest < MIN_PRICE_RANGE] = 0
    constant = ~repriced(history)
    regressors[PRICE, constant] = regressors[DISCOUNT, constant]
    base = history.exposure * effect(prior, regressors, calendar)
    # Holidays come with deals, and their peaks would be put down to the price.
    lift = category_feast_lift(history.units, base, market.category, Feasts.of(history.first_week + weeks, country))
    ordinary = np.abs(lift - 1) < _LARGE_LIFT
    ordinary |= ~(ordinary & (history.units > 0)).any(axis=1, keepdims=True)
    history = replace(history, units=history.units * ordinary, exposure=history.exposure * ordinary)
    start = _starting_values(history.units, base * ordinary, regressors, calendar, prior)

    regressors[RIVALS] = rivals_loss(market, regressors, start)
    base = history.exposure * effect(start, regressors, calendar)
    residuals = Residuals.of(history.units, base)
    base *= holiday_lift(residuals, market.category, history.first_week + weeks)
    residuals = Residuals.of(history.units, base)
    # The working response: log units less the regressors' effect, to first order, which a week without sales has too.
    response = _centred(np.log(residuals.rate) + residuals.winsorised)
    level_model = filter_level(response, residuals.weight).likeliest_model
    weight = residuals.weight * history.units.any(axis=1, keepdims=True)
    likelihood = _likelihood(cross_products(regressors, calendar, response, weight, level_model), weight, start)

    scores = residuals.winsorised * np.sqrt(residuals.precision)
    score_residuals = scores[sampled] * _centred(regressors[PRICE, sampled])
    steps = step_sums(response, weight * ~history.offer.deal, history.offer.regular, residuals.noise, start[:, PRICE])
    return RegionEvidence(
        *_winsorise_elasticity(_apply_design_effect(likelihood, scores, market.category)),
        score_residuals,
        steps,
        substitution_sums(market, regressors, start, residuals),
    )


def _starting_values(units: Floats, base: Floats, regressors: Floats, calendar: Floats, prior: Floats) -> Floats:
    """The posterior mode after one step from the `prior` mean, as (products, REGRESSORS).

    Expanding about a point halfway to each week's units keeps a tenfold peak from throwing the step.
    """
    halfway = (base * moving_rate(units, base) + units) / 2
    response, weight = np.log(ratio(halfway, base, 1.0)) + ratio(units, halfway, 1.0), normalised(halfway)
    sums = cross_products(
        regressors, calendar, _centred(response), weight, np.tile(_STARTING_LEVEL_MODEL, (len(prior), 1))
    )
    return _likelihood(sums, weight, prior).mode(PRIOR_MEAN, PRIOR_VARIANCE)


def _likelihood(sums: Floats, weight: Floats, around: Floats) -> Likelihood:
    """From the cross products of a least-squares step that starts at the coefficients `around`.

    The information is `X' inv(V) X / dispersion`, and the score `X' inv(V) (y + X @ around) / dispersion`.
    """
    information, score, squares = sums[:, :-1, :-1], sums[:, :-1, -1], sums[:, -1, -1]
    weeks = np.count_nonzero(weight, axis=1)
    # The priors leave each regressor about half a degree of freedom.
    spent = np.minimum(np.count_nonzero(np.einsum("ijj->ij", information) > 1e-5, axis=1) / 2, weeks / 4)
    dispersion = squares / np.maximum(weeks - 1 - spent, 1) + MIN_VARIANCE + _SHORT_RECORD_VARIANCE * 0.5**weeks
    score = score + np.einsum("ijk,ik->ij", information, around)
    return Likelihood(information / dispersion[:, None, None], score / dispersion[:, None])


def _centred(table: Floats) -> Floats:
    return np.asarray(table - table.mean(axis=1, keepdims=True))


def _apply_design_effect(likelihood: Likelihood, scores: Floats, category: Integers) -> Likelihood:
    """Products that shared one hot week are not independent evidence of its cause.

    Kish's design effect is the variance of a category's summed `scores` (products, weeks) over the sum of their
    variances. It multiplies the variance of the coefficients whose regressors the category shares.
    """
    together = (group_sums(scores, category) ** 2).sum(axis=1)
    apart = group_sums(np.einsum("it,it->i", scores, scores), category)
    surplus = np.maximum(ratio(together, apart) - 1, 0)[category, None]
    return likelihood.marginalised(surplus * _CATEGORY_WIDE / (np.einsum("ijj->ij", likelihood.information) + 1e-6))


def _winsorise_elasticity(likelihood: Likelihood) -> tuple[Likelihood, Floats, Floats]:
    """Move an impossible elasticity to the edge of the possible, so that it cannot drag its category along.

    Also gives the precision of each product's own elasticity, and how far it was moved.
    """
    variance = PRIOR_VARIANCE.copy()
    variance[PRICE], variance[[PROMO, DEAL, DISCOUNT]] = 0, _FLAT_VARIANCE
    alone = likelihood.marginalised(variance)
    precision = np.maximum(alone.information[:, PRICE, PRICE], 1e-9)
    estimate = PRIOR_MEAN[PRICE] + alone.gradient_at(PRIOR_MEAN)[:, PRICE] / precision
    margin = _IMPLAUSIBLE_SDS / np.sqrt(precision)
    beyond = np.maximum(estimate - margin, 0) + np.minimum(estimate + margin - MIN_ELASTICITY, 0)
    score = likelihood.score - likelihood.information[:, :, PRICE] * beyond[:, None]
    return Likelihood(likelihood.information, score), precision, beyond
