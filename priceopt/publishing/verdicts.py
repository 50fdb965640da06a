"""What people made of a week's runs, under `decisions/WEEK/`: approvals with their decisions, and rejections."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from priceopt.publishing.records import Document
from priceopt.publishing.revisions import history, numbered
from priceopt.results import Decision
from priceopt.storage import Root
from priceopt.weeks import Week


class Verdict(Document):
    at: datetime
    action: Literal["approved", "rejected"]
    run: str
    """The run that was judged."""
    published: str | None = None
    """The run that went live, which is another where decisions changed it."""
    by: str = ""
    note: str = ""
    decisions: tuple[Decision, ...] = ()


def verdicts(root: Root, week: Week) -> list[Verdict]:
    """Oldest first. An approval is stored before its commit, and counts only if a revision has its run."""
    stored = [Verdict.read(root, _path(week, number)) for number in numbered(root, f"decisions/{week}")]
    revisions = history(root, week) if stored else []
    published = {entry.run for revision in revisions for entry in revision.regions.values()}
    return [verdict for verdict in stored if verdict.action == "rejected" or verdict.published in published]


def forms_of(run: str, earlier: Sequence[Verdict]) -> set[str]:
    """A run, and those that decisions have made of it."""
    forms = {run}
    for verdict in earlier:
        if verdict.published and verdict.run in forms:
            forms.add(verdict.published)
    return forms


def store_verdict(root: Root, week: Week, verdict: Verdict) -> None:
    """Append it, unless it repeats the last one, as a second try after a crash does."""
    while True:
        last = max(numbered(root, f"decisions/{week}"), default=0)
        if last and Verdict.read(root, _path(week, last)).model_copy(update={"at": verdict.at}) == verdict:
            return
        if root.create(_path(week, last + 1), verdict.encode()):
            return


def _path(week: Week, number: int) -> str:
    return f"decisions/{week}/{number:04d}.json"
