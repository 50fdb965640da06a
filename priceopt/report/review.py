"""Which changes most need a person's look, and why."""

from enum import IntFlag

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Flags
from priceopt.results import changed
from priceopt.rules.shelf.catalogue import CATALOGUE, Role

LARGE = 0.1
"""A move of this share of the price, or more."""
_THIN_EVIDENCE = ("category", "weak", "none")
_NO_LIMITS = ("evidence", "promotion_notice_days", "min_pass_through")
_LIMITS = tuple(rule.name for rule in CATALOGUE if (rule.side or rule.role is Role.GAP) and rule.name not in _NO_LIMITS)


class Concern(IntFlag):
    """`rows.js` has their words, in this order."""

    FORCED = 1
    LARGE = 2
    THIN_EVIDENCE = 4
    NEAR_A_LIMIT = 8
    LOSES_MONEY = 16


def review_order(prices: pa.Table) -> pa.Table:
    """The changed rows of a PRICES table, those that most need a look first.

    Forced changes lead, then those with the most concerns, and among equals those that move the most money. The columns
    `concerns` (a `Concern`) and `urgency` are added; the second compares across regions.
    """
    rows = changed(prices)
    size = np.abs(rows["new_price"].to_numpy() / rows["old_price"].to_numpy() - 1)
    forced = _among(rows["outcome"], ("forced",))
    flags = {
        Concern.FORCED: forced,
        Concern.LARGE: size.round(9) >= LARGE,
        Concern.THIN_EVIDENCE: _among(rows["evidence"], _THIN_EVIDENCE),
        Concern.NEAR_A_LIMIT: _among(rows["binding_rule"], _LIMITS) & ~forced,
        Concern.LOSES_MONEY: (rows["contribution"].to_numpy().round(2) < 0) & ~forced,
    }
    concerns = sum(concern.value * flagged for concern, flagged in flags.items())
    stake = size * np.abs(rows["revenue_before"].to_numpy())
    urgency = len(flags) * forced + np.sum(list(flags.values()), axis=0) + stake / (1 + stake)
    rows = rows.append_column("concerns", pa.array(concerns)).append_column("urgency", pa.array(urgency))
    return rows.take(np.argsort(-urgency, kind="stable"))


def _among(column: pa.ChunkedArray, values: tuple[str, ...]) -> Flags:
    return np.asarray(pc.is_in(column, pa.array(values)).to_numpy(), np.bool_)
