"""Making prices live: everything is prepared out of sight, then one conditional write names the next revision."""

import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt import rules
from priceopt.arrays import Integers
from priceopt.errors import InputError, Notice, PriceoptError
from priceopt.feeds import TagBatch, render_feeds
from priceopt.feeds.tags import tag_style
from priceopt.money import Currency
from priceopt.parallel import OnDemand, ParallelMap, serial_map
from priceopt.publishing.delivery import lost_revision
from priceopt.publishing.parquet import encode_table, read_table
from priceopt.publishing.records import LOST, Feed, LostFileError, Manifest, RegionEntry, Revision, RunContext, Shelf
from priceopt.publishing.revisions import (
    history,
    later_weeks,
    live_revision,
    require_live,
    revision_path,
    store_content,
)
from priceopt.publishing.runs import StoredPrices, live_manifests, manifest_path, read_region
from priceopt.publishing.shelves import TAG_COLUMNS, Difference, LastSent, Ledger, difference
from priceopt.results import PRICES, Origin, RegionPlan, changed, first_prices
from priceopt.settings import Settings
from priceopt.settings.feeds import FeedSettings
from priceopt.storage import Root, checksum
from priceopt.weeks import Week

_PRICE_COLUMNS = ["sku", "old_price", "new_price"]
_SHOWN = ["sku", "description", "previous_price", "price"]


class OvertakenError(PriceoptError):
    """Another revision went live after this plan's inputs were read."""


@dataclass(frozen=True)
class Publication:
    revision: Revision
    is_new: bool
    """False where these prices were live already."""


@dataclass(frozen=True)
class RegionPreview:
    """What publishing a run now would do in one region."""

    region: str
    live: pa.Table
    """The sku and live_price of each product of the run. Where nothing is published, that is its old_price."""
    batches: tuple[TagBatch, ...]
    """The tags that would go out, and to which stores. Control stores and those that catch up have their own."""

    @property
    def tags(self) -> int:
        """Counting a tag once, however many of the region's stores get it."""
        return _count_tags([batch.tags for batch in self.batches])

    def rows(self) -> Iterator[dict[str, Any]]:
        """Each tag's sku, description, previous_price and price, with its region and how many stores get it."""
        stores = Counter[tuple[Any, ...]]()
        for batch in self.batches:
            for tag in zip(*batch.tags.select(_SHOWN).to_pydict().values(), strict=True):
                stores[tag] += len(batch.stores)
        for tag, number in stores.items():
            yield {"region": self.region, "stores": number or None, **dict(zip(_SHOWN, tag, strict=True))}


def is_live(root: Root, live: Revision, context: RunContext, prices: Mapping[str, pa.Table]) -> bool:
    """Whether a revision holds these prices, made from the same inputs and settings. Not if its runs are lost."""
    with suppress(LostFileError):
        manifests = live_manifests(root, live)
        if not prices.keys() <= manifests.keys() or (context.whole_chain and prices.keys() != manifests.keys()):
            return False
        # The fingerprint alone is not enough: another release may find better prices for the same inputs.
        return not lost_revision(root, Week.parse(live.week)) and all(
            manifests[region].fingerprints[region] == context.fingerprints[region]
            and _changes(root, manifests[region], region).select(_PRICE_COLUMNS)
            == changed(table).select(_PRICE_COLUMNS)
            for region, table in prices.items()
        )
    return False


def overtaken_by(root: Root, run: Manifest) -> Revision | None:
    """The live revision, if it keeps a run from being published.

    A run of some regions is overtaken only by what touched those regions or their stores, unless its tags were a share
    of the chain's budget.
    """
    week = Week.parse(run.week)
    live = live_revision(root, week)
    if live is None or live.number <= run.based_on:
        return None
    if run.whole_chain or Settings.model_validate(run.settings).chain.max_changes is not None:
        return live
    before = next((each.regions for each in history(root, week) if each.number == run.based_on), {})
    stores = {store for own in run.stores.values() for store in own}
    for region, entry in (before | live.regions).items():
        if before.get(region) != live.regions.get(region) and (region in run.regions or stores & set(entry.stores)):
            return live
    return None


def publish(root: Root, run: Manifest, feeds: FeedSettings, parallel_map: ParallelMap = serial_map) -> Publication:
    """Make a stored run live, from its stored files alone. Its feeds are then ready for `deliver`."""
    while True:  # Until no other writer takes the revision's number first.
        draft = _Draft(root, Week.parse(run.week), run.currency, feeds)
        overtaken = overtaken_by(root, run)  # After the draft has read what is live, so that it misses nothing.
        if live := overtaken or draft.live:
            if is_live(root, live, run, {region: _changes(root, run, region) for region in run.regions}):
                return catch_up(root, live, feeds)
            if overtaken:
                raise OvertakenError(
                    f"run {run.run} was not published: revision {live.number} of {run.week} went live after its inputs "
                    "were read. Run the week again."
                )
        if revision := draft.commit(draft.jobs_of(run), f"run {run.run}", parallel_map):
            return Publication(revision, is_new=True)


def live_changes(root: Root, revision: Revision, region: str) -> dict[str, int]:
    """By SKU, the prices of a region that a revision has moved from the baseline. None are known of a lost run."""
    with suppress(LostFileError):
        if run := live_manifests(root, revision).get(region):
            rows = _changes(root, run, region).filter(pc.field("old_price") != pc.field("new_price"))
            return dict(zip(rows["sku"].to_pylist(), rows["new_price"].to_pylist(), strict=True))
    return {}


def first_prices_left(root: Root, revision: Revision) -> list[str]:
    """The SKUs whose first price the revision before it had, and it lacks. No tag takes a price off the shelf."""

    def skus(each: Revision) -> dict[str, set[str]]:
        runs = {name: run for name, run in live_manifests(root, each).items() if run.regions[name].first_prices}
        return {name: set(first_prices(_changes(root, run, name))["sku"].to_pylist()) for name, run in runs.items()}

    with suppress(LostFileError):
        if earlier := [each for each in history(root, Week.parse(revision.week)) if each.number < revision.number]:
            now = skus(revision)
            anywhere = set[str]().union(*now.values())  # For a region that has another name by now.
            left = (
                own - (now.get(name, set()) if name in revision.regions else anywhere)
                for name, own in skus(earlier[-1]).items()
            )
            return sorted(set[str]().union(*left))
    return []


def preview(
    root: Root, run: Manifest, feeds: FeedSettings, edited: Mapping[str, RegionPlan] | None = None
) -> Iterator[RegionPreview]:
    """What `publish` would send now, region by region, also to those that the run takes back. It writes nothing.

    `edited` has plans that stand in for the stored ones.
    """
    draft = _Draft(root, Week.parse(run.week), run.currency, feeds)
    live = dict(draft.entries)
    for job in draft.jobs_of(run):
        plan = edited.get(job.region) if edited else None
        job = replace(job, plan=job.plan and (plan or job.plan))
        prices = job.price_table(plan.prices if plan else None)
        shown = prices["old_price"]
        if job.region in live and (stored := draft.ledger.prices(draft.week, job.region, live[job.region])):
            with suppress(LostFileError):
                table = stored.read(root, ["sku", "new_price"])
                rows = pc.index_in(prices["sku"], table["sku"].combine_chunks())
                shown = pc.coalesce(table["new_price"].take(rows), shown)
        batches = tuple(batch for batch, *_ in job.differences(prices) if batch.tags)
        yield RegionPreview(job.region, pa.table({"sku": prices["sku"], "live_price": shown}), batches)


def roll_back(root: Root, week: Week, to: int, feeds: FeedSettings, regions: Sequence[str] = ()) -> Publication:
    """Make revision `to`, or the baseline for 0, live again as a new revision."""
    if lost := lost_revision(root, week):
        advice = f"revision {lost} of {week} is lost, so nobody knows what to take back: run the week again first"
        raise InputError(Notice("lost revision", advice))
    draft = _Draft(root, week, require_live(root, week).currency, feeds)
    live = draft.live
    assert live
    earlier = {revision.number: revision for revision in history(root, week)} if to else {}
    if to and to not in earlier:
        missing = f", but {to} is lost: choose another" if to < live.number else f", not {to}"
        raise InputError(Notice("unknown revision", f"{week} has revisions 1 to {live.number}{missing}"))
    if unknown := sorted(set(regions) - live.regions.keys()):
        known = ", ".join(live.regions)
        raise InputError(Notice("unknown region", f"{week} has no region {unknown[0]!r}. It has: {known}"))
    restored = live_manifests(root, earlier[to]) if to else {}
    targets = {region: restored.get(region) for region in regions or live.regions}
    # A region that has been renamed since takes its stores back, or they would all return to the baseline.
    orphans = {store for region, run in targets.items() if not run for store in live.regions[region].stores}
    stores: dict[str, tuple[str, ...]] = {}
    for region in restored.keys() - live.regions.keys():
        then = earlier[to].regions[region].stores
        if (own := tuple(store for store in then if store in orphans)) or not (then or regions):
            targets[region] = restored[region]
            stores[region] = own
    if not stores and all(live.regions[region].run == (run and run.run) for region, run in targets.items()):
        return catch_up(root, live, feeds)
    cause = f"rollback to revision {to}" if to else "rollback to the baseline"
    if revision := draft.commit(draft.jobs(targets, stores), cause):
        return Publication(revision, is_new=True)
    raise OvertakenError(f"nothing was rolled back: revision {draft.number} of {week} went live meanwhile")


def catch_up(root: Root, live: Revision, feeds: FeedSettings) -> Publication:
    """Keep the live prices. A revision is made only for stores that lack them, as after a delivery was skipped."""
    week = Week.parse(live.week)
    draft = _Draft(root, week, live.currency, feeds)
    if draft.live == live and not draft.lost and not later_weeks(root, week):
        ledger = Ledger(
            root, week, live, {name: each.stores for name, each in live.regions.items()}, live.currency, feeds
        )
        if regions := [name for name, entry in live.regions.items() if ledger.has_news(name, entry.stores)]:
            manifests = live_manifests(root, live)
            jobs = draft.jobs({region: manifests.get(region) for region in regions}, {})
            is_owed = any(batch.tags for job in jobs for batch, *_ in job.differences(job.price_table()))
            if is_owed and (revision := draft.commit(jobs, "tags that the stores lacked")):
                return Publication(revision, is_new=True)
    return Publication(live, is_new=False)


def _changes(root: Root, run: Manifest, region: str) -> pa.Table:
    return changed(StoredPrices.of(run, region).read(root, [*_PRICE_COLUMNS, "origin"]))


def _count_tags(tables: Sequence[pa.Table]) -> int:
    return len(
        {pair for tags in tables for pair in zip(*tags.select(["sku", "price"]).to_pydict().values(), strict=True)}
    )


@dataclass(frozen=True)
class _RegionJob:
    """One region's part of a revision. Safe on a worker and safe to repeat: all it writes is named by its contents."""

    root: Root
    week: Week
    revision: int
    region: str
    currency: Currency
    feeds: FeedSettings
    prices: StoredPrices | None
    undo: bool
    """Go back to the baseline of `prices`, which may be lost."""
    is_new_plan: bool
    stores: Mapping[tuple[LastSent, bool], tuple[str, ...]]
    """By their last record, and by whether they are controls."""
    plan: RegionPlan | None
    """What `prices` were planned with, where the region has control stores."""

    def price_table(self, edited: pa.Table | None = None) -> pa.Table:
        """The stored one, or else `edited`, as `difference` takes it. It is empty for a rollback whose run is lost."""
        table = facts = PRICES.empty_table() if edited is None else edited
        try:
            if edited is None and (stored := self.prices):
                # Not filled with nulls: a column that an earlier release lacked says nothing about a tag.
                table = read_table(self.root, stored.path, stored.checksum, [*TAG_COLUMNS, "old_price", "new_price"])
                facts = stored.read(self.root, ["origin", "doubt", "on_promotion"])
        except LostFileError:
            if not self.undo:
                raise
        origin = facts["origin"].to_numpy()
        withheld = origin == Origin.WITHHELD
        first = pa.array((origin == Origin.FIRST_PRICE) | withheld, pa.bool_())
        old = table["old_price"].to_numpy()
        new = np.where(withheld, 0, old if self.undo else table["new_price"].to_numpy())
        table = table.drop_columns("new_price").append_column("new_price", pa.array(new))
        unsettled = pc.or_(facts["doubt"].is_valid(), facts["on_promotion"].fill_null(False))
        return table.append_column("first", first).append_column("unsettled", pc.and_not(unsettled, first))

    def differences(self, prices: pa.Table) -> Iterator[tuple[TagBatch, Difference, bool]]:
        """For each group of stores: its tags, its next record, and whether they are controls."""
        style = partial(tag_style, currency=self.currency, settings=self.feeds)
        forced: Callable[[Integers], Integers] = np.asarray
        if self.plan and (plan := self.plan.unpacked()).basis:
            forced = partial(rules.control_prices, plan.basis, plan.prices)
        for (last, control), stores in self.stores.items():
            found = difference(
                self.root, self.week, self.revision, last, prices, style, self.is_new_plan, forced if control else None
            )
            yield TagBatch(self.week, self.revision, self.region, stores, self.currency, found.tags), found, control


@dataclass(frozen=True)
class _RegionFeeds:
    shelves: dict[Shelf, list[str]]
    feeds: list[Feed]
    tags: int


def _store_feeds(job: _RegionJob) -> _RegionFeeds:
    store = lru_cache(3)(partial(store_content, job.root, job.week))  # A region's stores share their ZPL and PDF.
    shelves: dict[Shelf, list[str]] = {}
    feeds: list[Feed] = []
    tags = []
    for batch, found, control in job.differences(job.price_table()):
        for file in render_feeds(batch, job.feeds, job.root) if batch.tags else ():
            feeds.append(Feed(name=file.name, format=file.format, checksum=store(file.data)))
        table = None if found.shelf is None else store(encode_table(found.shelf))
        hung = store(encode_table(found.hung))
        shelf = Shelf(hung=hung, shelf=table, control=control, behind=found.behind, moved_in=found.moved_in)
        shelves.setdefault(shelf, []).extend(batch.stores)
        tags.append(batch.tags)
    return _RegionFeeds(shelves, feeds, _count_tags(tags))


class _Draft:
    """A week's next revision."""

    ledger: Ledger

    def __init__(self, root: Root, week: Week, currency: Currency, feeds: FeedSettings) -> None:
        self.root = root
        self.week = week
        self.currency = currency
        self.feeds = feeds
        self.begun = datetime.now(UTC)
        self.lost = lost_revision(root, week)
        self.live = live_revision(root, week)
        self.number = max(self.lost or 0, self.live.number if self.live else 0) + 1
        self.entries = dict(self.live.regions) if self.live else {}
        self.run: Manifest | None = None
        self.targets: dict[str, Manifest | None] = {}
        self.stores: dict[str, tuple[str, ...]] = {}
        if self.live and self.live.currency != currency:
            advice = f"{week} is published in {self.live.currency.code}: change the currency between weeks"
            raise InputError(Notice("currency changed", advice, file="priceopt.toml"))

    def jobs_of(self, run: Manifest) -> Sequence[_RegionJob]:
        self.run = run
        gone = dict.fromkeys(self.entries if run.whole_chain else ())
        return self.jobs(gone | dict.fromkeys(run.regions, run), {region: run.stores[region] for region in run.regions})

    def jobs(
        self, targets: Mapping[str, Manifest | None], stores: Mapping[str, tuple[str, ...]]
    ) -> Sequence[_RegionJob]:
        """Bring each region of `targets` to a run's prices, or to the baseline. `stores` are in those regions now."""
        self._follow_renamed(targets, stores)
        last = self.live and self.live.model_copy(update={"regions": dict(self.entries)})
        self._place(stores)
        self.targets = {
            region: targets[region] for region in sorted(targets) if region in stores or region in self.entries
        }
        self.stores = {
            region: stores[region] if region in stores else self.entries[region].stores for region in self.targets
        }
        self.ledger = Ledger(self.root, self.week, last, self.stores, self.currency, self.feeds)
        return OnDemand(self._job, list(self.targets))

    def commit(self, jobs: Sequence[_RegionJob], cause: str, parallel_map: ParallelMap = serial_map) -> Revision | None:
        """None if another writer took the number."""
        results = parallel_map("Making tags", _store_feeds, jobs)
        unknown = {"hung": LOST, "shelf": LOST, "own_shelves": {}} if self.lost else {}
        entries = {region: entry.model_copy(update=unknown) for region, entry in self.entries.items()}
        runs = {run.run for run in self.targets.values() if run}
        digests = {run: checksum(self.root.read(manifest_path(self.week, run))) for run in runs}
        for (region, run), result in zip(self.targets.items(), results, strict=True):
            usual = max(result.shelves, key=lambda shelf: (not shelf.control, len(result.shelves[shelf])))
            entries[region] = RegionEntry(
                **dict(usual),
                run=run.run if run else None,
                manifest=digests[run.run] if run else None,
                changes=run.regions[region].changes if run else 0,
                stores=self.stores[region],
                own_shelves={store: shelf for shelf, own in result.shelves.items() if shelf != usual for store in own},
                as_of=self.begun,
            )
        revision = Revision(
            week=str(self.week),
            number=self.number,
            token=uuid.uuid4().hex,
            created_at=self.begun,
            cause=cause,
            currency=self.currency,
            regions=dict(sorted(entries.items())),
            tags=sum(result.tags for result in results),
            feeds=tuple(feed for result in results for feed in result.feeds),
            drops=tuple(format for format in self.feeds.formats if self.feeds.drop(format)),
        )
        return revision if self.root.create(revision_path(self.week, self.number), revision.encode()) else None

    def _job(self, region: str) -> _RegionJob:
        run = self.targets[region]
        # A store may have moved since a run that is restored. Where the run does not know it, its record decides.
        known = {store for own in run.stores.values() for store in own} if run else set()
        controls = {store for own in run.controls.values() for store in own} if run else set()
        groups = defaultdict(list)
        for store in self.stores[region] or ("",):
            last = LastSent(moved=True) if self.lost else self.ledger.last_sent(region, store)
            is_control = store in controls if store in known else bool(last.record and last.record.control)
            groups[last, is_control].append(store)
        has_controls = any(control for _, control in groups)
        return _RegionJob(
            self.root,
            self.week,
            self.number,
            region,
            self.currency,
            self.feeds,
            StoredPrices.of(run, region) if run else self.ledger.prices(self.week, region, self.entries[region]),
            run is None,
            run is not None and run is self.run,
            {group: tuple(filter(None, stores)) for group, stores in groups.items()},
            read_region(self.root, run, region, Settings.model_validate(run.settings))
            if run and has_controls
            else None,
        )

    def _place(self, stores: Mapping[str, tuple[str, ...]]) -> None:
        """A store stands in one region only, and a region that has lost all its stores has no shelf left to price."""
        placed = {store for own in stores.values() for store in own}
        for region, entry in list(self.entries.items()):
            if region not in stores and not placed.isdisjoint(entry.stores):
                staying = tuple(store for store in entry.stores if store not in placed)
                shelves = {store: own for store, own in entry.own_shelves.items() if store not in placed}
                self.entries[region] = entry.model_copy(update={"stores": staying, "own_shelves": shelves})
                if not staying:
                    del self.entries[region]

    def _follow_renamed(self, targets: Mapping[str, Manifest | None], stores: Mapping[str, tuple[str, ...]]) -> None:
        """A region without stores is known by its baseline: one that comes as another goes takes over its record."""
        new = {
            region: run for region, run in targets.items() if run and region not in self.entries and not stores[region]
        }
        gone = [region for region, entry in self.entries.items() if not targets.get(region, True) and not entry.stores]
        if not (new and gone and self.live):
            return

        def digest(run: Manifest, region: str, column: str) -> str:
            table = StoredPrices.of(run, region).read(self.root, ["sku", column])
            return checksum(encode_table(table.rename_columns(["sku", "price"])))

        alike: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
        with suppress(LostFileError):
            manifests = live_manifests(self.root, self.live)
            for region in manifests.keys() & gone:
                for key in {digest(manifests[region], region, column) for column in _PRICE_COLUMNS[1:]}:
                    alike[key][0].append(region)
        for region, run in new.items():
            alike[digest(run, region, "old_price")][1].append(region)
        for before, after in alike.values():
            if len(before) == len(after) == 1 and before[0] in self.entries:
                self.entries[after[0]] = self.entries.pop(before[0])
