"""The step test, the model's own error, and how far the evidence lets a price move."""

import numpy as np
import pytest

from priceopt.demand import backtest
from priceopt.demand.checks.step_test import step_test
from priceopt.parallel import serial_map
from priceopt.planning import plan_week
from tests.demand.histories import InMemory, Story
from tests.demand.shop import WEEK, ordinary, prices, series


def priced_steps(story, fitted_on):
    sources, others = ({"R": InMemory(each.sales())} for each in (story, fitted_on))
    table = step_test(sources, story.products, (story.end + -104, story.end + -1), serial_map, fitted_on=others)
    return next(row for row in table.to_pylist() if row["grade"] == "priced")


@pytest.mark.parametrize(("fitted", "slope"), [(-2, 1), (-4, 0.5)])
def test_the_step_slope_is_the_true_response_over_the_fitted_one(fitted, slope):
    row = priced_steps(Story(-2, products=60), Story(fitted, products=60))
    assert row["slope"] == pytest.approx(slope, rel=0.1)
    assert row["steps"] > 200
    assert 0.85 < row["covered"] < 0.97 if slope == 1 else row["covered"] < 0.6


def test_steps_are_net_of_the_stores_that_did_not_take_them(shop):
    """Prices rise just when demand does, in every store; only the comparison shows the true response."""
    rng, sales = np.random.default_rng(0), []
    for sku in "ABCDEFGHIJKL":
        moves = np.repeat(rng.choice([0, 0.06, 0.09], 12), 7)
        for store, price in (("1", 2 * np.exp(moves)), ("2", 2.0)):
            sales.append(series(sku, price, 500 * np.exp(moves) * (price / 2) ** -3, store=store))
    (row,) = (row for row in backtest(shop.stock(sales, None).root, 4).steps.to_pylist() if row["grade"] == "priced")
    assert row["net_of"] == "unchanged stores"
    assert row["slope"] == pytest.approx(1, abs=0.1)


def test_prices_that_follow_demand_show_as_the_error_of_the_model():
    sound, misled = Story(-3.6, products=60), Story(-3.6, products=60)
    spell = np.cumsum(np.diff(misled.regular, prepend=0) != 0, axis=1)
    busy = np.take_along_axis(misled.rng.normal(0, 0.15, misled.shape), spell, axis=1)
    misled.regular, misled.lift = 3 * (misled.regular / 3) ** 0.5 * np.exp(0.3 * busy), np.exp(busy)
    sound, misled = sound.fit(), misled.fit()
    assert np.median(misled["standard_error"]) > 1.5 * np.median(sound["standard_error"])
    assert "strong" in sound["evidence"]
    assert "strong" not in misled["evidence"]


def test_a_category_that_mostly_looks_contrary_has_no_strong_evidence(shop):
    sales = [ordinary(f"A{number}", 1.5 if number else -2.5, units=2000) for number in range(5)]
    found = shop.stock([*sales, ordinary("B", -2.5, units=2000)], category=lambda sku: sku[0]).estimates()
    assert (found["A0"]["evidence"], found["B"]["evidence"]) == ("fair", "strong")


def rises(shop):
    region = plan_week(shop.root, WEEK).regions[0]
    return np.asarray(region.prices["new_price"]) / np.asarray(region.prices["old_price"]) - 1, region


def test_a_move_follows_its_evidence(shop):
    shop.stock([ordinary("A", -1.6, units=3000), ordinary("B", -1.6, units=4)], None)
    (sure, unsure), region = rises(shop)
    assert sure == pytest.approx((1 - 1.6 * 0.4) / (2 * 1.6), abs=0.01)
    assert 0 < unsure <= shop.demand().max_rise[1] < shop.demand().max_rise[0] / 1.5
    assert region.summary.status == "optimal"


def test_demand_that_looks_inelastic_rises_in_small_steps_with_a_warning(shop):
    moves, region = rises(shop.stock([ordinary(sku, -0.5, units=3000) for sku in "ABC"], None))
    assert moves == pytest.approx(0.03, abs=0.005)
    assert region.summary.uplift_interval[0] < 0
    assert "inelastic demand" in [notice.kind for notice in shop.demand().notices]


def test_a_product_that_sells_under_one_unit_a_week_is_held_whatever_its_category_shows(shop):
    rng = np.random.default_rng(0)
    shop.stock([series("A", prices(rng, 60), rng.poisson(0.4, 60)), *(ordinary(sku) for sku in "BCD")])
    assert "less than one unit a week" in shop.demand(overrides={"demand.weak_evidence": "category"}).held[0]


def test_the_region_score_counts_the_zeros_that_have_no_row(shop):
    slow = [series(f"A{number}", 2.0, np.where(np.arange(60) % 4 == number, 1, np.nan)) for number in range(4)]
    scores = backtest(shop.stock(slow).root, 12).scores.to_pylist()[0]
    assert scores["wape"] < 0.05
    # A quarter of a unit is expected in each week: it misses one week by 0.75 and three by 0.25.
    assert scores["region_wape"] == pytest.approx(1.5, abs=0.1)


def test_the_log_log_model_does_not_overflow(shop):
    scores = backtest(shop.stock([series("A", [2.0, 2.01, 1.5], [90, 10, 100])]).root, 1).scores
    assert max(scores["wape"].to_pylist()) < 1
