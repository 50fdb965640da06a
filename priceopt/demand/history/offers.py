"""What shoppers saw in each week: the price, the regular price and the promotion."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from priceopt.arrays import Flags, Floats
from priceopt.demand.groups import ratio
from priceopt.demand.history.deals import DEAL_DEPTH, PROMOTED, regular_prices
from priceopt.demand.history.rows import Rows


@dataclass(frozen=True)
class Offer:
    """Tables are (products, weeks)."""

    log_price: Floats
    """NaN where no store has a row."""
    promo: Floats
    """The share of the stores that flagged a promotion."""
    stated_regular: Floats | None = None
    """The log regular price where the sales give one, and NaN where they do not."""
    store_regular: Floats | None = None
    """The mean of the log regular prices inferred store by store; None for a single store."""

    @classmethod
    def of(cls, rows: Rows, weight: Floats, total: Floats) -> Self:
        """Stores count by `weight`, whose weekly sum is `total`: counting by units would let sales set the price."""

        def mean_log(cheapness: Floats, total: Floats) -> Floats:
            # The mean of 1 / price^2 is exact for an elasticity of -2, where a mean price would understate a local cut.
            return -0.5 * np.log(ratio(rows.weekly(cheapness), total, np.nan))

        stated = by_store = None
        if rows.regular_price is not None:
            given = weight * (rows.regular_price > 0)
            stated = mean_log(given / np.where(given, rows.regular_price, 1) ** 2, rows.weekly(given))
        if rows.stores > 1:
            # Deals in different stores and weeks would blur into a mean that never comes back to a level.
            (order, edges), cheapness = rows.series, np.empty(len(weight))
            cheapness[order] = np.exp(-2 * regular_prices(np.log(rows.price[order]), rows.promo[order], edges))
            by_store = mean_log(weight * cheapness, total)
        promo = ratio(rows.weekly(weight * rows.promo), total)
        return cls(mean_log(weight / rows.price**2, total), promo, stated, by_store)

    @cached_property
    def regular(self) -> Floats:
        """The log regular price of every week, stated or inferred."""
        if self.stated_regular is None:
            return regular_prices(self._shelf(), self.promo)
        stated, known = self.stated_regular, np.isfinite(self.stated_regular)
        if known.all():
            return stated
        # Some tills state it only in the weeks of a deal, so it also stands in for the price that was paid then.
        return np.where(known, stated, regular_prices(np.where(known, stated, self._shelf()), self.promo * ~known))

    @cached_property
    def discount(self) -> Floats:
        """The log price less the log regular price, so negative in a deal and positive in a short peak; else 0."""
        discount = self.log_price - self.regular
        discount[np.isnan(discount)] = 0
        return np.asarray(discount)

    @cached_property
    def deal(self) -> Flags:
        """The weeks of a promotion, flagged or not."""
        return (self.promo > PROMOTED) | (self.discount < -DEAL_DEPTH)

    def then(self, later: "Offer") -> "Offer":
        """These weeks followed by those. The regular prices of these stand, and help to infer the later ones."""
        log_price, promo = np.hstack([self.log_price, later.log_price]), np.hstack([self.promo, later.promo])
        regular = later._stated()
        if np.isnan(regular).any():
            whole = Offer(
                log_price, promo, np.hstack([self._stated(), regular]), np.hstack([self._shelf(), later._shelf()])
            )
            regular = whole.regular[:, self.promo.shape[1] :]
        return Offer(log_price, promo, np.hstack([self.regular, regular]))

    def _shelf(self) -> Floats:
        if self.store_regular is None:
            return self.log_price
        return np.where(np.isnan(self.log_price), np.nan, self.store_regular)

    def _stated(self) -> Floats:
        return np.full(self.promo.shape, np.nan) if self.stated_regular is None else self.stated_regular
