"""What becomes of a plan: stored, held for a person, or published and delivered."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from priceopt.errors import Notice, PriceoptError, StorageError, doubts_among
from priceopt.inputs import read_settings
from priceopt.parallel import ParallelMap, serial_map
from priceopt.planning import Assignment, approve, prune
from priceopt.publishing import (
    Manifest,
    Publication,
    catch_up,
    deliver,
    first_prices_left,
    is_live,
    publish,
    read_manifest,
    report_path,
    roll_back,
    store_run,
    verdicts,
)
from priceopt.report.wording import count
from priceopt.results import Plan
from priceopt.rules.shelf.wording import listed
from priceopt.settings.feeds import FeedSettings
from priceopt.storage import Root
from priceopt.weeks import Week

from .webhook import notify
from .wording import verdict_line, violation_lines


class RunError(PriceoptError):
    """A failure that leaves a stored run behind."""

    def __init__(self, message: str, week: Week, run: str) -> None:
        super().__init__(message, week, run)
        self.week = week
        self.run = run

    def __str__(self) -> str:
        return str(self.args[0])


class SanityError(RunError):
    """A plan was stored but not published, because its inputs look wrong."""


class DeliveryError(RunError, StorageError):
    """A plan is live, and some delivery has failed."""


@dataclass(frozen=True)
class Outcome:
    state: Literal["Published", "Unchanged", "DryRun", "AwaitingApproval"]
    """Also the name of the flow run's state."""
    message: str
    week: Week | None = None
    run: str | None = None
    """The stored run that it is about."""
    notices: tuple[Notice, ...] = ()
    """About an approval's decisions."""


def release(
    assignment: Assignment,
    plan: Plan,
    dry_run: bool = False,
    parallel_map: ParallelMap = serial_map,
    attended: bool = False,
) -> Outcome:
    root, live, week, feeds = assignment.run_inputs.root, assignment.run_inputs.live, plan.week, plan.settings.feeds
    if not dry_run and live and is_live(root, live, assignment.context, plan.prices):
        return _delivered(root, catch_up(root, live, feeds), feeds, live.regions[min(plan.prices)].run, plan.doubts)
    run = store_run(root, plan, assignment.context)
    report = f"Report: {root.url(report_path(week, run.run))}"
    approval = f"To publish it: {approve_command(root, week, run.run)}"
    if dry_run:
        return Outcome("DryRun", f"Stored run {run.run} and published nothing.\n{report}\n{approval}", week, run.run)
    prune(assignment)
    stopping = plan.stopping(attended)
    details = "\n".join([*violation_lines(stopping), report, approval])
    if any(notice.severity == "error" for notice in stopping):
        message = f"run {run.run} was not published, because its inputs look wrong:\n{details}"
        notify("failed", root, str(week), f"priceopt failed: {message}", plan.doubts, run=run.run)
        raise SanityError(message, week, run.run)
    if stopping or plan.settings.approval.required:
        message = f"Run {run.run} of {week} waits for approval{':' if stopping else '.'}\n{details}"
        notify("awaiting_approval", root, str(week), message, plan.doubts, run=run.run)
        return Outcome("AwaitingApproval", message, week, run.run)
    return _delivered(root, publish(root, run, feeds, parallel_map), feeds, run.run, plan.doubts)


def approve_command(root: Root, week: Week, run: str) -> str:
    return f"priceopt approve {shlex.quote(root.location)} --week {week} --run {run}"


def approve_run(
    root: Root,
    week: Week,
    run: str,
    decisions: bytes | str | None = None,
    *,
    source: str = "decisions",
    by: str = "",
    note: str = "",
) -> Outcome:
    """Publish a stored plan, whatever has happened to the inputs since. Decisions change their own lines alone."""
    feeds, judged = read_settings(root).feeds, read_manifest(root, week, run)
    approval = approve(root, week, run, feeds, decisions, source=source, by=by, note=note)
    outcome = _delivered(root, approval.publication, feeds, approval.run.run, doubts_among(judged.warnings), judged)
    lines = [outcome.message]
    if approval.publication.is_new and (by or note):
        lines += [verdict_line(each) for each in verdicts(root, week) if each.published == approval.run.run][-1:]
    if approval.lines:
        lines.append(f"The decisions changed {count(approval.lines, 'price')} of the plan.")
    return replace(outcome, message="\n".join(lines), notices=approval.notices)


def restore(root: Root, week: Week, to: int, regions: Sequence[str]) -> Outcome:
    feeds = read_settings(root).feeds
    return _delivered(root, roll_back(root, week, to, feeds, regions), feeds, None)


def _delivered(
    root: Root,
    publication: Publication,
    feeds: FeedSettings,
    run: str | None,
    doubts: Sequence[Notice] = (),
    approved: Manifest | None = None,
) -> Outcome:
    revision = publication.revision
    week = Week.parse(revision.week)
    try:
        files = deliver(root, week, feeds, approved)
    except StorageError as error:
        if not run:
            raise
        raise DeliveryError(str(error), week, approved.run if approved else run) from error
    name = f"revision {revision.number} of {revision.week}"
    if publication.is_new:
        lines = [f"Published {name}: {revision.tags} tags to hang."]
        if left := first_prices_left(root, revision):
            lines.append(
                f"A first price that has gone out cannot be taken off the shelf, so these stay: {listed(left)}. "
                "Take their tags down by hand if they are not to be sold."
            )
    elif files:
        lines = [f"These prices are live as {name}. Its interrupted delivery is now finished."]
    else:
        lines = [f"These prices are live as {name}. Nothing was published."]
    if run and root.exists(report_path(revision.week, run)):
        lines.append(f"Report: {root.url(report_path(revision.week, run))}")
    lines.append(f"Feeds: {root.url(f'feeds/{revision.week}')}")
    if publication.is_new or files:
        notify("published", root, revision.week, "\n".join(lines), doubts, revision=revision.number, tags=revision.tags)
    return Outcome("Published" if publication.is_new or files else "Unchanged", "\n".join(lines), week, run)
