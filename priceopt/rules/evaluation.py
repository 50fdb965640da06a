"""Units, profit, revenue, margin and indexes for any prices. Plans, edits and what-ifs all take their figures here."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from priceopt.arrays import Flags, Floats, Integers
from priceopt.rules.shelf.terms import shelf_terms
from priceopt.shelf import ShelfState, floats, has_ended, is_first

if TYPE_CHECKING:
    from priceopt.demand import Demand


class UnitEarnings(NamedTuple):
    """What one unit of each product earns now, net of VAT and deposit, and how much more for each minor unit."""

    now: Floats
    rate: Floats

    def after(self, moves: Floats) -> Floats:
        return self.now + self.rate * moves


def unit_earnings(state: ShelfState, revenue_weight: float) -> UnitEarnings:
    """A weight of 0 gives profit, and 1 gives revenue. A product without a cost makes no profit at any price.

    Nor does one that seems to sell at a loss too large to mend: believing that loss would cut its substitutes' prices.
    """
    shelf = state.shelf
    rate = 1 / (state.settings.money.scale * (1 + shelf["vat_rate"].to_numpy()))
    price = shelf["price"].to_numpy() - shelf["deposit_in_price"].fill_null(0).to_numpy()
    cost = floats(shelf["unit_cost"])
    if revenue_weight < 1 and (losing := np.flatnonzero(cost > rate * price).tolist()):
        terms = shelf_terms(state.supposing(losing))
        cost[[row for row, own in zip(losing, terms, strict=True) if own.margin_out_of_reach]] = np.nan
    rate = np.where(np.isnan(cost), revenue_weight * rate, rate)
    return UnitEarnings(rate * price - (1 - revenue_weight) * np.nan_to_num(cost), rate)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A set of prices beside today's. Arrays follow the shelf, and amounts are weekly, in major units, net of VAT."""

    state: ShelfState
    demand: "Demand"
    moves: Floats
    """In minor units, from the trusted prices."""
    unit_profit: UnitEarnings
    unit_revenue: UnitEarnings
    units_before: Floats
    units_after: Floats
    contribution: Floats
    """Each move's part of the rise in profit, with its effect on other products."""

    def columns(self) -> dict[str, Floats]:
        """Named as in PRICES."""
        return {
            "units_before": self.units_before,
            "units_after": self.units_after,
            "revenue_before": self.unit_revenue.now * self.units_before,
            "revenue_after": self.unit_revenue.after(self.moves) * self.units_after,
            "profit_before": self.unit_profit.now * self.units_before,
            "profit_after": self.unit_profit.after(self.moves) * self.units_after,
            "contribution": self.contribution,
        }

    def total(self, column: str) -> float:
        return float(self.columns()[column].sum())

    def growth(self, figure: str) -> float:
        """Of "units", "revenue" or "profit": 0.01 is 1% more."""
        return _growth(self.total(f"{figure}_before"), self.total(f"{figure}_after"))

    def margin(self, when: Literal["before", "after"]) -> float | None:
        """Profit as a share of revenue, over the products whose profit counts."""
        revenue = math.fsum(self.columns()[f"revenue_{when}"][self.unit_profit.rate > 0])
        return self.total(f"profit_{when}") / revenue if revenue > 0 else None

    @property
    def index_change(self) -> float:
        """Of the shelf prices, weighted by current units."""
        prices = floats(self.state.shelf["price"])
        weights = self.units_before * ~(has_ended(self.state) | is_first(self.state))
        return _growth(math.fsum(weights * prices), math.fsum(weights * (prices + self.moves)))

    @property
    def yearly_index(self) -> tuple[float, float]:
        """Today's prices and the new ones against the reference prices."""
        reference, weights = references(self.state, self.units_before)
        prices = floats(self.state.shelf["price"])
        base = math.fsum(weights * reference)
        return _growth(base, math.fsum(weights * prices)), _growth(base, math.fsum(weights * (prices + self.moves)))

    def profit_slopes(self) -> Floats:
        """How much the region's profit rises for each further minor unit on one price."""
        on_all_margins = self.demand.slopes.T @ self.unit_profit.after(self.moves) / self.state.settings.money.scale
        return np.asarray(self.unit_profit.rate * self.units_after - on_all_margins)


def evaluate(state: ShelfState, demand: "Demand", prices: Integers | Floats) -> Evaluation:
    """`prices` are in minor units. One that equals the given price stays, even where that price is in doubt."""
    given, trusted = (state.shelf[name].to_numpy() for name in ("given_price", "price"))
    return evaluate_moves(state, demand, np.where(prices == given, 0.0, prices - trusted))


def evaluate_moves(state: ShelfState, demand: "Demand", moves: Floats) -> Evaluation:
    """No product loses more than all its sales, and a rise sends no more to its substitutes once it sells nothing.

    A contribution is a Shapley value. Profit is quadratic, so that is the move times the slope of profit halfway.
    """
    scale = state.settings.money.scale
    before = np.maximum(demand.units, 0)
    felt = felt_shares(before, demand.slopes @ moves / scale, moves)
    lost = demand.slopes @ (felt * moves) / scale
    after = np.where(felt < 1, 0.0, np.maximum(before - lost, 0))
    borne = np.divide(before - after, lost, out=np.ones_like(lost), where=(after == 0) & (lost != 0))
    profit = unit_earnings(state, 0.0)
    on_all_margins = demand.slopes.T @ (borne * profit.after(moves / 2)) / scale
    halfway = profit.rate * (before + after) / 2 - felt * on_all_margins
    contribution = moves * halfway + 0.0  # Adding zero clears the sign of -0.0.
    return Evaluation(state, demand, moves, profit, unit_earnings(state, 1.0), before, after, contribution)


def felt_shares(units: Floats, lost: Floats, moves: Floats) -> Floats:
    """The share of each move that shoppers feel: all of it, but for a rise past the price at which nothing sells."""
    return np.divide(units, lost, out=np.ones_like(lost), where=(moves > 0) & (lost > units))


def references(state: ShelfState, units: Floats) -> tuple[Floats, Floats]:
    """Each product's reference price and its weight in a yearly index. `units` are today's."""
    prices, reference, weights = (floats(state.shelf[name]) for name in ("price", "reference_price", "reference_units"))
    weights = np.where(np.isnan(weights), units, weights) * in_yearly_index(state)
    return np.where(np.isnan(reference), prices, reference), weights


def in_yearly_index(state: ShelfState) -> Flags:
    """A first price counts only where it has a reference, as that of a successor does."""
    return ~(has_ended(state) | (is_first(state) & np.isnan(floats(state.shelf["reference_price"]))))


def _growth(before: float, after: float) -> float:
    return after / before - 1 if before > 0 else 0.0
