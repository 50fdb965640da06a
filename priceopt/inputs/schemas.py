"""The validated tables that the later stages rely on."""

from dataclasses import dataclass

import pyarrow as pa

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
        ("unit", pa.string()),  # One of g, kg, ml, l, oz, lb, fl oz, piece, m.
        pa.field("vat_rate", pa.float64(), nullable=False),  # 0.19; 0 where none is given.
        ("family", pa.string()),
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
        ("competitor_price", pa.int64()),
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
    ]
)


@dataclass(frozen=True)
class RegionInputs:
    """All that pricing one region needs, apart from its demand."""

    region: str
    week: Week
    settings: Settings
    shelf: pa.Table
    """Has the SHELF schema."""
