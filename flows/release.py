"""What becomes of a plan: stored, held for a person, or published and delivered."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from priceopt.errors import PriceoptError
from priceopt.inputs import read_settings
from priceopt.parallel import ParallelMap, serial_map
from priceopt.planning import Assignment, SanityViolation
from priceopt.publishing import (
    Publication,
    deliver,
    is_live,
    publish,
    read_manifest,
    report_path,
    roll_back,
    store_run,
)
from priceopt.results import Plan
from priceopt.settings.feeds import FeedSettings
from priceopt.storage import Root
from priceopt.weeks import Week

from .webhook import notify


@dataclass(frozen=True)
class Outcome:
    state: Literal["Published", "Unchanged", "DryRun", "AwaitingApproval"]
    """Also the name of the flow run's final state."""
    message: str


def release(
    assignment: Assignment,
    plan: Plan,
    sanity_violations: Sequence[SanityViolation],
    dry_run: bool,
    parallel_map: ParallelMap = serial_map,
) -> Outcome:
    root, live, week, feeds = assignment.run_inputs.root, assignment.run_inputs.live, plan.week, plan.settings.feeds
    if not dry_run and live and is_live(root, live, assignment.context, plan.prices):
        return _delivered(root, Publication(live, is_new=False), feeds, live.regions[min(plan.prices)].run)
    run = store_run(root, plan, assignment.context)
    report = f"Report: {root.url(report_path(week, run.run))}"
    approval = f"To publish it: priceopt approve {root.location} --week {week} --run {run.run}"
    if dry_run:
        return Outcome("DryRun", f"Stored run {run.run} and published nothing.\n{report}\n{approval}")
    if sanity_violations:
        reasons = "".join(f"\n  {violation}" for violation in sanity_violations)
        raise PriceoptError(
            f"run {run.run} exceeded a sanity limit and was not published:{reasons}\n{report}\n{approval}"
        )
    if plan.settings.approval.required:
        message = f"Run {run.run} of {week} waits for approval.\n{report}\n{approval}"
        notify("awaiting_approval", root, str(week), message, run=run.run)
        return Outcome("AwaitingApproval", message)
    return _delivered(root, publish(root, run, feeds, parallel_map), feeds, run.run)


def approve_run(root: Root, week: Week, run: str) -> Outcome:
    """Publish a stored plan as it is, whatever has happened to the inputs since."""
    feeds = read_settings(root).feeds
    return _delivered(root, publish(root, read_manifest(root, week, run), feeds), feeds, run)


def restore(root: Root, week: Week, to: int, regions: Sequence[str]) -> Outcome:
    feeds = read_settings(root).feeds
    return _delivered(root, roll_back(root, week, to, feeds, regions), feeds, None)


def _delivered(root: Root, publication: Publication, feeds: FeedSettings, run: str | None) -> Outcome:
    revision = publication.revision
    files = deliver(root, Week.parse(revision.week), feeds)
    name = f"revision {revision.number} of {revision.week}"
    if publication.is_new:
        lines = [f"Published {name}: {revision.tags} tags to hang."]
    elif files:
        lines = [f"These prices are live as {name}. Its interrupted delivery is now finished."]
    else:
        lines = [f"These prices are live as {name}. Nothing was published."]
    if run and root.exists(report_path(revision.week, run)):
        lines.append(f"Report: {root.url(report_path(revision.week, run))}")
    lines.append(f"Feeds: {root.url(f'feeds/{revision.week}')}")
    if publication.is_new or files:
        notify("published", root, revision.week, "\n".join(lines), revision=revision.number, tags=revision.tags)
    return Outcome("Published" if publication.is_new or files else "Unchanged", "\n".join(lines))
