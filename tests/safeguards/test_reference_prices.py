"""The prices and units that the yearly limits are measured from."""

import shutil
from pathlib import Path

import pytest

from priceopt.publishing import published_prices, require_live
from priceopt.safeguards import check_week
from priceopt.storage import Root
from priceopt_flows.release import restore
from tests.shop import WEEK, planned, rows_of, run, write, write_baseline, write_costs, write_shop

FREE_OF_LIMITS = '[limits]\nmissing_changes = "100%"\ncost_jump = 1000\nuplift = "1000%"'


@pytest.fixture
def root(folder_root):
    """It changes no price of its own accord."""
    return write_shop(folder_root, FREE_OF_LIMITS, max_changes=0)


def stock(root, weeks, price="2.00", cost=0.4):
    write_baseline(root, WEEK + weeks, ["North"], A=price)
    write_costs(root, WEEK + weeks, A=cost)


def publish(root, weeks, price="2.00", cost=0.4):
    stock(root, weeks, price, cost)
    assert run(root, week=WEEK + weeks).state == "Published"


def reference(root, weeks, price="2.00", cost=0.4):
    stock(root, weeks, price, cost)
    row = rows_of(planned(root, week=WEEK + weeks)[1])["A"]
    return row["reference_price"], row["reference_units"]


def test_it_is_the_earliest_baseline_of_the_last_52_weeks_moved_with_the_cost(root):
    assert reference(root, 0) == (None, None)
    publish(root, 0, "2.00", 0.4)
    assert reference(root, 0) == (None, None)
    publish(root, 1, "2.10", 0.5)
    assert reference(root, 52, "2.30", 0.6) == pytest.approx((200 * 0.6 / 0.4, 800))
    assert reference(root, 53, "2.30", 0.6) == pytest.approx((210 * 0.6 / 0.5, 760))
    assert reference(root, 54, "2.30", 0.6) == (None, None)


@pytest.mark.parametrize(("price", "then", "now"), [("1.50", None, 200), ("2.00", 200, 200), ("2.10", 210, 210)])
def test_the_offer_price_of_a_first_week_s_promotion_is_no_reference(root, price, then, now):
    write(root, "inputs/promotions.csv", "sku,from_week,to_week", [f"A,{WEEK},{WEEK}"])
    publish(root, 0, price)
    assert reference(root, 1)[0] == then
    publish(root, 1)
    assert reference(root, 2)[0] == now


def test_the_summary_weighs_the_index_by_the_reference_units(root):
    publish(root, 0)
    stock(root, 1, "2.50")
    summary = planned(root, week=WEEK + 1)[1].regions[0].summary
    assert (summary.index_change, summary.yearly_index) == pytest.approx((0, 800 * 0.5 / (2000 * 2)))


def test_a_product_starts_from_the_first_week_that_has_it(root):
    publish(root, 0, price=None)
    publish(root, 1, "2.10")
    publish(root, 2, price=None)
    assert reference(root, 3, "2.30")[0] == 210


def test_a_week_that_was_rolled_back_still_tells_what_the_shelf_showed(root):
    publish(root, 0, "2.00")
    publish(root, 1, "2.10")
    publish(root, 2, "2.10")
    assert run(root, week=WEEK + 2).state == "Unchanged"
    restore(root, WEEK, 0, ())
    assert reference(root, 2, "2.10")[0] == 200
    assert run(root, week=WEEK + 2).state == "Published"


@pytest.mark.parametrize(
    ("costs", "expected"), [(["", 0.4, 0.5], 250), ([0.4, 0.5, ""], 250), (["", "", 0.5], 200), ([0, 0, 0], 200)]
)
def test_it_moves_between_the_costs_that_are_known(root, costs, expected):
    publish(root, 0, "2.00", costs[0])
    publish(root, 1, "2.10", costs[1])
    assert reference(root, 2, "2.10", costs[2])[0] == pytest.approx(expected)


@pytest.mark.parametrize(("price", "cost"), [("2.00", 0.8), ("2.00", 40), ("1.50", 0.4), ("3.90", 0.4)])
def test_a_doubtful_value_never_enters_it(root, price, cost):
    publish(root, 0)
    assert reference(root, 1, price, cost) == (200, 800)
    publish(root, 1, price, cost)
    publish(root, 2, "2.10")
    assert reference(root, 53, "2.10")[0] == 210


@pytest.mark.parametrize(("price", "cost"), [("2.00", 4.8), ("2.00", 0.04), ("20.00", 0.4)])
def test_nor_does_a_mistake_of_the_first_week(root, price, cost):
    publish(root, 0, price, cost)
    for weeks in (1, 5):
        publish(root, weeks, "2.10")
    assert reference(root, 6, "2.10")[0] == pytest.approx(210)


def test_a_steady_range_needs_the_oldest_table_and_the_newest(root, monkeypatch):
    for weeks in (0, 1, 30, 31, 32, 60):
        publish(root, weeks)
    stock(root, 61)
    paths, read = [], Root.read
    monkeypatch.setattr(Root, "read", lambda self, path: paths.append(path) or read(self, path))
    check_week(root, WEEK + 61)
    assert {path.split("/")[1] for path in paths if path.endswith(".parquet")} == {str(WEEK + 30), str(WEEK + 60)}
    assert not any(str(week) in path for path in paths for week in (WEEK, WEEK + 1))


def test_a_root_of_release_1_0_has_references(tmp_path):
    root = Root.at(shutil.copytree(Path(__file__).parents[1] / "release/root-1.0", tmp_path / "root"))
    shutil.copytree(root.url(f"inputs/{WEEK}"), root.url(f"inputs/{WEEK + 1}"))
    region, stored = min(published_prices(root, require_live(root, WEEK)).items())
    now, then = planned(root, [region], WEEK + 1)[1].prices[region], stored.read(root)
    assert now["reference_units"].to_pylist() == then["units_before"].to_pylist()
