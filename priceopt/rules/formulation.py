"""One region's rules and demand as a problem that always has an answer."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from priceopt.arrays import Floats
from priceopt.demand import Demand
from priceopt.inputs.schemas import RegionInputs
from priceopt.rules.conflicts import Miss, resolve
from priceopt.rules.constraints import Constraints, least_moves, move_range
from priceopt.rules.forced import ForcedChange, forced_changes, within_budget
from priceopt.rules.gap_rows import gap_rows
from priceopt.rules.guards import basket_guards
from priceopt.rules.problems import as_problem
from priceopt.rules.response import Objective, Response, margins, objective, respond
from priceopt.rules.shelf.lines import Line
from priceopt.rules.shelf.ruled_shelf import RuledShelf, apply_rules
from priceopt.rules.shelf.terms import DemandLimits, tag_budget
from priceopt.solver import Problem, Solution, Trial, prove, solve


@dataclass(frozen=True, eq=False)
class Formulation:
    inputs: RegionInputs
    demand: Demand
    shelf: RuledShelf
    lines: tuple[Line, ...]
    """One for each variable of the problem: the shelf's lines under the tag budget and the guards."""
    forced: tuple[ForcedChange, ...]
    """Every forced change, with a tag or without, the most urgent first."""
    response: Response
    objective: Objective
    constraints: Constraints
    misses: tuple[Miss, ...]
    """The gaps and guards that gave way."""
    feasible_moves: Floats
    tag_cost: float
    hurdles: Floats
    """What each line's change must earn beyond its tags, to be more than noise in the fit."""
    problem: Problem
    """In minor units. Its profit is the rise in the objective, net of the cost of the tags and of the hurdles."""

    @property
    def max_changes(self) -> int:
        """The number of products where nothing limits it."""
        return self.problem.max_changes

    @property
    def forced_tags(self) -> int:
        """What the forced changes use of `max_changes`."""
        return int(self.problem.tags[self.problem.forced].sum())

    @property
    def missed_guards(self) -> tuple[str, ...]:
        """The settings of the basket guards that gave way."""
        return tuple(dict.fromkeys(miss.label.rule for miss in self.misses if not miss.label.skus))

    @cached_property
    def start(self) -> Floats | None:
        """Prices that keep every rule, where doing only what is forced does not. A solve should be given them."""
        needless = (self.feasible_moves == least_moves(self.lines)).all()
        return None if needless else self.problem.baseline + self.feasible_moves

    def moves(self, solution: Solution) -> Floats:
        return np.rint(solution.prices - self.problem.baseline)

    def gain(self, solution: Solution) -> float:
        """The rise in the objective, net of the cost of the tags. The hurdles cost nothing in fact."""
        return solution.uplift + float(self.hurdles[self.moves(solution) != 0].sum())

    def solve(self, method: Literal["exact", "gpa"] = "exact", problem: Problem | None = None) -> Solution:
        """From one start, without the weekly run's fan-out. `problem` may be this one with another budget."""
        work_limit = self.inputs.settings.solver.work_limit
        return solve(problem or self.problem, method, start=self.start, starts=1, work_limit=work_limit)

    def prove(self, trials: Iterable[Trial]) -> Solution:
        """The weekly run's solve, from the starts that it has fanned out."""
        if (start := self.start) is not None:
            found = solve(self.problem, "gpa", start=start, starts=0)
            trials = [*trials, Trial("given", found.prices, found.uplift)]
        return prove(self.problem, trials, self.inputs.settings.solver.work_limit)

    def with_budget(self, max_changes: int) -> "Formulation":
        """Stated again for this many tags, which may change which forced changes wait and which guards give way."""
        return state(self.inputs, self.demand, self.shelf, max_changes)


def formulate(inputs: RegionInputs, demand: Demand, budget: int | None = None) -> Formulation:
    """State the region's problem. `budget` is its part of a chain's budget, and caps its own `max_changes`."""
    products, own = inputs.shelf.num_rows, inputs.settings.rules_for(inputs.region).max_changes
    max_changes = min((tag_budget(cap, products) for cap in (own, budget) if cap is not None), default=products)
    return state(inputs, demand, apply_rules(inputs, demand_limits(demand)), max_changes)


def demand_limits(demand: Demand) -> DemandLimits:
    rise, cut = (
        [None] * len(demand.held) if each is None else each.tolist() for each in (demand.max_rise, demand.max_cut)
    )
    return DemandLimits(demand.held, rise, cut)


def state(
    inputs: RegionInputs, demand: Demand, shelf: RuledShelf, max_changes: int, without: Collection[str] = ()
) -> Formulation:
    """Add the tag budget, the objective, and the gaps and guards not named in `without`, to a shelf's lines."""
    rules, forced = inputs.settings.rules_for(inputs.region), forced_changes(inputs, demand, shelf.lines)
    response, budgeted = respond(inputs, demand, within_budget(inputs, shelf.lines, forced, max_changes))
    firm, wanted = (
        rows.where([label.rule not in without for label in rows.labels]) if without else rows
        for rows in _constraints(inputs, shelf, budgeted, response)
    )
    lines, constraints, misses, known = resolve(budgeted, firm, wanted, max_changes)

    weight = float(rules.revenue_weight.share) if rules.revenue_weight else 0.0
    goal, tag_cost = (
        objective(response, margins(inputs, shelf.lines, weight)),
        demand.coverage * float(rules.tag_cost or 0),
    )
    hurdles: Floats = np.zeros(len(lines))
    if demand.hurdle is not None:
        hurdles = np.where(
            [line.forced for line in lines], 0.0, np.bincount(response.owners, demand.hurdle, len(lines))
        )
    charges = tag_cost + hurdles / [line.tags for line in lines] if hurdles.any() else tag_cost
    problem = as_problem(lines, goal, max_changes, charges, constraints)
    return Formulation(
        inputs=inputs,
        demand=demand,
        shelf=shelf,
        lines=tuple(lines),
        forced=forced,
        response=response,
        objective=goal,
        constraints=constraints,
        misses=misses,
        feasible_moves=known,
        tag_cost=tag_cost,
        hurdles=hurdles,
        problem=problem,
    )


def _constraints(
    inputs: RegionInputs, shelf: RuledShelf, lines: list[Line], response: Response
) -> tuple[Constraints, Constraints]:
    """The rows that the least moves keep, widened where need be, and in their order of rank those that ask for more."""
    least, (lowest, highest) = least_moves(lines), move_range(lines)
    passive, pressing = basket_guards(inputs, response)
    forced = np.rint(response.follows @ least).astype(np.int64).tolist()
    kept = [gap.widened_to() for gap in shelf.gaps]
    widest = [gap.widened_to(forced[gap.dear.row], forced[gap.cheap.row]) for gap in kept]
    gaps, floors = (
        rows.where(rows.exceeded_by(rows.load_range(lowest, highest)[1]))
        for rows in (gap_rows(widest, response, highest), response.floors())
    )
    firm = [passive.widened_to(least), floors.widened_to(least), gaps.widened_to(least)]
    strained = gap_rows([gap for gap, wide in zip(kept, widest, strict=True) if wide is not gap], response, highest)
    mends = gap_rows(shelf.enforced, response, highest, enforced=True)
    return Constraints.stacked(firm), Constraints.stacked([strained, mends, pressing])
