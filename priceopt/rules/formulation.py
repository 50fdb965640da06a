"""One region's rules and demand as a problem that always has an answer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Floats
from priceopt.demand import Demand
from priceopt.errors import Finding
from priceopt.inputs.schemas import RegionInputs
from priceopt.rules.findings import guard_findings, line_findings
from priceopt.rules.forced import ForcedChange, ranked_claims, within_budget
from priceopt.rules.guards import attainable, basket_guards, gave_way
from priceopt.rules.lines import Line, shelf_lines
from priceopt.rules.problems import as_problem
from priceopt.rules.response import Objective, Response, margins, objective, respond
from priceopt.rules.terms import region_rules, shelf_terms, tag_budget
from priceopt.solver import Limit, Problem, Solution


@dataclass(frozen=True, eq=False)
class Formulation:
    inputs: RegionInputs
    demand: Demand
    lines: tuple[Line, ...]
    """One for each variable of the problem."""
    claims: tuple[ForcedChange, ...]
    """Every forced change, with a tag or without, the costliest first."""
    response: Response
    objective: Objective
    problem: Problem
    """In minor units. Its profit is the rise in the objective, net of the cost of the tags."""
    findings: tuple[Finding, ...]

    @property
    def max_changes(self) -> int:
        """The number of products where nothing limits it."""
        return self.problem.max_changes

    @property
    def forced_tags(self) -> int:
        """What the forced changes use of `max_changes`."""
        return int(self.problem.tags[self.problem.forced].sum())

    def moves(self, solution: Solution) -> Floats:
        return np.rint(solution.prices - self.problem.baseline)

    def value(self, moves: Floats) -> float:
        """The problem's profit after these moves."""
        gain = (moves * (self.objective.linear - self.objective.quadratic @ moves)).sum()
        return float(gain - self.problem.tag_cost * self.problem.tags[moves != 0].sum())

    def tightened(self, lines: Sequence[Line], firm: Sequence[Limit]) -> "Formulation":
        """With lines that have fewer choices, or with `firm` limits after the guards. The guards may give way."""
        return _assemble(self.inputs, self.demand, lines, self.claims, self.response, self.max_changes, firm)

    def guards_match(self, original: "Formulation") -> bool:
        """Whether the guards of a tightened formulation gave way no further than the original's."""
        return not any(map(gave_way, original.problem.limits, self.problem.limits))


def formulate(inputs: RegionInputs, demand: Demand, budget: int | None = None) -> Formulation:
    """State the region's problem. `budget` is its part of a chain's budget, and caps its own `max_changes`."""
    products, own = inputs.shelf.num_rows, region_rules(inputs).max_changes
    max_changes = min((tag_budget(cap, products) for cap in (own, budget) if cap is not None), default=products)
    terms = list(shelf_terms(inputs, demand.held))
    lines = shelf_lines(terms, inputs.shelf["family"].to_pylist(), inputs.settings.money)
    claims = ranked_claims(inputs, demand, lines)
    response, lines = respond(inputs, demand, within_budget(lines, claims, max_changes))
    return _assemble(inputs, demand, lines, claims, response, max_changes)


def _assemble(
    inputs: RegionInputs,
    demand: Demand,
    lines: Sequence[Line],
    claims: tuple[ForcedChange, ...],
    response: Response,
    max_changes: int,
    firm: Sequence[Limit] = (),
) -> Formulation:
    """Add the objective and the basket guards to lines that are decided."""
    rules = region_rules(inputs)
    wanted = basket_guards(inputs, response)
    lines, guards = attainable(lines, wanted, firm, max_changes)
    goal = objective(response, margins(inputs, float(rules.revenue_weight.share) if rules.revenue_weight else 0.0))
    problem = as_problem(lines, goal, max_changes, float(rules.tag_cost or 0), [*guards, *firm])
    findings = (*line_findings(inputs.region, lines, claims), *guard_findings(inputs.region, wanted, guards))
    return Formulation(inputs, demand, tuple(lines), claims, response, goal, problem, findings)
