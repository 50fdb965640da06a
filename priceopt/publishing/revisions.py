"""A week's revisions under `published/WEEK/`. The one with the highest number is live."""

import re

from priceopt.errors import InputError, Notice, StorageError
from priceopt.publishing.records import Revision
from priceopt.storage import Root, checksum
from priceopt.weeks import Week


def revision_path(week: Week | str, number: int) -> str:
    return f"published/{week}/{number:04d}.json"


def content_path(week: Week | str, digest: str) -> str:
    return f"published/{week}/content/{digest}"


def store_content(root: Root, week: Week, data: bytes) -> str:
    """Keep bytes under their own checksum, and return it. Nothing refers to them until a revision does."""
    digest = checksum(data)
    if not root.create(content_path(week, digest), data):
        raise StorageError(f"{root.url(content_path(week, digest))} is damaged: delete it and run again")
    return digest


def history(root: Root, week: Week) -> list[Revision]:
    """Oldest first."""
    return [Revision.read(root, revision_path(week, number)) for number in _numbers(root, week)]


def live_revision(root: Root, week: Week) -> Revision | None:
    numbers = _numbers(root, week)
    return Revision.read(root, revision_path(week, numbers[-1])) if numbers else None


def require_live(root: Root, week: Week) -> Revision:
    if revision := live_revision(root, week):
        return revision
    advice = f"nothing is published for {week} in {root.location}: `priceopt run` publishes a week"
    raise InputError(Notice("not published", advice))


def published_weeks(root: Root) -> list[Week]:
    """Oldest first. A week whose first commit was cut short is among them, and has no live revision."""
    return [Week.parse(name) for name in root.names("published") if re.fullmatch(r"[0-9]{4}-W[0-9]{2}", name)]


def _numbers(root: Root, week: Week) -> list[int]:
    matches = (re.fullmatch(r"([0-9]{4,})\.json", name) for name in root.names(f"published/{week}"))
    return sorted(int(match[1]) for match in matches if match)
