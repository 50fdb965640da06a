"""What is recorded of each delivery under `published/WEEK/deliveries/`: numbered claims, and then a receipt."""

import re
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from priceopt.publishing.records import FORMAT_VERSION, Claim, Feed, Receipt, Revision
from priceopt.publishing.revisions import published_weeks
from priceopt.storage import Root
from priceopt.weeks import Week

OWN_FOLDER = "feeds"


@dataclass(frozen=True)
class Delivery:
    """One revision's files for one destination."""

    revision: Revision
    destination: str
    """OWN_FOLDER, or the format whose drop it is."""
    feeds: Sequence[Feed]

    @property
    def week(self) -> Week:
        return Week.parse(self.revision.week)

    @property
    def place(self) -> str:
        return "feeds/" if self.destination == OWN_FOLDER else f"the {self.destination} drop"

    @property
    def name(self) -> str:
        return f"{self.revision.number:04d}-{self.destination}"

    @property
    def receipt_path(self) -> str:
        return f"{_folder(self.week)}/{self.name}.done.json"

    def claim_path(self, number: int) -> str:
        """The first has no number. It is the only one that release 1.0 wrote."""
        return f"{_folder(self.week)}/{self.name}{f'.{number}' if number else ''}.claim.json"


def deliveries(revisions: Sequence[Revision]) -> Iterator[Delivery]:
    for revision in revisions:
        drops = {format: [feed for feed in revision.feeds if feed.format == format] for format in revision.drops}
        for destination, feeds in [(OWN_FOLDER, list(revision.feeds)), *drops.items()]:
            if feeds:
                yield Delivery(revision, destination, feeds)


def unfinished(root: Root, week: Week, revisions: Sequence[Revision]) -> list[Delivery]:
    recorded = {f"{_folder(week)}/{name}" for name in root.names(_folder(week))}
    return [delivery for delivery in deliveries(revisions) if delivery.receipt_path not in recorded]


def latest_claim(root: Root, destination: str) -> tuple[Week, Claim] | None:
    """The latest week that a destination has been sent any of, and the last claim of that."""
    pattern = re.compile(rf"([0-9]+)-{destination}(?:\.([0-9]+))?\.claim\.json")
    for week in published_weeks(root)[::-1]:
        if matches := list(filter(None, map(pattern.fullmatch, root.names(_folder(week))))):
            last = max(matches, key=lambda match: (int(match[1]), int(match[2] or 0)))
            return week, Claim.read(root, f"{_folder(week)}/{last[0]}")
    return None


class Journal:
    """A delivery's claims. Each number can be written once, so a writer learns of what others have added."""

    def __init__(self, root: Root, delivery: Delivery) -> None:
        self._root = root
        self._delivery = delivery
        self.claims: list[Claim] = []
        self.arrived: set[str] = set()
        self.in_flight: dict[str, Claim] = {}
        """Files that may or may not have been released, with the claim that last announced each."""
        self.catch_up()

    @property
    def is_closed(self) -> bool:
        return self._root.exists(self._delivery.receipt_path)

    def catch_up(self) -> None:
        while self._root.exists(path := self._delivery.claim_path(len(self.claims))):
            self._apply(Claim.read(self._root, path))

    def append(self, claim: Claim) -> bool:
        """False if another process wrote first. The journal then holds its entries."""
        claim = claim.model_copy(update={"token": uuid.uuid4().hex, "format_version": FORMAT_VERSION})
        if self._root.create(self._delivery.claim_path(len(self.claims)), claim.encode()):
            self._apply(claim)
            return True
        self.catch_up()
        return False

    def close(self) -> None:
        skipped = tuple(feed.name for feed in self._delivery.feeds if feed.name not in self.arrived)
        unsent = tuple(name for name in skipped if name not in self.in_flight)
        receipt = Receipt(skipped=skipped, unsent=unsent, at=datetime.now(UTC))
        self._root.create(self._delivery.receipt_path, receipt.encode())

    def _apply(self, claim: Claim) -> None:
        self.claims.append(claim)
        self.arrived.update(claim.arrived)
        for name in (*claim.arrived, *claim.withdrawn):
            self.in_flight.pop(name, None)
        self.in_flight |= dict.fromkeys(claim.tickets, claim)


def _folder(week: Week) -> str:
    return f"published/{week}/deliveries"
