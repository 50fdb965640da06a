"""Basket guards and price gaps as rows over the lines' moves.

A guard is scaled so that its load is a share of its basket. A gap has whole weights, so that floats judge it exactly.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from priceopt.arrays import Floats, Indices
from priceopt.rules.constraints import Constraints, Label
from priceopt.rules.evaluation import references
from priceopt.rules.response import Response
from priceopt.rules.shelf.baskets import Basket, baskets
from priceopt.rules.shelf.gaps import Gap
from priceopt.shelf import ShelfState


class _Guard(NamedTuple):
    label: Label
    rows: Indices
    weights: Floats
    """Of those products' moves."""
    cap: float
    pressing: bool


def basket_guards(state: ShelfState, response: Response) -> tuple[Constraints, Constraints]:
    """The guards that never ask for a change, and the pressing ones in their order of rank."""
    region, *parts = groups = baskets(state)
    guards = [
        *_weekly(state, response, [region]),
        *_units(state, response),
        *_weekly(state, response, parts),
        *_competitor(state, response, groups),
        *_yearly(state, response, groups),
    ]
    passive, pressing = ([guard for guard in guards if guard.pressing is kind] for kind in (False, True))
    return _as_rows(passive, response), _as_rows(pressing, response)


def _as_rows(guards: Sequence[_Guard], response: Response) -> Constraints:
    starts = np.cumsum([0, *(len(guard.rows) for guard in guards)])
    weights = np.concatenate([np.empty(0), *(guard.weights for guard in guards)])
    columns = np.concatenate([np.empty(0, np.intp), *(guard.rows for guard in guards)])
    by_product = csr_array((weights, columns, starts), shape=(len(guards), len(response.units)))
    at_most = np.array([guard.cap - guard.label.offset for guard in guards], np.float64)
    return Constraints(by_product @ response.follows, at_most, tuple(guard.label for guard in guards))


def _label(rule: str, index: str, basket: Basket, offset: float = 0.0, enforced: bool = False) -> Label:
    words = f"the cap on the {index}{f' of {basket.name}' if basket.name else ''} ({rule})"
    return Label(rule, words, regional=basket.name is None, enforced=enforced, offset=offset)


def _weekly(state: ShelfState, response: Response, groups: Sequence[Basket]) -> Iterator[_Guard]:
    """`sum(units * move) / sum(units * price) <= cap`"""
    prices = state.shelf["price"].to_numpy()
    for basket in groups:
        units = response.units[basket.rows]
        if basket.max_index_rise and (base := (units * prices[basket.rows]).sum()) > 0:
            label = _label(basket.weekly_rule, "price index", basket)
            yield _Guard(label, basket.rows, units / base, float(basket.max_index_rise.share), pressing=True)


def _units(state: ShelfState, response: Response) -> Iterator[_Guard]:
    """`sum(slopes @ move) / sum(units) <= cap`"""
    if (cap := state.settings.rules_for(state.region).max_units_drop) and (total := response.units.sum()) > 0:
        label = Label("max_units_drop", "the floor on total units (max_units_drop)", regional=True)
        weights = response.slopes.sum(axis=0) / total
        yield _Guard(label, np.arange(len(weights)), weights, float(cap.share), pressing=True)


def _competitor(state: ShelfState, response: Response, groups: Sequence[Basket]) -> Iterator[_Guard]:
    """`sum(units * (price + move)) / sum(units * competitor price) <= cap`"""
    prices, theirs = (state.shelf[name].to_numpy() for name in ("price", "competitor_price"))
    for basket in groups:
        rows = basket.rows[~np.isnan(theirs[basket.rows])]
        units, enforced = response.units[rows], basket.enforce_competitor
        if basket.max_competitor_index and (base := (units * theirs[rows]).sum()) > 0:
            today = float((units * prices[rows]).sum() / base)
            label = _label("max_competitor_index", "competitor index", basket, today, enforced)
            yield _Guard(label, rows, units / base, float(basket.max_competitor_index.share), pressing=enforced)


def _yearly(state: ShelfState, response: Response, groups: Sequence[Basket]) -> Iterator[_Guard]:
    """`sum(reference units * (price + move)) / sum(reference units * reference price) - 1 <= cap`"""
    prices = state.shelf["price"].to_numpy()
    then, weights = references(state, response.units)
    for basket in groups:
        rows, units = basket.rows, weights[basket.rows]
        if basket.max_index_rise_per_year and (base := (units * then[rows]).sum()) > 0:
            today = float((units * (prices[rows] - then[rows])).sum() / base)
            label = _label("max_index_rise_per_year", "yearly price index", basket, today)
            yield _Guard(label, rows, units / base, float(basket.max_index_rise_per_year.share), pressing=False)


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
