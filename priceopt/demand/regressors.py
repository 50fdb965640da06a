"""What moves a product's sales: the regressors of the model."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.groups import distinct, group_sums, positions, ratio
from priceopt.demand.history import History, Offer

PRICE, PROMO, PROMO_PRICE, LAGGED_CUT, RIVALS = range(5)
"""The log price, the promotion, the two multiplied, that product a week earlier, and the rivals' loss of appeal."""
OFFER_REGRESSORS = 5
"""Those that prices and promotions decide. The cosines and sines of two yearly waves follow, and a trend."""
TREND = OFFER_REGRESSORS + 4
REGRESSORS = TREND + 1

MIN_PRICE_RANGE = 0.02
"""Any change in sales that happens to fall beside a smaller price move would pass for a huge elasticity."""
_EXTRAPOLATION = 0.5
"""How far past the log prices on record the curve is followed."""
_MAX_EFFECT = 12.0
"""In logs. Only a mistyped price goes this far, and it must not overflow the fit."""
_SEASON_WEEKS = 60
"""With less history than this, a season cannot be told from a trend."""
_YEAR = 365.25 / 7
_PROMO_WEIGHT = 0.001
"""Of a promoted week in the usual price: next to nothing, unless there are no other weeks."""
NO_CATEGORY = 0


def category_numbers(skus: pa.Array, products: pa.Table) -> Integers:
    """A number for each SKU's category."""
    category = positions(products["category"], distinct(products["category"])) + 1
    return category[positions(skus, products["sku"])]


@dataclass(frozen=True)
class Market:
    """Where a region's products usually stand. Regressors are measured from here."""

    category: Integers
    share: Floats
    """Of the category's revenue; 0 without a category, as such products are not each other's rivals."""
    usual: Floats
    """The mean log price, outside promotions as far as there are such weeks."""
    lowest: Floats
    highest: Floats

    @classmethod
    def of(cls, history: History, products: pa.Table) -> Self:
        category, log_price = category_numbers(history.skus, products), history.offer.log_price
        seen = ~np.isnan(log_price)
        weight = seen * (1 + _PROMO_WEIGHT - history.offer.promo)
        usual = (np.where(seen, log_price, 0) * weight).sum(axis=1) / weight.sum(axis=1)
        last_year = history.units[:, -52:].sum(axis=1)
        revenue = last_year * np.exp(usual) * (category != NO_CATEGORY)
        share = ratio(revenue, group_sums(revenue, category)[category])
        return cls(category, share, usual, np.fmin.reduce(log_price, axis=1), np.fmax.reduce(log_price, axis=1))

    @property
    def repriced(self) -> Flags:
        return self.highest - self.lowest >= MIN_PRICE_RANGE

    def from_usual(self, log_price: Floats) -> Floats:
        """By product and week, and no further from the prices on record than the curve can be trusted."""
        return (
            np.clip(log_price, self.lowest[:, None] - _EXTRAPOLATION, self.highest[:, None] + _EXTRAPOLATION)
            - self.usual[:, None]
        )


def among_rivals(values: Floats, share: Floats, category: Integers) -> Floats:
    """For each product and week, the sum of `values` over the others in its category, weighted by their shares."""
    own = share[:, None] * values
    return np.asarray(group_sums(own, category)[category] - own)


def offer_regressors(market: Market, offer: Offer, coefficients: Floats) -> Floats:
    """As (OFFER_REGRESSORS, products, weeks). The rivals' loss depends on `coefficients` (products, REGRESSORS)."""
    regressors = np.empty((OFFER_REGRESSORS, *offer.promo.shape))
    regressors[PRICE], regressors[PROMO] = _fill_gaps(market.from_usual(offer.log_price), offer.promo), offer.promo
    np.multiply(offer.promo, regressors[PRICE], out=regressors[PROMO_PRICE])
    regressors[LAGGED_CUT, :, 0], regressors[LAGGED_CUT, :, 1:] = 0, regressors[PROMO_PRICE, :, :-1]
    regressors[RIVALS] = rivals_loss(market, regressors, coefficients)
    return regressors


def rivals_loss(market: Market, regressors: Floats, coefficients: Floats) -> Floats:
    """The share of the category's revenue that the other products lose by their own prices and promotions.

    One coefficient, the diversion, then says how much of it comes to this product. Every promotion helps to measure
    it, where a coefficient for the rivals' prices alone would rest on little.
    """
    own = np.einsum("ik,kit->it", coefficients[:, :LAGGED_CUT], regressors[:LAGGED_CUT])
    return among_rivals(own, -market.share, market.category)


def calendar_regressors(history: History, weeks: Integers) -> Floats:
    """The waves and the trend as (5, weeks), for weeks counted from the history's first."""
    angle = 2 * np.pi * (history.first_week + weeks) / _YEAR
    waves = np.array([np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)])
    return np.vstack([waves * (history.weeks >= _SEASON_WEEKS), (weeks - history.weeks / 2) / _YEAR])


def effect(coefficients: Floats, regressors: Floats, calendar: Floats) -> Floats:
    """What the regressors multiply units by, `exp(coefficients @ regressors)`, as (products, weeks)."""
    total = np.einsum("ik,kit->it", coefficients[:, :OFFER_REGRESSORS], regressors)
    total += np.einsum("ik,kt->it", coefficients[:, OFFER_REGRESSORS:], calendar)
    return np.asarray(np.exp(total.clip(-_MAX_EFFECT, _MAX_EFFECT, out=total), out=total))


def _fill_gaps(price: Floats, promo: Floats) -> Floats:
    """A week without a row has the last price that was not a promotion, or else the usual price."""
    missing = np.isnan(price)
    gaps = missing.any(axis=1)
    regular = np.where(missing[gaps] | (promo[gaps] > 0.5), -1, np.arange(price.shape[1]))
    latest = np.maximum.accumulate(regular, axis=1)
    carried = np.where(latest < 0, 0.0, np.take_along_axis(price[gaps], latest, axis=1))
    price[gaps] = np.where(missing[gaps], carried, price[gaps])
    return price
