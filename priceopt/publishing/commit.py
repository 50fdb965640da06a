"""Making prices live: everything is prepared out of sight, then one conditional write names the next revision."""

import uuid
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import pyarrow as pa

from priceopt.errors import InputError, Notice, PriceoptError
from priceopt.money import Currency
from priceopt.parallel import OnDemand, ParallelMap, serial_map
from priceopt.publishing.own_shelves import StoredShelf, latest_shelves
from priceopt.publishing.records import Manifest, RegionEntry, Revision, RunContext
from priceopt.publishing.region_feeds import RegionFeedJob, StoreState, store_region_feeds
from priceopt.publishing.revisions import history, live_revision, require_live, revision_path
from priceopt.publishing.runs import StoredPrices, live_manifests, manifest_path, read_region
from priceopt.results import changed
from priceopt.settings import Settings
from priceopt.settings.feeds import FeedSettings
from priceopt.storage import Root, checksum
from priceopt.weeks import Week

_PRICE_COLUMNS = ["sku", "old_price", "new_price"]


class OvertakenError(PriceoptError):
    """Another revision went live after this plan's inputs were read."""


@dataclass(frozen=True)
class Publication:
    revision: Revision
    is_new: bool
    """False where these prices were live already."""


def is_live(root: Root, live: Revision, context: RunContext, prices: Mapping[str, pa.Table]) -> bool:
    """Whether a revision holds these prices, made from the same inputs and settings."""
    manifests = live_manifests(root, live)
    if not prices.keys() <= manifests.keys() or (context.whole_chain and prices.keys() != manifests.keys()):
        return False
    # The fingerprint alone is not enough: another release may find better prices for the same inputs.
    return all(
        manifests[region].fingerprints[region] == context.fingerprints[region]
        and changed(StoredPrices.of(manifests[region], region).read(root, _PRICE_COLUMNS))
        == changed(table.select(_PRICE_COLUMNS))
        for region, table in prices.items()
    )


def publish(root: Root, run: Manifest, feeds: FeedSettings, parallel_map: ParallelMap = serial_map) -> Publication:
    """Make a stored run live, from its stored files alone. Its feeds are then ready for `deliver`."""
    week = Week.parse(run.week)
    live = live_revision(root, week)
    if (live.number if live else 0) == run.based_on:
        if live and _is_run_live(root, live, run):
            return Publication(live, is_new=False)
        targets: dict[str, Manifest | None] = dict.fromkeys(live.regions if live and run.whole_chain else ())
        targets |= dict.fromkeys(run.regions, run)
        draft = _NextRevision(root, week, live, run.currency, feeds)
        if revision := draft.commit(targets, run.stores, f"run {run.run}", parallel_map):
            return Publication(revision, is_new=True)
    live = require_live(root, week)
    if _is_run_live(root, live, run):
        return Publication(live, is_new=False)
    raise OvertakenError(
        f"run {run.run} was not published: revision {live.number} of {week} went live after its inputs were read. "
        "Run the week again."
    )


def roll_back(root: Root, week: Week, to: int, feeds: FeedSettings, regions: Sequence[str] = ()) -> Publication:
    """Make revision `to`, or the baseline for 0, live again as a new revision."""
    live = require_live(root, week)
    earlier = {revision.number: revision for revision in history(root, week)}
    if to and to not in earlier:
        raise InputError(Notice("unknown revision", f"{week} has revisions 1 to {live.number}, not {to}"))
    if unknown := sorted(set(regions) - live.regions.keys()):
        known = ", ".join(live.regions)
        raise InputError(Notice("unknown region", f"{week} has no region {unknown[0]!r}. It has: {known}"))
    restored = live_manifests(root, earlier[to]) if to else {}
    targets = {region: restored.get(region) for region in regions or live.regions}
    if all(live.regions[region].run == (run.run if run else None) for region, run in targets.items()):
        return Publication(live, is_new=False)
    cause = f"rollback to revision {to}" if to else "rollback to the baseline"
    if revision := _NextRevision(root, week, live, live.currency, feeds).commit(targets, {}, cause, serial_map):
        return Publication(revision, is_new=True)
    raise OvertakenError(f"nothing was rolled back: revision {live.number + 1} of {week} went live meanwhile")


def _is_run_live(root: Root, live: Revision, run: Manifest) -> bool:
    prices = {region: changed(StoredPrices.of(run, region).read(root, _PRICE_COLUMNS)) for region in run.regions}
    return is_live(root, live, run, prices)


@dataclass(frozen=True)
class _NextRevision:
    """The revision after `live`."""

    root: Root
    week: Week
    live: Revision | None
    currency: Currency
    feeds: FeedSettings

    def commit(
        self,
        targets: Mapping[str, Manifest | None],
        stores: Mapping[str, tuple[str, ...]],
        cause: str,
        parallel_map: ParallelMap,
    ) -> Revision | None:
        """Bring each region of `targets` to a run's prices, or to the baseline. None if a rival took the number."""
        if self.live and self.live.currency != self.currency:
            advice = f"{self.week} is published in {self.live.currency.code}: change the currency between weeks"
            raise InputError(Notice("currency changed", advice, file="priceopt.toml"))
        number = self.live.number + 1 if self.live else 1
        entries = dict(self.live.regions) if self.live else {}
        undone = live_manifests(self.root, self.live) if self.live and None in targets.values() else {}
        stores = {
            region: stores[region] if region in stores else entries[region].stores
            for region in sorted(targets)
            if targets[region] or region in undone
        }
        shelves = latest_shelves(self.root, self.week, self.live, [store for own in stores.values() for store in own])
        sent = {store: tags for entry in entries.values() for store, tags in _sent_tags(entry).items()}

        def job(region: str) -> RegionFeedJob:
            run, entry = targets[region] or undone[region], entries.get(region)
            undo, controls = targets[region] is None, run.controls.get(region, ())
            return RegionFeedJob(
                self.root,
                self.week,
                number,
                region,
                StoredPrices.of(run, region),
                undo,
                entry.hung if entry else None,
                _stores_by_state(stores[region], entry, sent, shelves, controls),
                self.currency,
                self.feeds,
                read_region(self.root, run, region, Settings.model_validate(run.settings))
                if controls and not undo
                else None,
            )

        results = parallel_map("Making tags", store_region_feeds, OnDemand(job, list(stores)))

        runs = {run.run for run in targets.values() if run}
        digests = {run: checksum(self.root.read(manifest_path(self.week, run))) for run in runs}
        for region, result in zip(stores, results, strict=True):
            run = targets[region]
            entries[region] = RegionEntry(
                run=run.run if run else None,
                manifest=digests[run.run] if run else None,
                changes=run.regions[region].changes if run else 0,
                stores=stores[region],
                hung=result.sent_tags,
                own_shelves=result.own_shelves,
            )
        _forget_moved(entries, stores)
        revision = Revision(
            week=str(self.week),
            number=number,
            token=uuid.uuid4().hex,
            created_at=datetime.now(UTC),
            cause=cause,
            currency=self.currency,
            regions=dict(sorted(entries.items())),
            tags=sum(result.tags for result in results),
            feeds=tuple(feed for result in results for feed in result.feeds),
            drops=tuple(format for format in self.feeds.formats if self.feeds.drop(format)),
        )
        return revision if self.root.create(revision_path(self.week, number), revision.encode()) else None


def _sent_tags(entry: RegionEntry) -> dict[str, str]:
    return {store: own.hung if (own := entry.own_shelves.get(store)) else entry.hung for store in entry.stores}


def _stores_by_state(
    stores: tuple[str, ...],
    entry: RegionEntry | None,
    sent: Mapping[str, str],
    shelves: Mapping[str, StoredShelf],
    controls: Collection[str],
) -> dict[StoreState, tuple[str, ...]]:
    """Group a region's stores by the tags that they need. A store that is new has none; one that moved has others."""
    if not stores:
        return {StoreState(entry.hung if entry else None): ()}
    own = {} if entry is None else _sent_tags(entry) or dict.fromkeys(stores, entry.hung)
    groups = defaultdict(list)
    for store in stores:
        groups[StoreState(own.get(store) or sent.get(store), shelves.get(store), store in controls)].append(store)
    return {state: tuple(group) for state, group in groups.items()}


def _forget_moved(entries: dict[str, RegionEntry], stores: Mapping[str, tuple[str, ...]]) -> None:
    """A store with a shelf of its own stands in one region only, also where its last region was not priced again."""
    placed = {store for own in stores.values() for store in own}
    for region, entry in entries.items():
        if region not in stores and not placed.isdisjoint(entry.own_shelves):
            staying = tuple(store for store in entry.stores if store not in placed or store not in entry.own_shelves)
            shelves = {store: own for store, own in entry.own_shelves.items() if store not in placed}
            entries[region] = entry.model_copy(update={"stores": staying, "own_shelves": shelves})
