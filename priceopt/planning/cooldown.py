"""When earlier publications last changed each price, for the cool-down rule."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.inputs.schemas import RegionInputs
from priceopt.publishing import StoredPrices, live_revision, published_prices, published_weeks
from priceopt.results import changed
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week


def recent_publications(root: Root, week: Week, settings: Settings) -> dict[str, list[StoredPrices]]:
    """Each region's published prices in the weeks before `week` that the longest cool-down reaches."""
    tables = [settings.rules, *settings.regions.values(), *settings.categories.values(), *settings.skus.values()]
    reach = max(table.cooldown_weeks or 0 for table in tables)
    recent = defaultdict(list)
    for earlier in published_weeks(root) if reach else ():
        if earlier < week < earlier + reach and (revision := live_revision(root, earlier)):
            for region, prices in published_prices(root, revision).items():
                recent[region].append(prices)
    return recent


def with_published_changes(root: Root, inputs: RegionInputs, recent: Sequence[StoredPrices]) -> RegionInputs:
    """Move `last_changed` up to the latest publication that changed the price."""
    shelf, last = inputs.shelf, inputs.shelf["last_changed"]
    for prices in recent:
        moved = pc.is_in(shelf["sku"], changed(prices.read(root))["sku"].combine_chunks())
        last = pc.max_element_wise(last, pc.if_else(moved, prices.week.monday, pa.scalar(None, pa.date32())))
    column = shelf.schema.get_field_index("last_changed")
    return replace(inputs, shelf=shelf.set_column(column, shelf.field(column), last))
