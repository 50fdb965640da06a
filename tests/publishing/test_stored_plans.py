"""A stored run reads back as the plan that it was."""

from dataclasses import replace

import numpy as np
import pytest

from priceopt.errors import InputError
from priceopt.publishing import read_plan, store_run
from priceopt.report import render_report
from tests.shop import planned, write, write_shop

SETTINGS = 'min_margin = "10%"\nmin_change = 0.10\nendings = { "0" = ["0", "9"] }\n[regions.North]\ntag_cost = 1.5'


def test_it_gives_the_same_shelf_demand_and_report(folder_root):
    write(write_shop(folder_root, SETTINGS), "inputs/gaps.csv", "sku,other_sku,max_ratio", ["A,B,1.5"])
    assignment, plan = planned(folder_root)
    read = read_plan(folder_root, store_run(folder_root, plan, assignment.context))
    for stored, original in zip(read.regions, plan.regions, strict=True):
        assert stored.basis.state == original.basis.state
        assert np.allclose(stored.basis.demand.slopes.toarray(), original.basis.demand.slopes.toarray())
    assert render_report(read) == render_report(plan)


def test_one_without_its_rules_says_to_run_again(folder_root):
    assignment, plan = planned(write_shop(folder_root))
    plan = replace(plan, regions=tuple(replace(region, basis=None) for region in plan.regions))
    with pytest.raises(InputError, match="run 2026-W52 again"):
        read_plan(folder_root, store_run(folder_root, plan, assignment.context))
