"""One region's rules and demand as a problem that always has an answer, and the forced changes' claims on its tags."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from priceopt.arrays import Floats
from priceopt.demand import Demand
from priceopt.rules.conflicts import Miss, resolve
from priceopt.rules.constraints import Constraints, least_moves, move_range
from priceopt.rules.evaluation import unit_earnings
from priceopt.rules.guards import basket_guards, gap_rows
from priceopt.rules.problems import as_problem
from priceopt.rules.response import Objective, Response, objective, respond
from priceopt.rules.shelf.lines import Line, WarningKind
from priceopt.rules.shelf.ruled_shelf import RuledShelf, apply_rules
from priceopt.rules.shelf.terms import Cause, DemandLimits, tag_budget, tag_budget_words
from priceopt.shelf import ShelfState, weeks_left
from priceopt.solver import Problem, Solution, Trial, prove, solve


class ForcedChange(NamedTuple):
    """A forced change's claim on the tag budget."""

    line: int
    tags: int
    rank: int
    """Of the rule that forces it."""
    cost: float
    """How far the price is from lawful, net of VAT, times the weekly units. For a family, its members' average."""
    distance: int

    @property
    def priority(self) -> tuple[int, float, int]:
        return self.rank, -self.cost, -self.distance


def forced_changes(state: ShelfState, demand: Demand, lines: Sequence[Line]) -> tuple[ForcedChange, ...]:
    """The most urgent first. Equal ones stay in the order of their SKUs."""
    weights = (np.maximum(demand.units, 0) / (1 + state.shelf["vat_rate"].to_numpy())).tolist()
    found = []
    for index, line in enumerate(lines):
        if (breach := line.breach) and line.forced:
            cost = sum(weights[row] * distance for row, distance in zip(line.rows, breach.distances, strict=True))
            found.append(ForcedChange(index, line.tags, breach.rank, cost / len(line.rows), max(breach.distances)))
    return tuple(sorted(found, key=lambda change: change.priority))


def within_budget(state: ShelfState, lines: Sequence[Line], forced: Sequence[ForcedChange], budget: int) -> list[Line]:
    """Hold the lines whose forced changes find too few tags left."""
    lines, left = list(lines), budget
    for change in forced:
        line = lines[change.line]
        if change.tags <= left:
            left -= change.tags
        elif line.breach:
            words = f"{line.breach.cause.words}, but {tag_budget_words(state, budget)} has no room for it"
            waiting = line._replace(notes=()).held(Cause("max_changes", words))
            # A price set by hand does not wait: planning adds it to the finished plan, and warns of the extra tag.
            lines[change.line] = (
                waiting if line.by_hand else waiting.noted(WarningKind.WAITING, line.breach.cause.words)
            )
    return lines


@dataclass(frozen=True, eq=False)
class Formulation:
    state: ShelfState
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
    labour: Floats
    """What each line's change must earn in a week to pay for its tags in time."""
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

    @cached_property
    def optimised_demand(self) -> Demand:
        """The demand as the optimiser has it, which differs where forced changes leave a product no sales."""
        return replace(
            self.demand, units=self.response.units, slopes=self.response.slopes * self.state.settings.money.scale
        )

    def moves(self, solution: Solution) -> Floats:
        return np.rint(solution.prices - self.problem.baseline)

    def gain(self, solution: Solution) -> float:
        """The rise in the objective, net of the cost of the tags. The hurdles cost nothing in fact."""
        return solution.uplift + float(self.hurdles[self.moves(solution) != 0].sum())

    def solve(self, method: Literal["exact", "gpa"] = "exact", problem: Problem | None = None) -> Solution:
        """From one start, without the weekly run's fan-out. `problem` may be this one with another budget."""
        work_limit = self.state.settings.solver.work_limit
        return solve(problem or self.problem, method, start=self.start, starts=1, work_limit=work_limit)

    def prove(self, trials: Iterable[Trial]) -> Solution:
        """The weekly run's solve, from the starts that it has fanned out."""
        if (start := self.start) is not None:
            found = solve(self.problem, "gpa", start=start, starts=0)
            trials = [*trials, Trial("given", found.prices, found.uplift)]
        return prove(self.problem, trials, self.state.settings.solver.work_limit)

    def with_budget(self, max_changes: int) -> "Formulation":
        """Stated again for this many tags, which may change which forced changes wait and which guards give way."""
        return under_budget(self.state, self.demand, self.shelf, max_changes)


def formulate(state: ShelfState, demand: Demand, budget: int | None = None) -> Formulation:
    """State the region's problem. `budget` is its part of a chain's budget, and caps its own `max_changes`."""
    products, own = state.shelf.num_rows, state.settings.rules_for(state.region).max_changes
    max_changes = min((tag_budget(cap, products) for cap in (own, budget) if cap is not None), default=products)
    return under_budget(state, demand, apply_rules(state, demand_limits(demand)), max_changes)


def demand_limits(demand: Demand) -> DemandLimits:
    rise, cut = (
        [None] * len(demand.held) if each is None else each.tolist() for each in (demand.max_rise, demand.max_cut)
    )
    return DemandLimits(demand.held, rise, cut)


def under_budget(
    state: ShelfState, demand: Demand, shelf: RuledShelf, max_changes: int, without: Collection[str] = ()
) -> Formulation:
    """Add the tag budget, the objective, and the gaps and guards not named in `without`, to a shelf's lines."""
    rules, forced = state.settings.rules_for(state.region), forced_changes(state, demand, shelf.lines)
    response, budgeted = respond(state, demand, within_budget(state, shelf.lines, forced, max_changes))
    firm, wanted = (
        rows.where([label.rule not in without for label in rows.labels]) if without else rows
        for rows in _constraints(state, demand, shelf, budgeted, response)
    )
    lines, constraints, misses, known = resolve(budgeted, firm, wanted, max_changes)

    weight = float(rules.revenue_weight.share) if rules.revenue_weight else 0.0
    goal = objective(response, unit_earnings(state, weight))
    tag_cost = demand.coverage * float(rules.tag_cost or 0)
    hurdles: Floats = np.zeros(len(lines))
    if demand.hurdle is not None:
        hurdles = np.where(
            [line.forced for line in lines], 0.0, np.bincount(response.owners, demand.hurdle, len(lines))
        )
    weeks = np.fmin(weeks_left(state), rules.tag_payback_weeks or 1).clip(1)
    tags = np.array([line.tags for line in lines])
    labour = tags * np.bincount(response.owners, tag_cost / weeks) / np.bincount(response.owners)
    charges = (labour + hurdles) / tags
    problem = as_problem(lines, goal, max_changes, charges, constraints)
    return Formulation(
        state=state,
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
        labour=labour,
        hurdles=hurdles,
        problem=problem,
    )


def _constraints(
    state: ShelfState, demand: Demand, shelf: RuledShelf, lines: list[Line], response: Response
) -> tuple[Constraints, Constraints]:
    """The rows that the least moves keep, widened where need be, and in their order of rank those that ask for more."""
    least, (lowest, highest) = least_moves(lines), move_range(lines)
    held = np.array([not line.choices for line in lines])[response.owners]
    passive, pressing = basket_guards(state, response, held, demand.units_at_reference)
    forced = np.rint(response.follows @ least).astype(np.int64).tolist()
    mended = {gap for gap in shelf.forcing if gap.holds(forced[gap.dear.row], forced[gap.cheap.row])}
    kept = [gap if mended and gap in mended else gap.widened_to() for gap in shelf.gaps]
    widest = [gap.widened_to(forced[gap.dear.row], forced[gap.cheap.row]) for gap in kept]
    gaps, floors = (
        rows.where(rows.exceeded_by(rows.load_range(lowest, highest)[1]))
        for rows in (gap_rows(widest, response, highest), response.floors())
    )
    firm = [passive.widened_to(least), floors.widened_to(least), gaps.widened_to(least)]
    strained = gap_rows([gap for gap, wide in zip(kept, widest, strict=True) if wide is not gap], response, highest)
    mends = gap_rows(shelf.enforced, response, highest, enforced=True)
    return Constraints.stacked(firm), Constraints.stacked([strained, mends, pressing])
