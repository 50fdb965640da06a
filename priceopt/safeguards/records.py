"""Which stored price tables make up each region's past, through rollbacks, new names and lost files."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from priceopt.errors import InputError, StorageError
from priceopt.publishing import (
    LostFileError,
    Manifest,
    Revision,
    StoredPrices,
    deliver_command,
    history,
    published_weeks,
    stored_runs,
    undelivered,
    verdicts,
)
from priceopt.publishing.runs import live_manifests
from priceopt.results import Decision
from priceopt.settings import Settings
from priceopt.settings.rules import ProductRules
from priceopt.storage import Root
from priceopt.weeks import Week

YEAR = 52
"""In weeks."""

Stores = Mapping[str, Sequence[str]]
"""Every region of today's baseline, with its stores if they are listed."""


class WeekRecord(NamedTuple):
    prices: StoredPrices
    is_live: bool
    """False where its new prices were rolled back or replaced. It still tells what the baseline showed."""


@dataclass
class RegionHistory:
    """Where a region's price tables lie. It holds no table, so it is small enough to hand to a worker."""

    earlier: list[WeekRecord] = field(default_factory=list)
    """Of the weeks before the priced one, oldest first."""
    this_week: list[WeekRecord] = field(default_factory=list)
    """Of each revision, oldest first. They only tell the week's own prices from those that it began with."""
    decisions: list[Decision] = field(default_factory=list)
    """Those made at this week's approvals, oldest first."""
    lost: dict[str, str] = field(default_factory=dict)
    """The weeks that were published and cannot be read, each with what is wrong."""
    accepted_losses: tuple[str, ...] = ()
    """The weeks that the latest published plan already did without."""
    undelivered: Mapping[Week, str] = field(default_factory=dict)
    """The earlier weeks whose tags have not all gone out, each with what to do."""

    @property
    def latest(self) -> WeekRecord | None:
        """The newest that is live."""
        return next((each for each in reversed([*self.earlier, *self.this_week]) if each.is_live), None)

    def since(self, first: Week) -> list[StoredPrices]:
        """The live tables of earlier weeks."""
        return [prices for prices, is_live in self.earlier if is_live and prices.week >= first]


class _Entry(NamedTuple):
    """A region in one revision."""

    run: Manifest
    is_live: bool


def read_history(
    root: Root, week: Week, settings: Settings, live: Revision | None, stores: Stores | None = None
) -> Mapping[str, RegionHistory]:
    """The last year, or the longest cool-down if that is longer. After a pause longer than that, the last week alone.

    `live` is the revision of `week` itself. Weeks before a change of currency are left out. With `stores`, a region has
    the past of its stores, whatever their region was called then.
    """
    first = week + -max(YEAR, longest_cooldown(settings))
    found = _Collector(stores or {})
    if live:
        with suppress(StorageError, InputError):  # Without them a rerun still works, from the baseline as it is.
            for revision in reversed([each for each in history(root, week) if each.number <= live.number]):
                runs = live_manifests(root, revision).items()
                found.add({name: _Entry(run, revision.number == live.number) for name, run in runs}, this_week=True)
        for verdict in verdicts(root, week):
            for decision in verdict.decisions:
                found.regions[found.name_today(decision.region)].decisions.append(decision)

    lost: dict[str, str] = {}
    fed = {str(each) for each in root.names("feeds")}
    for earlier in _weeks_before(root, week, fed):
        if earlier < first and any(each.earlier for each in found.regions.values()):
            break
        try:
            entries = _entries(root, earlier, str(earlier) in fed)
        except (StorageError, InputError) as error:
            lost[str(earlier)] = error.fault if isinstance(error, LostFileError) else str(error)
            entries = _as_last_planned(root, earlier)
        if any(entry.run.currency != settings.money for entry in entries.values()):
            break
        found.add(entries)

    for name in found.newest_run.earlier_weeks if found.newest_run else ():
        if str(first) <= name and name not in found.weeks:
            lost.setdefault(name, f"{root.url(f'published/{name}')} is missing")
    for region in stores or () if lost else ():
        found.regions[region].lost = lost
    waiting = {
        each.week: f"the tags of {each.week} have not all reached {each.place}: run `{deliver_command(root)}`"
        for each in (undelivered(root, settings.feeds, after=first + -1) if stores else ())
        if each.week < week
    }
    for own in found.regions.values():
        own.undelivered = waiting
    return dict(sorted(found.regions.items()))


def longest_cooldown(settings: Settings) -> int:
    return max(table.cooldown_weeks or 0 for table in rule_tables(settings))


def rule_tables(settings: Settings) -> list[ProductRules]:
    """Every table that may hold a rule for a product."""
    scopes = (settings.regions, *settings.scopes.values())
    return [settings.rules, *(table for scope in scopes for table in scope.values())]


def _weeks_before(root: Root, week: Week, fed: set[str]) -> list[Week]:
    """Newest first. One that has feeds was published, even if nothing else says so any longer."""
    weeks = set(published_weeks(root))
    for name in fed:
        with suppress(InputError):
            weeks.add(Week.parse(name))
    return sorted((each for each in weeks if each < week), reverse=True)


def _entries(root: Root, week: Week, has_feeds: bool) -> dict[str, _Entry]:
    """Each region's last run that was live in the week."""
    revisions = history(root, week)
    if not revisions and (has_feeds or root.names(f"published/{week}/deliveries")):
        raise StorageError(f"its tags went out, but {root.url(f'published/{week}')} has no revision")
    entries: dict[str, _Entry] = {}
    for revision in reversed(revisions):
        if not entries or entries.keys() < revision.regions.keys():
            runs = live_manifests(root, revision).items()
            entries = {name: _Entry(run, revision is revisions[-1]) for name, run in runs} | entries
    return entries


def _as_last_planned(root: Root, week: Week) -> dict[str, _Entry]:
    """Whichever run was published, the last one that is left has the week's baseline."""
    with suppress(StorageError, InputError):
        return {name: _Entry(run, False) for run in stored_runs(root, week) for name in run.regions}
    return {}


class _Collector:
    """Takes revisions from the newest back, and files each region's table under today's name."""

    def __init__(self, stores: Stores) -> None:
        self.regions = defaultdict[str, RegionHistory](RegionHistory)
        self.weeks: set[str] = set()
        self.newest_run: Manifest | None = None
        self._stores = dict(stores)
        """By today's name, each region's stores in the oldest revision so far. Stores move, so today's may mislead."""
        self._former_names: dict[str, str] = {}

    def name_today(self, region: str) -> str:
        renamed = (name for name, former in self._former_names.items() if former == region)
        return region if region in self._stores else next(renamed, region)

    def add(self, entries: Mapping[str, _Entry], this_week: bool = False) -> None:
        for name, former in list(self._lineage(entries)):
            run, is_live = entries[former]
            if self._stores.get(name) and run.stores[former]:
                self._stores[name] = run.stores[former]
            region = self.regions[name]
            if is_live and not region.latest:
                region.accepted_losses = run.regions[former].lost_weeks
            records = region.this_week if this_week else region.earlier
            records.insert(0, WeekRecord(StoredPrices.of(run, former), is_live))
            self.weeks.add(run.week)
            self.newest_run = self.newest_run or run

    def _lineage(self, entries: Mapping[str, _Entry]) -> Iterator[tuple[str, str]]:
        """Each region's name today and then. A region that is gone keeps its own, unless its stores carry it on."""
        strangers = [name for name in self._stores if name not in entries]
        gone = [name for name in entries if name not in self._stores]
        owners = {store: name for name, (run, _) in entries.items() for store in run.stores[name]} if strangers else {}
        carried_on = set()
        for name in strangers:
            stores = self._stores[name]
            counts = Counter(map(owners.get, stores)).most_common()
            # The region that held most of its stores, or else one that held some and is gone.
            if owner := next((each for each, n in counts if each and (2 * n > len(stores) or each in gone)), None):
                self._former_names[name] = owner
                carried_on.add(owner)
            elif not stores and len(strangers) == len(gone) == 1:
                self._former_names.setdefault(name, gone[0])
            if self._former_names.get(name) in entries:
                yield name, self._former_names[name]
        yield from ((name, name) for name in entries if name in self._stores or name not in carried_on)
