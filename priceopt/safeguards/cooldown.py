"""When earlier publications last changed each price, for the cool-down rule."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.inputs.schemas import RegionInputs
from priceopt.results import changed
from priceopt.safeguards.history import RegionHistory, longest_cooldown
from priceopt.storage import Root


def with_published_changes(root: Root, inputs: RegionInputs, history: RegionHistory) -> RegionInputs:
    """Move `last_changed` up to the latest publication that changed the price, as far back as a cool-down reaches."""
    shelf, last = inputs.shelf, inputs.shelf["last_changed"]
    for prices in history.since(inputs.week + (1 - longest_cooldown(inputs.settings))):
        changes = changed(prices.read(root, ["sku", "old_price", "new_price"]))
        moved = pc.is_in(shelf["sku"], changes["sku"].combine_chunks())
        last = pc.max_element_wise(last, pc.if_else(moved, prices.week.monday, pa.scalar(None, pa.date32())))
    column = shelf.schema.get_field_index("last_changed")
    return replace(inputs, shelf=shelf.set_column(column, shelf.field(column), last))
