"""The JSON documents under `runs/` and `published/`. What a release has written, every later one must read."""

import json
from datetime import datetime
from typing import Any, Self

from pydantic import Field

from priceopt.errors import Notice, StorageError
from priceopt.money import Currency
from priceopt.publishing.migration import migrated
from priceopt.results import Record, RegionSummary
from priceopt.settings.feeds import FeedFormat
from priceopt.storage import Root
from priceopt.storage.mounts import FolderIdentity

FORMAT_VERSION = 3
LOST = "lost"
"""In place of the checksum of a store's record, where a revision that changed it is lost."""


class LostFileError(StorageError):
    """A stored file is missing or damaged. The message gives a way on that needs no backup."""

    def __init__(self, root: Root, path: str, fault: str) -> None:
        super().__init__(root, path, fault)
        self.fault = f"{root.url(path)} {fault}"
        parts = path.split("/")
        self.is_content = "content" in parts
        if parts[0] == "runs":
            self.way_on = f"delete {root.url('/'.join(parts[:3]))} and run {parts[1]} again"
        else:
            self.way_on = f"delete {root.url(path)} and try again"

    def __str__(self) -> str:
        return f"{self.fault}: restore it from a backup, or {self.way_on}"


class Document(Record):
    format_version: int = FORMAT_VERSION

    def encode(self) -> bytes:
        return self.model_dump_json(indent=1).encode() + b"\n"

    @classmethod
    def read(cls, root: Root, path: str) -> Self:
        try:
            fields = json.loads(root.read(path))
            if fields["format_version"] > FORMAT_VERSION:
                raise StorageError(
                    f"{root.url(path)} has format version {fields['format_version']}, and this priceopt reads up to "
                    f"{FORMAT_VERSION}: upgrade priceopt"
                )
            return cls.model_validate(migrated(fields))
        except (ValueError, KeyError, TypeError) as error:
            raise LostFileError(root, path, "is damaged") from error


class RunContext(Record):
    """What a plan was made from."""

    based_on: int
    """The revision that was live before the inputs were read; 0 for none."""
    whole_chain: bool
    """Whether every region was asked for, so that a region missing here has left the baseline."""
    inputs: dict[str, str]
    """The SHA-256 of each input file, by its path in the root."""
    fingerprints: dict[str, str]
    """For each region, one digest of the inputs and settings that decide its tags."""
    stores: dict[str, tuple[str, ...]]
    controls: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """This week's control stores, for each region that has any."""
    earlier_weeks: tuple[str, ...] = ()
    """The published weeks that its limits count from, so that a later run can tell if one has been deleted."""


class Manifest(Document, RunContext):
    run: str
    week: str
    created_at: datetime
    priceopt: str
    currency: Currency
    settings: dict[str, Any]
    outputs: dict[str, str]
    """The SHA-256 of each file of the run, by its path in the run's folder."""
    regions: dict[str, RegionSummary]
    chain_gap: float | None
    warnings: tuple[Notice, ...]


class Shelf(Record):
    """What a store has been sent, as two tables in the week's `content/`."""

    hung: str
    """The SHA-256 of the table of all tags sent to it this week."""
    shelf: str | None = None
    """The SHA-256 of the table of its prices. None where they are those of its region's run."""
    control: bool = False
    behind: bool = False
    """Some of its prices differ from the region's after this revision."""
    moved_in: str | None = None
    """The week in which it joined its region, for a year. An unlisted product may still have its old region's price."""


class RegionEntry(Shelf):
    """What is live in one region, and the shelf of most of its stores."""

    run: str | None
    """The run whose prices are live; None at the baseline."""
    manifest: str | None
    """The SHA-256 of that run's manifest."""
    changes: int
    stores: tuple[str, ...]
    own_shelves: dict[str, Shelf] = Field(default_factory=dict)
    """By store, for the others."""
    as_of: datetime | None = None
    """When its shelves were worked out. Releases 1.0 and 1.1 did not record that."""


class Feed(Record):
    name: str
    format: FeedFormat
    checksum: str


class Revision(Document):
    week: str
    number: int
    token: str
    """Random, so that a writer can tell its own commit from a rival's."""
    created_at: datetime
    cause: str
    currency: Currency
    regions: dict[str, RegionEntry]
    tags: int
    """How many tags this revision sends, counting each region once."""
    feeds: tuple[Feed, ...]
    drops: tuple[FeedFormat, ...]
    """The formats that also go to a drop."""

    @property
    def is_withdrawn(self) -> bool:
        """Whether every region is back at its baseline."""
        return not any(entry.run for entry in self.regions.values())


class Claim(Document):
    """One entry in a delivery's journal. Release 1.0 wrote a single one, with the first three fields."""

    location: str | None
    """None for the root's own `feeds/`, so that a root can be moved."""
    staged_at: datetime
    tickets: dict[str, str]
    """The staging id of each file that the writer is about to release, by its name."""
    canary: tuple[str, str] | None = None
    """The name and staging id of a file that was staged before those and is never released."""
    folder: FolderIdentity | None = None
    """Where the location is a folder outside the root: how to recognise it."""
    arrived: tuple[str, ...] = ()
    """Files of earlier entries that are known to have appeared."""
    withdrawn: tuple[str, ...] = ()
    """Files of earlier entries that are to be staged again."""
    token: str = ""
    """Random, so that a writer can tell its own entry from a rival's."""


class Receipt(Document):
    """The end of a delivery."""

    skipped: tuple[str, ...] = ()
    """Files that are not known to have arrived, and were given up."""
    unsent: tuple[str, ...] = ()
    """Those of them that are known not to have."""
    at: datetime | None = None
    """None in a receipt of release 1.0 or 1.1, and in one that replaces a lost journal."""
