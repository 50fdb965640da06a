"""What each store was last sent, and the one rule that makes a feed: the difference from what it should have.

    Ledger -> LastSent -+-> tags
           price table -+-> the store's next LastSent

A correction, a rollback, a control store that catches up and a store that changes region are all this difference.
The baseline has a say too: where a store had its region's price, a new baseline is taken to show the store's shelf, so
a change by hand needs no tag. Prices are in minor units, and 0 stands for none that is known.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Integers
from priceopt.errors import StorageError
from priceopt.feeds.batch import TAGS
from priceopt.money import Currency
from priceopt.publishing.delivery import Fate, dispatches, lost_revision
from priceopt.publishing.parquet import read_table, with_schema
from priceopt.publishing.records import LostFileError, RegionEntry, Revision, Shelf
from priceopt.publishing.revisions import content_path, later_weeks, published_weeks, readable_revision
from priceopt.publishing.runs import StoredPrices, read_manifest, run_path, stored_runs
from priceopt.settings.feeds import FeedSettings
from priceopt.shelf import same_products
from priceopt.storage import Root
from priceopt.weeks import Week

Row = dict[str, Any]

# Each product's price in the store when the week began and after the revision, and the same two in its region.
_PRICES = ("start", "price", "baseline", "planned")
SHELF = pa.schema([("sku", pa.string()), ("gtin", pa.string()), *((name, pa.int64()) for name in _PRICES)])

# The last tag that the store was sent this week for each product.
HUNG = pa.schema(
    [
        *TAGS,
        ("baseline", pa.int64()),  # The store's price when the week began.
        ("style", pa.string()),  # A digest of the settings that it shows, such as the measure of its unit price.
        ("revision", pa.int64()),  # That sent it.
        ("unknown_columns", pa.list_(pa.string())),  # Null only because an earlier release did not record them.
    ]
)
TAG_COLUMNS = [name for name in TAGS.names if name not in ("price", "previous_price")]
# The category only sorts the tags, and acts on them through their style.
_PRINTED = [*(name for name in TAG_COLUMNS if name != "category"), "style"]

_WEEKS_SEARCHED = 52


class Dispatched(NamedTuple):
    """What became of one revision's tags for a store, where the store's record does not know that yet."""

    week: Week
    revision: int
    hung: str
    fate: Fate


@dataclass(frozen=True)
class LastSent:
    """Where a store's last record lies. Stores with equal ones get the same tags. The default is the baseline."""

    week: Week | None = None
    record: Shelf | None = None
    prices: StoredPrices | None = None
    """Of the run that its region had then."""
    moved: bool = False
    """The baseline says nothing of its shelf: it was in another region, or not all the region's tags arrived."""
    since: tuple[Dispatched, ...] = ()


@dataclass(frozen=True)
class Difference:
    tags: pa.Table
    """What to send, with the TAGS schema."""
    hung: pa.Table
    shelf: pa.Table | None
    """None where the price table says it all."""
    behind: bool
    moved_in: str | None


class Ledger:
    """Finds the last record of each store of some regions, in a week's live revision or an earlier week's."""

    def __init__(
        self,
        root: Root,
        week: Week,
        live: Revision | None,
        stores: Mapping[str, Sequence[str]],
        currency: Currency,
        feeds: FeedSettings,
    ) -> None:
        self._root = root
        self._week = week
        self._manifest = cache(partial(read_manifest, root))
        self._is_uneven = cache(self._lacks_tags)
        self._last: dict[tuple[str, str], _Entry] = {}
        """By ("region", name) and ("store", name)."""
        unseen = {("region", region) for region in stores} | {
            ("store", each) for own in stores.values() for each in own
        }
        self._unknown: set[str] = set()
        """The stores that were controls in a week whose last revision is lost."""
        for revision in self._newest_first(live):
            if revision.currency != currency:
                break
            for region, entry in revision.regions.items():
                found = _Entry(Week.parse(revision.week), region, entry, entry.as_of or revision.created_at)
                for place in [("region", region), *(("store", store) for store in entry.stores)]:
                    # A week that was rolled back, such as one far ahead, yields to an earlier one published since.
                    newer = self._last.setdefault(place, found)
                    if entry.run and not newer.entry.run and newer.as_of <= found.as_of:
                        self._last[place] = found
                    if entry.run:
                        unseen.discard(place)
            if not unseen:
                break
        since = min((each.as_of for each in self._last.values()), default=None)
        ahead = later_weeks(root, week)  # Their tags stay up until a person lets this week's replace them.
        self._dispatches = [each for each in dispatches(root, feeds, since) if each.week not in ahead] if since else []

    def last_sent(self, region: str, store: str) -> LastSent:
        """`store` is empty for a region that lists none."""
        if store in self._unknown:
            return LastSent(moved=True)
        regional = self._last.get(("region", region))
        last = self._last.get(("store", store))
        if regional and (not store or not regional.entry.stores) and (not last or last.week < regional.week):
            last = regional
        if regional and last and last.week == regional.week and store in regional.entry.stores:
            last = regional  # Release 1.1 could leave a store that had moved in both its regions.
        if last is None:
            return LastSent()
        own = last.entry.own_shelves.get(store, last.entry)
        moved = last is not regional or (last.week != self._week and self._is_uneven(region))
        since = self._since(last, store)
        moved_in = str(self._week) if regional and last is not regional else own.moved_in
        if moved_in and Week.parse(moved_in) + _WEEKS_SEARCHED < self._week:
            moved_in = None
        if last.week != self._week and not (moved or moved_in or own.behind or since):
            return LastSent()
        record = Shelf(hung=own.hung, shelf=own.shelf, control=own.control, behind=own.behind, moved_in=moved_in)
        return LastSent(last.week, record, self.prices(last.week, last.region, last.entry), moved, since)

    def has_news(self, region: str, stores: Sequence[str]) -> bool:
        """Whether a delivery has ended otherwise than these stores' records assume."""
        return any(self.last_sent(region, store).since for store in stores or ("",))

    def prices(self, week: Week, region: str, entry: RegionEntry) -> StoredPrices | None:
        """None at the baseline, and where the run is lost."""
        with suppress(LostFileError, KeyError):  # The run knows a region that was renamed by its earlier name.
            if entry.run and self._root.exists(run_path(week, entry.run, "manifest.json")):
                return StoredPrices.of(self._manifest(week, entry.run), region)
        return None

    def _newest_first(self, live: Revision | None) -> Iterator[Revision]:
        if live:
            yield live
        earlier = [each for each in published_weeks(self._root) if each < self._week]
        for week in reversed(earlier[-_WEEKS_SEARCHED:]):
            revision = readable_revision(self._root, week)
            if lost_revision(self._root, week) or not revision:
                with suppress(LostFileError):
                    groups = (own for run in stored_runs(self._root, week) for own in run.controls.values())
                    self._unknown |= {store for own in groups for store in own if ("store", store) not in self._last}
            if revision:
                yield revision

    def _lacks_tags(self, region: str) -> bool:
        last = self._last["region", region]
        return any(each.fate != "arrived" for store in last.entry.stores or ("",) for each in self._since(last, store))

    def _since(self, last: "_Entry", store: str) -> tuple[Dispatched, ...]:
        found = []
        for dispatch in self._dispatches:
            is_recorded = dispatch.revision.created_at <= last.as_of
            is_news = dispatch.ended > last.as_of if dispatch.ended else is_recorded and last.week != self._week
            if is_news and (sent := dispatch.to(last.region, store)):
                hung, fate = sent
                if is_recorded or fate != "unsent":
                    found.append(Dispatched(dispatch.week, dispatch.revision.number, hung, fate))
        return tuple(found) if any(each.fate != "arrived" or each.week != last.week for each in found) else ()


class _Entry(NamedTuple):
    week: Week
    region: str
    entry: RegionEntry
    as_of: datetime


def difference(
    root: Root,
    week: Week,
    revision: int,
    last: LastSent,
    prices: pa.Table,
    style: Callable[[Row], str],
    is_new_plan: bool = True,
    control: Callable[[Integers], Integers] | None = None,
) -> Difference:
    """The tags that bring a store from `last` to its region's `prices`.

    `prices` has old_price, new_price, `first` (a first price, with a new_price of 0 if it is withheld), `unsettled` (on
    promotion or in doubt), and those of TAG_COLUMNS that its release stored.
    For a control store, `control` gives its new prices from its own. Only
    a new plan has news of the baseline: a product that an earlier one leaves alone goes to the baseline on record.
    """
    known, hung, unsure, moved = _read(root, week, last, prices)
    # A product that the region does not list stays on the record, and goes back if it has a tag of this week.
    absent = known.filter(pc.invert(pc.is_in(known["sku"], prices["sku"].combine_chunks())))
    products = pa.concat_tables([with_schema(each, SHELF).select(["sku", "gtin"]) for each in (prices, absent)])
    skus = products["sku"].combine_chunks()
    known = known.take(pc.index_in(skus, known["sku"].combine_chunks()))
    start, price, baseline, planned = (known[name].fill_null(0).to_numpy() for name in _PRICES)
    listed = np.arange(len(skus)) < len(prices)
    has_tag, is_unsure = (np.asarray(pc.is_in(skus, pa.array(list(each), pa.string()))) for each in (hung, unsure))
    old, new, first, unsettled = (
        np.pad(prices[name].to_numpy(), (0, len(absent))) for name in ("old_price", "new_price", "first", "unsettled")
    )

    # The region. A baseline that is exported again after the tags went up is not what a rollback should restore.
    is_echo = (old == planned) & (last.week == week and not moved)
    is_on_record = ~listed | ((is_echo | (not is_new_plan)) & (baseline > 0))
    region_start = np.select([first, is_on_record], [0, baseline], old)
    region_price = np.where(listed & ((new != old) | first | is_new_plan), new, region_start)

    # What the store has.
    is_unknown = np.asarray(known["sku"].is_null()) & bool(last.record and last.record.moved_in)
    began = np.select([first, moved | is_unknown | (start != baseline)], [0, start], region_start)
    has = np.select([is_unsure, has_tag | (price != start)], [0, price], began)

    # What it should have. It does not catch up with a price that is no regular one, and keeps one that has no older.
    if control:
        own = np.where(began > 0, began, old)
        forced = np.concatenate([control(own[listed]), own[~listed]])
        wanted = np.select([first, forced != own], [region_price, forced], began)
    else:
        wanted = np.where(unsettled & (new == old) & (began != region_start), began, region_price)
    wanted = np.where((wanted > 0) & (listed | has_tag), wanted, has)

    tags = []
    rows = np.flatnonzero(((wanted != has) | has_tag) & (wanted > 0))
    details = prices.select([name for name in TAG_COLUMNS if name in prices.column_names])
    described = {row["sku"]: row for row in details.take(rows[rows < len(prices)]).to_pylist()}
    after = []
    for sku, row in sorted(zip(skus.take(rows).to_pylist(), rows, strict=True)):
        sent = hung.get(sku, {})
        tag = sent | described.get(sku, {}) | {"sku": sku, "price": int(wanted[row]), "baseline": int(began[row])}
        tag["style"] = style(tag)
        if wanted[row] != has[row] or any(sent[name] != tag[name] for name in _PRINTED if name in sent):
            tag |= {"previous_price": int(has[row]) or None, "revision": revision}
            tags.append(tag)
        after.append(tag | {"unknown_columns": [name for name in TAG_COLUMNS if name not in tag] or None})

    # Where the store has moved, no later baseline speaks for a product that its new region does not list yet.
    apart = ~listed & moved
    began = np.where(apart, wanted, began)
    region_start, region_price = (np.where(apart, 0, each) for each in (region_start, region_price))
    differs = wanted != region_price
    shelf = pa.table([*products.columns, began, wanted, region_start, region_price], SHELF)
    shelf = shelf.filter(listed | differs | (last.week == week))
    is_plain = is_new_plan and len(shelf) == len(prices) and not differs.any() and np.array_equal(began, region_start)
    return Difference(
        pa.Table.from_pylist(tags, TAGS),
        pa.Table.from_pylist(after, HUNG),
        None if is_plain else shelf,
        bool(differs.any()),
        last.record.moved_in if last.record else None,
    )


class _Record(NamedTuple):
    shelf: pa.Table
    hung: dict[str, Row]
    """By SKU. A value that an earlier release did not record has no key, and is no reason to send the tag again."""
    unsure: set[str]
    """The SKUs whose last tag may or may not have arrived."""
    moved: bool
    """Also where the record is lost: the store is then sent every price that it is not known to have."""


def _read(root: Root, week: Week, last: LastSent, prices: pa.Table) -> _Record:
    """A store's record as it stands for `week`, under the SKUs of `prices`."""
    if not last.record or not last.week:
        return _Record(SHELF.empty_table(), {}, set(), last.moved)
    hung = _content(root, last.week, last.record.hung, HUNG)
    if hung is None and not prices:
        raise StorageError(f"the run and the tags of {week} are lost, so nothing can be taken back: run it again first")
    rows = {row["sku"]: _without_unknown(row) for row in hung.to_pylist()} if hung else {}
    stored = _content(root, last.week, last.record.shelf, SHELF) if last.record.shelf else _planned(root, last.prices)
    shelf = with_schema(SHELF.empty_table() if stored is None else stored, SHELF)
    is_lost = stored is None and (hung is None or last.record.shelf is not None)
    if stored is None or not last.record.shelf:
        tagged = [row | {"start": row["baseline"], "planned": row["price"]} for row in rows.values()]
        others = shelf.filter(pc.invert(pc.is_in(shelf["sku"], pa.array(list(rows), pa.string()))))
        shelf = pa.concat_tables([others, pa.Table.from_pylist(tagged, SHELF)])
    shelf, unsure = _as_delivered(root, shelf, last.since)
    if last.week != week:
        shelf = shelf.select(["sku", "gtin", "price", "price", "planned", "planned"]).rename_columns(SHELF.names)
        rows = {}
    if renamed := _renamed(shelf, prices):
        shelf = shelf.set_column(0, "sku", pa.array([renamed.get(sku, sku) for sku in shelf["sku"].to_pylist()]))
        rows = {renamed.get(sku, sku): row for sku, row in rows.items()}
        unsure = {renamed.get(sku, sku) for sku in unsure}
    return _Record(shelf, rows, unsure, last.moved or is_lost)


def _content(root: Root, week: Week, digest: str, schema: pa.Schema) -> pa.Table | None:
    with suppress(LostFileError):
        return read_table(root, content_path(week, digest), digest, schema.names)
    return None


def _planned(root: Root, prices: StoredPrices | None) -> pa.Table | None:
    """The shelf of a store that has followed a run."""
    with suppress(LostFileError):
        if prices:
            table = prices.read(root, ["sku", "gtin", "old_price", "new_price"])
            return table.select([0, 1, 2, 3, 2, 3]).rename_columns(SHELF.names)
    return None


def _without_unknown(row: Row) -> Row:
    unknown = row.pop("unknown_columns", None) or ()
    return {name: value for name, value in row.items() if name not in unknown}


def _as_delivered(root: Root, shelf: pa.Table, since: Sequence[Dispatched]) -> tuple[pa.Table, set[str]]:
    """Take out the tags that were given up, the last first, and then put in those that arrived out of turn."""
    unsure: set[str] = set()
    if not since:
        return shelf, unsure
    rows = {row["sku"]: row for row in shelf.to_pylist()}
    given_up = [each for each in reversed(since) if each.fate in ("unsent", "unknown")]
    for dispatched in [*given_up, *(each for each in since if each not in given_up)]:
        table = _content(root, dispatched.week, dispatched.hung, HUNG) or HUNG.empty_table()
        renamed = _renamed(table, shelf)
        for tag in table.to_pylist():
            if tag.get("revision") != dispatched.revision or not (row := rows.get(renamed.get(tag["sku"], tag["sku"]))):
                continue
            if dispatched.fate == "unknown":
                unsure.add(row["sku"])
            if dispatched.fate == "arrived":
                row["price"] = tag["price"]
            elif row["price"] == tag["price"] and dispatched.fate != "waiting":
                row["price"] = tag["previous_price"] or 0
    return pa.Table.from_pylist(list(rows.values()), SHELF), unsure


def _renamed(shelf: pa.Table, prices: pa.Table) -> dict[str, str]:
    """The new SKU of each product that has gone from `prices` while one other has come with its barcode."""
    before, after = (with_schema(table, SHELF) for table in (shelf, prices))
    old_skus = before["sku"].take(same_products(after, before))
    renamed = pc.not_equal(old_skus, after["sku"])
    return dict(zip(old_skus.filter(renamed).to_pylist(), after["sku"].filter(renamed).to_pylist(), strict=True))
