"""What a feed is made from, and what comes out."""

from dataclasses import dataclass

import pyarrow as pa

from priceopt.money import Currency
from priceopt.settings.feeds import FeedFormat
from priceopt.weeks import Week

TAGS = pa.schema(
    [
        ("sku", pa.string()),
        ("price", pa.int64()),  # To print, in minor units.
        ("previous_price", pa.int64()),  # On the tag that this one replaces.
        ("description", pa.string()),
        ("category", pa.string()),
        ("brand", pa.string()),
        ("gtin", pa.string()),
        ("size", pa.float64()),
        ("unit", pa.string()),
        ("size_text", pa.string()),  # As written.
        ("drained_size", pa.float64()),
        ("sold_by", pa.string()),
        ("plu", pa.string()),
        ("deposit", pa.int64()),
        ("deposit_in_price", pa.int64()),
    ]
)


@dataclass(frozen=True)
class TagBatch:
    """The tags that one revision asks a region's stores to hang."""

    week: Week
    revision: int
    region: str
    stores: tuple[str, ...]
    """Empty where the region gets one file for all its stores."""
    currency: Currency
    tags: pa.Table
    """Has the TAGS schema and at least one row."""


@dataclass(frozen=True)
class FeedFile:
    format: FeedFormat
    name: str
    """A safe file name that no other week, revision, region, store or format shares."""
    data: bytes
