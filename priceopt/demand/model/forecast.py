"""One region's fitted model, and the units that it expects in weeks to come."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.groups import ratio
from priceopt.demand.history.moves import Moves
from priceopt.demand.history.offers import Offer
from priceopt.demand.history.series import History
from priceopt.demand.model.feasts import Feasts
from priceopt.demand.model.holidays import category_feast_lift, holiday_lift
from priceopt.demand.model.level import filter_level
from priceopt.demand.model.posterior import Belief, Local
from priceopt.demand.model.regressors import (
    LAGGED_DISCOUNT,
    OWN_MOVE,
    PRICE,
    Market,
    calendar_regressors,
    effect,
    offer_regressors,
)
from priceopt.demand.model.residuals import Residuals, moving_rate, normalised


@dataclass(frozen=True)
class Estimate:
    """What the whole chain's sales say about each of a region's products."""

    coefficients: Floats
    """Of the regression, as (products, REGRESSORS). They explain the history; the other fields are (products,)."""
    sampling_error: Floats
    """Of the regression's elasticity, by chance alone."""
    diversion_error: Floats
    own_error: Floats
    """Of the elasticity from the product's own sales alone, in all regions."""
    contrary: Flags
    """Sales rose with the price, or fell faster than price can explain."""
    local: Local
    belief: Belief
    """What a change of the regular price would do, as far as that can be said without the margins."""
    substitution_exponent: float
    """The chain's."""


class Forecast(NamedTuple):
    rate: Floats
    """Units in a store of weight 1, as (products, coming weeks)."""
    error: Floats
    """Of the first week's level, as a share of it."""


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
        return Forecast(level * lift[:, len(past) :] * driven[:, len(past) :], error)

    def _effect(self, offer: Offer, weeks: Integers) -> Floats:
        """Of an offer whose weeks are these, counted from the history's first."""
        coefficients, past = self.estimate.coefficients.copy(), self.history.weeks
        cost, own = np.zeros((2, *offer.promo.shape))
        cost[:, :past] = self.history.moves.cost
        own[:, :past] = coefficients[:, OWN_MOVE, None] * self.history.moves.own
        # From the last regular price on, shoppers answer by the posterior, and not as they seemed to in the history.
        regular = self.market.from_usual(offer.regular[:, past - 1 :])
        correction = self.estimate.belief.elasticity - coefficients[:, PRICE]
        own[:, past:] = correction[:, None] * (regular[:, 1:] - regular[:, :1])
        coefficients[:, OWN_MOVE] = 1
        regressors = offer_regressors(self.market, offer, Moves(cost, own), coefficients)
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
