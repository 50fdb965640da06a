"""What moves a product's sales: the regressors of the model."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
from scipy.ndimage import gaussian_filter1d

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.groups import group_sums, positions, ratio
from priceopt.demand.history.deals import DEAL_DEPTH, LASTING_WEEKS
from priceopt.demand.history.moves import Moves
from priceopt.demand.history.offers import Offer
from priceopt.demand.history.series import History
from priceopt.demand.model.nests import IN_NEST

PRICE, COST_MOVE, OWN_MOVE, PROMO, DEAL, DISCOUNT, PROMO_DISCOUNT, LAGGED_DISCOUNT, RIVALS = range(9)
"""The log price, its parts that followed a cost and that priceopt chose, a flagged promotion, a deal without a flag,
the log price less the regular one, that times the flag, the discount of the week before, and the rivals' loss of
appeal. The coefficient of PRICE is the response to the regular price. Those of its parts and of the discounts are what
such a price adds to it."""
OFFER_REGRESSORS = 9
"""Those that prices and promotions decide. The cosines and sines of two yearly waves follow."""
TREND, INFLATION = OFFER_REGRESSORS + 4, OFFER_REGRESSORS + 5
REGRESSORS = INFLATION + 1

MIN_PRICE_RANGE = 0.02
"""Any change in sales that happens to fall beside a smaller price move would pass for a huge elasticity."""
_EXTRAPOLATION = 0.5
"""How far past the log prices on record the curve is followed."""
_MAX_EFFECT = 12.0
"""In logs. Only a mistyped price goes this far, and it must not overflow the fit."""
_MAX_LOSS = 0.99
_DOUBLING = math.log(2)
"""Past this, a deal's extra units are ever more stocked up or brought in by its display, and not taken from rivals."""
_SEASON_WEEKS = 60
"""With less history than this, a season cannot be told from a trend."""
_YEAR = 365.25 / 7
_INFLATION_WEEKS = 8
"""The bandwidth that smooths the price index. Inflation is slow, so a sharp step of many prices is still a step."""
_MIN_INDEX_PRODUCTS, _MIN_ONE_KIND = 8, 20
"""An index of fewer products follows their own costs, and not prices in general. The second is for one category."""
_MAX_INDEX_STEP = 0.3
"""In logs. A larger step of one product is a new pack or a slip."""
NO_CATEGORY = 0


@dataclass(frozen=True)
class Market:
    """Where a region's products usually stand. Regressors are measured from here."""

    category: Integers
    nest: Integers
    share: Floats
    """Of the category's revenue, times `share_factor`; 0 without a category, as such products are not rivals."""
    usual: Floats
    """The mean log regular price."""
    lowest: Floats
    highest: Floats
    share_factor: Floats | float = 1.0
    """The revenue that is at stake for its rivals, for each unit of its own. See `substitution`."""

    @classmethod
    def of(cls, history: History, products: pa.Table) -> Self:
        """`products` come from `numbered_groups`."""
        row, log_price = positions(history.skus, products["sku"]), history.offer.log_price
        category, nest = (np.asarray(products[name])[row] for name in ("category", "nest"))
        seen = ~np.isnan(log_price)
        usual = (history.offer.regular * seen).sum(axis=1) / seen.sum(axis=1)
        last_year = history.units[:, -52:].sum(axis=1)
        revenue = last_year * np.exp(usual) * (category != NO_CATEGORY)
        share = ratio(revenue, group_sums(revenue, category)[category])
        return cls(category, nest, share, usual, np.fmin.reduce(log_price, axis=1), np.fmax.reduce(log_price, axis=1))

    def from_usual(self, log_price: Floats) -> Floats:
        """By product and week, and no further from the prices on record than the curve can be trusted."""
        return (
            np.clip(log_price, self.lowest[:, None] - _EXTRAPOLATION, self.highest[:, None] + _EXTRAPOLATION)
            - self.usual[:, None]
        )


def repriced(history: History) -> Flags:
    """Whether the regular price has made a lasting move. The first and last weeks in stock cannot show one."""
    regular, known = history.offer.regular, history.exposure > 0
    for weeks in (known, known[:, ::-1]) * (LASTING_WEEKS - 1):
        weeks[np.arange(len(known)), weeks.argmax(axis=1)] = False
    highest, lowest = (
        regular.max(axis=1, where=known, initial=-np.inf),
        regular.min(axis=1, where=known, initial=np.inf),
    )
    return np.asarray(highest - lowest >= MIN_PRICE_RANGE)


def among_rivals(change: Floats, share: Floats, category: Integers, nest: Integers) -> Floats:
    """For each product and week, what the others' `change` of log units does to the log of the sales around it.

    Units are added up, and not their logs, or a doubling by promotion would pass for a larger diversion than a small
    move has. The others count partly by their shares of the category, and partly by their shares of the nest.
    """
    nest_share, nest_category = group_sums(share, nest), np.zeros(nest.max(initial=-1) + 1, dtype=np.int64)
    nest_category[nest] = category
    own, doubled = np.minimum(change, _DOUBLING), np.flatnonzero(change > _DOUBLING)
    # Twice as fast as expm1 and log1p, whose further digits nothing here needs.
    np.exp(own, out=own)
    own -= 1
    own.flat[doubled] += 2 * (change.flat[doubled] - _DOUBLING)
    own *= share[:, None]
    closer = ratio(np.asarray(IN_NEST), nest_share)
    by_nest = group_sums(own, nest)
    total = 1 + closer[:, None] * by_nest + (1 - IN_NEST) * group_sums(by_nest, nest_category)[nest_category]
    own *= (closer + 1 - IN_NEST)[nest, None]
    np.subtract(total[nest], own, out=own)
    return np.asarray(np.log(np.maximum(own, 1 - _MAX_LOSS, out=own), out=own))


def offer_regressors(market: Market, offer: Offer, moves: Moves, coefficients: Floats) -> Floats:
    """As (OFFER_REGRESSORS, products, weeks). The rivals' loss depends on `coefficients` (products, REGRESSORS)."""
    regressors = np.empty((OFFER_REGRESSORS, *offer.promo.shape))
    regressors[COST_MOVE], regressors[OWN_MOVE] = moves
    regressors[PROMO], regressors[DISCOUNT] = offer.promo, offer.discount
    np.multiply(offer.discount < -DEAL_DEPTH, 1 - offer.promo, out=regressors[DEAL])
    np.multiply(offer.promo, offer.discount, out=regressors[PROMO_DISCOUNT])
    # A week without a row gets the mean of the unflagged weeks. With no deal at all, every deal would seem to sell.
    missing = np.isnan(offer.log_price)
    gappy = np.flatnonzero(missing.any(axis=1))
    unflagged = ~missing[gappy] & (offer.promo[gappy] == 0)
    for table in regressors[DEAL], regressors[DISCOUNT]:
        table[gappy] += missing[gappy] * ratio((table[gappy] * unflagged).sum(axis=1), unflagged.sum(axis=1))[:, None]
    regressors[PRICE] = market.from_usual(offer.regular + regressors[DISCOUNT])
    regressors[LAGGED_DISCOUNT, :, 0], regressors[LAGGED_DISCOUNT, :, 1:] = 0, regressors[DISCOUNT, :, :-1]
    regressors[RIVALS] = rivals_loss(market, regressors, coefficients)
    return regressors


def rivals_loss(market: Market, regressors: Floats, coefficients: Floats) -> Floats:
    """The share of the category's revenue that the other products lose by their own prices and promotions.

    One coefficient, the diversion, then says how much of it comes to this product. Every promotion helps to measure
    it, where a coefficient for the rivals' prices alone would rest on little.
    """
    own = np.einsum("ik,kit->it", coefficients[:, :LAGGED_DISCOUNT], regressors[:LAGGED_DISCOUNT])
    return -among_rivals(own, market.share, market.category, market.nest)


def calendar_regressors(history: History, category: Integers, weeks: Integers) -> Floats:
    """The waves, the trend and inflation as (6, weeks), for weeks counted from the history's first."""
    angle = 2 * np.pi * (history.first_week + weeks) / _YEAR
    waves = np.array([np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)])
    inflation = _price_index(history, category).take(weeks, mode="clip")
    return np.vstack([waves * (history.weeks >= _SEASON_WEEKS), (weeks - history.weeks / 2) / _YEAR, inflation])


def _price_index(history: History, category: Integers) -> Floats:
    """The log of a chained Jevons index of the regular prices, smoothed and centred, as (weeks,)."""
    if len(category) < (_MIN_INDEX_PRODUCTS if np.ptp(category) else _MIN_ONE_KIND) or history.weeks < 2:
        return np.zeros(history.weeks)
    listed = history.listed[:, 1:] > 0
    # What priceopt chose is no inflation, and the index must not explain away what it did.
    steps = np.diff(history.offer.regular - history.moves.own)
    steps.clip(-_MAX_INDEX_STEP, _MAX_INDEX_STEP, out=steps)
    total, count = steps.sum(axis=0, where=listed), listed.sum(axis=0, dtype=np.int32) * 1.0
    rate = ratio(*(gaussian_filter1d(values, _INFLATION_WEEKS, mode="constant") for values in (total, count)))
    index = np.concatenate([[0], rate.cumsum()])
    return np.asarray(index - index.mean())


def effect(coefficients: Floats, regressors: Floats, calendar: Floats) -> Floats:
    """What the regressors multiply units by, `exp(coefficients @ regressors)`, as (products, weeks)."""
    total = np.einsum("ik,kit->it", coefficients[:, :OFFER_REGRESSORS], regressors)
    total += np.einsum("ik,kt->it", coefficients[:, OFFER_REGRESSORS:], calendar)
    return np.asarray(np.exp(total.clip(-_MAX_EFFECT, _MAX_EFFECT, out=total), out=total))
