"""What has become of a stored run. The root decides that, and Prefect only shows it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from priceopt.inputs import read_settings
from priceopt.publishing import Revision, Verdict, delivery_faults, history, overtaken_by, read_manifest, verdicts
from priceopt.report.wording import count
from priceopt.storage import Root
from priceopt.weeks import Week

from ..wording import verdict_line


@dataclass(frozen=True)
class Standing:
    state: Literal["Published", "Undelivered", "Rejected", "Overtaken"]
    """Undelivered: its prices are live, and not all its tags have reached the stores."""
    message: str
    run: str
    """The one that went live, where decisions made another of it."""
    verdict: Verdict | None = None


def standing(root: Root, week: Week, run: str, since: datetime) -> Standing | None:
    """None while it can still be approved.

    A rejection before `since` does not count: planning the same inputs again gives the same run, and asks anew.
    """
    judged = [each for each in verdicts(root, week) if run in (each.run, each.published)]
    approval = next((each for each in reversed(judged) if each.action == "approved"), None)
    published, revisions = (approval and approval.published) or run, history(root, week)
    if revision := first_with(published, revisions):
        told = f" {verdict_line(approval)}" if approval else ""
        if faults := delivery_faults(root, revision, read_settings(root).feeds):
            message = f"Revision {revision.number} of {week} is live, but its tags are not all delivered."
            return Standing("Undelivered", f"{message} {' '.join(faults)}{told}", published, approval)
        message = f"Published revision {revision.number} of {week}: {count(revision.tags, 'tag')} to hang."
        return Standing("Published", message + told, published, approval)
    if judged and judged[-1].at >= since:
        return Standing("Rejected", verdict_line(judged[-1]), run, judged[-1])
    if revisions and (live := overtaken_by(root, read_manifest(root, week, run))):
        reason = f"Revision {live.number} of {week} went live after this plan was made"
        return Standing("Overtaken", f"{reason}, so it can no longer be approved.", run)
    return None


def first_with(run: str, revisions: Sequence[Revision]) -> Revision | None:
    """The revision that published a run."""
    return next((each for each in revisions if any(entry.run == run for entry in each.regions.values())), None)
