"""How far priceopt's own published changes have moved each price, as far as they reached the shelf."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Flags, Floats
from priceopt.demand.groups import positions
from priceopt.demand.weekly_sales import WeeklySales
from priceopt.weeks import Week

_USUAL_MARKDOWN = 0.1
"""In logs. Up to this, a gap between the price paid and the tag is taken to last, as a loyalty discount does."""
_SAME_PRICE = 0.02
_PRICES = ("old_price", "new_price")
CHANGE_COLUMNS = ("sku", *_PRICES, "outcome")


def chosen_changes(prices: pa.Table) -> pa.Table:
    """The changes of a PRICES table that priceopt chose. A forced one follows a cost, which competitors share."""
    chosen = (pc.field("old_price") != pc.field("new_price")) & (pc.field("outcome") == "changed")
    return prices.select(CHANGE_COLUMNS).filter(chosen)


@dataclass(frozen=True)
class OwnMoves:
    """In log prices, for the products of a `WeeklySales`."""

    path: Floats
    """(products, weeks). The sum of the changes so far, each counted as far as the prices paid show it."""
    regular: Flags
    """(products, weeks). The weeks that sold at a regular price."""
    published: Floats
    """The price that the last change set, in major units; NaN for a product that priceopt has not changed."""
    count: Floats
    """Of each product's changes."""

    @classmethod
    def of(cls, changes: dict[Week, pa.Table], sales: WeeklySales, *, known: Flags, deal: Flags, scale: int) -> Self:
        """`changes` come from `chosen_changes`. `known` marks the weeks that show demand without a flagged promotion.

        A tag that was hung late, in some stores or never, or a change that the grocer undid, counts in part or not.
        A week that looked like a `deal` to the fit is none if it sold at the published price.
        """
        paid = np.log(sales.paid)
        path, regular = np.zeros_like(paid), known.copy()
        earlier, markdown, reached, count = np.zeros((4, len(paid)))
        old, new, last_paid = np.full((3, len(paid)), np.nan)
        for column in range(paid.shape[1]):
            if table := changes.get(sales.first + column):
                row = positions(table["sku"], sales.skus)
                before, after = (np.log(np.asarray(table[name])[row >= 0] / scale) for name in _PRICES)
                row = row[row >= 0]
                earlier[row] += _part_made(before, old[row], new[row])
                count[row] += 1
                gap = last_paid[row] - before
                markdown[row] = np.where(np.abs(gap) < _USUAL_MARKDOWN, gap, 0)
                old[row], new[row], reached[row] = before, after, after - before
            regular[:, column] &= ~deal[:, column] | (np.abs(paid[:, column] - markdown - new) < _SAME_PRICE)
            seen = regular[:, column] & ~np.isnan(paid[:, column])
            last_paid = np.where(seen, paid[:, column], last_paid)
            reached = np.where(seen, _part_made(last_paid - markdown, old, new), reached)
            path[:, column] = earlier + reached
        return cls(path, regular, np.exp(new), count)


def _part_made(price: Floats, old: Floats, new: Floats) -> Floats:
    """How much of the step from `old` to `new` a price has made; 0 where there is no step."""
    return np.nan_to_num(np.clip(price, np.minimum(old, new), np.maximum(old, new)) - old)
