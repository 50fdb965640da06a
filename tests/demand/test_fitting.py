"""The fit finds the demand that made the sales."""

import numpy as np
import pytest

from priceopt.planning import plan_week
from tests.demand.shop import WEEK, ordinary, prices, series


def test_elasticities_are_unbiased_and_their_errors_honest(shop):
    rng = np.random.default_rng(0)
    truth, sales = rng.normal(-2.5, 0.6, 150), []
    for number, elasticity in enumerate(truth):
        price = prices(rng, 80)
        luck = rng.gamma(40, 1 / 40, 80) * np.exp(rng.normal(0, 0.02, 80).cumsum())
        sales.append(series(f"{number:03}", price, rng.poisson(40 * (price / 2) ** elasticity * luck)))
    demand = shop.stock(sales, category=lambda sku: sku[:2]).demand()
    error = demand.elasticity - truth
    assert abs(error.mean()) < 0.07
    assert error.std() < 0.3
    # What a whole history may hide is part of the error, and this one hides nothing.
    own_error = np.sqrt(demand.standard_error**2 - demand.uncertainty.model_error**2)
    assert 0.82 <= np.mean(np.abs(error) < 1.645 * own_error) <= 0.97


@pytest.mark.parametrize("scale", [1e-4, 1, 1e7])
def test_the_unit_of_quantity_does_not_matter(shop, scale):
    price = prices(np.random.default_rng(0), 40)
    demand = shop.stock([series("A", price, scale * 50 * (price / 2) ** -3.2)]).demand()
    assert demand.elasticity[0] == pytest.approx(-3.2, abs=0.04)
    assert demand.units[0] == pytest.approx(50 * scale, rel=0.01)


@pytest.mark.parametrize("category", ["Juice", None])
def test_a_few_products_with_twelve_weeks_are_priced(shop, category):
    shop.stock([ordinary(sku, -1.5, weeks=12) for sku in "ABC"], category)
    assert plan_week(shop.root, WEEK).regions[0].summary.changes == 3


def test_a_small_region_learns_from_a_large_one(shop):
    truth = dict(zip("ABCDEFGH", np.linspace(-4, -1, 8), strict=True))
    small = [ordinary(sku, elasticity, units=3) for sku, elasticity in truth.items()]
    large = [ordinary(sku, elasticity, units=900, region="South") for sku, elasticity in truth.items()]
    alone, pooled = (shop.stock(sales).demand().elasticity - list(truth.values()) for sales in (small, small + large))
    assert np.abs(pooled).mean() < np.abs(alone).mean() / 2


def test_regions_that_repeat_one_experiment_are_not_many_witnesses(shop):
    def error(seed_of):
        sales = []
        for number in range(9):
            rng = np.random.default_rng(seed_of(number))
            for sku, elasticity in zip("ABCD", (-1, -2, -3, -4), strict=True):
                price = prices(rng, 50)
                units = 900 * (price / 2) ** elasticity * rng.lognormal(0, 0.3, 50)
                sales.append(series(sku, price, units, region=f"R{number}"))
        demand = shop.stock(sales).demand("R0")
        return np.sqrt(demand.standard_error**2 - demand.uncertainty.model_error**2).mean()

    assert error(lambda number: 0) > 1.4 * error(lambda number: number)


def test_a_category_pulls_its_own_products_and_not_others(shop):
    sales = [ordinary(f"{kind}{number}", steep) for kind, steep in (("A", -1), ("B", -4)) for number in range(8)]
    faint = [series(f"{kind}9", 2.0, np.full(60, 9)) for kind in "AB"]
    found = shop.stock(sales + faint, category=lambda sku: sku[0]).estimates()
    assert found["A9"]["elasticity"] == pytest.approx(-1, abs=0.25)
    assert found["B9"]["elasticity"] == pytest.approx(-4, abs=0.25)


def test_units_follow_a_lasting_change_of_level(shop):
    rng = np.random.default_rng(0)
    price = prices(rng, 50)
    units = rng.poisson(np.where(np.arange(50) < 42, 200, 500) * (price / 2) ** -2)
    assert shop.stock([series("A", price, units)]).demand().units[0] == pytest.approx(500, rel=0.1)


def test_a_week_that_peaked_in_past_years_is_expected_to_peak_again(shop):
    rng = np.random.default_rng(0)
    fair = np.array([str(WEEK + offset).endswith("W30") for offset in range(-110, 0)])
    peaking = [series(f"A{number}", 2.0, rng.poisson(np.where(fair, 300, 100))) for number in range(5)]
    level = [series(f"B{number}", 2.0, rng.poisson(100, 110)) for number in range(5)]
    units = shop.stock(peaking + level, category=lambda sku: sku[0]).demand().units
    assert units == pytest.approx([300] * 5 + [100] * 5, rel=0.15)


def test_units_are_those_of_the_stores_that_are_open_now(shop):
    week, price = np.arange(60), prices(np.random.default_rng(0), 60)
    stores = {"stays": (100, week >= 0), "closed": (700, week < 30), "opened": (300, week >= 45)}
    sales = [
        series("A", price, np.where(is_open, size * (price / 2) ** -2, np.nan), store=name)
        for name, (size, is_open) in stores.items()
    ]
    demand = shop.stock(sales).demand()
    assert demand.units[0] == pytest.approx(400, rel=0.04)
    assert demand.elasticity[0] == pytest.approx(-2, abs=0.1)


def test_a_till_that_writes_no_row_for_no_sales_gives_the_same_demand(shop):
    price = prices(np.random.default_rng(0), 50)
    sold = np.random.default_rng(1).poisson(0.7 * (price / 2) ** -2.5, (20, 50))
    rows = [series("A", price, units, store=str(store)) for store, units in enumerate(sold)]
    staple = [ordinary("B", weeks=50, store=str(store)) for store in range(20)]
    full = shop.stock(rows + staple, None).demand()
    gappy = shop.stock([table.filter(np.asarray(table["units"]) > 0) for table in rows] + staple, None).demand()
    assert full.units[0] == pytest.approx(14, rel=0.1)
    assert gappy.units[0] == pytest.approx(full.units[0], rel=0.03)
    assert gappy.elasticity[0] == pytest.approx(full.elasticity[0], abs=0.1)


def test_weeks_without_a_row_are_unknown_for_a_product_that_always_sells(shop):
    units = np.where(np.arange(40) % 4 == 1, np.nan, 200)
    demand = shop.stock([series("A", 2.0, units), series("B", 2.0, np.full(40, 50))]).demand()
    assert demand.units[0] == pytest.approx(200)


def test_each_kind_of_thin_evidence_is_held_with_its_reason(shop):
    week = np.arange(60)
    sales = [
        ordinary("A", weeks=5),
        series("B", prices(np.random.default_rng(0), 60), week % 19 == 0),
        ordinary("C", weeks=40, end=WEEK + -20),
        ordinary("E"),
        ordinary("F"),
    ]
    demand = shop.stock(sales, price={"D": 2.0, "E": 200.0}).demand()
    reasons = ["is new", "sold in fewer than", "has not sold for", "no sales in this region", "far from any"]
    assert [words in reason for words, reason in zip(reasons, demand.held, strict=False)] == [True] * 5
    assert (demand.held[5], demand.evidence[5]) == (None, "strong")
    assert [notice.kind for notice in demand.notices] == ["price unlike its history"]


@pytest.mark.parametrize("seed", range(25))
def test_any_history_gives_finite_falling_demand(shop, seed):
    rng = np.random.default_rng(seed)
    weeks, sales = rng.choice([1, 2, 3, 9, 65]), [series("Z", 2.0, [1.0])]
    for sku in "ABCD"[: rng.integers(1, 5)]:
        for store in "12"[: rng.integers(1, 3)]:
            price = rng.lognormal(1, rng.choice([0, 0.01, 0.3, 2]), weeks)
            units = rng.poisson(rng.choice([0, 0.2, 5, 1e6]) * rng.lognormal(0, rng.choice([0, 3]), weeks))
            units = np.where(rng.random(weeks) < rng.choice([0, 0.6]), np.nan, units)
            sales.append(series(sku, price, units, rng.random(weeks) < rng.choice([0, 0.5, 1]), store))
    demand = shop.stock(sales, rng.choice(["Juice", None])).demand(overrides={"demand.weak_evidence": "category"})
    free = np.array([reason is None for reason in demand.held])
    assert np.isfinite([demand.units, demand.elasticity, demand.standard_error]).all()
    assert np.isfinite(demand.slopes.data).all()
    assert (demand.units >= 0).all()
    assert (demand.elasticity < 0).all()
    assert (demand.slopes.diagonal()[free] > 0).all()
