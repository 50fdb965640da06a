"""What has become of a stored run. The root decides that, and Prefect only shows it."""

from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Literal

from priceopt.inputs import read_settings
from priceopt.publishing import (
    Verdict,
    delivery_faults,
    first_with,
    forms_of,
    history,
    live_changes,
    overtaken_by,
    read_manifest,
    verdicts,
)
from priceopt.report.wording import count
from priceopt.results import Decision
from priceopt.storage import Root
from priceopt.weeks import Week

from ..wording import one_line, verdict_line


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
    revisions = history(root, week)
    earlier = verdicts(root, week)
    forms = forms_of(run, earlier)
    judged = [each for each in earlier if each.run in forms or each.published in forms]
    approval = next((each for each in reversed(judged) if each.action == "approved"), None)
    published = (approval and approval.published) or run
    if revision := first_with({published}, revisions):
        name = f"revision {revision.number} of {week}"
        feeds = read_settings(root).feeds
        # One that sends nothing itself may still wait for the tags of those before it.
        owed = [each for each in revisions if each.number <= revision.number]
        faults = delivery_faults(root, owed, feeds)
        sentences = [f"Published {name}: {count(revision.tags, 'tag')} to hang."]
        if faults:
            sentences = [f"The plan went live as {name}, but its tags are not all delivered.", *faults]
        if approval:
            sentences.append(verdict_line(approval))
        regions = read_manifest(root, week, published).regions
        if any(entry.run != published for region, entry in revisions[-1].regions.items() if region in regions):
            sentences.append(f"Revision {revisions[-1].number} has other prices since.")
        return Standing("Undelivered" if faults else "Published", " ".join(sentences), published, approval)
    if judged and judged[-1].at >= since:
        return Standing("Rejected", verdict_line(judged[-1]), run, judged[-1])
    if revisions and (live := overtaken_by(root, read_manifest(root, week, run))):
        reason = f"Revision {live.number} of {week} went live after this plan was made"
        return Standing("Overtaken", f"{reason}, so it can no longer be approved.", run)
    return None


def decision_rows(root: Root, week: Week, verdict: Verdict) -> list[dict[str, str]]:
    """A verdict's decisions in words, against the prices that were live when it was given."""
    if not verdict.decisions:
        return []
    amount = read_manifest(root, week, verdict.run).currency.amount
    before = [revision for revision in history(root, week) if revision.created_at < verdict.at]
    live = cache(lambda region: live_changes(root, before[-1], region) if before else {})

    def words(decision: Decision) -> str:
        shown = live(decision.region).get(decision.sku)
        if decision.price is None:
            return f"back to the baseline from {amount(shown)}" if shown else "keep the price"
        return f"{'keep the live price of' if decision.price == shown else 'set to'} {amount(decision.price)}"

    return [
        {"region": each.region, "sku": each.sku, "decision": words(each), "note": one_line(each.note)}
        for each in verdict.decisions
    ]
