"""What a feed is made from, the files that come out, and their names.

Other systems store file names and change ids, so the recipes for both must not change.
"""

import json
import re
from dataclasses import dataclass

import pyarrow as pa
from anyascii import anyascii

from priceopt.money import Currency
from priceopt.settings.feeds import FeedFormat
from priceopt.storage import checksum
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
    """One format of a batch, for one store or for a whole region."""

    format: FeedFormat
    name: str
    """A safe file name that no other week, revision, region, store or format shares."""
    data: bytes


def file_name(batch: TagBatch, store: str, format: FeedFormat) -> str:
    """Such as `2026-W52_r1_North_0417_5be0a1c94d27.csv`. `store` is empty for a whole region.

    The readable part loses case on some file systems and punctuation on all; the digest keeps such names apart.
    """
    readable = (re.sub(r"[^A-Za-z0-9]+", "-", anyascii(name))[:40].strip("-") for name in (batch.region, store))
    parts = [str(batch.week), f"r{batch.revision}", *filter(None, readable), _digest(batch.region, store)]
    return f"{'_'.join(parts)}.{format}"


def change_id_start(batch: TagBatch, store: str) -> str:
    """The part of a change id that all rows of a file share."""
    return f"{batch.week}-r{batch.revision}-{_digest(batch.region, store)}-"


def change_id_end(sku: str, price: int) -> str:
    """The part of a change id that all stores share."""
    return _digest(sku, price)


def _digest(*parts: str | int) -> str:
    return checksum(json.dumps(parts).encode())[:12]
