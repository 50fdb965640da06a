"""The uplift under the curve, its interval, and what the plan truly earns."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from benchmarks.demand_decisions import outcomes
from priceopt.demand import Demand, assess
from tests.demand.shop import ordinary

OLD, COST, NO_VAT = np.array([2.0, 4.0]), np.array([1.0, 3.0]), np.zeros(2)
# Own elasticities of -2 and -3, and the first product gains 0.5% for each 1% on the second's price.
DEMAND = Demand(
    "elasticities",
    units=np.array([100.0, 40.0]),
    slopes=csr_array([[100, -12.5], [0, 30]]),
    elasticity=np.array([-2.0, -3.0]),
    standard_error=np.full(2, np.nan),
    evidence=("supplied", "supplied"),
    held=(None, None),
)


def test_the_curve_keeps_the_elasticities_constant():
    outlook = assess(DEMAND, OLD, np.array([2.2, 5.0]), COST, np.array([0.1, 0]))
    after = 100 * 1.1**-2 * 1.25**0.5 * (2.2 / 1.1 - 1) + 40 * 1.25**-3 * 2
    assert outlook.curve_uplift == pytest.approx(after - 100 * (2 / 1.1 - 1) - 40)
    assert outlook.interval is None


def test_less_and_more_sensitive_shoppers_scale_the_loss_of_units_but_never_past_zero():
    outlook = assess(DEMAND, OLD, np.array([2.0, 5.0]), COST, NO_VAT)
    assert outlook.if_a_third == pytest.approx(12.5 / 3 + (40 - 10) * 2 - 40)
    assert outlook.if_twice == pytest.approx(25 - 40)


def test_a_product_without_a_cost_adds_nothing():
    outlook = assess(DEMAND, OLD, np.array([2.0, 5.0]), np.array([np.nan, 3.0]), NO_VAT)
    assert outlook.curve_uplift == pytest.approx(40 * 1.25**-3 * 2 - 40)


def test_supplied_slopes_have_no_curve_and_no_interval():
    outlook = assess(replace(DEMAND, source="supplied"), OLD, OLD * 1.1, COST, NO_VAT)
    assert (outlook.interval, outlook.curve_uplift) == (None, None)


def test_the_interval_holds_the_truth_and_narrows_with_evidence(shop):
    old, new, cost, widths = np.full(2, 2.0), np.full(2, 2.2), np.ones(2), []
    for units in (10, 5000):
        demand = shop.stock([ordinary(sku, -2, units=units) for sku in "AB"], None).demand()
        low, high = assess(demand, old, new, cost, NO_VAT).interval
        assert low < 2 * units * (1.1**-2 * 1.2 - 1) < high
        widths.append((high - low) / units)
    assert widths[1] < widths[0] / 2
    assert assess(demand, old, old, cost, NO_VAT).interval == (0, 0)


def test_plans_earn_most_of_the_best_possible_under_demand_of_another_form():
    found = [outcome for seed in range(2) for outcome in outcomes(150, 3, 104, seed).values()]
    assert np.mean([each.true / each.best for each in found]) >= 0.7
    assert np.mean([each.predicted / each.true for each in found]) == pytest.approx(1, abs=0.25)
