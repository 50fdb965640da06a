"""A person's verdict on a stored run: publish it as it is, publish it with some lines changed, or reject it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from priceopt.errors import InputError, Notice
from priceopt.inputs import read_decisions
from priceopt.parallel import ParallelMap, serial_map
from priceopt.planning.editing import edit, over_chain_budget
from priceopt.publishing import (
    Manifest,
    Publication,
    Revision,
    RunContext,
    Verdict,
    live_revision,
    overtaken_by,
    pack,
    publish,
    read_manifest,
    read_plan,
    store_run,
    store_verdict,
    verdicts,
)
from priceopt.results import Decision, Plan
from priceopt.safeguards.decisions import absurd_prices, approved_decisions, standing_decisions
from priceopt.settings.feeds import FeedSettings
from priceopt.storage import Root
from priceopt.weeks import Week


@dataclass(frozen=True)
class Approval:
    publication: Publication
    run: Manifest
    """The run that is live. Decisions make a new one, with its own report."""
    notices: tuple[Notice, ...] = ()
    """About the decisions: the rules that they break, and how their table was read."""
    lines: int = 0
    """How many prices they changed."""


def approve(
    root: Root,
    week: Week,
    run: str,
    feeds: FeedSettings,
    decisions: bytes | str | None = None,
    *,
    source: str = "decisions",
    by: str = "",
    note: str = "",
    parallel_map: ParallelMap = serial_map,
) -> Approval:
    """Make a stored run live from its stored files alone. `decisions` is a table's file or text, named `source`.

    If the run is live already, decisions change the live prices, and add to those of earlier approvals.

    Raises:
        InputError: If the decisions are refused. Nothing is then stored.
        OvertakenError: If another revision went live after the run's inputs were read.
    """
    judged, live, earlier = read_manifest(root, week, run), live_revision(root, week), verdicts(root, week)
    number, live_form = live.number if live else 0, _live_form(judged, live, earlier)
    manifest, edits = judged, None
    # A form's field may be left blank. An empty file is more likely a failed save, and the reader refuses it.
    if isinstance(decisions, bytes) or (decisions and decisions.strip()):
        base = read_manifest(root, week, live_form) if live_form else judged
        if edits := _edits(root, read_plan(root, base), base, decisions, source, earlier, {run, base.run}):
            context = RunContext.model_validate(dict(base) | ({"based_on": number} if live_form else {}))
            manifest = store_run(root, edits.plan, context) if edits.lines or not live_form else base

    verdict = Verdict(
        at=datetime.now(UTC),
        action="approved",
        run=run,
        published=manifest.run,
        by=by.strip(),
        note=note.strip(),
        decisions=edits.decisions if edits else (),
    )
    # Before the commit, so that no crash leaves live prices without their decisions.
    if not overtaken_by(root, manifest):
        store_verdict(root, week, verdict)
    publication = publish(root, manifest, feeds, parallel_map)
    if not publication.is_new:
        manifest = read_manifest(root, week, publication.revision.regions[min(manifest.regions)].run or run)
        if edits:  # They change no price, and still bind the reruns.
            store_verdict(root, week, verdict.model_copy(update={"published": manifest.run}))
    return Approval(publication, manifest, edits.notices, edits.lines) if edits else Approval(publication, manifest)


def reject(root: Root, week: Week, run: str, *, by: str = "", note: str = "") -> None:
    """Record that a run is not to go out. It stays stored, and can still be approved."""
    if _live_form(read_manifest(root, week, run), live_revision(root, week), verdicts(root, week)):
        raise InputError(Notice("run is live", f"run {run} of {week} is published: `priceopt rollback` undoes that"))
    store_verdict(
        root, week, Verdict(at=datetime.now(UTC), action="rejected", run=run, by=by.strip(), note=note.strip())
    )


@dataclass(frozen=True)
class _Edits:
    plan: Plan
    decisions: tuple[Decision, ...]
    notices: tuple[Notice, ...]
    lines: int


def _live_form(run: Manifest, live: Revision | None, earlier: Sequence[Verdict]) -> str | None:
    """The run that is live in all this run's regions, if it is this one or was made from it by decisions."""
    forms = {run.run}
    for verdict in earlier:
        if verdict.published and verdict.run in forms:
            forms.add(verdict.published)
    entries = live.regions if live else {}
    [first, *others] = {entries[region].run if region in entries else None for region in run.regions}
    return first if first in forms and not others else None


def _edits(
    root: Root, plan: Plan, run: Manifest, data: bytes | str, source: str, earlier: Sequence[Verdict], names: set[str]
) -> _Edits | None:
    """None if the table has no rows."""
    shelves = {name: prices["sku"].to_pylist() for name, prices in plan.prices.items()}
    table = read_decisions(data, plan.settings, shelves, source, plan.week, names)
    if any(table.table["withdrawn"].to_pylist()):
        advice = f'"plan" needs a new plan: write the row in inputs/{plan.week}/decisions.csv and run the week again'
        raise InputError(Notice("bad decision", advice, file=source))
    if not len(table.table):
        return None
    regions, made, errors, lines = [], list[Decision](), list[Notice](), 0
    for region in plan.regions:
        name = region.summary.region
        if rows := table.of_region(name):
            region = region.unpacked()
            assert region.basis
            inputs, planned = region.basis.state, region.prices["new_price"].to_numpy()
            own = approved_decisions(inputs, rows, run.fingerprints[name])
            before = [each for verdict in earlier for each in verdict.decisions if each.region == name]
            errors += absurd_prices(inputs, {each.sku: each for each in own}, source)
            region = edit(region, standing_decisions(inputs, [*before, *own]).all, run.stores[name], root)
            made += own
            lines += int((region.prices["new_price"].to_numpy() != planned).sum())
            region = pack(region, plan.week, plan.settings)
        regions.append(region)
    if errors:
        raise InputError(*errors)
    others = [notice for notice in plan.notices if notice.about != "decisions"]
    excess = over_chain_budget(plan.settings, regions) if run.whole_chain else []
    plan = replace(plan, regions=tuple(regions), notices=(*excess, *others))
    broken = [notice for notice in plan.all_notices if notice.about == "decisions"]
    return _Edits(plan, tuple(made), (*broken, *table.notices), lines)
