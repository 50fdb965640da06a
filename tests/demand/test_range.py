"""Successors, and products that sell for only a part of the year."""

import numpy as np
import pyarrow as pa
import pytest

from priceopt.demand.checks.review import review
from priceopt.inputs import SALES
from priceopt.planning import plan_week
from tests.demand.shop import WEEK, ordinary, series

SETTINGS = {"demand.weak_evidence": "price", "rules.tag_payback_weeks": 13}
OTHERS = [ordinary(sku, -1.5) for sku in "XYZ"]


def succession(shop, sales, shelf):
    """C, of 400 g, replaces B, of 450 g, which replaces A, of 500 g. Gives units, elasticity and hold by SKU."""
    shop.stock([*sales, *OTHERS]).shelve(shelf | dict.fromkeys("XYZ", 2.0))
    columns = {"sku": list("ABCXYZ"), "size": [500, 450, 400, 1, 1, 1], "replaces": [None, "A", "B", None, None, None]}
    shop.write("products.csv", columns | {"unit": ["g"] * 6, "category": ["K"] * 6})
    demand = shop.demand()
    return dict(
        zip(sorted([*shelf, *"XYZ"]), zip(demand.units, demand.elasticity, demand.held, strict=True), strict=True)
    )


@pytest.mark.parametrize("gone_for", [0, 20])
def test_a_successor_without_sales_has_its_predecessors_demand_through_a_chain(shop, gone_for):
    sales = ordinary("A", -3.5).to_pydict()
    sales["week"] = [str(WEEK + (week - 60 - gone_for)) for week in range(60)]
    found = succession(shop, [pa.table(sales)], {"A": 2.0, "C": 1.6})
    assert found["C"][0] == pytest.approx(200 * 500 / 400, rel=0.07)
    assert found["C"][1] == pytest.approx(found["A"][1])
    assert found["C"][2] is None
    assert (found["A"][0] == 0) == bool(gone_for)


def test_a_smaller_pack_at_the_old_price_sells_as_after_a_rise(shop):
    found = succession(shop, [ordinary("A", -3.5)], {"B": 2.0})
    assert found["B"][0] == pytest.approx(200 / 0.9 * 0.9**3.5, rel=0.07)


@pytest.mark.parametrize(("weeks", "expected"), [(2, 191), (6, 130), (12, 100)])
def test_its_own_sales_take_over_and_the_elasticity_is_not_forgotten(shop, weeks, expected):
    sales = [ordinary("A", -3.5, end=WEEK + -weeks), series("B", 1.8, np.full(weeks, 100))]
    units, elasticity, _ = succession(shop, sales, {"B": 1.8})["B"]
    assert units == pytest.approx(expected, rel=0.07)
    assert elasticity < -2.7


def seasonal(sku, starts_in, low=2):
    """It sells 200 a week for 13 weeks of the year, and has no row where it sells nothing."""
    in_season = (np.arange(-104, 0) - starts_in) % 52 < 13
    units = np.random.default_rng([*sku.encode()]).poisson(np.where(in_season, 200, low))
    return series(sku, 2.0, np.where(units > 0, units, np.nan))


@pytest.mark.parametrize("low", [0, 10])
def test_a_product_is_priced_in_its_season_and_just_before_it_but_not_out_of_it(shop, low):
    shop.stock([seasonal("A", 3, low), seasonal("B", 20, low), seasonal("C", -6, low), *OTHERS])
    demand = shop.demand(overrides=SETTINGS)
    assert demand.held[:3] == (None, "it is out of season", None)
    assert demand.units[0] == pytest.approx((10 * 200 + 3 * low) / 13, rel=0.07)
    assert demand.for_season.tolist() == [True] + [False] * 5
    assert shop.demand(overrides=SETTINGS | {"rules.tag_payback_weeks": 1}).held[0] == "it is out of season"


def test_a_product_that_fades_or_sells_slowly_has_no_season(shop):
    rng = np.random.default_rng(0)
    fading = series("A", 2.0, rng.poisson(np.r_[np.full(90, 200), np.full(14, 20)]))
    slow = [series(f"S{number}", 2.0, rng.poisson(1.2, 104)) for number in range(40)]
    assert "it is out of season" not in shop.stock([fading, *slow]).demand(overrides=SETTINGS).held


def test_the_review_does_not_expect_a_coming_seasons_units_this_week(shop):
    shop.stock([seasonal("A", 3), *OTHERS])
    plan = plan_week(shop.root, WEEK, overrides=SETTINGS)
    prices = plan.prices["North"]
    assert prices["new_price"][0] != prices["old_price"][0]
    sold = {"week": [WEEK.monday] * 4, "store": ["1"] * 4, "sku": prices["sku"], "promo": [0.0] * 4}
    sold |= {
        "price": np.asarray(prices["new_price"]) / 100,
        "units": np.asarray(prices["units_after"]) * [0.01, 1, 1, 1],
    }
    sales = pa.table({name: sold.get(name, pa.nulls(4)) for name in SALES.names}).cast(SALES)
    found = review(prices, sales, WEEK, plan.settings.money)
    assert found.actual_uplift == pytest.approx(found.predicted_uplift)
