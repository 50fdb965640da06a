"""Which deliveries go out and in what order, and what became of them.

Each destination gets weeks and revisions oldest first. A delivery that has ended leaves an empty marker beside its
revision, outside the journal's folder. With it, a lost journal or a lost revision is told from one that never was.
"""

import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Literal, get_args

from priceopt.errors import StorageError
from priceopt.feeds.batch import TAGS, TagBatch, file_name
from priceopt.publishing.destinations import local_folder
from priceopt.publishing.journal import OWN_FOLDER, Delivery, Journal, deliveries, unfinished
from priceopt.publishing.records import LostFileError, Manifest, Receipt, Revision
from priceopt.publishing.revisions import history, numbered, published_weeks
from priceopt.publishing.transfer import Consent, InDoubtError, Transfer
from priceopt.settings.feeds import FeedFormat, FeedSettings
from priceopt.storage import Root
from priceopt.storage.mounts import OtherFolderError, remove_abandoned_files
from priceopt.weeks import Week

Fate = Literal["arrived", "waiting", "unsent", "unknown"]
"""Of a store's tags. The last two were given up, and differ in whether they may have arrived all the same."""


@dataclass(frozen=True)
class DeliveryAnswer:
    """A person's answer for those deliveries of a week that cannot go on without one."""

    week: Week
    consent: Consent
    destination: str | None = None
    """None for all."""

    def covers(self, delivery: Delivery) -> bool:
        return delivery.week == self.week and self.destination in (None, delivery.destination)


@dataclass
class Progress:
    files: Counter[Week] = field(default_factory=Counter)
    """How many files the deliveries that were finished hold."""
    open_weeks: set[Week] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    """What was finished or given up."""
    failures: list[str] = field(default_factory=list)
    late: list[tuple[Week, str]] = field(default_factory=list)
    """What is held back because its drop has a later week, and how to decide."""

    @property
    def finished_weeks(self) -> list[Week]:
        return sorted(week for week, files in self.files.items() if files and week not in self.open_weeks)


@dataclass(frozen=True)
class Dispatch:
    """A revision's deliveries that have ended, with their receipts, or else those that still wait."""

    revision: Revision
    parts: Sequence[tuple[Delivery, Receipt]]
    ended: datetime | None

    @cached_property
    def week(self) -> Week:
        return Week.parse(self.revision.week)

    def to(self, region: str, store: str) -> tuple[str, Fate] | None:
        """The checksum of the store's tags, and their fate. None if the revision was not for that store."""
        region, store = (self._regions[store], store) if store in self._regions else (region, "")
        entry = self.revision.regions.get(region)
        if not entry or entry.as_of != self.revision.created_at or (entry.stores and not store):
            return None
        hung = entry.own_shelves.get(store, entry).hung
        if not self._skipped:
            return hung, "arrived" if self.ended else "waiting"
        batch = TagBatch(self.week, self.revision.number, region, (), self.revision.currency, TAGS.empty_table())
        names = {file_name(batch, store, format) for format in get_args(FeedFormat)}
        if names.isdisjoint(self._skipped):
            return hung, "arrived"
        return hung, "unknown" if names & self._maybe_sent else "unsent"

    @cached_property
    def _regions(self) -> dict[str, str]:
        return {store: region for region, entry in self.revision.regions.items() for store in entry.stores}

    @cached_property
    def _skipped(self) -> set[str]:
        return {name for _, receipt in self.parts for name in receipt.skipped}

    @cached_property
    def _maybe_sent(self) -> set[str]:
        return {
            name
            for delivery, receipt in self.parts
            for name in {feed.name for feed in delivery.feeds} - {*receipt.unsent}
        }


def deliver(root: Root, week: Week, settings: FeedSettings, approved: Manifest | None = None) -> int:
    """Finish every week's deliveries, and count the files in those of `week`.

    `approved` is a run that a person has approved. Its week may follow a later one to a drop if that had arrived when
    the run was made, for the run then said so.
    """
    progress = deliver_all(root, settings, approved=approved)
    if problems := [*progress.failures, *(question for late, question in progress.late if late == week)]:
        what = "not all its feeds are delivered" if week in progress.open_weeks else "another week needs attention"
        retry = [f"`{deliver_command(root)}` sends what is left."] if progress.failures else []
        heading = f"{week} is published, but {what}:"
        raise StorageError("\n".join([heading, *(f"  {problem}" for problem in problems), *retry]))
    return progress.files[week]


def deliver_all(
    root: Root, settings: FeedSettings, answer: DeliveryAnswer | None = None, approved: Manifest | None = None
) -> Progress:
    progress = Progress()
    waiting, left_out = _backlog(root, progress.failures)
    failed: set[str] = set()
    _make_room(root, waiting, settings)
    for delivery in waiting:
        subject = f"revision {delivery.revision.number} of {delivery.week}"
        consent = answer.consent if answer and answer.covers(delivery) else Consent()
        # A correction must not overtake the tags that it corrects, but one dead printer must not hold up the others.
        if delivery.destination in failed:
            progress.open_weeks.add(delivery.week)
            continue
        try:
            # Once prices have moved on without the drop, these files would be stale if it ever came back.
            if (since := left_out.get(delivery.destination)) and since > delivery.revision.created_at:
                Journal(root, delivery).close()
                progress.notes.append(
                    f"Gave up {subject} for {delivery.place}: later prices were published without it."
                )
            elif not is_wanted(delivery, settings):
                if consent.skip:
                    Journal(root, delivery).close()
                progress.notes.append(f"Left out {subject} for {delivery.place}, which the settings no longer name.")
            elif not consent.send and _journal_is_lost(root, delivery):
                if not consent.skip:
                    raise InDoubtError(
                        f"the journal of the delivery to {delivery.place} is lost, and its files have probably arrived"
                    )
                root.create(delivery.receipt_path, Receipt(skipped=[feed.name for feed in delivery.feeds]).encode())
                progress.notes.append(f"Took {subject} to have reached {delivery.place}.")
            elif not consent.send and (question := _late_question(root, delivery, approved)):
                if consent.skip:
                    Journal(root, delivery).close()
                    progress.notes.append(f"Skipped {subject} for {delivery.place}.")
                else:
                    progress.open_weeks.add(delivery.week)
                    progress.late.append((delivery.week, question))
            else:
                files = _transfer(root, delivery, settings, consent)
                progress.files[delivery.week] += files
                progress.notes.append(
                    f"Delivered {subject} to {delivery.place}: {files} of {len(delivery.feeds)} files."
                )
        except StorageError as error:
            failed.add(delivery.destination)
            progress.open_weeks.add(delivery.week)
            progress.failures.append(f"{subject}: {_with_advice(root, delivery, consent, error)}")
    return progress


def undelivered(root: Root, settings: FeedSettings, after: Week | None = None) -> list[Delivery]:
    """The unfinished deliveries to `feeds/` and to the drops that the settings name, oldest first."""
    waiting = (each for week, revisions in _histories(root, [], after) for each in unfinished(root, week, revisions))
    return [delivery for delivery in waiting if is_wanted(delivery, settings)]


def dispatches(root: Root, settings: FeedSettings, since: datetime) -> list[Dispatch]:
    """The deliveries that have ended after `since`, in that order, and then those that have not ended."""
    ended: list[Dispatch] = []
    waiting: list[Dispatch] = []
    for week, revisions in _histories(root, []):
        open_paths = {delivery.receipt_path for delivery in unfinished(root, week, revisions)}
        for revision in revisions:
            wanted = [delivery for delivery in deliveries([revision]) if is_wanted(delivery, settings)]
            parts = []
            for delivery in wanted:
                with suppress(LostFileError):
                    receipt = None if delivery.receipt_path in open_paths else Receipt.read(root, delivery.receipt_path)
                    # Where there is a drop, a copy in the root's own folder has reached no store.
                    counts = delivery.destination != OWN_FOLDER or not revision.drops or (receipt and receipt.skipped)
                    if counts and receipt and receipt.at and receipt.at > since:
                        parts.append((delivery, receipt))
            if parts:
                ended.append(Dispatch(revision, parts, max(receipt.at or since for _, receipt in parts)))
            if any(each.receipt_path in open_paths and not _journal_is_lost(root, each) for each in wanted):
                waiting.append(Dispatch(revision, (), None))
    return [*sorted(ended, key=lambda dispatch: dispatch.ended or since), *waiting]


def lost_revision(root: Root, week: Week) -> int | None:
    """The number of a week's last revision, if it was delivered and is gone."""
    # Before the revisions are listed, so that one that is being published and delivered meanwhile is not taken for it.
    names = [*root.names(f"published/{week}/deliveries"), *root.names(f"published/{week}")]
    delivered = max((int(match[1]) for name in names if (match := re.match(r"([0-9]{4,})-", name))), default=0)
    return delivered if delivered > max(numbered(root, f"published/{week}"), default=0) else None


def later_delivered_week(root: Root, week: Week, settings: FeedSettings) -> Week | None:
    """The latest week after `week` whose prices one of the settings' drops has, in whole or in part."""
    found = (_later_delivery(root, week, format) for format in settings.formats if settings.drop(format))
    return max((later for later, _ in filter(None, found)), default=None)


def is_wanted(delivery: Delivery, settings: FeedSettings) -> bool:
    return delivery.destination == OWN_FOLDER or _location(delivery, settings) is not None


def deliver_command(root: Root) -> str:
    return f"priceopt deliver {shlex.quote(root.location)}"


def _location(delivery: Delivery, settings: FeedSettings) -> str | None:
    """Today's drop and not that of the commit, so that correcting a mistyped one lets its files through."""
    return next((settings.drop(format) for format in settings.formats if format == delivery.destination), None)


def _histories(root: Root, failures: list[str], after: Week | None = None) -> Iterator[tuple[Week, list[Revision]]]:
    for week in published_weeks(root):
        try:
            if after is None or week > after:
                yield week, history(root, week)
        except StorageError as error:
            # One damaged record of an old week must not keep this week's tags from the stores. If that week turns out
            # to be undelivered, it is late and waits for a decision.
            failures.append(str(error))


def _backlog(root: Root, failures: list[str]) -> tuple[list[Delivery], dict[str, datetime]]:
    """All unfinished deliveries, oldest first, and for each format when a revision last had no drop for it."""
    waiting: list[Delivery] = []
    left_out: dict[str, datetime] = {}
    for week, revisions in _histories(root, failures):
        waiting += unfinished(root, week, revisions)
        for revision in revisions:
            for format in set(get_args(FeedFormat)) - set(revision.drops):
                left_out[format] = max(revision.created_at, left_out.get(format, revision.created_at))
    # Where the journal of `feeds/` is lost, so are the drops', and those may have no marker to show it.
    lost = [each.revision for each in waiting if each.destination == OWN_FOLDER and _journal_is_lost(root, each)]
    for delivery in waiting:
        if delivery.revision in lost and not root.exists(delivery.claim_path(0)):
            root.create(_marker(delivery), b"")
    return waiting, left_out


def _marker(delivery: Delivery) -> str:
    return f"published/{delivery.week}/{delivery.name}.sent"


def _journal_is_lost(root: Root, delivery: Delivery) -> bool:
    """For a delivery without a receipt. Earlier releases left no marker, but their files may still be in `feeds/`."""
    is_there = delivery.destination == OWN_FOLDER and root.exists(f"feeds/{delivery.week}/{delivery.feeds[0].name}")
    if root.exists(_marker(delivery)):
        return len(Journal(root, delivery).arrived) < len(delivery.feeds) and not root.exists(delivery.receipt_path)
    return is_there and not root.exists(delivery.claim_path(0))


def _transfer(root: Root, delivery: Delivery, settings: FeedSettings, consent: Consent) -> int:
    transfer = Transfer(root, delivery, _location(delivery, settings), consent)
    try:
        files = transfer.finish()
    except LostFileError as error:
        if not (consent.skip and error.is_content):
            raise
        journal = Journal(root, delivery)
        journal.close()
        files = len(journal.arrived)
    root.create(_marker(delivery), b"")
    return files


def _make_room(root: Root, waiting: list[Delivery], settings: FeedSettings) -> None:
    """Remove staged files that release 1.0 abandoned, unless a delivery that it began may still need some."""
    with suppress(StorageError, OSError):
        if all(claim.canary for delivery in waiting for claim in Journal(root, delivery).claims):
            locations = {location: each for each in waiting if (location := _location(each, settings))}
            for location, delivery in locations.items():
                if folder := local_folder(root, delivery, location):
                    remove_abandoned_files(folder)


def _later_delivery(root: Root, week: Week, destination: str) -> tuple[Week, datetime] | None:
    """The latest week after `week` that a drop has been sent any of, and when, unless it has had its rollback too."""
    for later, revisions in reversed(list(_histories(root, [], after=week))):
        own = [each for each in deliveries(revisions) if each.destination == destination]
        with suppress(LostFileError):
            journals = [Journal(root, delivery) for delivery in own]
            staged = [claim.staged_at for journal in journals for claim in journal.claims]
            if staged and not (revisions[-1].is_withdrawn and journals[-1].is_closed):
                return later, staged[-1]
    return None


def _late_question(root: Root, delivery: Delivery, approved: Manifest | None) -> str | None:
    # In the root's own folder each week has a folder to itself, and replaces nothing.
    latest = None if delivery.destination == OWN_FOLDER else _later_delivery(root, delivery.week, delivery.destination)
    if latest is None or (approved and approved.week == delivery.revision.week and approved.created_at > latest[1]):
        return None
    return (
        f"Revision {delivery.revision.number} of {delivery.week} is held back from {delivery.place}, which already has "
        f"the later prices of {latest[0]}. Send it all the same with `{_decide(root, delivery)} --send`, or give it up "
        "with --skip."
    )


def _with_advice(root: Root, delivery: Delivery, consent: Consent, error: StorageError) -> str:
    if isinstance(error, InDoubtError):
        return (
            f"{error}. Ask whoever reads them. Then send them again with `{_decide(root, delivery)} --send`, or go on "
            "without them with --skip."
        )
    if isinstance(error, LostFileError) and error.is_content:
        return (
            f"{error.fault}: restore it from a backup, or give the delivery up with `{deliver_command(root)} --week "
            f"{delivery.week} --skip` and run the latest week again, which sends the tags that the stores lack."
        )
    if isinstance(error, OtherFolderError):
        options = "--send --new-folder" if consent.send else "--new-folder"
        return f"{error}. If it was replaced on purpose, run `{_decide(root, delivery)} {options}`."
    return str(error)


def _decide(root: Root, delivery: Delivery) -> str:
    return f"{deliver_command(root)} --week {delivery.week} --to {delivery.destination}"
