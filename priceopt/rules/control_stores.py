"""The prices of a control store, which makes the changes that are forced on its own shelf and no others."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from priceopt.arrays import Flags, Integers
from priceopt.errors import PriceoptError
from priceopt.results import Basis, Origin, PriceChoice
from priceopt.rules.constraints import least_moves
from priceopt.rules.formulation import Formulation, formulate
from priceopt.rules.verification import verify_prices
from priceopt.shelf import FirstSource, is_first


def control_prices(basis: Basis, prices: pa.Table, own: Integers) -> Integers:
    """The new prices of a store whose shelf has the prices `own`. `prices` is its region's finished price table.

    Where the region is forced from the same price, the store gets the region's tag, unless that would strain a gap on
    its shelf. Any other forced change makes its smallest move.
    """
    first = is_first(basis.state)
    # Every store gets the region's first prices, which therefore follow no family here.
    state = basis.state.supposing(first_source=[FirstSource.DECISION.value if each else None for each in first])
    choice = PriceChoice.of(prices)
    old = prices["old_price"].to_numpy()
    new = choice.new_price
    families = _families(prices)

    def whole_families(rows: Flags) -> Flags:
        return np.isin(families, families[rows])

    own = np.where(first, new, own)
    differs = own != old
    # The shelf as it was priced has the last trusted price in place of a doubtful one.
    today = np.where(differs | first, own, state.shelf["price"].to_numpy())
    alike = ~whole_families(differs)
    # A decision to keep a price holds for every store, and a change that waits for a tag waits in every store.
    waiting = alike & (choice.binding_rule == "max_changes")
    kept = (choice.outcome == "held") & ((choice.origin == Origin.PERSON) | waiting)
    # An index is that of the region's prices, and says nothing of this shelf.
    forced = (choice.outcome == "forced") & (choice.binding_rule != "max_competitor_index") & ~first
    shared = whole_families(forced) & alike & (new != old)
    demand = replace(basis.demand, held=("it is in a control store",) * len(own))
    while True:
        settled = np.select([shared, kept], [new, today], np.nan)  # These take the place of the decisions.
        formulation = formulate(state.supposing(price=today, given_price=today, decided_price=settled), demand)
        moves = np.rint(formulation.response.follows @ least_moves(formulation.lines)).astype(np.int64)
        if not (straining := shared & _straining(formulation, moves)).any():
            _verify(formulation, today, moves)
            return np.where(moves != 0, today + moves, own)
        shared &= ~whole_families(straining)


def _families(prices: pa.Table) -> Integers:
    """A number for each product, which only the members of one family share."""
    codes = prices["family"].combine_chunks().dictionary_encode().indices.fill_null(-1).to_numpy()
    return np.where(codes < 0, -1 - np.arange(len(codes)), codes)


def _straining(formulation: Formulation, moves: Integers) -> Flags:
    """The products whose move breaks a gap, or widens one that is broken."""
    rows = np.zeros(len(moves), np.bool_)
    for gap in formulation.shelf.gaps:
        dear, cheap = int(moves[gap.dear.row]), int(moves[gap.cheap.row])
        if (dear or cheap) and not gap.widened_to().holds(dear, cheap):
            rows[gap.dear.row] |= dear > 0
            rows[gap.cheap.row] |= cheap < 0
    return rows


def _verify(formulation: Formulation, today: Integers, moves: Integers) -> None:
    state, response = formulation.state, formulation.response
    table = {
        "sku": state.shelf["sku"],
        "old_price": today,
        "new_price": today + moves,
        "units_before": response.units,
        "units_after": np.maximum(response.units_after(least_moves(formulation.lines)), 0),
        "outcome": np.where(moves != 0, "forced", "held"),
    }
    if broken := verify_prices(state, pa.table(table), demand=formulation.demand):
        problem = f"a control store's prices in region {state.region} break a rule, which is a bug in priceopt"
        raise PriceoptError(f"{problem}: {'; '.join(broken[:5])}")
