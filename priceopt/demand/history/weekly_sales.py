"""A region's sales by product and week, and how much they vary by chance."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from priceopt.arrays import Flags, Floats
from priceopt.demand.groups import distinct, pick, positions, ratio
from priceopt.demand.history.rows import Rows, in_weeks, week_number
from priceopt.weeks import Week

_LEAST_VARIANCE = 0.03**2
"""No forecast of a product's week is better than 3%, however clean the sales look."""
_OUTLIER = 5.0
"""In standard deviations. A residual further out counts as this far in the estimate of the noise."""


@dataclass(frozen=True)
class WeeklySales:
    """Tables are (products, weeks), summed over the stores. A product without a row sold nothing."""

    skus: pa.Array
    first: Week
    units: Floats
    takings: Floats
    promoted: Flags
    arrived: Flags
    """(weeks,). Whether the week has any row."""

    @classmethod
    def of(cls, sales: pa.Table, first: Week, weeks: int) -> Self:
        """From a SALES table."""
        sales = in_weeks(sales, week_number(first), weeks)
        if not sales.num_rows:
            empty = np.zeros((0, weeks))
            return cls(pa.array([], pa.string()), first, empty, empty, empty > 0, np.zeros(weeks, dtype=bool))
        skus = distinct(sales["sku"])
        rows = Rows.of(sales, distinct(sales["store"]), skus, week_number(first), weeks)
        units, takings, promo = (rows.weekly(values) for values in (rows.units, rows.units * rows.price, rows.promo))
        return cls(skus, first, units, takings, promo > 0, np.asarray(rows.reporting().any(axis=0)))

    @property
    def paid(self) -> Floats:
        """The mean price in major units; NaN where nothing was sold."""
        return ratio(self.takings, self.units, np.nan)

    def column(self, week: Week) -> int:
        return week_number(week) - week_number(self.first)

    def select(self, skus: pa.ChunkedArray, week: Week | None = None) -> Self:
        """These products in this order, in one week or in all."""
        row = positions(skus, self.skus)
        weeks = slice(self.column(week), self.column(week) + 1) if week else slice(None)
        units, takings = pick(self.units[:, weeks], row), pick(self.takings[:, weeks], row)
        promo = pick(self.promoted[:, weeks].astype(float), row)
        return type(self)(skus.combine_chunks(), week or self.first, units, takings, promo > 0, self.arrived[weeks])


class Dispersion(NamedTuple):
    """Units with mean m have the variance `linear * m + quadratic * m ** 2`, as a negative binomial's do."""

    linear: float
    quadratic: float

    @classmethod
    def estimate(cls, squares: Floats, mean: Floats) -> "Dispersion":
        """From squared residuals as shares of their positive means, by reweighted least squares."""
        if not len(mean):
            return cls(1.0, _LEAST_VARIANCE)
        found = cls(0.5 * float(np.mean(squares * mean)), 0.5 * float(np.mean(squares)) + _LEAST_VARIANCE)
        for _ in range(4):
            # A square's own variance goes with the square of its mean.
            variance = found.relative_variance(mean)
            weight, capped, inverse = variance**-2, np.minimum(squares, _OUTLIER**2 * variance), 1 / mean
            centred = inverse - np.average(inverse, weights=weight)
            slope = ratio((weight * centred * capped).sum(), (weight * centred**2).sum())
            linear = float(np.clip(slope, 0, np.average(capped, weights=weight) / np.average(inverse, weights=weight)))
            found = cls(linear, max(float(np.average(capped - linear * inverse, weights=weight)), _LEAST_VARIANCE))
        return found

    def relative_variance(self, mean: Floats) -> Floats:
        """Of units over their mean; infinite where that is 0."""
        return ratio(np.asarray(self.linear), mean, np.inf) + self.quadratic
