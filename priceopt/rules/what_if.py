"""The week solved again with another tag budget, or without one kind of rule."""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.rules.formulation import Formulation, demand_limits, state
from priceopt.rules.shelf.gaps import GAP_RULES
from priceopt.rules.shelf.product_rules import RANKS
from priceopt.rules.shelf.ruled_shelf import apply_rules
from priceopt.solver import FrontierPoint, Solution
from priceopt.solver.budget_frontier import default_budgets

_KINDS = {
    "gaps": (*GAP_RULES, "max_region_gap"),
    "weekly index caps": ("max_index_rise", "max_category_index_rise"),
    "yearly limits": ("max_index_rise_per_year", "max_increase_per_year", "max_decrease_per_year"),
    "competitor rules": ("max_competitor_index", "max_above_competitor", "max_below_competitor"),
    "floor on units": ("max_units_drop",),
}


def budget_curve(formulation: Formulation, budgets: Iterable[int] | None, *, exact: bool) -> list[FrontierPoint]:
    """What the plan would gain with each of these values of `max_changes`, in rising order of those.

    By default they are the region's own, and ten from none to a tag for every price that can move.
    """
    if budgets is None:
        tags = sum(line.tags for line in formulation.shelf.lines if line.choices)
        budgets = default_budgets(formulation.max_changes, tags)
    # Where nothing waits or gives way, only the tags differ for any budget that has room for the known plan.
    settled = not formulation.misses and formulation.forced_tags == sum(change.tags for change in formulation.forced)
    needed = formulation.problem.tags[formulation.problem.forced | (formulation.feasible_moves != 0)].sum()
    points = []
    for budget in sorted(set(budgets)):
        restated = formulation if settled and budget >= needed else formulation.with_budget(budget)
        solution = restated.solve("exact" if exact else "gpa", restated.problem.with_budget(budget))
        points.append(FrontierPoint(budget, restated.gain(solution), solution.gap))
    return points


def rule_costs(formulation: Formulation, solution: Solution, prices: pa.Table) -> dict[str, float]:
    """How much more the plan would gain without each kind of rule that stops some price. The solves are unproven."""
    inputs, demand, stopping = formulation.inputs, formulation.demand, set(pc.unique(prices["rule"]).to_pylist())
    costs = {}
    for kind, rules in _KINDS.items():
        if not (named := stopping.intersection(rules)):
            continue
        shelf = formulation.shelf
        if named & RANKS.keys() or (kind == "gaps" and shelf.enforced):  # The lines themselves depend on these.
            shelf = apply_rules(inputs, demand_limits(demand), without=rules)
        freer = state(inputs, demand, shelf, formulation.max_changes, without=rules)
        costs[kind] = max(freer.gain(freer.solve("gpa")) - formulation.gain(solution), 0.0)
    return costs
