"""Pricing one region: prepare its problem, try each start, then prove the best and check the result."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

from priceopt.demand import ModelRef, region_demand
from priceopt.errors import InputError, PriceoptError
from priceopt.feeds import tag_notices
from priceopt.inputs.schemas import RegionInputs
from priceopt.planning.controls import Controls, with_coverage
from priceopt.planning.editing import edit
from priceopt.planning.experience import Experience
from priceopt.planning.summary import summarise
from priceopt.publishing import PackedRegion, pack
from priceopt.results import Basis, RegionPlan, changed
from priceopt.rules import Formulation, formulate, plan_notices, price_table, verify_prices
from priceopt.safeguards import RegionHistory, plan_violations, pricing_inputs, screen, with_given_values
from priceopt.safeguards.missed_plans import missed_plans
from priceopt.solver import InfeasibleError, Problem, Trial, run_start
from priceopt.storage import Root


@dataclass(frozen=True)
class RegionJob:
    root: Root
    inputs: RegionInputs
    model: ModelRef | None
    """None where the region supplies its own demand."""
    history: RegionHistory
    stores: tuple[str, ...]
    budget: int | None = None
    """The region's part of a chain's tag budget."""
    experience: Experience = field(default_factory=Experience)
    controls: Controls = field(default_factory=Controls)
    fingerprint: str = ""
    """Of all that decides its prices, apart from the decisions made at approvals."""


def prepare(job: RegionJob) -> Formulation:
    with _region_in_errors(job.inputs.region):
        screening = screen(job.root, job.inputs, job.history, job.fingerprint)
        if screening.errors:
            raise InputError(*screening.errors)
        inputs = pricing_inputs(job.root, screening, job.history)
        demand = job.experience.applied_to(region_demand(job.root, inputs, job.model), inputs)
        demand = job.controls.applied_to(demand, job.stores, inputs.week)
        return formulate(with_coverage(inputs, demand.coverage), demand, job.budget)


def try_start(region: str, problem: Problem, index: int, seed: int, work_limit: float | None = None) -> Trial | None:
    """None if this start finds no prices that keep every rule. The formulation knows some."""
    with _region_in_errors(region), suppress(InfeasibleError):
        return run_start(problem, index, seed, work_limit)
    return None


def finish(job: RegionJob, formulation: Formulation, trials: Sequence[Trial | None]) -> RegionPlan:
    inputs = formulation.inputs
    with _region_in_errors(inputs.region):
        solution = formulation.prove(filter(None, trials))
        prices = price_table(formulation, solution)
        if broken := verify_prices(inputs, prices, job.budget):
            raise PriceoptError(f"its prices break a rule, which is a bug in priceopt: {'; '.join(broken[:5])}")
        labels = tag_notices(changed(prices), inputs.settings.feeds, [inputs.region, *job.stores], root=job.root)
        summary = summarise(formulation, solution, prices).model_copy(update={"control_stores": job.controls.stores})
        screening = screen(job.root, job.inputs, job.history, job.fingerprint)
        notices = (*screening.notices, *formulation.demand.notices, *plan_notices(formulation, prices), *labels)
        record, doubts = job.experience.track_record, plan_violations(summary, prices, inputs.settings)
        notices = (*notices, *doubts, *missed_plans(record, inputs))
        basis = Basis(inputs, formulation.demand)
        plan = RegionPlan(summary, with_given_values(prices, inputs, job.inputs), notices, record, basis)
        return edit(plan, screening.decisions.all, job.stores, job.root)


def finish_packed(job: RegionJob, formulation: Formulation, trials: Sequence[Trial | None]) -> PackedRegion:
    """For a worker, so that the flow need not hold or encode the region's tables."""
    return pack(finish(job, formulation, trials), job.inputs.week, job.inputs.settings)


def price_region(job: RegionJob) -> RegionPlan:
    """All three steps in one go."""
    formulation, region, solver = prepare(job), job.inputs.region, job.inputs.settings.solver
    trials = [
        try_start(region, formulation.problem, index, solver.seed, solver.work_limit) for index in range(solver.starts)
    ]
    return finish(job, formulation, trials)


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
