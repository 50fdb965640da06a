"""A week's revisions under `published/WEEK/`. The one with the highest number is live."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress

from priceopt.errors import InputError, Notice
from priceopt.publishing.records import LostFileError, Revision
from priceopt.storage import Root, checksum
from priceopt.weeks import Week


def revision_path(week: Week | str, number: int) -> str:
    return f"published/{week}/{number:04d}.json"


def content_path(week: Week | str, digest: str) -> str:
    return f"published/{week}/content/{digest}"


def store_content(root: Root, week: Week, data: bytes) -> str:
    """Keep bytes under their own checksum, and return it. Nothing refers to them until a revision does."""
    digest = checksum(data)
    if not root.create(content_path(week, digest), data):  # What lies under that name is damaged.
        root.write(content_path(week, digest), data)
    return digest


def history(root: Root, week: Week) -> list[Revision]:
    """Oldest first."""
    return [Revision.read(root, revision_path(week, number)) for number in numbered(root, f"published/{week}")]


def live_revision(root: Root, week: Week) -> Revision | None:
    numbers = numbered(root, f"published/{week}")
    return Revision.read(root, revision_path(week, numbers[-1])) if numbers else None


def readable_revision(root: Root, week: Week) -> Revision | None:
    """The live revision, unless it is damaged. For those who look at other weeks than their own."""
    with suppress(LostFileError):
        return live_revision(root, week)
    return None


def first_with(runs: Collection[str], revisions: Sequence[Revision]) -> Revision | None:
    """The revision that first published any of these runs."""
    return next((each for each in revisions if any(entry.run in runs for entry in each.regions.values())), None)


def later_weeks(root: Root, week: Week) -> list[Week]:
    """The weeks after `week` that have live prices. One that was rolled back whole has none."""
    later = ((each, readable_revision(root, each)) for each in published_weeks(root) if each > week)
    return [each for each, live in later if live and not live.is_withdrawn]


def require_live(root: Root, week: Week) -> Revision:
    if revision := live_revision(root, week):
        return revision
    advice = f"nothing is published for {week} in {root.location}: `priceopt run` publishes a week"
    raise InputError(Notice("not published", advice))


def published_weeks(root: Root) -> list[Week]:
    """Oldest first. A week whose first commit was cut short is among them, and has no live revision."""
    return weeks_in(root, "published")


def weeks_in(root: Root, folder: str) -> list[Week]:
    return [Week.parse(name) for name in root.names(folder) if re.fullmatch(r"[0-9]{4}-W[0-9]{2}", name)]


def numbered(root: Root, folder: str) -> list[int]:
    """The numbers of a folder's `NNNN.json` files, in order."""
    matches = (re.fullmatch(r"([0-9]{4,})\.json", name) for name in root.names(folder))
    return sorted(int(match[1]) for match in matches if match)
