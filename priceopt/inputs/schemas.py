"""The validated tables that the later stages rely on."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple, Self

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.measures import pack_amount
from priceopt.settings import Settings
from priceopt.weeks import Week

PRODUCTS = pa.schema(
    [
        pa.field("sku", pa.string(), nullable=False),
        ("description", pa.string()),
        ("category", pa.string()),
        ("brand", pa.string()),
        ("gtin", pa.string()),  # As written; the feeds validate it.
        ("size", pa.float64()),  # The whole pack, in `unit`: "6 x 330 ml" is 1980.
        ("unit", pa.string()),  # A key of measures.UNITS.
        pa.field("vat_rate", pa.float64(), nullable=False),  # 0.19; 0 where none is given.
        ("family", pa.string()),
        ("size_group", pa.string()),
        ("tier_group", pa.string()),
        ("tier", pa.string()),
        ("key_item", pa.bool_()),  # Null is false.
        ("deposit", pa.int64()),  # In minor units; null for none.
        # Null for by the piece. Else what the price is for, such as "kg" or "100 g", which `size` and `unit` repeat.
        ("sold_by", pa.string()),
        ("plu", pa.string()),
        ("size_text", pa.string()),  # The size as written, even where it cannot be read.
        ("drained_size", pa.float64()),  # In `unit`.
        ("supplier", pa.string()),
        ("first_week", pa.date32()),  # The Mondays of the first and the last week in which it is sold.
        ("last_week", pa.date32()),
        ("replaces", pa.string()),  # The SKU of its predecessor, which is in the list. They never form a circle.
    ]
)

# One row for each product on a region's shelves, sorted by SKU. Integer amounts are in minor units, with VAT.
SHELF = pa.schema(
    [
        *PRODUCTS,
        pa.field("price", pa.int64(), nullable=False),
        ("min_price", pa.int64()),
        ("max_price", pa.int64()),
        ("min_change", pa.int64()),
        ("min_change_share", pa.float64()),  # Where the baseline gives min_change as a percentage.
        pa.field("locked", pa.bool_(), nullable=False),
        ("last_changed", pa.date32()),
        ("unit_cost", pa.float64()),  # In major units, net of VAT. Null where it is missing.
        ("competitor_price", pa.int64()),  # The median over the competitors that have a price.
        ("deposit_in_price", pa.int64()),  # The part of `price` that is a deposit; null for none.
        ("region_median", pa.float64()),  # Of the product's prices in all regions; null if only one has it.
        ("promotion_from", pa.date32()),  # The first Monday of the promotion that is running, or else of the next.
        ("hold_rule", pa.string()),  # With hold_reason, why the files alone keep its price as it is.
        ("hold_reason", pa.string()),
    ]
)

# Limits on the price of `sku` over that of `other_sku`. Each row has at least one, and a pair may have several rows.
GAPS = pa.schema(
    [
        pa.field("sku", pa.string(), nullable=False),
        pa.field("other_sku", pa.string(), nullable=False),
        ("min_ratio", pa.float64()),
        ("max_ratio", pa.float64()),
    ]
)

# One row for each region and product that a person decided on, sorted. A row for every region has been repeated for
# each that stocks the product and has no row of its own.
DECISIONS = pa.schema(
    [
        pa.field("region", pa.string(), nullable=False),
        pa.field("sku", pa.string(), nullable=False),
        ("price", pa.int64()),  # In minor units; null keeps the current price.
        ("note", pa.string()),
        pa.field("row", pa.int64(), nullable=False),  # In the file, for notices.
        pa.field("withdrawn", pa.bool_(), nullable=False),  # The price is the word "plan", and `price` is null.
    ]
)

# One region's sales, with one row for each week, store and SKU, in no particular order.
SALES = pa.schema(
    [
        pa.field("week", pa.date32(), nullable=False),  # The Monday.
        pa.field("store", pa.dictionary(pa.int32(), pa.string()), nullable=False),  # "" where none is given.
        pa.field("sku", pa.dictionary(pa.int32(), pa.string()), nullable=False),
        pa.field("price", pa.float64(), nullable=False),  # Positive, in major units: history holds averages.
        pa.field("units", pa.float64(), nullable=False),  # Not negative.
        pa.field("promo", pa.float64(), nullable=False),  # 0 to 1; 0 where none is given.
        ("regular_price", pa.float64()),  # The price off promotion, in major units; null where none is given.
        ("unit_cost", pa.float64()),  # Positive, in major units, net of VAT; null where none is given or believed.
    ]
)

# The prices of a region's competitors that can be believed, with one row for each SKU and competitor, sorted.
COMPETITORS = pa.schema(
    [
        pa.field("sku", pa.string(), nullable=False),
        pa.field("competitor", pa.string(), nullable=False),  # As written; "" where the table names none.
        pa.field("price", pa.int64(), nullable=False),  # In minor units.
    ]
)


class Predecessor(NamedTuple):
    """A product that one on the shelf replaces, directly or through others."""

    row: int
    """The successor's."""
    sku: str
    size_ratio: float
    """The new pack over the old one, or 1 where they cannot be compared."""
    since: date | None
    """The successor's first_week."""


@dataclass(frozen=True)
class RegionInputs:
    """What the week's files say of one region. `ShelfState` adds what the history knows."""

    region: str
    week: Week
    settings: Settings
    shelf: pa.Table
    """Has the SHELF schema."""
    gaps: pa.Table = field(default_factory=GAPS.empty_table)
    """Has the GAPS schema. Both products of each row are on the shelf."""
    unpriced: tuple[str, ...] = ()
    """SKUs whose row in the baseline has no price, such as an open one. They are not on `shelf`."""
    decisions: pa.Table = field(default_factory=DECISIONS.empty_table)
    """Has the DECISIONS schema. Each of its products is on the shelf."""
    competitors: pa.Table = field(default_factory=COMPETITORS.empty_table)
    """Has the COMPETITORS schema. Each of its products is on the shelf."""
    newcomers: pa.Table = field(default_factory=SHELF.empty_table)
    """The products that are due for a first price, as rows of SHELF with a null price. For the three tables above
    they count as on the shelf."""
    replaced: pa.Table = field(default_factory=PRODUCTS.empty_table)
    """Every product of the list that another replaces, with the PRODUCTS schema."""

    def with_newcomers(self) -> Self:
        """With them on `shelf`, still without a price."""
        if not len(self.newcomers):
            return self
        shelf = pa.concat_tables([self.shelf, self.newcomers]).sort_by("sku").combine_chunks()
        return replace(self, shelf=shelf, newcomers=SHELF.empty_table())

    def predecessors(self) -> Iterator[Predecessor]:
        """In the order of the shelf, and for each product from the nearest to the oldest."""
        if not len(self.replaced):
            return
        sizes = ("size", "unit", "drained_size", "sold_by")
        older = {row["sku"]: row for row in self.replaced.select(["sku", "replaces", *sizes]).to_pylist()}
        rows = pc.indices_nonzero(self.shelf["replaces"].is_valid())
        for row, new in zip(rows.to_pylist(), self.shelf.take(rows).to_pylist(), strict=True):
            old = new
            while old := older.get(old["replaces"]):
                mine, theirs = (pack_amount(*(each[name] for name in sizes)) for each in (new, old))
                ratio = float(mine[1] / theirs[1]) if mine and theirs and mine[0] == theirs[0] else 1.0
                yield Predecessor(row, old["sku"], ratio, new["first_week"])
