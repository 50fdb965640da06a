"""One week's prices and costs as arrays in the order of this week's shelf, so that weeks can be compared."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Flags, Floats
from priceopt.inputs.schemas import RegionInputs
from priceopt.publishing import StoredPrices
from priceopt.results import DOUBT_RULES
from priceopt.storage import Root
from priceopt.weeks import Week

_IMPLAUSIBLE_COST = 1.5
"""A cost of this many times the net price is no loss leader: one of the two is wrong."""
_COLUMNS = ["sku", "old_price", "new_price", "unit_cost", "vat_rate", "units_before", "rule"]


@dataclass(frozen=True)
class Snapshot:
    """A value for each product of the shelf. It is NaN where that week lacks the product or the value."""

    week: Week
    products: int
    """How many that week had, whether or not they are still on the shelf."""
    price: Floats
    """The baseline's, in minor units."""
    new_price: Floats
    cost: Floats
    units: Floats
    """In all the region's stores."""
    on_promotion: Flags
    doubted: Flags
    """Held, because its price or cost was far from an earlier week's."""
    implausible: Flags
    """Its cost is far above its price."""

    @classmethod
    def of_shelf(cls, inputs: RegionInputs) -> Self:
        shelf = inputs.shelf
        price, cost = _floats(shelf["price"]), _floats(shelf["unit_cost"])
        implausible = _implausible(price, cost, _floats(shelf["vat_rate"]), inputs)
        unknown, doubted = np.full(len(shelf), np.nan), _doubted(shelf["hold_rule"])
        on_promotion = _flags(pc.less_equal(shelf["promotion_from"], pa.scalar(inputs.week.monday)))
        return cls(inputs.week, len(shelf), price, unknown, cost, unknown, on_promotion, doubted, implausible)

    @classmethod
    def read(cls, root: Root, stored: StoredPrices, inputs: RegionInputs) -> Self:
        table = stored.read(root, _COLUMNS)
        rows = table.drop_columns("sku").take(pc.index_in(inputs.shelf["sku"], table["sku"].combine_chunks()))
        price, cost = _floats(rows["old_price"]), _floats(rows["unit_cost"])
        return cls(
            week=stored.week,
            products=len(table),
            price=price,
            new_price=_floats(rows["new_price"]),
            cost=cost,
            units=_floats(rows["units_before"]) / stored.coverage,
            on_promotion=_flags(pc.equal(rows["rule"], "promotions")),
            doubted=_doubted(rows["rule"]),
            implausible=_implausible(price, cost, _floats(rows["vat_rate"]), inputs),
        )

    @property
    def trusted(self) -> Flags:
        """The products whose price and cost other weeks may be measured against."""
        return ~np.isnan(self.price) & ~self.doubted & ~self.implausible


def differs(values: Floats, others: Floats, factor: float) -> Flags:
    """Where one is at least `factor` times the other. False where either is NaN."""
    return np.asarray((values != others) & ((values >= others * factor) | (others >= values * factor)))


def replaced(table: pa.Table, name: str, rows: Flags, values: pa.Array | pa.ChunkedArray | Floats) -> pa.Table:
    """The table with `values` in these rows of a column. NaN becomes null."""
    field = table.field(name)
    new = pa.array(values, from_pandas=True) if isinstance(values, np.ndarray) else values
    column = pc.if_else(rows, new.cast(field.type), table[name])
    return table.set_column(table.schema.get_field_index(name), field, column)


def _floats(column: pa.ChunkedArray) -> Floats:
    return np.asarray(column.to_numpy(), np.float64)


def _flags(column: pa.ChunkedArray) -> Flags:
    return np.asarray(column.fill_null(False).to_numpy())


def _doubted(rules: pa.ChunkedArray) -> Flags:
    return _flags(pc.is_in(rules, pa.array(DOUBT_RULES)))


def _implausible(price: Floats, cost: Floats, vat_rate: Floats, inputs: RegionInputs) -> Flags:
    return cost * (1 + vat_rate) * inputs.settings.money.scale > _IMPLAUSIBLE_COST * price
