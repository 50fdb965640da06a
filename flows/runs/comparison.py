"""What a flow run's page lists of a stored run: its changes, and the tags that an approval would send."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from priceopt.publishing import Manifest, StoredPrices, live_revision, preview
from priceopt.report import review_order
from priceopt.results import uplifts
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week

Row = dict[str, Any]

_MOST_CHANGES = 500
_MOST_TAGS = 50
_READERS = 4


@dataclass
class Sending:
    """What approving a run would send now. A tag counts once in a region, however many stores get it."""

    live: int | None
    """The number of the revision that it would follow."""
    tags: int = 0
    rises: int = 0
    cuts: int = 0
    first: list[Row] = field(default_factory=list)
    """A few of them. See `RegionPreview.rows`."""


def urgent_changes(root: Root, run: Manifest) -> list[Row]:
    """Rows of PRICES with `region` and `uplift`: those that most need a look, in that order."""
    most = -(-_MOST_CHANGES // len(run.regions))

    def of_region(region: str) -> list[Row]:
        first = review_order(StoredPrices.of(run, region).read(root)).slice(0, most)
        return [{"region": region, **row} for row in first.append_column("uplift", uplifts(first)).to_pylist()]

    with ThreadPoolExecutor(_READERS) as pool:
        rows = [row for part in pool.map(of_region, sorted(run.regions)) for row in part]
    return sorted(rows, key=lambda row: -row["urgency"])[:_MOST_CHANGES]


def sending(root: Root, run: Manifest) -> Sending:
    live = live_revision(root, Week.parse(run.week))
    found = Sending(live.number if live else None)
    for region in preview(root, run, Settings.model_validate(run.settings).feeds):
        rows = sorted(region.rows(), key=lambda row: row["stores"] or 0)
        # Where a region's stores have different prices now, most of them decide whether a tag is a rise.
        steps = {(row["sku"], row["price"]): row["price"] - (row["previous_price"] or row["price"]) for row in rows}
        found.tags += len(steps)
        found.rises += sum(step > 0 for step in steps.values())
        found.cuts += sum(step < 0 for step in steps.values())
        found.first += sorted(rows, key=lambda row: row["sku"])[: _MOST_TAGS - len(found.first)]
    return found
