"""What the sales say of a product's part in the range: whether it is a key item, and whose place it has taken."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.grouping.clusters import Item
from priceopt.inputs import Sales

_YEAR = timedelta(weeks=52)
_QUIET = timedelta(weeks=4)
"""A product has started or stopped if the sales have this long without it."""
_HANDOVER = timedelta(weeks=8)
"""The most that may lie between one product's last week and its successor's first, either way."""
_SHARED_WORDS, _SIZE_FACTOR = 2 / 3, 1.5
_KEY_SHARE, _MOST_KEY_ITEMS, _REGULAR = 0.05, 200, 0.9
"""Key items are the best sellers among the products that sell in this share of the weeks."""


class Trade(NamedTuple):
    """One product's sales in the whole chain."""

    first: date | None = None
    """Its first week, unless it was there when the sales began."""
    last: date | None = None
    """Its last week, unless it still sells."""
    usual_units: float = 0.0
    """In the median week of the last year, so that promotions count little. Zero unless it sells regularly."""


def read_trade(sales: Sales) -> dict[str, Trade]:
    """By SKU, for the products that have sold."""
    regions = (sales.region(name).read()[0].select(["sku", "week", "units"]) for name in sales.regions)
    weekly = _weekly(pa.concat_tables(map(_weekly, regions)))
    start, end = (week.monday for week in sales.weeks)
    weeks_in_year = len(weekly["week"].filter(pc.greater(weekly["week"], end - _YEAR)).unique())
    found = {}
    for row in weekly.group_by("sku", use_threads=False).aggregate([("week", "list"), ("units", "list")]).to_pylist():
        first = min(row["week_list"])
        last = max(row["week_list"])
        recent = [units for week, units in zip(row["week_list"], row["units_list"], strict=True) if week > end - _YEAR]
        has_stopped = last <= end - _QUIET
        is_regular = len(recent) >= _REGULAR * weeks_in_year and not has_stopped
        found[row["sku"]] = Trade(
            first=first if first >= start + _QUIET else None,
            last=last if has_stopped else None,
            usual_units=float(np.median(recent)) if is_regular else 0.0,
        )
    return found


def _weekly(rows: pa.Table) -> pa.Table:
    sold = rows.filter(pc.field("units") > 0)
    sold = sold.set_column(0, "sku", sold["sku"].cast(pa.string()))
    return sold.group_by(["sku", "week"]).aggregate([("units", "sum")]).rename_columns(["sku", "week", "units"])


def key_items(items: Sequence[Item], trade: Mapping[str, Trade]) -> list[str]:
    """Those whose prices shoppers are most likely to know."""
    units = {item.sku: trade[item.sku].usual_units for item in items if item.sku in trade}
    best = sorted(filter(units.get, units), key=lambda sku: -units[sku])
    return best[: min(round(_KEY_SHARE * len(units)), _MOST_KEY_ITEMS)]


def successions(items: Sequence[Item], trade: Mapping[str, Trade]) -> Iterator[tuple[str, str]]:
    """Pairs of a new SKU and the like one that stopped as it started. No product is new, or old, in two pairs."""
    stopped = defaultdict[tuple[str, str], list[tuple[Item, date]]](list)
    for item in items:
        if last := trade[item.sku].last:
            stopped[item.category, item.maker].append((item, last))
    pairs = []
    for new in items:
        if first := trade[new.sku].first:
            for old, last in stopped[new.category, new.maker]:
                is_older = (trade[old.sku].first or date.min) < first
                if is_older and abs(first - last) <= _HANDOVER and (likeness := _likeness(new, old)):
                    pairs.append((-likeness, abs(first - last), new.sku, old.sku))
    successors: set[str] = set()
    predecessors: set[str] = set()
    for *_, new_sku, old_sku in sorted(pairs):
        if new_sku not in successors and old_sku not in predecessors:
            successors.add(new_sku)
            predecessors.add(old_sku)
            yield new_sku, old_sku


def _likeness(new: Item, old: Item) -> float:
    """Up to 1, and 0 for another flavour or a pack of quite another size."""
    shared = len({*new.words} & {*old.words}) / max(len({*new.words, *old.words}), 1)
    kind, size = new.pack or ("", 1)
    old_kind, old_size = old.pack or ("", 1)
    factor = float(max(size, old_size) / min(size, old_size))
    return shared / factor if shared >= _SHARED_WORDS and kind == old_kind and factor <= _SIZE_FACTOR else 0.0
