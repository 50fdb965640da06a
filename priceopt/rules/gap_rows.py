"""Gaps as rows over the lines' moves, with whole weights so that floats judge them exactly."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from priceopt.arrays import Floats
from priceopt.rules.constraints import Constraints, Label
from priceopt.rules.response import Response
from priceopt.rules.shelf.gaps import Gap

_HALF = 0.5
"""A gap's load is a whole number, and its limit lies half-way to the next."""


def gap_rows(gaps: Sequence[Gap], response: Response, highest: Floats, *, enforced: bool = False) -> Constraints:
    """`denominator * dear move - numerator * cheap move <= what today's prices leave`.

    `highest` is each line's highest move. No price of the cheap product can tell a ratio from its nearest fraction
    with a denominator up to that price, except at that very fraction. So the weights stay as small as the prices.
    """
    rises = np.maximum(response.follows @ highest, 0).astype(np.int64).tolist()
    weights, columns, at_most = list[int](), list[int](), list[float]()
    for gap in gaps:
        dear, cheap, ratio, slack = gap.dear, gap.cheap, gap.ratio, _HALF
        if ratio.denominator > (dearest := cheap.price + rises[cheap.row]):
            ratio = ratio.limit_denominator(dearest)
            slack = _HALF if ratio <= gap.ratio else -_HALF
        weights += (ratio.denominator, -ratio.numerator)
        columns += (dear.row, cheap.row)
        at_most.append(ratio.numerator * cheap.price - ratio.denominator * dear.price + slack)
    entries = (np.array(weights, np.float64), np.array(columns, np.intp), 2 * np.arange(len(gaps) + 1))
    by_product = csr_array(entries, shape=(len(gaps), len(response.units)))
    labels = tuple([Label(gap.rule, skus=(gap.dear.sku, gap.cheap.sku), enforced=enforced) for gap in gaps])
    return Constraints(by_product @ response.follows, np.array(at_most, np.float64), labels)
