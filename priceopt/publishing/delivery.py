"""Feed files appear whole, in order and exactly once, even if a consumer deletes them and we crash at any point.

Whether a file exists says nothing once consumers delete. So files are staged out of sight, their tickets are recorded
in a claim that only one run can write, and a ticket can be released only once. Whoever finds a claim finishes it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from priceopt.errors import StorageError
from priceopt.parallel import Item, Result
from priceopt.publishing.parquet import read_checked
from priceopt.publishing.records import Claim, Document, Feed, Revision
from priceopt.publishing.revisions import content_path, history
from priceopt.settings.feeds import FeedSettings
from priceopt.storage import Root
from priceopt.weeks import Week

# S3 answers alike for an upload that was completed and one that a lifecycle rule has aborted.
_UPLOAD_LIFETIME = timedelta(days=30)


@dataclass(frozen=True)
class Delivery:
    """One revision's files for one destination."""

    revision: Revision
    destination: str
    """"feeds" for the root's own folder, or the format whose drop it is."""
    feeds: Sequence[Feed]

    def record(self, kind: str) -> str:
        return f"published/{self.revision.week}/deliveries/{self.revision.number:04d}-{self.destination}.{kind}.json"


def pending(root: Root, revisions: Iterable[Revision]) -> Iterator[Delivery]:
    for revision in revisions:
        drops = {format: [feed for feed in revision.feeds if feed.format == format] for format in revision.drops}
        for destination, feeds in [("feeds", list(revision.feeds)), *drops.items()]:
            delivery = Delivery(revision, destination, feeds)
            if feeds and not root.exists(delivery.record("done")):
                yield delivery


def deliver(root: Root, week: Week, settings: FeedSettings) -> int:
    """Finish every delivery of the week that is not done, and count the files in them."""
    # Today's drops and not those of the commit, so that correcting a mistyped one lets its files through.
    drops = {str(format): settings.drop(format) for format in settings.formats}
    failures: dict[str, StorageError] = {}
    files = 0
    for delivery in pending(root, history(root, week)):
        drop = drops.get(delivery.destination)
        # A correction must not overtake the tags that it corrects, but one dead printer must not hold up the others.
        if delivery.destination not in failures and (drop or delivery.destination == "feeds"):
            try:
                _finish(root, delivery, drop)
                files += len(delivery.feeds)
            except StorageError as error:
                failures[delivery.destination] = error
    if failures:
        causes = "; ".join(str(error) for error in failures.values())
        raise StorageError(
            f"{week} is published, but not all its feeds are delivered: {causes}. A rerun finishes them."
        )
    return files


def _finish(root: Root, delivery: Delivery, drop: str | None) -> None:
    week = delivery.revision.week
    if not root.exists(delivery.record("claim")):
        target = _target(root, week, drop)

        def stage(feed: Feed) -> tuple[str, str]:
            data = read_checked(root, content_path(week, feed.checksum), feed.checksum)
            return feed.name, target.stage(feed.name, data)

        tickets = dict(_in_threads(stage, delivery.feeds))
        ours = Claim(location=drop, staged_at=datetime.now(UTC), tickets=tickets)
        if not root.create(delivery.record("claim"), ours.encode()):
            _in_threads(lambda ticket: target.discard(*ticket), tickets.items())
    claim = Claim.read(root, delivery.record("claim"))
    claimed = _target(root, week, claim.location)
    if not claimed.is_local and datetime.now(UTC) - claim.staged_at > _UPLOAD_LIFETIME:
        raise StorageError(
            f"a delivery to {claimed.location} was cut short too long ago to tell which files arrived; delete "
            f"{root.url(delivery.record('claim'))} to send them all again"
        )
    _in_threads(lambda ticket: claimed.release(*ticket), claim.tickets.items())
    root.create(delivery.record("done"), Document().encode())


def _target(root: Root, week: str, drop: str | None) -> Root:
    if drop is None:
        return Root(root.url(f"feeds/{week}"))
    if "://" in drop or Path(drop).expanduser().is_absolute():
        return Root.at(drop)
    return Root.at(f"{root.location}/{drop}")


def _in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """A chain has hundreds of files, and each waits on the network."""
    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(work, items))
