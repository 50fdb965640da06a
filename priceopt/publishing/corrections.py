"""Which tags a store must hang, given those that it already has."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.feeds.batch import TAGS

# The last tag sent for each SKU this week, beside the price that the shelf had before any was sent.
SENT_TAGS = pa.schema([*TAGS, ("baseline", pa.int64())])

_PRODUCT_COLUMNS = [name for name in TAGS.names if name not in ("price", "previous_price")]
_PRINTED = ("price", "description", "gtin", "size", "unit")

Row = dict[str, Any]


def correction_tags(sent_tags: pa.Table, prices: pa.Table | None) -> tuple[pa.Table, pa.Table]:
    """The tags that bring shelves with `sent_tags` to `prices` (None: the baseline), and all tags sent after that."""
    before = {row["sku"]: row for row in sent_tags.to_pylist()}
    # A tag that the plan no longer knows, as for a product gone from the baseline, goes back like any other.
    wanted = {sku: row | {"price": row["baseline"]} for sku, row in before.items()}
    if prices is not None:
        touched = (pc.field("old_price") != pc.field("new_price")) | pc.field("sku").isin(
            sent_tags["sku"].combine_chunks()
        )
        for row in prices.select([*_PRODUCT_COLUMNS, "old_price", "new_price"]).filter(touched).to_pylist():
            wanted[row["sku"]] = _tag(row, before.get(row["sku"]))

    tags, after = [], []
    for sku, tag in sorted(wanted.items()):
        old = before.get(sku)
        if old is None or any(old[name] != tag[name] for name in _PRINTED):
            tags.append(tag | {"previous_price": old["price"] if old else tag["baseline"]})
            after.append(tags[-1])
        else:
            after.append(old | {"baseline": tag["baseline"]})
    return pa.Table.from_pylist(tags, TAGS), pa.Table.from_pylist(after, SENT_TAGS)


def _tag(row: Row, old: Row | None) -> Row:
    # A baseline exported again after the tags went up shows our own price, which is not what a rollback should restore.
    echoed = old is not None and old["price"] == row["old_price"]
    baseline = old["baseline"] if old and echoed else row["old_price"]
    return {name: row[name] for name in _PRODUCT_COLUMNS} | {"price": row["new_price"], "baseline": baseline}
