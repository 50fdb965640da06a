"""One delivery: its files appear whole and once, even if a consumer deletes them and we crash at any point.

Whether a file exists says nothing once consumers delete. So files go in waves. A wave is staged out of sight, announced
in the journal, released by an operation that works only once, and then recorded as arrived.

After a crash, a staged file that is gone was either released or removed by something else. A canary tells which: it is
staged before its wave and never released, so it goes only with whatever clears staged files away. If it is gone too and
the file is not in the drop, nobody knows, and a person decides.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from priceopt.errors import StorageError
from priceopt.publishing.destinations import check_folder, open_drop
from priceopt.publishing.journal import Delivery, Journal, latest_claim
from priceopt.publishing.parquet import read_checked
from priceopt.publishing.records import Claim
from priceopt.publishing.revisions import content_path
from priceopt.storage import Root, checksum
from priceopt.storage.names import sftp_address
from priceopt.storage.staging import Drop

_Fate = Literal["arrived", "withdrawn", "unknown"]

# Waves double from one file up to this. It bounds the files that a crash can leave in doubt, and the room they take.
_LARGEST_WAVE = 64
_MOST_STAGINGS = 3
_THREADS = 8


class InDoubtError(StorageError):
    """Only a person can find out whether some files arrived."""


@dataclass(frozen=True)
class Consent:
    """What a person allows a delivery that cannot go on by itself."""

    send: bool = False
    """To send files that are late, or that may have arrived already."""
    skip: bool = False
    """To give those files up."""
    new_folder: bool = False
    """To use a folder that is not the one that took the last delivery."""


class Transfer:
    """An attempt at a delivery. Several may run at once, and each finishes what the others began."""

    def __init__(self, root: Root, delivery: Delivery, location: str | None, consent: Consent) -> None:
        self._root = root
        self._delivery = delivery
        self._location = location
        self._consent = consent
        self._journal = Journal(root, delivery)
        self._batch = f"{delivery.week}-{delivery.name}"
        self._checksums = {feed.name: feed.checksum for feed in delivery.feeds}
        self._drops: dict[str | None, Drop] = {}
        self._connections = ExitStack()
        self._stagings: Counter[str] = Counter()
        self._unknown: set[str] = set()
        self._cause = "something has removed staged files, or the drop's share is not mounted"
        if location and sftp_address(location):
            self._cause = (
                "their staged copies are gone (if the server acts on each upload, it may have taken them under "
                "hidden names, and PRICEOPT_SFTP_DIRECT should be true)"
            )

    def finish(self) -> int:
        """Bring the delivery to its end, and count the files that are known to have arrived."""
        journal = self._journal
        size = 1
        try:
            while not journal.is_closed:
                settled = journal.arrived | self._unknown
                open_files = [name for name in self._checksums if name not in settled]
                if announced := [name for name in open_files if name in journal.in_flight]:
                    self._take_over(journal.in_flight[announced[0]], announced)
                elif open_files:
                    self._send(open_files[:size])
                    size = min(2 * size, _LARGEST_WAVE)
                else:
                    self._close()
        except StorageError:
            if not journal.is_closed:  # Else another process has finished, and cleared away what we had staged.
                raise
        finally:
            with self._connections:
                self._tidy()
        return len(journal.arrived)

    def _send(self, names: list[str]) -> None:
        if vanishing := [name for name in names if self._stagings[name] >= _MOST_STAGINGS]:
            raise StorageError(
                f"something keeps removing the staged copy of {vanishing[0]} from {self._delivery.place}: make it "
                "leave hidden folders and unfinished uploads alone"
            )
        own = [claim for claim in self._journal.claims if claim.location == self._location]
        latest = None if own else latest_claim(self._root, self._delivery.destination)
        last = own[-1] if own else latest[1] if latest else None
        folder = check_folder(self._root, self._delivery, self._location, last, self._consent.new_folder)
        drop = self._drop(self._location)
        staged: list[tuple[str, str]] = []

        def stage(name: str) -> None:
            digest = self._checksums[name]
            data = read_checked(self._root, content_path(self._delivery.week, digest), digest)
            staged.append((name, drop.stage(name, data, self._batch)))

        try:
            # Not empty, because some consumers pass over empty files.
            staged.append((names[0], drop.stage(names[0], b"\n", self._batch)))
            _in_threads(stage, names)
            now = datetime.now(UTC)
            tickets = dict(staged[1:])
            claim = Claim(location=self._location, staged_at=now, tickets=tickets, canary=staged[0], folder=folder)
            check_folder(self._root, self._delivery, self._location, claim)  # The share may have gone meanwhile.
        except StorageError:
            _discard(drop, staged)
            raise
        if self._journal.append(claim):
            self._release(drop, claim, is_own=True)
        else:
            _discard(drop, staged)

    def _take_over(self, claim: Claim, names: list[str]) -> None:
        """Finish a wave that another process announced, at the location where it was staged."""
        tickets = {name: claim.tickets[name] for name in names if self._journal.in_flight[name] is claim}
        is_current = claim.location == self._location
        try:
            accepted = is_current and self._consent.new_folder
            folder = check_folder(self._root, self._delivery, claim.location, claim, accepted)
            drop = self._drop(claim.location)
        except StorageError as error:
            if is_current:
                raise
            self._cause = f"they were staged for an earlier drop, which is out of reach ({error})"
            self._record(claim, dict.fromkeys(tickets, "unknown"))
            return
        claim = claim.model_copy(update={"tickets": tickets, "folder": claim.folder and folder})
        if self._journal.append(claim):
            self._release(drop, claim, is_own=False)

    def _release(self, drop: Drop, claim: Claim, is_own: bool) -> None:
        """`is_own`: no other process has announced these files, so what we did not release, nobody did."""
        fates: dict[str, _Fate] = {}

        def release(name: str) -> None:
            try:
                found = drop.release(name, claim.tickets[name])
            except StorageError:
                # Settled while it can be: by the next attempt the staged file may have been purged.
                if is_own and drop.is_staged(name, claim.tickets[name]):
                    fates[name] = "withdrawn"
                raise
            if found == "released" or self._is_in(drop, name):
                fates[name] = "arrived"
            elif found == "missing" and is_own:
                fates[name] = "withdrawn"
            else:
                fates[name] = "arrived" if claim.canary and drop.is_staged(*claim.canary) else "unknown"

        try:
            _in_threads(release, claim.tickets)
        finally:
            _discard(drop, [(name, claim.tickets[name]) for name in self._record(claim, fates)])

    def _record(self, claim: Claim, fates: dict[str, _Fate]) -> tuple[str, ...]:
        """Enter what became of a wave, and return the files that are withdrawn by that."""

        def having(*wanted: _Fate) -> tuple[str, ...]:
            return tuple(sorted(name for name, fate in fates.items() if fate in wanted))

        withdrawn = having("withdrawn", "unknown") if self._consent.send else having("withdrawn")
        outcome = claim.model_copy(update={"tickets": {}, "arrived": having("arrived"), "withdrawn": withdrawn})
        if (outcome.arrived or withdrawn) and not self._journal.append(outcome):
            # Another process may have released what we found missing. What we saw arrive stays true.
            while set(outcome.arrived) - self._journal.arrived:
                self._journal.append(outcome.model_copy(update={"withdrawn": ()}))
            return ()
        self._stagings.update(withdrawn)
        self._unknown |= set(having("unknown")) - set(withdrawn)
        return withdrawn

    def _close(self) -> None:
        self._journal.catch_up()
        if (unknown := sorted(self._unknown - self._journal.arrived)) and not self._consent.skip:
            raise InDoubtError(
                f"the delivery to {self._delivery.place} was cut short, and it is not known whether these files "
                f"arrived, because {self._cause}: {', '.join(unknown)}"
            )
        self._journal.close()

    def _tidy(self) -> None:
        """Remove what is staged, but for what a later attempt needs."""
        with suppress(StorageError):
            self._journal.catch_up()
            needed = [] if self._journal.is_closed else self._journal.in_flight.values()
            canaries = {(claim.location, claim.canary) for claim in self._journal.claims}
            canaries -= {(claim.location, claim.canary) for claim in needed}
            for location, drop in self._drops.items():
                _discard(drop, [canary for place, canary in canaries if canary and place == location])
                if not needed:
                    drop.discard_batch(self._batch)

    def _is_in(self, drop: Drop, name: str) -> bool:
        try:
            return checksum(drop.read(name)) == self._checksums[name]
        except (FileNotFoundError, StorageError):  # A drop need not let us read.
            return False

    def _drop(self, location: str | None) -> Drop:
        if location not in self._drops:
            self._drops[location] = self._connections.enter_context(open_drop(self._root, self._delivery, location))
        return self._drops[location]


def _discard(drop: Drop, staged: Iterable[tuple[str, str]]) -> None:
    with suppress(StorageError):
        for name, staging_id in staged:
            drop.discard(name, staging_id)


def _in_threads(work: Callable[[str], None], names: Iterable[str]) -> None:
    """A chain has hundreds of files, and each waits on the network. All are tried before a failure is raised."""
    with ThreadPoolExecutor(_THREADS) as pool:
        futures = [pool.submit(work, name) for name in names]
    for future in futures:
        future.result()
