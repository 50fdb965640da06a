"""The prices of a control store, which makes the changes that are forced on its own shelf and no others."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Flags, Integers
from priceopt.errors import PriceoptError
from priceopt.inputs.schemas import RegionInputs
from priceopt.results import DECISION, Basis
from priceopt.rules.constraints import least_moves
from priceopt.rules.formulation import Formulation, formulate
from priceopt.rules.verification import verify_prices


def control_prices(basis: Basis, prices: pa.Table, own: Integers) -> Integers:
    """The new prices of a store whose shelf has the prices `own`. `prices` is its region's finished price table.

    Where the region is forced from the same price, the store gets the region's tag, unless that would strain a gap on
    its shelf. Any other forced change makes its smallest move.
    """
    old, new = (prices[name].to_numpy() for name in ("old_price", "new_price"))
    families = _families(prices)

    def whole_families(rows: Flags) -> Flags:
        return np.isin(families, families[rows])

    differs = own != old
    # The shelf as it was priced has the last trusted price in place of a doubtful one.
    today = np.where(differs, own, basis.inputs.shelf["price"].to_numpy())
    alike, held = ~whole_families(differs), _has(prices, "outcome", "held")
    # A decision to keep a price holds for every store, and a change that waits for a tag waits in every store.
    kept = held & (_has(prices, "rule", DECISION) | (alike & _has(prices, "rule", "max_changes")))
    # An index is that of the region's prices, and says nothing of this shelf.
    forced = _has(prices, "outcome", "forced") & ~_has(prices, "rule", "max_competitor_index")
    shared = whole_families(forced) & alike & (new != old)
    demand = replace(basis.demand, held=("it is in a control store",) * len(own))
    while True:
        formulation = formulate(_shelf(basis.inputs, today, np.select([shared, kept], [new, today])), demand)
        moves = np.rint(formulation.response.follows @ least_moves(formulation.lines)).astype(np.int64)
        if not (straining := shared & _straining(formulation, moves)).any():
            _verify(formulation, today, moves)
            return np.where(moves != 0, today + moves, own)
        shared &= ~whole_families(straining)


def _families(prices: pa.Table) -> Integers:
    """A number for each product, which only the members of one family share."""
    codes = prices["family"].combine_chunks().dictionary_encode().indices.fill_null(-1).to_numpy()
    return np.where(codes < 0, -1 - np.arange(len(codes)), codes)


def _has(prices: pa.Table, column: str, value: str) -> Flags:
    return np.asarray(pc.equal(prices[column], value).fill_null(False).to_numpy())


def _shelf(inputs: RegionInputs, today: Integers, fixed: Integers) -> RegionInputs:
    """`fixed` has the new prices that are settled, and 0 for the others. They take the place of the decisions."""
    shelf = inputs.shelf
    for name, values in (("price", today), ("decided_price", fixed)):
        shelf = shelf.set_column(shelf.column_names.index(name), shelf.field(name), pa.array(values, mask=values == 0))
    return replace(inputs, shelf=shelf)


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
    inputs, response = formulation.inputs, formulation.response
    table = {
        "sku": inputs.shelf["sku"],
        "old_price": today,
        "new_price": today + moves,
        "units_before": response.units,
        "units_after": np.maximum(response.units_after(least_moves(formulation.lines)), 0),
        "outcome": np.where(moves != 0, "forced", "held"),
    }
    if broken := verify_prices(inputs, pa.table(table)):
        problem = f"a control store's prices in region {inputs.region} break a rule, which is a bug in priceopt"
        raise PriceoptError(f"{problem}: {'; '.join(broken[:5])}")
