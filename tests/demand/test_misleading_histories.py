"""Histories from which a naive fit draws a wrong and confident conclusion."""

import numpy as np
import pyarrow as pa
import pytest

from priceopt.planning import plan_week
from tests.demand.shop import WEEK, Shop, ordinary, prices, series

BORROW = {"demand.weak_evidence": "category"}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def neighbours(elasticity=-3.0, weeks=60):
    return [ordinary(f"N{number}", elasticity, weeks=weeks) for number in range(6)]


def test_a_price_that_never_changed_is_held(shop, rng):
    demand = shop.stock([series("A", 2.0, rng.poisson(100, 60)), *neighbours()]).demand()
    assert "never changed" in demand.held[0]
    assert demand.evidence[0] == "none"
    assert demand.standard_error[0] > 1.25 * demand.standard_error[1:].max()
    assert demand.held[1:] == (None,) * 6


def test_a_setting_prices_it_on_the_evidence_of_its_category(shop, rng):
    demand = shop.stock([series("A", 2.0, rng.poisson(100, 60)), *neighbours()]).demand(overrides=BORROW)
    assert (demand.held[0], demand.evidence[0]) == (None, "category")
    assert demand.elasticity[0] == pytest.approx(-3, abs=0.25)


def test_a_category_without_evidence_has_none_to_lend(shop, rng):
    demand = shop.stock([series(sku, 2.0, rng.poisson(100, 60)) for sku in "ABC"]).demand(overrides=BORROW)
    assert all(demand.held)


@pytest.mark.parametrize("dear", [np.arange(40) >= 20, np.arange(40) % 2 == 1, np.arange(2) == 1])
def test_a_one_cent_move_gives_no_huge_elasticity(shop, dear):
    demand = shop.stock([series("A", np.where(dear, 2.01, 2.0), np.where(dear, 80, 100))]).demand()
    assert -3 < demand.elasticity[0] < 0
    assert demand.held[0]


def test_a_collapse_beside_a_small_rise_is_not_blamed_on_price(shop):
    dear = np.arange(60) // 6 % 2 == 1
    demand = shop.stock([series("A", np.where(dear, 2.06, 2.0), np.where(dear, 200, 1000)), *neighbours(-2)]).demand()
    assert "more than price can explain" in demand.held[0]
    assert demand.elasticity[0] >= -10
    assert demand.elasticity[1:] == pytest.approx(-2, abs=0.4)


@pytest.mark.parametrize("weeks", [45, 104])
def test_units_that_peak_with_the_price_at_christmas_give_no_rising_demand(shop, rng, weeks):
    christmas = np.array([(WEEK + offset).monday.month == 12 for offset in range(-weeks, 0)])
    peak = series("A", np.where(christmas, 2.4, 2.0), rng.poisson(np.where(christmas, 300, 100)))
    demand = shop.stock([peak, *neighbours(weeks=weeks)]).demand(overrides=BORROW)
    assert "rose with its price" in demand.held[0]
    assert (demand.elasticity < 0).all()
    assert (demand.slopes.diagonal() > 0).all()


def test_the_lift_of_a_display_is_not_credited_to_the_cut_that_comes_with_it(shop, rng):
    display = rng.random(80) < 0.25
    price = np.round(prices(rng, 80, 0.05) * np.where(display, 0.8, 1), 2)
    units = rng.poisson(300 * (price / 2) ** -1.5 * np.where(display, 2.5, 1))
    found = shop.stock([series("A", price, units, display)]).estimates()["A"]
    assert np.polyfit(np.log(price), np.log(units), 1)[0] < -4
    assert found["elasticity"] == pytest.approx(-1.5, abs=0.3)
    assert found["promo_lift"] == pytest.approx(1.5, abs=0.3)


def test_a_cut_that_cannot_be_told_from_its_display_is_no_evidence(shop, rng):
    def product(sku):
        display = rng.random(80) < 0.25
        return series(sku, np.where(display, 1.6, 2.0), rng.poisson(np.where(display, 1000, 300)), display)

    demand = shop.stock([product(f"A{number}") for number in range(20)]).demand()
    assert all("regular price has never changed" in reason for reason in demand.held)
    assert (demand.elasticity > -2.5).all()


@pytest.mark.parametrize("silent", [slice(20, 23), slice(57, 60)])
def test_a_store_that_stops_reporting_is_no_fall_in_demand(shop, rng, silent):
    price = prices(rng, 60)
    price[silent] = 2.5
    small, large = (size * (price / 2) ** -2 for size in (50, 450))
    large[silent] = np.nan
    demand = shop.stock([series("A", price, small, store="1"), series("A", price, large, store="2")]).demand()
    assert demand.units[0] == pytest.approx(500, rel=0.02)
    assert demand.elasticity[0] == pytest.approx(-2, abs=0.05)


def test_returns_and_zero_prices_are_left_out_with_a_warning(shop, rng):
    price = prices(rng, 60)
    units = 200 * (price / 2) ** -2
    units[10], price[20] = -5, 0
    plan = plan_week(shop.stock([series("A", price, units)]).root, WEEK)
    assert plan.regions[0].prices["elasticity"][0].as_py() == pytest.approx(-2, abs=0.4)
    assert len([notice for notice in plan.all_notices if notice.severity == "warning"]) >= 2


@pytest.mark.parametrize(("price_slip", "units_slip"), [(0.01, 1), (100, 1), (1, 1000)])
@pytest.mark.parametrize("week", [30, 59])
def test_one_mistyped_week_changes_little(shop, rng, week, price_slip, units_slip):
    price = prices(rng, 60)
    units = rng.poisson(200 * (price / 2) ** -2)
    price[week] *= price_slip
    units[week] *= units_slip
    demand = shop.stock([series("A", price, units)]).demand()
    assert demand.elasticity[0] == pytest.approx(-2, abs=0.3)
    assert demand.units[0] == pytest.approx(200, rel=0.05)


def test_inflation_beside_a_fading_product_is_not_a_steep_curve(shop, rng):
    price = np.round(prices(rng, 104, 0.03) * np.linspace(0.7, 1, 104), 2)
    units = rng.poisson(900 * (price / 2) ** -1.0 * np.geomspace(3, 1, 104))
    demand = shop.stock([series("A", price, units)]).demand()
    assert np.polyfit(np.log(price), np.log(units), 1)[0] < -3.5
    assert demand.elasticity[0] == pytest.approx(-1, abs=0.4)
    assert demand.units[0] == pytest.approx(900, rel=0.1)


def test_the_same_rows_in_another_order_give_the_same_plan(tmp_path, rng):
    places = [{"store": store, "region": region} for region in ("North", "South") for store in "123"]
    sales = pa.concat_tables(ordinary(sku, -1.5, weeks=70, **place) for sku in "ABC" for place in places)
    sales = sales.set_column(5, "units", [np.asarray(sales["units"]) * rng.uniform(0.9, 1.1, len(sales))])
    first, second = (
        plan_week(Shop(tmp_path / name).stock([rows]).root, WEEK)
        for name, rows in (("first", sales), ("second", sales.take(rng.permutation(len(sales)))))
    )
    assert first.prices == second.prices
    assert all(region.summary.changes for region in first.regions)
