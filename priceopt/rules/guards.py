"""Basket guards as rows over the lines' moves. Each is scaled so that its load is a share of its basket."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from priceopt.arrays import Floats, Indices
from priceopt.inputs.schemas import RegionInputs
from priceopt.rules.constraints import Constraints, Label
from priceopt.rules.response import Response
from priceopt.rules.shelf.baskets import Basket, baskets


class _Guard(NamedTuple):
    label: Label
    rows: Indices
    weights: Floats
    """Of those products' moves."""
    cap: float
    pressing: bool


def basket_guards(inputs: RegionInputs, response: Response) -> tuple[Constraints, Constraints]:
    """The guards that never ask for a change, and the pressing ones in their order of rank."""
    region, *parts = groups = baskets(inputs)
    guards = [
        *_weekly(inputs, response, [region]),
        *_units(inputs, response),
        *_weekly(inputs, response, parts),
        *_competitor(inputs, response, groups),
        *_yearly(inputs, response, groups),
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


def _weekly(inputs: RegionInputs, response: Response, groups: Sequence[Basket]) -> Iterator[_Guard]:
    """`sum(units * move) / sum(units * price) <= cap`"""
    prices = inputs.shelf["price"].to_numpy()
    for basket in groups:
        units = response.units[basket.rows]
        if basket.max_index_rise and (base := (units * prices[basket.rows]).sum()) > 0:
            label = _label(basket.weekly_rule, "price index", basket)
            yield _Guard(label, basket.rows, units / base, float(basket.max_index_rise.share), pressing=True)


def _units(inputs: RegionInputs, response: Response) -> Iterator[_Guard]:
    """`sum(slopes @ move) / sum(units) <= cap`"""
    if (cap := inputs.settings.rules_for(inputs.region).max_units_drop) and (total := response.units.sum()) > 0:
        label = Label("max_units_drop", "the floor on total units (max_units_drop)", regional=True)
        weights = response.slopes.sum(axis=0) / total
        yield _Guard(label, np.arange(len(weights)), weights, float(cap.share), pressing=True)


def _competitor(inputs: RegionInputs, response: Response, groups: Sequence[Basket]) -> Iterator[_Guard]:
    """`sum(units * (price + move)) / sum(units * competitor price) <= cap`"""
    prices, theirs = (inputs.shelf[name].to_numpy() for name in ("price", "competitor_price"))
    for basket in groups:
        rows = basket.rows[~np.isnan(theirs[basket.rows])]
        units, enforced = response.units[rows], basket.enforce_competitor
        if basket.max_competitor_index and (base := (units * theirs[rows]).sum()) > 0:
            today = float((units * prices[rows]).sum() / base)
            label = _label("max_competitor_index", "competitor index", basket, today, enforced)
            yield _Guard(label, rows, units / base, float(basket.max_competitor_index.share), pressing=enforced)


def _yearly(inputs: RegionInputs, response: Response, groups: Sequence[Basket]) -> Iterator[_Guard]:
    """`sum(reference units * (price + move)) / sum(reference units * reference price) - 1 <= cap`"""
    prices, then, weights = (inputs.shelf[name].to_numpy() for name in ("price", "reference_price", "reference_units"))
    then, weights = np.where(np.isnan(then), prices, then), np.where(np.isnan(weights), response.units, weights)
    for basket in groups:
        rows, units = basket.rows, weights[basket.rows]
        if basket.max_index_rise_per_year and (base := (units * then[rows]).sum()) > 0:
            today = float((units * (prices[rows] - then[rows])).sum() / base)
            label = _label("max_index_rise_per_year", "yearly price index", basket, today)
            yield _Guard(label, rows, units / base, float(basket.max_index_rise_per_year.share), pressing=False)
