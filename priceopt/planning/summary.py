"""A region's solved week in figures."""

import math
from itertools import accumulate
from typing import Any

import pyarrow as pa

from priceopt.demand import assess
from priceopt.results import BudgetPoint, RegionSummary, StartResult, changed, first_prices
from priceopt.rules import Formulation, budget_curve, rule_costs
from priceopt.rules.cost_moves import uplift_sources
from priceopt.rules.evaluation import Evaluation, evaluate
from priceopt.shelf import floats
from priceopt.solver import Solution

# The budgets of the report's curve, as multiples of this week's.
_BUDGET_MULTIPLES = (0, 0.1, 0.25, 0.5, 0.75, 1.5, 2, 4)


def summarise(formulation: Formulation, solution: Solution, prices: pa.Table, what_ifs: bool = True) -> RegionSummary:
    """`what_ifs` adds the budget curve and the costs of the rules, which take further solves."""
    state = formulation.state
    gain = formulation.gain(solution)
    changes = len(changed(prices))
    cap = state.settings.rules_for(state.region).max_index_rise_per_year
    return RegionSummary(
        region=state.region,
        demand_source=formulation.demand.source,
        products=len(prices),
        changes=changes,
        max_changes=formulation.max_changes,
        tag_cost=formulation.tag_cost * changes,
        coverage=formulation.demand.coverage,
        **price_figures(evaluate(state, formulation.optimised_demand, prices["new_price"].to_numpy()), prices),
        yearly_index_cap=None if cap is None else float(cap.share),
        missed_guards=formulation.missed_guards,
        rule_costs=rule_costs(formulation, solution, prices) if what_ifs else {},
        status=str(solution.status),
        gap=solution.gap if math.isfinite(solution.gap) else None,
        objective_uplift=gain,
        noise=gain - solution.uplift,
        starts=tuple(StartResult(name=start.name, uplift=start.uplift) for start in solution.starts),
        winning_start=max(solution.starts, key=lambda start: start.uplift).name,
        frontier=_budget_curve(formulation, gain) if what_ifs else (),
    )


def price_figures(figures: Evaluation, prices: pa.Table) -> dict[str, Any]:
    """The fields of the summary that follow from the prices alone, however they were chosen."""
    shelf = figures.state.shelf
    scale = figures.state.settings.money.scale
    old = floats(shelf["price"])
    outlook = assess(
        figures.demand,
        old / scale,
        (old + figures.moves) / scale,
        floats(shelf["unit_cost"]),
        floats(shelf["vat_rate"]),
        floats(shelf["deposit_in_price"].fill_null(0)) / scale,
    )
    avoided = math.fsum(prices["avoided_loss"].to_numpy())

    def less_avoided(gain: float | None) -> float | None:
        return None if gain is None else gain - avoided

    uplift = figures.total("contribution") - avoided
    revenue = prices["revenue_before"].to_numpy()
    held = prices["outcome"].to_numpy() == "held"
    yearly_before, yearly = figures.yearly_index
    return {
        "profit_before": figures.total("profit_before"),
        "first_prices": len(first_prices(prices)),
        "uplift": uplift,
        **uplift_sources(figures, uplift, prices["avoided_loss"].to_numpy() > 0)._asdict(),
        "rises": int((figures.moves > 0).sum()),
        "cuts": int((figures.moves < 0).sum()),
        "revenue_before": figures.total("revenue_before"),
        "units_before": figures.total("units_before"),
        "margin_before": figures.margin("before"),
        "margin_after": figures.margin("after"),
        "held_revenue_share": float(revenue[held].sum() / revenue.sum()) if revenue.sum() > 0 else None,
        "avoided_loss": avoided,
        "uplift_interval": outlook.interval and (outlook.interval[0] - avoided, outlook.interval[1] - avoided),
        "curve_uplift": less_avoided(outlook.curve_uplift),
        "if_a_third": less_avoided(outlook.if_a_third),
        "if_twice": less_avoided(outlook.if_twice),
        "index_change": figures.index_change,
        "units_change": figures.growth("units"),
        "revenue_change": figures.growth("revenue"),
        "yearly_index_before": yearly_before,
        "yearly_index": yearly,
    }


def _budget_curve(formulation: Formulation, gain: float) -> tuple[BudgetPoint, ...]:
    """This week's answer among quick, unproven ones for other budgets."""
    own, products = formulation.max_changes, len(formulation.state.shelf)
    reference = min(own, products) or products / 10
    budgets = {min(round(factor * reference), products) for factor in _BUDGET_MULTIPLES} - {own}
    uplifts = {point.max_changes: point.uplift for point in budget_curve(formulation, budgets, exact=False)}
    # More tags can always repeat what fewer did, and fewer cannot beat this week's answer.
    uplifts = {k: min(uplift, gain) if k < own else uplift for k, uplift in uplifts.items()}
    ordered = sorted((uplifts | {own: gain}).items())
    best = accumulate((uplift for _, uplift in ordered), max)
    return tuple(BudgetPoint(max_changes=k, uplift=uplift) for (k, _), uplift in zip(ordered, best, strict=True))
