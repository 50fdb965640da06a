"""The shelves of control stores, which keep their prices while their region's move on.

A store has a shelf of its own from its first week as a control until it has every price of its region again. Each
revision stores that shelf whole, so that it stays known if the store changes region.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt import rules
from priceopt.arrays import Flags, Integers
from priceopt.publishing.parquet import read_table
from priceopt.publishing.records import Revision
from priceopt.publishing.revisions import content_path, live_revision, published_weeks
from priceopt.results import RegionPlan
from priceopt.shelf import flags
from priceopt.storage import Root
from priceopt.weeks import Week

# The store's price when the week began and after this revision, and its region's.
OWN_SHELF = pa.schema(
    [("sku", pa.string()), *((name, pa.int64()) for name in ("start", "price", "baseline", "planned"))]
)

_WEEKS_SEARCHED = 52


@dataclass(frozen=True)
class StoredShelf:
    week: Week
    region: str
    checksum: str

    def read(self, root: Root) -> pa.Table:
        return read_table(root, content_path(self.week, self.checksum), self.checksum, OWN_SHELF.names)


def latest_shelves(root: Root, week: Week, live: Revision | None, stores: Collection[str]) -> dict[str, StoredShelf]:
    """The shelves of those stores that have their own, from the last revision that reached each."""
    unseen, shelves = set(stores), dict[str, StoredShelf]()
    for revision in _newest_first(root, week, live) if unseen else ():
        then = Week.parse(revision.week)
        for region, entry in revision.regions.items():
            for store, own in entry.own_shelves.items():
                if store in unseen and (then == week or own.control or own.behind):
                    shelves[store] = StoredShelf(then, region, own.shelf)
        unseen.difference_update(*(entry.stores for entry in revision.regions.values()))
        if not unseen:
            break
    return shelves


def _newest_first(root: Root, week: Week, live: Revision | None) -> Iterator[Revision]:
    if live:
        yield live
    earlier = [each for each in published_weeks(root) if each < week][-_WEEKS_SEARCHED:]
    yield from filter(None, (live_revision(root, each) for each in reversed(earlier)))


@dataclass(frozen=True)
class Shelf:
    """A store's prices beside its region's price table."""

    prices: pa.Table
    start: Integers
    absent: pa.Table
    """The rows of its last shelf that the region does not list this week."""

    @classmethod
    def of(cls, root: Root, last: StoredShelf | None, week: Week, region: str, prices: pa.Table) -> "Shelf":
        """Where the store had its region's price, a new baseline is taken to have reached it too."""
        baseline = prices["old_price"].to_numpy()
        if last is None:
            return cls(prices, baseline, OWN_SHELF.empty_table())
        table = last.read(root)
        known = table.take(pc.index_in(prices["sku"], table["sku"].combine_chunks()))
        start, price, before, planned = (known[name].fill_null(0).to_numpy() for name in OWN_SHELF.names[1:])
        if last.week == week:  # A baseline exported again may show this week's tags, which the store never got.
            kept, own = start, (start != before) | (baseline == planned)
        else:
            kept, own = price, price != planned
        own = known["sku"].is_valid().to_numpy() & (own | (last.region != region))
        absent = table.filter(pc.invert(pc.is_in(table["sku"], prices["sku"].combine_chunks())))
        if last.week != week:
            absent = pa.table([absent[name] for name in ("sku", "price", "price", "planned", "planned")], OWN_SHELF)
        return cls(prices, np.where(own, kept, baseline), absent)

    def catching_up(self) -> Integers:
        """The prices of a store that is no control: its region's."""
        unsettled: Flags = flags(self.prices["doubt"].is_valid()) | flags(self.prices["on_promotion"])
        return np.where(unsettled & self._differs, self.start, self.prices["new_price"].to_numpy())

    def as_control(self, plan: RegionPlan) -> Integers:
        """The store's prices with only the changes that its own shelf is forced to."""
        assert plan.basis
        return rules.control_prices(plan.basis, plan.prices, self.start)

    def moved_to(self, target: Integers) -> tuple[pa.Table, pa.Table]:
        """The price table as it is for this store, and the shelf to store."""
        region = (self.prices[name] for name in ("old_price", "new_price"))
        shelf = pa.table([self.prices["sku"], self.start, target, *region], OWN_SHELF)
        prices = _with(_with(self.prices, "old_price", self.start), "new_price", target)
        return prices, pa.concat_tables([shelf, self.absent])

    @property
    def _differs(self) -> Flags:
        return np.asarray(self.start != self.prices["old_price"].to_numpy())


def _with(table: pa.Table, name: str, values: Integers) -> pa.Table:
    return table.set_column(table.column_names.index(name), table.field(name), pa.array(values))
