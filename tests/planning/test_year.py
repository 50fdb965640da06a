"""Week after week on the synthetic chain, through the real planning and publishing code."""

import re
import shutil

import numpy as np
import pytest

from benchmarks.year import live_year as beside_spreadsheet
from benchmarks.year import without_what_ifs
from benchmarks.year_audit import Audit
from benchmarks.year_demo import LIMITS, Case, live_year, write_settings
from benchmarks.year_shops import HISTORY, Shop, grocery
from priceopt.parallel import serial_map
from priceopt.planning import fitted_elasticities, plan_week
from priceopt.planning.sales_analysis import review_year
from priceopt.planning.simulation import live_week
from priceopt.report import render_report
from priceopt.report.track_record import uplift_chart
from priceopt.report.wording import Money
from priceopt.sample import Scenario, Trading, write_sample
from priceopt.storage import Root
from tests.commands import call

pytestmark = pytest.mark.xdist_group("year")


def test_a_short_year_keeps_its_limits_earns_and_settles():
    year = live_year(Case("demo", Scenario(moving_costs=False)), seed=1, weeks=9, products=64)
    assert not year.faults
    assert not year.waiting.any()
    assert 0.5 < year.share_of_best(slice(6, 9)) < 1
    assert year.tags[6:].sum() < year.tags[:3].sum()


def test_a_month_in_an_ordinary_shop_earns_more_and_prices_its_successors():
    shop = Shop(grocery(np.random.default_rng(3), categories=4), seed=3)
    year = beside_spreadsheet(shop, weeks=5)
    assert (shop.generation[shop.now - 1] > shop.generation[HISTORY - 1]).any()
    last = shop.now - 1
    assert shop.profits(last, shop.prices(last)).sum() > shop.profits(last, shop.cost_plus[last]).sum()
    assert year.gain[0] < year.best[0]
    assert not year.waiting


def test_the_audit_finds_each_kind_of_fault(tmp_path):
    root = Root.at(tmp_path)
    trading = Trading(write_sample(root, products=64, regions=1, weeks=2), 8, Scenario())
    trading.write_inputs(root)
    truth = trading.demand("North")
    audit = Audit(root, LIMITS["demo"], truth, truth.units(truth.prices))
    assert not audit.faults(trading.week, truth, truth.prices)
    every_other = truth.prices * (1 + 0.3 * (np.arange(64) % 2))
    assert {"product limit", "index cap", "gap", "promotion"} <= audit.faults(trading.week, truth, every_other).keys()


@pytest.fixture(scope="module")
def misled(tmp_path_factory):
    """Three weeks without rules, among shoppers three times as sensitive as the history shows."""
    root = Root.at(tmp_path_factory.mktemp("misled"))
    chain = write_sample(root, products=48, regions=2, seed=2)
    write_settings(root, "none")
    trading, start, gains = Trading(chain, 4, Scenario(sensitivity=3, moving_costs=False)), chain.demand("North"), []
    uplifts = []
    with without_what_ifs():
        for _ in range(3):
            truth = trading.demand("North")
            uplifts.append(live_week(root, trading).regions[0].summary.uplift)
            gains.append(truth.profit(trading.prices["North"] / 100) / truth.profit(start.prices) - 1)
        trading.write_inputs(root)
        return root, trading, gains, plan_week(root, trading.week), uplifts


def test_what_loses_money_is_taken_back_and_a_warning_says_why(misled):
    _, _, gains, plan, _ = misled
    assert gains[0] < -0.05
    assert gains[2] > -0.02
    assert sum(notice.kind == "history misleads" for notice in plan.all_notices) == 1
    assert not plan.stopping(attended=False)


def test_the_elasticities_are_those_that_plans_use(misled):
    root, trading, _, plan, _ = misled
    found, truth = fitted_elasticities(root, None, ["North"], serial_map)[0], trading.demand("North")
    assert np.asarray(found["elasticity"]) == pytest.approx(np.asarray(plan.prices["North"]["elasticity"]))
    assert np.mean(found["elasticity"]) == pytest.approx(truth.elasticities(truth.prices).mean(), rel=0.25)
    assert np.mean(found["learned_factor"]) > 1.5


def test_a_region_priced_alone_learns_from_the_whole_chain(misled):
    root, trading, _, plan, _ = misled
    with without_what_ifs():
        alone = plan_week(root, trading.week, ["South"]).prices["South"]
    assert alone.select(["new_price", "elasticity"]) == plan.prices["South"].select(["new_price", "elasticity"])


def test_the_review_and_the_report_show_the_weeks_together(misled):
    root, _, _, plan, uplifts = misled
    first = review_year(root, None, serial_map).track_records["North"].to_pylist()[0]
    assert first["realised"] < 0 < first["promised"]
    said, page = call("review", root.location).out, render_report(plan)
    for week in ("2026-W52", "2026-W53", "2027-W01"):
        assert said.count(week) == 2
        assert page.count(f'<th scope="row">{week}</th>') == 3  # The chain's, and each region's.
    assert f"{first['index']:+.2%}" in said
    promises = [float(text.replace(",", "")) for text in re.findall(r"promised (\S+)", said)]
    assert promises[2] == pytest.approx(promises[0] + promises[1], abs=0.02)
    sources = review_year(root, None, serial_map).uplift_sources["North"]
    assert [sum(each) for each in sources] == pytest.approx(uplifts)
    assert f"{sum(each[2] for each in sources):,.2f}" in said.partition("from better prices")[0].splitlines()[-1]
    record = plan.regions[0].track_record
    chart = uplift_chart(plan.regions[0], plan.week, Money.of(plan.settings.money))
    for line, name in ((chart.promised, "promised"), (chart.realised, "realised")):
        assert [point.value for point in line] == pytest.approx([0, *np.cumsum(record[name])])
    assert "2027-W01" not in call("review", root.location, "--week", "2026-W53").out


def test_there_is_nothing_to_review_before_the_first_publication(tmp_path):
    write_sample(tmp_path, products=8, regions=1, weeks=2)
    assert "no plan is live" in call("review", tmp_path, status=2).err


def test_a_week_whose_record_is_lost_is_left_out_of_the_fit_and_the_review(misled, tmp_path):
    shutil.copytree(misled[0].location, tmp_path / "copy", ignore=shutil.ignore_patterns("models"))
    for file in (tmp_path / "copy/runs/2026-W53").glob("*/prices/*"):
        file.write_bytes(b"damaged")
    root = Root.at(tmp_path / "copy")
    assert np.mean(fitted_elasticities(root, None, ["North"], serial_map)[0]["learned_factor"]) > 1.5
    assert review_year(root, None, serial_map).track_records["North"]["week"].to_pylist() == ["2026-W52", "2027-W01"]
