"""What moves in cost have done to a plan: which reached their prices, and which did not."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from priceopt.arrays import Flags, Floats
from priceopt.money import Currency
from priceopt.rules.evaluation import Evaluation, evaluate_moves
from priceopt.rules.shelf.catalogue import LEAST_COST_MOVE
from priceopt.shelf import cost_plus_prices, flags, floats


def unanswered_cost_moves(prices: pa.Table, currency: Currency) -> pa.Table:
    """The rows of a price table whose cost, VAT or deposit has moved since the price was set, and whose price stays.

    Three columns are added: `margin_then`, `margin_now`, and `weekly_cost`, the profit that the move takes at today's
    units. That is negative where a cost has fallen. The costliest come first. A cost that is in doubt is left out.
    """
    price = floats(prices["old_price"])
    moved = np.abs(cost_plus_prices(prices, "old_price") / price - 1).round(9) >= float(LEAST_COST_MOVE)
    rows = prices.filter(moved & (floats(prices["new_price"]) == price) & flags(prices["doubt"].is_null()))

    def per_unit(cost: str, vat: str, deposit: str) -> tuple[Floats, Floats]:
        goods = floats(rows["old_price"]) - floats(rows[deposit].fill_null(0))
        net = np.maximum(goods, 1) / currency.scale / (1 + floats(rows[vat]))
        return net - floats(rows[cost]), net

    profit_then, net_then = per_unit("cost_when_set", "vat_when_set", "deposit_when_set")
    profit_now, net_now = per_unit("unit_cost", "vat_rate", "deposit_in_price")
    weekly_cost = (profit_then - profit_now) * floats(rows["units_before"])
    added = {"margin_then": profit_then / net_then, "margin_now": profit_now / net_now, "weekly_cost": weekly_cost}
    for name, values in added.items():
        rows = rows.append_column(name, pa.array(values))
    return rows.take(np.argsort(-np.abs(weekly_cost), kind="stable"))


class UpliftSources(NamedTuple):
    """They add up to the uplift. A spreadsheet could earn the first two."""

    from_costs: float
    """From the part of each move that goes toward its cost-plus price, and no further."""
    from_dearer_basket: float
    """From raising every price alike, by as much as the rest of the moves raise the index."""
    from_better_prices: float
    """From choosing which prices rise and which fall, at that same index."""


def uplift_sources(figures: Evaluation, uplift: float, avoiding_loss: Flags) -> UpliftSources:
    """`avoiding_loss` marks the forced changes whose gain is reported apart. They are made first, and count nowhere."""
    state = figures.state
    price = floats(state.shelf["price"])
    owed = np.nan_to_num(cost_plus_prices(state.shelf) - price)
    forced = np.where(avoiding_loss, figures.moves, 0.0)
    passed_on = np.where(avoiding_loss, forced, np.clip(figures.moves, np.minimum(owed, 0), np.maximum(owed, 0)))
    basket = float(figures.units_before @ price)
    rise = float(figures.units_before @ (figures.moves - passed_on)) / basket if basket > 0 else 0.0
    steps = (forced, passed_on, passed_on + rise * price)
    gains = [float(evaluate_moves(state, figures.demand, moves).contribution.sum()) for moves in steps]
    return UpliftSources(gains[1] - gains[0], gains[2] - gains[1], uplift - gains[2] + gains[0])
