"""Checking a week's publication against its own records."""

from collections.abc import Iterator, Sequence

from priceopt.publishing.delivery import deliver_command, is_wanted, lost_revision
from priceopt.publishing.journal import deliveries, unfinished
from priceopt.publishing.parquet import read_checked
from priceopt.publishing.records import LOST, LostFileError, Receipt, Revision
from priceopt.publishing.revisions import content_path, history, require_live, revision_path
from priceopt.publishing.runs import live_manifests, run_path
from priceopt.settings.feeds import FeedSettings
from priceopt.storage import Root
from priceopt.weeks import Week


def audit(root: Root, week: Week, settings: FeedSettings | None = None) -> tuple[int, list[str]]:
    """How many files the week's revisions rest on, and all that is wrong with them.

    With `settings`, a drop that they no longer name is owed nothing.
    """
    live = require_live(root, week)
    revisions = history(root, week)
    gone = set(range(1, (lost_revision(root, week) or live.number) + 1)) - {revision.number for revision in revisions}
    faults = [f"{root.url(revision_path(week, number))} is missing" for number in sorted(gone)]
    delivered = {file.path for file in root.files(f"feeds/{week}")}
    expected: dict[str, str] = {}
    for revision in revisions:
        try:
            expected.update(_files(root, revision, delivered))
        except LostFileError as error:
            faults.append(f"{error.fault}: restore it from a backup")
    for path, digest in expected.items():
        try:
            read_checked(root, path, digest)
        except LostFileError as error:
            faults.append(f"{error.fault}: restore it from a backup")
    for delivery in unfinished(root, week, revisions):
        if settings is None or is_wanted(delivery, settings):
            number, command = delivery.revision.number, deliver_command(root)
            faults.append(f"revision {number} is not fully delivered to {delivery.place}: run `{command}`")
    return len(expected), list(dict.fromkeys(faults))


def delivery_faults(root: Root, revisions: Sequence[Revision], settings: FeedSettings) -> list[str]:
    """Why the last of a week's revisions is not in the stores: a delivery is unfinished, or its own was given up."""
    faults = []
    for delivery in deliveries(revisions):
        if is_wanted(delivery, settings):
            if not root.exists(delivery.receipt_path):
                faults.append(f"The delivery to {delivery.place} is unfinished: run `{deliver_command(root)}`.")
            elif delivery.revision is revisions[-1] and Receipt.read(root, delivery.receipt_path).unsent:
                faults.append(f"The delivery to {delivery.place} was given up.")
    return list(dict.fromkeys(faults))


def deliveries_given_up(root: Root, week: Week, settings: FeedSettings | None) -> list[str]:
    """What is not known to have arrived and is no fault, because a person skipped it or removed its drop."""
    notes = []
    for delivery in deliveries(history(root, week)):
        subject = f"Revision {delivery.revision.number} is not known to have reached {delivery.place} in full"
        if not root.exists(delivery.receipt_path):
            if settings and not is_wanted(delivery, settings):
                notes.append(f"{subject}, and the settings no longer name that drop.")
        elif skipped := Receipt.read(root, delivery.receipt_path).skipped:
            notes.append(f"{subject}: {len(skipped)} of its {len(delivery.feeds)} files were skipped.")
    return notes


def _files(root: Root, revision: Revision, delivered: set[str]) -> Iterator[tuple[str, str]]:
    week = revision.week
    for feed in revision.feeds:
        yield content_path(week, feed.checksum), feed.checksum
        # A consumer may delete what it has read.
        if (path := f"feeds/{week}/{feed.name}") in delivered:
            yield path, feed.checksum
    for entry in revision.regions.values():
        for shelf in (entry, *entry.own_shelves.values()):
            for digest in (shelf.hung, shelf.shelf):
                if digest and digest != LOST:
                    yield content_path(week, digest), digest
    for manifest in {manifest.run: manifest for manifest in live_manifests(root, revision).values()}.values():
        for name, digest in manifest.outputs.items():
            yield run_path(week, manifest.run, name), digest
