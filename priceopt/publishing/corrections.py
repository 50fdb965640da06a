"""Which tags a store must hang, given those that it already has.

Tables of an earlier release lack some of today's columns. Such a value is unknown, which is not the same as empty: its
key is left out of the row, and it is no reason to send a tag again.
"""

from collections.abc import Callable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.feeds.batch import TAGS

# The last tag sent for each SKU this week.
SENT_TAGS = pa.schema(
    [
        *TAGS,
        ("baseline", pa.int64()),  # The price that the shelf had before any tag was sent.
        ("style", pa.string()),  # A digest of the settings that it shows, such as the measure of its unit price.
        ("unknown_columns", pa.list_(pa.string())),  # Those that are null only because nobody recorded them.
    ]
)
PLAN_COLUMNS = [*(name for name in TAGS.names if name not in ("price", "previous_price")), "old_price", "new_price"]

# The category sorts the tags and acts through their style, and the previous price only tells which tag to take down.
_PRINTED = [*(name for name in TAGS.names if name not in ("category", "previous_price")), "style"]

Row = dict[str, Any]


def correction_tags(
    sent_tags: pa.Table, prices: pa.Table | None, style: Callable[[Row], str] | None = None
) -> tuple[pa.Table, pa.Table]:
    """The tags that bring shelves with `sent_tags` to `prices` (None: the baseline), and all tags sent after that."""
    before = {row["sku"]: _known(row) for row in sent_tags.to_pylist()}
    # A tag that the plan no longer knows, as for a product gone from the baseline, goes back like any other.
    wanted = {sku: row | {"price": row["baseline"]} for sku, row in before.items()}
    if prices is not None:
        was_sent = pc.field("sku").isin(sent_tags["sku"].combine_chunks())
        for row in prices.filter((pc.field("old_price") != pc.field("new_price")) | was_sent).to_pylist():
            wanted[row["sku"]] = _tag(row, before.get(row["sku"]))

    tags, after = [], []
    for sku, row in sorted(wanted.items()):
        old, tag = before.get(sku), row | {"style": style(row) if style else None}
        if old is None or any(old[name] != tag[name] for name in _PRINTED if name in old):
            tags.append(tag | {"previous_price": old["price"] if old else tag["baseline"]})
            after.append(tags[-1])
        else:
            after.append(tag | {"unknown_columns": [name for name in TAGS.names if name not in tag] or None})
    return pa.Table.from_pylist(tags, TAGS), pa.Table.from_pylist(after, SENT_TAGS)


def _known(row: Row) -> Row:
    unknown = row.pop("unknown_columns", None) or ()
    return {name: value for name, value in row.items() if name not in unknown}


def _tag(row: Row, old: Row | None) -> Row:
    # A baseline exported again after the tags went up shows our own price, which is not what a rollback should restore.
    echoed = old is not None and old["price"] == row["old_price"]
    baseline = old["baseline"] if old and echoed else row["old_price"]
    return (old or {}) | row | {"price": row["new_price"], "baseline": baseline}
