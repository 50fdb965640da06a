"""What a region's plan would earn at other prices, by the demand that it was made with."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from priceopt.arrays import Floats
from priceopt.results import Basis


@dataclass(frozen=True, eq=False)
class Repricing:
    """Moves are in minor units, from the shelf as it was priced, where a doubtful price is the last trusted one."""

    basis: Basis
    prices: pa.Table
    revenue_rate: Floats
    """What one minor unit on the price adds to a unit's revenue."""
    profit_rate: Floats
    """The same for profit. It is zero for a product whose profit the plan does not count."""
    revenue: Floats
    """Of one unit at the shelf's price."""
    margin: Floats

    @classmethod
    def of(cls, basis: Basis, prices: pa.Table) -> Self:
        shelf = basis.inputs.shelf
        rate = 1 / (basis.inputs.settings.money.scale * (1 + shelf["vat_rate"].to_numpy()))
        revenue = rate * (shelf["price"].to_numpy() - shelf["deposit_in_price"].fill_null(0).to_numpy())
        margin = revenue - shelf["unit_cost"].to_numpy()
        disbelieved = (margin < 0) & (prices["profit_before"].to_numpy() == 0)
        counted = ~np.isnan(margin) & ~disbelieved
        return cls(basis, prices, rate, rate * counted, revenue, np.where(counted, margin, 0))

    def moves(self, new_prices: Floats) -> Floats:
        kept = new_prices == self.prices["old_price"].to_numpy()
        return np.where(kept, 0.0, new_prices - self.basis.inputs.shelf["price"].to_numpy())

    def columns(self, moves: Floats) -> dict[str, Floats]:
        """The columns of PRICES that follow from the moves.

        No product loses more than all its sales, and a rise sends no more to its rivals once it sells nothing.
        """
        before, lost = self.prices["units_before"].to_numpy(), self._units_lost(moves)
        felt = np.where(moves > 0, np.divide(before, lost, out=np.ones_like(lost), where=lost > before), 1.0)
        lost = self._units_lost(felt * moves)
        after = np.where(felt < 1, 0.0, np.maximum(before - lost, 0))
        borne = np.divide(before - after, lost, out=np.ones_like(lost), where=lost != 0)
        margins = borne * (self.margin + self.profit_rate * moves / 2)
        halfway = self.profit_rate * (before + after) / 2 - felt * self._margin_lost(margins)
        return {
            "units_after": after,
            "revenue_after": (self.revenue + self.revenue_rate * moves) * after,
            "profit_after": (self.margin + self.profit_rate * moves) * after,
            "contribution": moves * halfway + 0.0,  # Adding zero clears the sign of -0.0.
        }

    def profit_slopes(self) -> Floats:
        """How much the region's profit rises for each minor unit on one price, at the plan's prices."""
        moves = self.moves(self.prices["new_price"].to_numpy())
        units, margins = self.prices["units_after"].to_numpy(), self.margin + self.profit_rate * moves
        return np.asarray(self.profit_rate * units - self._margin_lost(margins))

    def _units_lost(self, moves: Floats) -> Floats:
        return np.asarray(self.basis.demand.slopes @ moves / self.basis.inputs.settings.money.scale)

    def _margin_lost(self, margins: Floats) -> Floats:
        """Over all products, for each minor unit on one price."""
        return np.asarray(self.basis.demand.slopes.T @ margins / self.basis.inputs.settings.money.scale)
