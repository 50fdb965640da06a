"""Figures that the report works out for itself, or takes from the solver, agree with the plan's."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest

from priceopt.planning import assemble, price_region, region
from priceopt.publishing import changes_csv
from priceopt.report import budget_curve_svg, render_report
from priceopt.report.figures import Totals
from tests.shop import WEEK, planned, write, write_costs, write_shop


def test_the_price_index_counts_a_deposit_as_its_cap_does(folder_root):
    write_shop(folder_root, 'max_index_rise = "1%"\nmax_decrease = "0%"')
    write(folder_root, "inputs/products.csv", "sku,deposit", ["A,", "B,", "C,0.50", "D,0.25"])
    north = planned(folder_root)[1].regions[0]
    assert 0 < north.summary.index_change <= 0.01 + 1e-12
    assert Totals.of(north.prices).index_change == pytest.approx(north.summary.index_change)


def test_a_start_that_found_the_final_prices_earns_all_of_the_final_uplift(folder_root, monkeypatch):
    assignment = planned(write_shop(folder_root), ["North"])[0]
    supplied = region.region_demand
    monkeypatch.setattr(region, "region_demand", lambda *given: replace(supplied(*given), hurdle=np.full(4, 3.0)))
    plan = assemble(assignment, [price_region(job) for job in assignment.jobs])
    assert plan.regions[0].summary.noise == pytest.approx(6)
    assert re.search(r"best</span></th>\s*<td[^>]*>\+€22.00</td>\s*<td[^>]*>100.00%", render_report(plan))


def test_the_changes_csv_and_the_budget_curve_add_up_to_the_headline(folder_root):
    write_costs(write_shop(folder_root, "tag_cost = 1"), D=2.05)
    plan = planned(folder_root, ["North"])[1]
    summary = plan.regions[0].summary
    rows = list(csv.DictReader(io.StringIO(changes_csv(plan.prices, WEEK, plan.settings.money))))
    assert summary.avoided_loss > 0
    for name in ("uplift", "avoided_loss"):
        assert sum(float(row[name]) for row in rows) == pytest.approx(getattr(summary, name), abs=0.001)
    picture = budget_curve_svg(plan)
    assert "uplift a week, after the cost of tags" in picture
    assert f"This week: 2 tags, +€{summary.uplift - 2:.2f}" in picture
