"""Which deliveries go out, and in what order: each destination gets weeks and revisions oldest first."""

import shlex
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import get_args

from priceopt.errors import StorageError
from priceopt.publishing.destinations import local_folder
from priceopt.publishing.journal import OWN_FOLDER, Delivery, Journal, latest_claim, unfinished
from priceopt.publishing.records import Manifest
from priceopt.publishing.revisions import history, published_weeks
from priceopt.publishing.transfer import Consent, InDoubtError, Transfer
from priceopt.settings.feeds import FeedFormat, FeedSettings
from priceopt.storage import Root
from priceopt.storage.mounts import OtherFolderError, remove_abandoned_files
from priceopt.weeks import Week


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
            elif not consent.send and (question := _late_question(root, delivery, approved)):
                if consent.skip:
                    Journal(root, delivery).close()
                    progress.notes.append(f"Skipped {subject} for {delivery.place}.")
                else:
                    progress.open_weeks.add(delivery.week)
                    progress.late.append((delivery.week, question))
            else:
                files = Transfer(root, delivery, _location(delivery, settings), consent).finish()
                progress.files[delivery.week] += files
                progress.notes.append(
                    f"Delivered {subject} to {delivery.place}: {files} of {len(delivery.feeds)} files."
                )
        except StorageError as error:
            failed.add(delivery.destination)
            progress.open_weeks.add(delivery.week)
            progress.failures.append(f"{subject}: {error}{_advice(root, delivery, consent, error)}")
    return progress


def later_delivered_week(root: Root, week: Week, settings: FeedSettings) -> Week | None:
    """The latest week after `week` that one of the settings' drops has been sent, in whole or in part."""
    claims = (latest_claim(root, format) for format in settings.formats if settings.drop(format))
    return max((latest for latest, _ in filter(None, claims) if latest > week), default=None)


def is_wanted(delivery: Delivery, settings: FeedSettings) -> bool:
    return delivery.destination == OWN_FOLDER or _location(delivery, settings) is not None


def deliver_command(root: Root) -> str:
    return f"priceopt deliver {shlex.quote(root.location)}"


def _location(delivery: Delivery, settings: FeedSettings) -> str | None:
    """Today's drop and not that of the commit, so that correcting a mistyped one lets its files through."""
    return next((settings.drop(format) for format in settings.formats if format == delivery.destination), None)


def _backlog(root: Root, failures: list[str]) -> tuple[list[Delivery], dict[str, datetime]]:
    """All unfinished deliveries, oldest first, and for each format when a revision last had no drop for it."""
    waiting: list[Delivery] = []
    left_out: dict[str, datetime] = {}
    for week in published_weeks(root):
        try:
            revisions = history(root, week)
        except StorageError as error:
            # One damaged record of an old week must not keep this week's tags from the stores. If that week turns out
            # to be undelivered, it is late and waits for a decision.
            failures.append(str(error))
            continue
        waiting += unfinished(root, week, revisions)
        for revision in revisions:
            for format in set(get_args(FeedFormat)) - set(revision.drops):
                left_out[format] = max(revision.created_at, left_out.get(format, revision.created_at))
    return waiting, left_out


def _make_room(root: Root, waiting: list[Delivery], settings: FeedSettings) -> None:
    """Remove staged files that release 1.0 abandoned, unless a delivery that it began may still need some."""
    with suppress(StorageError, OSError):
        if all(claim.canary for delivery in waiting for claim in Journal(root, delivery).claims):
            locations = {location: each for each in waiting if (location := _location(each, settings))}
            for location, delivery in locations.items():
                if folder := local_folder(root, delivery, location):
                    remove_abandoned_files(folder)


def _late_question(root: Root, delivery: Delivery, approved: Manifest | None) -> str | None:
    # In the root's own folder each week has a folder to itself, and replaces nothing.
    latest = None if delivery.destination == OWN_FOLDER else latest_claim(root, delivery.destination)
    if latest is None or latest[0] <= delivery.week:
        return None
    if approved and approved.week == delivery.revision.week and approved.created_at > latest[1].staged_at:
        return None
    return (
        f"Revision {delivery.revision.number} of {delivery.week} is held back from {delivery.place}, which already has "
        f"the later prices of {latest[0]}. Send it all the same with `{_decide(root, delivery)} --send`, or give it up "
        "with --skip."
    )


def _advice(root: Root, delivery: Delivery, consent: Consent, error: StorageError) -> str:
    if isinstance(error, InDoubtError):
        return (
            f". Ask whoever reads them. Then send them again with `{_decide(root, delivery)} --send`, or go on without "
            "them with --skip."
        )
    if isinstance(error, OtherFolderError):
        options = "--send --new-folder" if consent.send else "--new-folder"
        return f". If it was replaced on purpose, run `{_decide(root, delivery)} {options}`."
    return ""


def _decide(root: Root, delivery: Delivery) -> str:
    return f"{deliver_command(root)} --week {delivery.week} --to {delivery.destination}"
