"""The week solved again with another tag budget, or without one kind of rule."""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.rules.formulation import Formulation, demand_limits, under_budget
from priceopt.rules.shelf.catalogue import CATALOGUE, PRODUCT_RULES, RULES, Role
from priceopt.rules.shelf.ruled_shelf import apply_rules
from priceopt.solver import FrontierPoint, Problem, Solution, quick_solve
from priceopt.solver.budget_frontier import default_budgets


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
        problem = restated.problem.with_budget(budget)
        solution = restated.solve("exact", problem) if exact else _quick(restated, problem)
        points.append(FrontierPoint(budget, restated.gain(solution), solution.gap))
    return points


def rule_costs(formulation: Formulation, solution: Solution, prices: pa.Table) -> dict[str, float]:
    """How much more the plan would gain without each kind of rule that stops some price. The solves are unproven."""
    state = formulation.state
    binding = [RULES[name] for name in pc.unique(prices["binding_rule"]).drop_null().to_pylist()]
    costs = {}
    for group in sorted({rule.group for rule in binding if rule.group}):
        rules = {rule.name: rule for rule in CATALOGUE if rule.group == group}
        shelf = formulation.shelf
        bounds_a_price = any(rule.group == group and rule in PRODUCT_RULES for rule in binding)
        if bounds_a_price or (shelf.enforced and any(rule.role is Role.GAP for rule in rules.values())):
            shelf = apply_rules(state, demand_limits(formulation.demand), without=rules)
        freer = under_budget(state, formulation.demand, shelf, formulation.max_changes, without=rules)
        costs[group] = max(freer.gain(_quick(freer, freer.problem)) - formulation.gain(solution), 0.0)
    return costs


def _quick(formulation: Formulation, problem: Problem) -> Solution:
    return quick_solve(problem, formulation.start, formulation.state.settings.solver.work_limit)
