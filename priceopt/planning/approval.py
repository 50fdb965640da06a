"""A person's verdict on a stored run: publish it as it is, publish it with some lines changed, or reject it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import groupby
from operator import attrgetter

import numpy as np
import pyarrow as pa

from priceopt.arrays import Integers
from priceopt.errors import InputError, Notice
from priceopt.inputs import read_decisions
from priceopt.inputs.notice_log import cap_notices
from priceopt.money import Currency
from priceopt.parallel import ParallelMap, serial_map
from priceopt.planning.editing import edit, over_chain_budget
from priceopt.publishing import (
    Manifest,
    OvertakenError,
    Publication,
    RegionPreview,
    RunContext,
    StoredPrices,
    Verdict,
    first_with,
    forms_of,
    history,
    is_live,
    live_changes,
    live_revision,
    overtaken_by,
    pack,
    preview,
    publish,
    read_manifest,
    read_plan,
    store_run,
    store_verdict,
    verdicts,
)
from priceopt.results import Decision, Origin, Plan, RegionSummary
from priceopt.rules.shelf.wording import listed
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


@dataclass(frozen=True)
class Rehearsal:
    currency: Currency
    summaries: Mapping[str, RegionSummary]
    """With the decisions. Their figures count from the baseline."""
    regions: Iterator[RegionPreview]
    decisions: tuple[Decision, ...]
    notices: tuple[Notice, ...]
    """About the decisions."""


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
    case = _Case(root, week, run)
    edits = case.edits(decisions, source)
    manifest = case.base if edits else case.judged
    if edits and (edits.lines or not case.live_form):
        manifest = store_run(root, edits.plan, case.context)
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
    try:
        publication = publish(root, manifest, feeds, parallel_map)
    except OvertakenError as error:
        raise _Case(root, week, run).too_late(decided=bool(edits)) from error
    if not publication.is_new:
        manifest = read_manifest(root, week, publication.revision.regions[min(manifest.regions)].run or run)
        if edits:  # They change no price, and still bind the reruns.
            store_verdict(root, week, verdict.model_copy(update={"published": manifest.run}))
    return Approval(publication, manifest, edits.notices, edits.lines) if edits else Approval(publication, manifest)


def rehearse(
    root: Root,
    week: Week,
    run: str,
    feeds: FeedSettings,
    decisions: bytes | str | None = None,
    source: str = "decisions",
) -> Rehearsal:
    """What `approve` would do now, with the same refusals. It writes nothing."""
    case = _Case(root, week, run)
    edits = case.edits(decisions, source)
    manifest = case.base if edits else case.judged
    regions = {region.summary.region: region for region in edits.plan.regions} if edits else {}
    if not (edits and case.live_form) and (live := overtaken_by(root, manifest)):
        prices = (
            edits.plan.prices
            if edits
            else {name: StoredPrices.of(manifest, name).read(root) for name in manifest.regions}
        )
        if not is_live(root, live, manifest, prices):
            raise case.too_late(decided=bool(edits))
    return Rehearsal(
        manifest.currency,
        manifest.regions | {name: region.summary for name, region in regions.items()},
        preview(root, manifest, feeds, regions),
        edits.decisions if edits else (),
        edits.notices if edits else tuple(each for each in manifest.warnings if each.about == "decisions"),
    )


def reject(root: Root, week: Week, run: str, *, by: str = "", note: str = "") -> None:
    """Record that a run is not to go out. It stays stored, and can still be approved."""
    if _Case(root, week, run).live_form:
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


class _Case:
    """A stored run, and what has been made of it so far."""

    def __init__(self, root: Root, week: Week, run: str) -> None:
        self.root = root
        self.week = week
        self.judged = read_manifest(root, week, run)
        self.live = live_revision(root, week)
        self.earlier = verdicts(root, week)
        self.forms = forms_of(run, self.earlier)
        entries = self.live.regions if self.live else {}
        [first, *others] = {entries[region].run if region in entries else None for region in self.judged.regions}
        self.live_form = first if first in self.forms and not others else None
        """The one of its forms that is live in all its regions."""
        self.base = read_manifest(root, week, self.live_form) if self.live_form else self.judged
        """The run that decisions change."""

    @property
    def context(self) -> RunContext:
        based_on = self.live.number if self.live and self.live_form else self.base.based_on
        return RunContext.model_validate(dict(self.base) | {"based_on": based_on})

    def too_late(self, decided: bool) -> OvertakenError:
        assert self.live
        run = self.judged.run
        live = f"revision {self.live.number} of {self.week}"
        if self.live_form and not decided:
            return OvertakenError(
                f"run {run} is already live in {live}, with the decisions that made run {self.live_form} of it. "
                "A plain approval does not undo those: to change a price, approve with a decision for it."
            )
        if first := first_with(self.forms, history(self.root, self.week)):
            return OvertakenError(
                f"run {run} was published as revision {first.number}, and {live} has other prices since. "
                f"Run the week again, or go back with `priceopt rollback --to {first.number}`."
            )
        return OvertakenError(
            f"run {run} was not published: {live} went live after its inputs were read. Run the week again."
        )

    def edits(self, data: bytes | str | None, source: str) -> _Edits | None:
        """None without any row. One InputError names all the rows that are refused."""
        # A form's field may be left blank. An empty file is more likely a failed save, and the reader refuses it.
        if data is None or (isinstance(data, str) and not data.strip()):
            return None
        run = self.base
        plan = read_plan(self.root, run)
        shelves = {name: prices["sku"].to_pylist() for name, prices in plan.prices.items()}
        table = read_decisions(data, plan.settings, shelves, source, self.week, self.forms, lenient=True)
        errors = [notice for notice in table.notices if notice.severity == "error"]
        if any(table.table["withdrawn"].to_pylist()):
            advice = (
                f'"plan" needs a new plan: write the row in inputs/{self.week}/decisions.csv and run the week again'
            )
            errors.append(Notice("bad decision", advice, file=source))
        if not len(table.table) and not errors:
            return None
        regions = []
        made: list[Decision] = []
        lines = 0
        for region in plan.regions:
            name = region.summary.region
            if rows := table.of_region(name):
                region = region.unpacked()
                assert region.basis
                state = region.basis.state
                own = approved_decisions(state, rows, run.fingerprints[name])
                errors += absurd_prices(state, {each.sku: each for each in own}, source)
                if errors:
                    continue
                before = [each for verdict in self.earlier for each in verdict.decisions if each.region == name]
                planned = _on_tags(region.prices)
                region = edit(region, standing_decisions(state, [*before, *own]).all, run.stores[name], self.root)
                made += own
                lines += int((_on_tags(region.prices) != planned).sum())
                region = pack(region, plan.week, plan.settings)
            regions.append(region)
        if errors:
            raise InputError(*cap_notices(errors))
        others = [notice for notice in plan.notices if notice.about != "decisions"]
        excess = over_chain_budget(plan.settings, regions) if run.whole_chain else []
        plan = replace(plan, regions=tuple(regions), notices=(*excess, *others))
        broken = [notice for notice in plan.all_notices if notice.about == "decisions"]
        return _Edits(plan, tuple(made), (*broken, *self._taken_back(made), *table.notices), lines)

    def _taken_back(self, decisions: Sequence[Decision]) -> Iterator[Notice]:
        """Whoever empties a price of a rerun may mean that the tag which hangs is to stay."""
        if self.live_form or not self.live:
            return
        for region, own in groupby((each for each in decisions if each.price is None), attrgetter("region")):
            live = live_changes(self.root, self.live, region)
            amount = self.live.currency.amount
            if cases := [f"{each.sku} from {amount(live[each.sku])}" for each in own if each.sku in live]:
                message = (
                    f"In {region}, an empty price takes a live one back to the baseline, with a new tag: "
                    f"{listed(cases)}. To send no tag, give the live price."
                )
                yield Notice("live price taken back", message, "warning")


def _on_tags(prices: pa.Table) -> Integers:
    """Each new price, or 0 where it is withheld."""
    return np.where(prices["origin"].to_numpy() == Origin.WITHHELD, 0, prices["new_price"].to_numpy())
