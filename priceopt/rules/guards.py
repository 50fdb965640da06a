"""Basket guards and price gaps as rows over the lines' moves.

A guard is scaled so that its load is a share of its basket. A gap has whole weights, so that floats judge it exactly.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from priceopt.arrays import Flags, Floats, Indices
from priceopt.rules.constraints import Constraints, Label
from priceopt.rules.evaluation import in_yearly_index, references, unit_earnings
from priceopt.rules.response import Response
from priceopt.rules.shelf.baskets import Basket, baskets
from priceopt.rules.shelf.catalogue import RULES
from priceopt.rules.shelf.gaps import Gap
from priceopt.shelf import ShelfState, cost_plus_prices, floats, is_first


class _Guard(NamedTuple):
    label: Label
    rows: Indices
    weights: Floats
    """Of those products' moves."""
    room: float
    """The most that those moves may weigh."""
    pressing: bool


def basket_guards(
    state: ShelfState, response: Response, held: Flags, units_at_reference: Floats | None = None
) -> tuple[Constraints, Constraints]:
    """The guards that never ask for a change, and the pressing ones in their order of rank.

    `held` marks the products that cannot move this week.
    """
    region, *parts = groups = baskets(state)
    guards = [
        *_weekly(state, response, [region]),
        *_units(response, [region]),
        *_weekly(state, response, parts),
        *_units(response, parts),
        *_competitor(state, response, groups),
        *_margin(state, response, groups),
        *_yearly(state, response, groups, held, units_at_reference),
    ]
    passive, pressing = ([guard for guard in guards if guard.pressing is kind] for kind in (False, True))
    return _as_rows(passive, response), _as_rows(pressing, response)


def _as_rows(guards: Sequence[_Guard], response: Response) -> Constraints:
    starts = np.cumsum([0, *(len(guard.rows) for guard in guards)])
    weights = np.concatenate([np.empty(0), *(guard.weights for guard in guards)])
    columns = np.concatenate([np.empty(0, np.intp), *(guard.rows for guard in guards)])
    by_product = csr_array((weights, columns, starts), shape=(len(guards), len(response.units)))
    at_most = np.array([guard.room for guard in guards], np.float64)
    return Constraints(by_product @ response.follows, at_most, tuple(guard.label for guard in guards))


def _label(rule: str, basket: Basket, offset: float = 0.0) -> Label:
    words = RULES["max_index_rise" if rule == "max_category_index_rise" else rule].words
    of_basket = f" of {basket.name}" if basket.name else ""
    return Label(rule, f"{words}{of_basket} ({rule})", regional=basket.name is None, offset=offset)


def _weekly(state: ShelfState, response: Response, groups: Sequence[Basket]) -> Iterator[_Guard]:
    """`sum(units * move) / sum(units * price) <= cap`"""
    prices = state.shelf["price"].to_numpy()
    weights = response.units * ~is_first(state)
    for basket in groups:
        units = weights[basket.rows]
        if (cap := basket.guards.max_index_rise) and (base := units @ prices[basket.rows]) > 0:
            yield _Guard(_label(basket.weekly_rule, basket), basket.rows, units / base, float(cap.share), pressing=True)


def _units(response: Response, groups: Sequence[Basket]) -> Iterator[_Guard]:
    """`sum(slopes @ move) / sum(units) <= cap`. The moves of substitutes outside the basket count too."""
    for basket in groups:
        if (cap := basket.guards.max_units_drop) and (total := response.units[basket.rows].sum()) > 0:
            weights = response.slopes[basket.rows].sum(axis=0) / total
            rows = np.flatnonzero(weights)
            yield _Guard(_label("max_units_drop", basket), rows, weights[rows], float(cap.share), pressing=True)


def _competitor(state: ShelfState, response: Response, groups: Sequence[Basket]) -> Iterator[_Guard]:
    """`sum(units * (price + move)) / sum(units * competitor price) <= cap`"""
    prices, theirs = (state.shelf[name].to_numpy() for name in ("price", "competitor_price"))
    for basket in groups:
        rows = basket.rows[~np.isnan(theirs[basket.rows])]
        units = response.units[rows]
        if (cap := basket.guards.max_competitor_index) and (base := units @ theirs[rows]) > 0:
            today = float(units @ prices[rows] / base)
            label = _label("max_competitor_index", basket, today)._replace(enforced=basket.enforce_competitor)
            yield _Guard(label, rows, units / base, float(cap.share) - today, pressing=label.enforced)


def _margin(state: ShelfState, response: Response, groups: Sequence[Basket]) -> Iterator[_Guard]:
    """`sum(units * profit) >= floor * sum(units * revenue)` at the new prices, where a product's profit counts."""
    floors = [(basket, float(least.share)) for basket in groups if (least := basket.guards.min_average_margin)]
    if not floors:
        return
    profit, revenue = unit_earnings(state, 0.0), unit_earnings(state, 1.0)
    for basket, floor in floors:
        rows = basket.rows[profit.rate[basket.rows] > 0]
        units = response.units[rows]
        if (base := units @ revenue.now[rows]) > 0:
            today = float(units @ profit.now[rows] / base)
            label = _label("min_average_margin", basket, today)._replace(is_floor=True)
            yield _Guard(label, rows, (floor - 1) * units * profit.rate[rows] / base, today - floor, pressing=True)


def _yearly(
    state: ShelfState, response: Response, groups: Sequence[Basket], held: Flags, units_at_reference: Floats | None
) -> Iterator[_Guard]:
    """`sum(units * (price + move)) / sum(units * reference price) - 1 <= cap`

    It holds for the reference week's units and for today's, or a cut on a product that no longer sells would make room
    for a rise on one that does. The room that a held product's higher cost has made is kept for that product.

    Today's units have already moved toward the prices that were cut, which leaves that guard slack enough to let the
    seasons in again. So where a fit knows this week's units at the reference prices, the cap holds for those too.
    """
    prices = floats(state.shelf["price"])
    then, units_then = references(state, response.units)
    weightings = [units_then, response.units * in_yearly_index(state)]
    if units_at_reference is not None and (prices != then).any():
        weightings.append(units_at_reference * in_yearly_index(state))
    owed = np.minimum(cost_plus_prices(state.shelf), then)
    prices = np.where(held & (owed > prices), owed, prices)
    for basket in groups:
        rows = basket.rows
        for units in {each[rows].tobytes(): each[rows] for each in weightings}.values():
            if (cap := basket.guards.max_index_rise_per_year) and (base := units @ then[rows]) > 0:
                today = float(units @ (prices[rows] - then[rows]) / base)
                label = _label("max_index_rise_per_year", basket, today)
                yield _Guard(label, rows, units / base, float(cap.share) - today, pressing=False)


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
