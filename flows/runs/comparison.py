"""A stored run's changes, and the prices in which it differs from a revision. It reads a few regions at a time."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.publishing import Manifest, Revision, StoredPrices, published_prices
from priceopt.report import review_order
from priceopt.results import changed, uplifts
from priceopt.storage import Root

Row = dict[str, Any]

MOST_CHANGES, MOST_DIFFERENCES = 500, 50
_READERS = 4
_COMPARED = ["sku", "description", "old_price", "new_price"]


@dataclass(frozen=True)
class Comparison:
    changes: list[Row]
    """Rows of PRICES with `region` and `uplift`: those that most need a look, in that order."""
    differences: list[Row]
    """The first few, with region, sku, description, live_price and planned_price."""
    differing: int


def compare(root: Root, run: Manifest, revision: Revision | None) -> Comparison:
    live = published_prices(root, revision) if revision else {}
    regions = sorted({*run.regions, *(live if run.whole_chain else ())})
    planned = [StoredPrices.of(run, region) if region in run.regions else None for region in regions]
    read = partial(_compare_region, root, -(-MOST_CHANGES // len(regions)), revision is not None)
    changes, differences, differing = list[Row](), list[Row](), 0
    with ThreadPoolExecutor(_READERS) as pool:
        for part in pool.map(read, regions, planned, map(live.get, regions)):
            changes += part.changes
            differences += part.differences[: MOST_DIFFERENCES - len(differences)]
            differing += part.differing
    return Comparison(sorted(changes, key=lambda row: -row["urgency"])[:MOST_CHANGES], differences, differing)


def _compare_region(
    root: Root, most: int, is_published: bool, region: str, planned: StoredPrices | None, live: StoredPrices | None
) -> Comparison:
    prices, changes = planned.read(root) if planned else None, []
    if prices is not None:
        first = review_order(prices).slice(0, most)
        changes = [{"region": region, **row} for row in first.append_column("uplift", uplifts(first)).to_pylist()]
    if not is_published or planned == live:
        return Comparison(changes, [], 0)
    differences = [
        {"region": region, **row} for row in _differences(prices, live.read(root, _COMPARED) if live else None)
    ]
    return Comparison(changes, differences[:MOST_DIFFERENCES], len(differences))


def _differences(planned: pa.Table | None, live: pa.Table | None) -> list[Row]:
    """A product that one side lacks has its baseline price there. Only a change on either side can need a tag."""
    sides = [table.select(_COMPARED) if table is not None else None for table in (planned, live)]
    skus = sorted({sku for side in sides if side is not None for sku in changed(side)["sku"].to_pylist()})
    wanted = pc.field("sku").isin(pa.array(skus, pa.string()))
    new, old = ({row["sku"]: row for row in side.filter(wanted).to_pylist()} if side else {} for side in sides)
    rows = (
        {
            "sku": sku,
            "description": (new.get(sku) or old[sku])["description"],
            "live_price": old[sku]["new_price"] if sku in old else new[sku]["old_price"],
            "planned_price": new[sku]["new_price"] if sku in new else old[sku]["old_price"],
        }
        for sku in skus
    )
    return [row for row in rows if row["live_price"] != row["planned_price"]]
