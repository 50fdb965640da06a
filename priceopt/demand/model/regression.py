"""What one region's own sales say about each product's coefficients.

A quasi-Poisson regression with a log link, by two steps of iteratively reweighted least squares:

    E(units[t]) = exposure[t] * exp(level[t] + coefficients @ regressors[t])

The level follows the state space model of `kalman`, so each step is generalised least squares. A slow change in sales
is therefore weak evidence about price, and a sharp one is strong.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.groups import group_sums, ratio
from priceopt.demand.history.availability import MIN_ELASTICITY
from priceopt.demand.history.deals import SAME_PRICE
from priceopt.demand.history.series import History
from priceopt.demand.model.feasts import Feasts
from priceopt.demand.model.holidays import category_feast_lift, holiday_lift
from priceopt.demand.model.kalman import LevelModel, cross_products
from priceopt.demand.model.level import MIN_VARIANCE, filter_level
from priceopt.demand.model.priors import PRIOR_MEAN, PRIOR_VARIANCE
from priceopt.demand.model.regressors import (
    COST_MOVE,
    DEAL,
    DISCOUNT,
    MIN_PRICE_RANGE,
    OWN_MOVE,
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
from priceopt.demand.model.residuals import Residuals, moving_rate, normalised
from priceopt.demand.model.steps import StepSums, common_changes, step_sums
from priceopt.demand.model.substitution import substitution_sums
from priceopt.demand.model.tree import Likelihood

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
_SHOCK_WEEKS = 6
"""The bandwidth that tells a week's shock from a season."""
_WEEKS_BEFORE_CHANGES = 13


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
    own_shock: Floats
    """The first of these two over the second is the error that the weeks' shocks give to all own changes alike."""


def regress(history: History, market: Market, country: str | None, sampled: Flags) -> RegionEvidence:
    """`sampled` picks the products that get score residuals."""
    weeks, prior = np.arange(history.weeks), np.tile(PRIOR_MEAN, (len(market.usual), 1))
    regressors, calendar = (
        offer_regressors(market, history.offer, history.moves, prior),
        calendar_regressors(history, market.category, weeks),
    )
    # A price or a regular price that has hardly moved is taken as constant.
    regressors[DISCOUNT, market.highest - market.lowest < MIN_PRICE_RANGE] = 0
    constant = ~repriced(history) & ~history.moves.own.any(axis=1)
    regressors[COST_MOVE, constant] = 0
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
    weight = residuals.weight * history.units.any(axis=1, keepdims=True)
    steps, response, own_shock = _against_unchanged(history, response, weight, residuals.noise, start)
    level_model = filter_level(response, residuals.weight).likeliest_model
    likelihood = _likelihood(cross_products(regressors, calendar, response, weight, level_model), weight, start)

    scores = residuals.winsorised * np.sqrt(residuals.precision)
    score_residuals = scores[sampled] * _centred(regressors[PRICE, sampled])
    return RegionEvidence(
        *_winsorise_elasticity(_apply_design_effect(likelihood, scores, market.category)),
        score_residuals,
        steps,
        substitution_sums(market, regressors, start, residuals),
        own_shock,
    )


def _against_unchanged(
    history: History, response: Floats, weight: Floats, noise: Floats, start: Floats
) -> tuple[StepSums, Floats, Floats]:
    """Use the products whose price held as controls, for the lasting steps and for priceopt's own changes.

    priceopt changes many prices in one week, so a quiet month would otherwise pass for their effect. Gives the steps,
    the response less such shocks, and `RegionEvidence.own_shock` for what the controls leave unknown of them.
    """
    regular, (cost, own) = history.offer.regular, history.moves
    ordinary = weight * ~history.offer.deal
    common, unknown = common_changes(response, ordinary / noise[:, None], np.abs(np.diff(regular)) <= SAME_PRICE)
    with_price = response - common + start[:, PRICE, None] * regular + start[:, COST_MOVE, None] * cost
    untouched = own == own[:, :1]
    steps = step_sums(with_price, ordinary * untouched, regular, cost, noise)
    if untouched.all():
        return steps, response, np.zeros(2)
    lately = np.arange(history.weeks) >= untouched.all(axis=0).argmin() - _WEEKS_BEFORE_CHANGES
    shocks = (common - gaussian_filter1d(common, _SHOCK_WEEKS)) * lately
    change = np.diff(own)
    pull = change * weight[:, 1:] / noise[:, None]
    return steps, response - shocks, np.array([np.sqrt((unknown * pull.sum(axis=0) ** 2).sum()), (pull * change).sum()])


def _starting_values(units: Floats, base: Floats, regressors: Floats, calendar: Floats, prior: Floats) -> Floats:
    """The posterior mode after one step from the `prior` mean, as (products, REGRESSORS).

    Expanding about a point halfway to each week's units keeps a tenfold peak from throwing the step.
    """
    halfway = (base * moving_rate(units, base) + units) / 2
    response, weight = np.log(ratio(halfway, base, 1.0)) + ratio(units, halfway, 1.0), normalised(halfway)
    sums = cross_products(
        regressors, calendar, _centred(response), weight, np.tile(_STARTING_LEVEL_MODEL, (len(prior), 1))
    )
    likelihood, centre = _likelihood(sums, weight, prior), PRIOR_MEAN.copy()
    if regressors[OWN_MOVE].any():
        # One product's change says little. If they all say that the history misleads, each must start from there.
        alone = likelihood.marginalised(PRIOR_VARIANCE)
        precision = alone.information[:, OWN_MOVE, OWN_MOVE].sum() + 1 / PRIOR_VARIANCE[OWN_MOVE]
        centre[OWN_MOVE] += alone.gradient_at(PRIOR_MEAN)[:, OWN_MOVE].sum() / precision
    return likelihood.mode(centre, PRIOR_VARIANCE)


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
    variance[[PROMO, DEAL, DISCOUNT]] = _FLAT_VARIANCE
    alone = likelihood.of_some([PRICE], PRIOR_MEAN, variance)
    precision = np.maximum(alone.information[:, 0, 0], 1e-9)
    estimate = PRIOR_MEAN[PRICE] + alone.gradient_at(PRIOR_MEAN[[PRICE]])[:, 0] / precision
    margin = _IMPLAUSIBLE_SDS / np.sqrt(precision)
    beyond = np.maximum(estimate - margin, 0) + np.minimum(estimate + margin - MIN_ELASTICITY, 0)
    score = likelihood.score - likelihood.information[:, :, PRICE] * beyond[:, None]
    return Likelihood(likelihood.information, score), precision, beyond
