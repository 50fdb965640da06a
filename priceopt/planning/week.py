"""Pricing a week: read the root, model demand, hand each region its job, and gather the results."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from priceopt.errors import Notice, PriceoptError
from priceopt.inputs import SETTINGS_FILE, Sales, WeekInputs, read_settings, read_week
from priceopt.inputs.sales.stored_copy import stored_copies
from priceopt.optimality import relative_gap
from priceopt.parallel import OnDemand, ParallelMap, serial_map
from priceopt.pilot import PilotReading
from priceopt.planning.controls import Controls
from priceopt.planning.editing import over_chain_budget
from priceopt.planning.pilots import pilot_for_report
from priceopt.planning.publications import model_demand
from priceopt.planning.region import RegionJob, formulation_of, price_region
from priceopt.publishing import Revision, RunContext, later_weeks, live_revision
from priceopt.results import Plan, RegionPlan
from priceopt.rules import allot_budget, chain_budget
from priceopt.safeguards import RegionHistory, chain_notices, read_history, trusted_medians
from priceopt.storage import Root, checksum
from priceopt.weeks import Week


@dataclass(frozen=True)
class RunInputs:
    root: Root
    inputs: WeekInputs
    regions: tuple[str, ...]
    live: Revision | None

    @property
    def whole_chain(self) -> bool:
        return len(self.regions) == len(self.inputs.regions)


def read_run_inputs(
    root: Root, week: Week, regions: Sequence[str] = (), overrides: Mapping[str, object] | None = None
) -> RunInputs:
    """Read and validate all but the sales. Without `regions`, every region of the baseline is priced."""
    # Before the inputs, so that a slow run on old inputs cannot replace a revision made from newer ones.
    live = live_revision(root, week)
    inputs = read_week(root, week, read_settings(root, overrides or {}))
    asked = {inputs.region(region).region for region in regions}
    return RunInputs(root, inputs, tuple(sorted(asked or inputs.regions)), live)


_OPERATIONAL_SETTINGS = {"schedule", "approval", "limits"}


@dataclass(frozen=True)
class Assignment:
    """A week whose regions can now be priced independently."""

    run_inputs: RunInputs
    jobs: Sequence[RegionJob]
    """Each is made when it is asked for."""
    context: RunContext
    notices: tuple[Notice, ...]
    earlier_copies: Sequence[str] = ()
    """The stored copies of sales that there were before this run read any."""
    chain_tags: int | None = None
    """What these regions may use together."""
    chain_bound: float = math.inf
    pilot: PilotReading | None = None


def plan_week(
    root: Root,
    week: Week,
    regions: Sequence[str] = (),
    overrides: Mapping[str, object] | None = None,
    parallel_map: ParallelMap = serial_map,
) -> Plan:
    assignment = assign(read_run_inputs(root, week, regions, overrides), parallel_map)
    return assemble(assignment, parallel_map("Pricing regions", price_region, assignment.jobs))


def assign(run_inputs: RunInputs, parallel_map: ParallelMap = serial_map, refit: bool = False) -> Assignment:
    """Fit or find each region's demand and, where the chain has one tag budget, split it."""
    root, inputs = run_inputs.root, run_inputs.inputs
    checksums, notices = dict(inputs.checksums), [*inputs.notices, *_later_weeks(run_inputs)]
    earlier_copies = stored_copies(root)
    all_stores = {region: inputs.stores.get(region, ()) for region in inputs.regions}
    histories = read_history(root, inputs.week, inputs.settings, run_inputs.live, all_stores)
    sales, models, records = model_demand(root, inputs, run_inputs.regions, histories, parallel_map, refit)
    if sales and models:
        checksums |= sales.checksums
        notices += [*sales.notices, *inputs.reconcile(sales)]
        notices += [notice for model in models.values() for notice in model.notices]
    stores = {region: all_stores[region] for region in run_inputs.regions}
    medians = trusted_medians(root, inputs, histories)
    controls, common = _controls(inputs, stores, sales), _common_fingerprint(run_inputs, medians)

    def fingerprint(region: str) -> str:
        model, history = models.get(region), histories.get(region, RegionHistory())
        published = [prices.checksum + ("" if is_live else " withdrawn") for prices, is_live in history.earlier]
        return checksum(json.dumps([common, model and model.key, published]).encode())

    def job(region: str) -> RegionJob:
        return RegionJob(
            root,
            inputs.region(region),
            models.get(region),
            histories.get(region, RegionHistory()),
            stores[region],
            track_record=records.get(region),
            controls=controls.get(region, Controls()),
            fingerprint=context.fingerprints[region],
            medians=medians,
        )

    context = RunContext(
        based_on=run_inputs.live.number if run_inputs.live else 0,
        whole_chain=run_inputs.whole_chain,
        inputs=dict(sorted(checksums.items())),
        fingerprints={region: fingerprint(region) for region in run_inputs.regions},
        stores=stores,
        controls={region: each.stores for region, each in controls.items()},
        earlier_weeks=tuple(sorted({str(each.prices.week) for own in histories.values() for each in own.earlier})),
    )
    violations = tuple(chain_notices(root, inputs, histories, run_inputs.whole_chain))
    jobs = OnDemand(job, run_inputs.regions)
    pilot, unread = pilot_for_report(root, inputs, sales, parallel_map)
    distinct = tuple(dict.fromkeys([*violations, *notices, *unread]))
    assignment = Assignment(run_inputs, jobs, context, distinct, earlier_copies, pilot=pilot)
    return _with_chain_budget(assignment, parallel_map)


def assemble(assignment: Assignment, regions: Sequence[RegionPlan]) -> Plan:
    inputs, gap = assignment.run_inputs.inputs, None
    if assignment.chain_tags is not None:
        # A price by hand may take a tag beyond the budget.
        summaries = [region.summary for region in regions]
        tags = sum(each.changes - each.first_prices - len(each.edited) for each in summaries)
        if tags > assignment.chain_tags:
            raise PriceoptError(f"{tags} tags break the chain's budget, which is a bug in priceopt")
        bound = assignment.chain_bound
        value = math.fsum(region.summary.objective_uplift - region.summary.noise for region in regions)
        gap = 1.0 if math.isinf(bound) else relative_gap(value, bound)
    excess = over_chain_budget(inputs.settings, regions) if assignment.run_inputs.whole_chain else []
    notices = (*excess, *assignment.notices)
    return Plan(inputs.week, inputs.settings, tuple(regions), notices, gap, assignment.pilot)


def _with_chain_budget(assignment: Assignment, parallel_map: ParallelMap) -> Assignment:
    run_inputs, inputs = assignment.run_inputs, assignment.run_inputs.inputs
    if inputs.settings.chain.max_changes is None:
        return assignment
    budget = chain_budget(inputs.settings, sum(len(inputs.region(region).shelf) for region in inputs.regions)) or 0
    # A rerun of some regions leaves the others as they are, and so has only the tags that those do not use.
    others = {} if run_inputs.whole_chain or not run_inputs.live else run_inputs.live.regions
    tags = max(budget - sum(entry.changes for region, entry in others.items() if region not in run_inputs.regions), 0)
    allot = partial(allot_budget, max_changes=tags, work_limit=inputs.settings.solver.work_limit)
    formulations = parallel_map("Stating each region's problem", formulation_of, assignment.jobs)
    [allocation] = parallel_map("Sharing the chain's tag budget", allot, [formulations])
    jobs = OnDemand(lambda at: replace(assignment.jobs[at], budget=allocation.budgets[at]), range(len(formulations)))
    return replace(assignment, jobs=jobs, chain_tags=tags, chain_bound=allocation.bound)


def _controls(inputs: WeekInputs, stores: Mapping[str, tuple[str, ...]], sales: Sales | None) -> dict[str, Controls]:
    """For each region that has control stores this week."""
    chosen, sold = inputs.control_stores.during(inputs.week), set(sales.regions if sales else ())
    return {
        region: Controls(own, sales.region(region) if sales and region in sold else None)
        for region, every in stores.items()
        if (own := tuple(store for store in every if store in chosen))
    }


def _common_fingerprint(run_inputs: RunInputs, medians: Mapping[str, float | None]) -> str:
    """Settings count by their values, so that a comment or a new schedule makes no revision."""
    files = {path: digest for path, digest in run_inputs.inputs.checksums.items() if path.lower() != SETTINGS_FILE}
    settings = run_inputs.inputs.settings.model_dump(mode="json", exclude=_OPERATIONAL_SETTINGS, exclude_defaults=True)
    return checksum(json.dumps([files, settings, medians], sort_keys=True).encode())


def _later_weeks(run_inputs: RunInputs) -> list[Notice]:
    later = later_weeks(run_inputs.root, run_inputs.inputs.week)
    if not later:
        return []
    message = f"{later[0]} is published too: if this week's prices change, update its baseline and run it again"
    return [Notice("a later week is published", message, "warning")]
