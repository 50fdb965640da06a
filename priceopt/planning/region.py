"""Pricing one region: prepare its problem, try each start, then prove the best and check the result."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

import pyarrow as pa

from priceopt.demand import ModelRef, region_demand
from priceopt.demand.stored import read_model
from priceopt.errors import InputError, PriceoptError
from priceopt.feeds import tag_notices
from priceopt.inputs.schemas import RegionInputs
from priceopt.planning.controls import Controls
from priceopt.planning.editing import edit
from priceopt.planning.summary import summarise
from priceopt.publishing import PackedRegion, pack
from priceopt.results import Basis, RegionPlan, changed
from priceopt.rules import Formulation, formulate, plan_notices, price_table, verify_prices
from priceopt.safeguards import RegionHistory, Screening, screen
from priceopt.safeguards.sanity import implausible_plan, missed_plans
from priceopt.safeguards.state import Medians
from priceopt.solver import InfeasibleError, Problem, Trial, run_start
from priceopt.storage import Root


@dataclass(frozen=True)
class RegionJob:
    """All that a worker needs to price one region. It reads the region's history and demand itself."""

    root: Root
    inputs: RegionInputs
    model: ModelRef | None
    """None where the region supplies its own demand."""
    history: RegionHistory
    stores: tuple[str, ...]
    budget: int | None = None
    """The region's part of a chain's tag budget."""
    track_record: pa.Table | None = None
    controls: Controls = field(default_factory=Controls)
    fingerprint: str = ""
    """Of all that decides its prices, apart from the decisions made at approvals."""
    medians: Medians = field(default_factory=dict)
    what_ifs: bool = True


@dataclass(frozen=True)
class PreparedRegion:
    screening: Screening
    formulation: Formulation


def prepare(job: RegionJob) -> PreparedRegion:
    with _region_in_errors(job.inputs.region):
        coverage = job.controls.coverage(job.stores, job.inputs.week)
        sold_at = _usual_prices(job)
        screening = screen(job.root, job.inputs, job.history, job.medians, job.fingerprint, coverage, sold_at)
        if screening.refusals:
            raise InputError(*screening.refusals)
        state = screening.state
        demand = region_demand(job.root, state, job.model)
        demand = job.controls.applied_to(demand, job.stores, coverage)
        return PreparedRegion(screening, formulate(state, demand, job.budget))


def _usual_prices(job: RegionJob) -> dict[str, float]:
    """From the sales, for a predecessor that has left the shelf before any week was published."""
    if job.model is None or not len(job.inputs.replaced):
        return {}
    model = read_model(job.root, job.model)
    return dict(zip(model["sku"].to_pylist(), model["usual_price"].to_pylist(), strict=True))


def formulation_of(job: RegionJob) -> Formulation:
    return prepare(job).formulation


def try_start(region: str, problem: Problem, index: int, seed: int, work_limit: float | None = None) -> Trial | None:
    """None if this start finds no prices that keep every rule. The formulation knows some."""
    with _region_in_errors(region), suppress(InfeasibleError):
        return run_start(problem, index, seed, work_limit)
    return None


def finish(job: RegionJob, prepared: PreparedRegion, trials: Sequence[Trial | None]) -> RegionPlan:
    screening = prepared.screening
    formulation = prepared.formulation
    state = screening.state
    with _region_in_errors(state.region):
        solution = formulation.prove(filter(None, trials))
        prices = price_table(formulation, solution)
        if broken := verify_prices(state, prices, job.budget, formulation.demand):
            raise PriceoptError(f"its prices break a rule, which is a bug in priceopt: {'; '.join(broken[:5])}")
        summary = summarise(formulation, solution, prices, job.what_ifs).model_copy(
            update={"control_stores": job.controls.stores, "lost_weeks": screening.lost_weeks}
        )
        record = job.track_record
        notices = (
            *screening.notices,
            *formulation.demand.notices,
            *plan_notices(formulation, prices),
            *tag_notices(changed(prices), state.settings.feeds, [state.region, *job.stores], root=job.root),
            *implausible_plan(summary, prices, state.settings),
            *missed_plans(record, state),
        )
        plan = RegionPlan(summary, prices, notices, record, Basis(state, formulation.demand))
        return edit(plan, screening.decisions, job.stores, job.root)


def finish_packed(job: RegionJob, prepared: PreparedRegion, trials: Sequence[Trial | None]) -> PackedRegion:
    """For a worker, so that the flow need not hold or encode the region's tables."""
    return pack(finish(job, prepared, trials), job.inputs.week, job.inputs.settings)


def price_region(job: RegionJob) -> RegionPlan:
    """All three steps in one go."""
    prepared = prepare(job)
    solver = job.inputs.settings.solver
    trials = [
        try_start(job.inputs.region, prepared.formulation.problem, index, solver.seed, solver.work_limit)
        for index in range(solver.starts)
    ]
    return finish(job, prepared, trials)


@contextmanager
def _region_in_errors(region: str) -> Iterator[None]:
    """Make any failure say which region it stopped."""
    try:
        yield
    except InputError as error:
        named = (replace(notice, kind=f"{notice.kind} (region {region})") for notice in error.notices)
        raise InputError(*named) from error
    except Exception as error:
        cause = str(error) if isinstance(error, PriceoptError) else f"{type(error).__name__}: {error}"
        raise PriceoptError(f"region {region} failed: {cause}") from error
