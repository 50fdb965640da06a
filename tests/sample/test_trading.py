"""The synthetic chain week after week."""

import numpy as np
import pytest
from pyarrow import csv, parquet

from priceopt.sample import Scenario, Trading, make_chain
from priceopt.storage import Root


@pytest.fixture(scope="module")
def chain():
    return make_chain(products=120, regions=1, weeks=10)


@pytest.mark.parametrize("form", ["logit", "log-linear"])
def test_a_scenario_starts_from_the_chains_demand_and_scales_its_slopes(chain, form):
    usual, demand = chain.demand("North"), Trading(chain, 1, Scenario(form, 3)).demand("North")
    assert demand.units(demand.prices) == pytest.approx(usual.units(usual.prices))
    assert demand.elasticities(demand.prices) == pytest.approx(3 * usual.elasticities(usual.prices))
    prices, step = demand.prices * 1.1, 1e-6 * np.eye(120)
    slopes = (demand.units(prices - step) - demand.units(prices + step)).T / 2e-6
    assert demand.slopes(prices).toarray() == pytest.approx(slopes, abs=1e-4)
    steeper = np.median(demand.elasticities(prices) / demand.elasticities(demand.prices))
    assert steeper > 1.05 if form == "logit" else steeper == pytest.approx(1)


def test_new_prices_reach_the_sales_and_the_next_baseline(chain, tmp_path):
    root, trading = Root.at(tmp_path), Trading(chain, 2, Scenario(sensitivity=3))
    truth, new = trading.demand("North"), trading.prices["North"] + 30 * (np.arange(120) % 2)
    trading.sell(root, {"North": new})
    trading.write_inputs(root)
    sales = parquet.read_table(tmp_path / "inputs/sales/2026-W52.parquet").to_pydict()
    units, regular, raised = np.array(sales["units"]), np.array(sales["promo"]) == 0, np.arange(120) % 2 == 1
    assert (np.array(sales["price"]) == new / 100)[regular].all()
    assert units[regular & raised].sum() == pytest.approx(truth.units(new / 100)[regular & raised].sum(), rel=0.25)
    assert units[regular & raised].sum() < 0.7 * truth.units(truth.prices)[regular & raised].sum()
    baseline = csv.read_csv(tmp_path / "inputs/2026-W53/baseline.csv")
    assert baseline["price"].to_pylist() == (new / 100).tolist()
    assert [day == chain.week.monday for day in baseline["last_changed"].to_pylist()] == raised.tolist()


@pytest.mark.parametrize("moving", [False, True])
def test_promotions_run_as_announced_and_costs_move_if_asked(chain, tmp_path, moving):
    root, trading = Root.at(tmp_path), Trading(chain, 8, Scenario(moving_costs=moving))
    first, promoted = trading.demand("North").unit_cost, set()
    trading.write_inputs(root)
    for _ in range(8):
        trading.sell(root, {})
    for file in (tmp_path / "inputs/sales").glob("*.parquet"):
        promoted |= {(row["sku"], row["week"]) for row in parquet.read_table(file).to_pylist() if row["promo"]}
    announced = {
        (str(row["sku"]), week)
        for row in csv.read_csv(tmp_path / "inputs/promotions.csv").to_pylist()
        for week in (str(chain.week + offset) for offset in range(8))
        if row["from_week"] <= week <= row["to_week"]
    }
    assert promoted == announced != set()
    assert (trading.demand("North").unit_cost != first).any() == moving
