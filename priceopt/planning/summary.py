"""A region's solved week in figures."""

import math
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa

from priceopt.demand import Demand, assess
from priceopt.inputs import RegionInputs
from priceopt.results import BudgetPoint, RegionSummary, StartResult, changed
from priceopt.rules import Formulation, budget_curve, rule_costs
from priceopt.solver import Solution

# The budgets of the report's curve, as multiples of this week's.
_BUDGET_MULTIPLES = (0, 0.1, 0.25, 0.5, 0.75, 1.5, 2, 4)


def summarise(formulation: Formulation, solution: Solution, prices: pa.Table) -> RegionSummary:
    inputs, gain, changes = formulation.inputs, formulation.gain(solution), len(changed(prices))
    cap = inputs.settings.rules_for(inputs.region).max_index_rise_per_year
    return RegionSummary(
        region=inputs.region,
        demand_source=formulation.demand.source,
        products=len(prices),
        changes=changes,
        max_changes=formulation.max_changes,
        tag_cost=formulation.tag_cost * changes,
        coverage=formulation.demand.coverage,
        **price_figures(inputs, formulation.demand, prices),
        yearly_index_cap=None if cap is None else float(cap.share),
        missed_guards=formulation.missed_guards,
        rule_costs=rule_costs(formulation, solution, prices),
        status=str(solution.status),
        gap=solution.gap if math.isfinite(solution.gap) else None,
        objective_uplift=gain,
        noise=gain - solution.uplift,
        starts=tuple(StartResult(name=start.name, uplift=start.uplift) for start in solution.starts),
        winning_start=max(solution.starts, key=lambda start: start.uplift).name,
        frontier=_budget_curve(formulation, gain),
    )


def price_figures(inputs: RegionInputs, demand: Demand, prices: pa.Table) -> dict[str, Any]:
    """The fields of the summary that follow from the prices alone, however they were chosen."""
    column = {name: prices[name].to_numpy() for name in prices.column_names if prices[name].type != pa.string()}
    old, new = (column[name] / inputs.settings.money.scale for name in ("old_price", "new_price"))
    deposit = np.nan_to_num(column["deposit_in_price"]) / inputs.settings.money.scale
    outlook = assess(demand, old, new, column["unit_cost"], column["vat_rate"], deposit)
    basket = np.maximum(column["units_before"], 0)

    def total(name: str) -> float:
        return math.fsum(column[name])

    avoided = math.fsum(np.nan_to_num(column["avoided_loss"]))

    def less_avoided(gain: float | None) -> float | None:
        return None if gain is None else gain - avoided

    reference, weights = (
        np.where(np.isnan(column[name]), today, column[name])
        for name, today in (("reference_price", column["old_price"]), ("reference_units", basket))
    )
    yearly_before, yearly = (
        _growth(math.fsum(weights * reference), math.fsum(weights * column[name]))
        for name in ("old_price", "new_price")
    )
    return {
        "profit_before": total("profit_before"),
        "uplift": total("contribution") - avoided,
        "avoided_loss": avoided,
        "uplift_interval": outlook.interval and (outlook.interval[0] - avoided, outlook.interval[1] - avoided),
        "curve_uplift": less_avoided(outlook.curve_uplift),
        "if_a_third": less_avoided(outlook.if_a_third),
        "if_twice": less_avoided(outlook.if_twice),
        "index_change": _growth(math.fsum(basket * old), math.fsum(basket * new)),
        "units_change": _growth(total("units_before"), total("units_after")),
        "revenue_change": _growth(total("revenue_before"), total("revenue_after")),
        "yearly_index_before": yearly_before,
        "yearly_index": yearly,
    }


def _growth(before: float, after: float) -> float:
    return after / before - 1 if before > 0 else 0.0


def _budget_curve(formulation: Formulation, gain: float) -> tuple[BudgetPoint, ...]:
    """This week's answer among quick, unproven ones for other budgets."""
    own, products = formulation.max_changes, len(formulation.inputs.shelf)
    reference = min(own, products) or products / 10
    budgets = {min(round(factor * reference), products) for factor in _BUDGET_MULTIPLES} - {own}
    uplifts = {point.max_changes: point.uplift for point in budget_curve(formulation, budgets, exact=False)}
    # More tags can always repeat what fewer did, and fewer cannot beat this week's answer.
    uplifts = {k: min(uplift, gain) if k < own else uplift for k, uplift in uplifts.items()}
    ordered = sorted((uplifts | {own: gain}).items())
    best = accumulate((uplift for _, uplift in ordered), max)
    return tuple(BudgetPoint(max_changes=k, uplift=uplift) for (k, _), uplift in zip(ordered, best, strict=True))
