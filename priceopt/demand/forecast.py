"""One region's fitted model, and the units that it expects in weeks to come."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.availability import MIN_ELASTICITY
from priceopt.demand.feasts import Feasts
from priceopt.demand.groups import ratio
from priceopt.demand.history import History
from priceopt.demand.holidays import category_feast_lift, holiday_lift
from priceopt.demand.level import filter_level
from priceopt.demand.offers import Offer
from priceopt.demand.regressors import (
    INFLATION,
    LAGGED_DISCOUNT,
    PRICE,
    RIVALS,
    TREND,
    Market,
    calendar_regressors,
    effect,
    offer_regressors,
)
from priceopt.demand.residuals import Residuals, moving_rate, normalised
from priceopt.demand.shrinkage import Posterior

_MAX_DIVERSION = 0.9
"""Of the sales that a dearer product loses, some always leave the category."""
_MAX_ELASTICITY = -0.01
"""The solver needs every slope to fall."""


@dataclass(frozen=True)
class Estimate:
    """What the whole chain's sales say about each of a region's products."""

    coefficients: Floats
    """As (products, REGRESSORS); the other fields are (products,)."""
    sampling_error: Floats
    """Of the elasticity, if the model is right."""
    shared_error: Floats
    diversion_error: Floats
    own_error: Floats
    """Of the elasticity from the product's own sales alone, in all regions."""
    contrary: Flags
    """Sales rose with the price, or fell faster than price can explain."""
    model_error: Floats
    substitution_exponent: float = 0.0
    """The chain's."""
    tested: float = 0.0
    """How far control stores have settled the size of the chain's response, from 0 to 1."""

    @property
    def standard_error(self) -> Floats:
        return np.asarray(np.hypot(self.sampling_error, self.model_error))


def estimate(posterior: Posterior, own_precision: Floats, implausible: Floats) -> Estimate:
    """The mean of the posterior, given that demand falls with a product's own price and not with its rivals' prices."""
    mean, variance = posterior.mean[:, PRICE], posterior.covariance[:, PRICE, PRICE]
    error = np.sqrt(variance)
    # The mean of a normal distribution cut off at zero; erfcx keeps it accurate far out in either tail.
    below_zero = mean - error * np.sqrt(2 / np.pi) / erfcx(mean / error / np.sqrt(2))
    elasticity = np.clip(below_zero, MIN_ELASTICITY, _MAX_ELASTICITY)
    coefficients = posterior.mean + posterior.covariance[:, :, PRICE] * ((elasticity - mean) / variance)[:, None]
    coefficients[:, RIVALS] = np.clip(coefficients[:, RIVALS], 0, _MAX_DIVERSION)
    # The trend was there to keep a slow change from being put down to price. Trends seldom last,
    # so the level takes over from here.
    coefficients[:, TREND] = 0
    # Inflation makes a price look lower, never higher. The opposite is the answer to a rise of many prices at once,
    # which the study of priceopt's own changes must still see.
    coefficients[:, INFLATION] = np.maximum(coefficients[:, INFLATION], 0)
    return Estimate(
        coefficients,
        sampling_error=error,
        shared_error=posterior.shared_error,
        diversion_error=np.sqrt(posterior.covariance[:, RIVALS, RIVALS]),
        own_error=1 / np.sqrt(np.maximum(own_precision, 1e-6)),
        contrary=(implausible != 0) | (mean >= 0) | (mean < MIN_ELASTICITY),
        model_error=np.zeros(len(mean)),
    )


class Forecast(NamedTuple):
    rate: Floats
    """Units in a store of weight 1, as (products, coming weeks)."""
    error: Floats
    """Of the first week's level, as a share of it."""
    past: Floats
    """The units that the history's weeks would have had at that level, as (products, weeks)."""


@dataclass(frozen=True)
class Fit:
    history: History
    market: Market
    estimate: Estimate
    country: str | None

    def past_rate(self) -> Floats:
        """The fitted units in a store of weight 1, by product and week of the history."""
        driven = self._effect(self.history.offer, np.arange(self.history.weeks))
        return driven * moving_rate(self.history.units, self.history.exposure * driven)

    def forecast(self, first_week: int, offer: Offer) -> Forecast:
        """For the weeks of the offer, which start at this numbered week."""
        history = self.history
        past, coming = np.arange(history.weeks), first_week - history.first_week + np.arange(offer.promo.shape[1])
        driven = self._effect(history.offer.then(offer), np.concatenate([past, coming]))
        weeks, base = history.first_week + np.concatenate([past, coming]), history.exposure * driven[:, : len(past)]
        feasts = Feasts.of(weeks, self.country)
        lift = category_feast_lift(history.units, base, self.market.category, feasts)
        residuals = Residuals.of(history.units, base * lift[:, : len(past)])
        lift *= holiday_lift(residuals, self.market.category, weeks, feasts)
        base *= lift[:, : len(past)]
        level, error = _level(history.units, base, coming - len(past))
        return Forecast(level * lift[:, len(past) :] * driven[:, len(past) :], error, base * level[:, :1])

    def _effect(self, offer: Offer, weeks: Integers) -> Floats:
        """Of an offer whose weeks are these, counted from the history's first."""
        coefficients = self.estimate.coefficients
        regressors = offer_regressors(self.market, offer, coefficients)
        # No dip follows a deal across a gap in the weeks.
        regressors[LAGGED_DISCOUNT, :, 1:][:, np.diff(weeks) > 1] = 0
        return effect(coefficients, regressors, calendar_regressors(self.history, self.market.category, weeks))


def _level(units: Floats, base: Floats, ahead: Integers) -> tuple[Floats, Floats]:
    """The level is followed in units and not in logs, so that it is a mean however many weeks have no sales."""
    residuals = Residuals.of(units, base)
    overall = ratio(units.sum(axis=1), base.sum(axis=1))[:, None]
    # Big weeks count for more, but less than in proportion: they are promotions, whose success varies.
    level = filter_level(ratio(residuals.rate, overall) * (1 + residuals.winsorised), normalised(np.sqrt(base)))
    expected = np.maximum(level.ahead(ahead), 0)
    return expected * overall, np.minimum(ratio(np.sqrt(level.variance), expected[:, 0], 1.0), 1)
