"""Actual over predicted response, on sales whose truth is known."""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import pyarrow as pa
import pytest

from priceopt.demand.event_study import Panel, level_correction, study
from priceopt.demand.factors import Factors, posterior
from priceopt.demand.learning import Experiment
from priceopt.demand.own_changes import OwnMoves, chosen_changes
from priceopt.demand.weekly_sales import Dispersion, WeeklySales
from priceopt.weeks import Week

PRODUCTS, CATEGORIES, BEFORE = 200, 5, 20
CATEGORY = np.arange(PRODUCTS) % CATEGORIES


def panel(factor, *, seed=0, after=4, changed=0.5, units=40.0, step=-0.25, busy=1.0):
    """Some prices change once. The fit expects `step` in log units, and shoppers give `factor` times that."""
    rng = np.random.default_rng(seed)
    is_after = np.arange(BEFORE + after) >= BEFORE
    response = step * np.outer(rng.random(PRODUCTS) < changed, is_after)
    fitted = units * rng.lognormal(0, 0.5, (PRODUCTS, 1)) * np.exp(response)
    shocks = rng.normal(0, 0.04, len(is_after)) + rng.normal(0, 0.04, (CATEGORIES, len(is_after)))[CATEGORY]
    drift = np.cumsum(rng.normal(0, 0.02, fitted.shape), axis=1)
    missed = (np.broadcast_to(factor, CATEGORIES)[CATEGORY, None] - 1) * response
    mean = fitted * np.exp(missed + shocks + drift) * busy**is_after * rng.gamma(50, 1 / 50, fitted.shape)
    return Panel(rng.poisson(mean).astype(float), fitted, response / -2.5, response, CATEGORY)


def learned(*panels):
    return posterior(reduce(add, (study(each, CATEGORIES, len(panels)) for each in panels)))


@pytest.mark.parametrize("step", [-0.25, 0.25])
@pytest.mark.parametrize("factor", [0.4, 1, 3, 5])
def test_the_factor_is_found_after_rises_and_after_cuts(factor, step):
    found = learned(panel(factor, step=step))
    assert found.chain == pytest.approx(factor, abs=0.15, rel=0.06)
    assert found.category == pytest.approx(factor, abs=0.25, rel=0.1)


def test_one_week_is_enough_to_see_a_large_miss_even_if_every_price_changed():
    assert learned(panel(3, after=1, changed=1)).chain == pytest.approx(3, abs=0.5)


def test_a_quiet_month_is_not_blamed_on_the_new_prices():
    assert learned(panel(1, busy=0.8)).chain == pytest.approx(1, abs=0.15)


def test_one_category_may_differ_without_dragging_the_others():
    assert learned(panel([1, 1, 3, 1, 1])).category == pytest.approx([1, 1, 3, 1, 1], abs=0.25)


def test_slow_sellers_do_not_pass_for_insensitive_ones():
    evidence = reduce(add, (study(panel(3, seed=seed, units=0.7), CATEGORIES, 1) for seed in range(12)))
    assert posterior(evidence).chain == pytest.approx(3, abs=0.3)


def test_the_interval_covers_a_fit_that_is_right():
    found = [learned(panel(1, seed=seed, changed=0.15, after=2)) for seed in range(40)]
    assert np.mean([abs(each.chain - 1) < 1.645 * each.chain_error for each in found]) >= 0.85
    assert np.std([each.chain for each in found]) < 0.12


def test_without_changes_nothing_is_learnt():
    nothing = panel(3, changed=0)
    assert learned(nothing).category.tolist() == [1] * CATEGORIES
    assert not level_correction(nothing, np.ones(CATEGORIES)).any()


def test_regions_that_share_a_week_are_hardly_surer_of_it_than_one():
    alone = learned(panel(1.5, changed=1, after=1))
    assert learned(*[panel(1.5, changed=1, after=1)] * 10).chain_error > 0.8 * alone.chain_error


def test_a_level_that_lags_is_brought_up_to_date_and_one_that_has_caught_up_is_not():
    lagging, factor = panel(3, after=1), np.full(CATEGORIES, 3.0)
    changed = lagging.response[:, -1] != 0
    assert np.median(level_correction(lagging, factor)[changed]) == pytest.approx(-0.45, abs=0.06)
    assert not level_correction(lagging, factor)[~changed].any()
    caught_up = replace(lagging, fitted=lagging.fitted * np.exp(-0.5 * changed)[:, None])
    assert np.median(level_correction(caught_up, factor)[changed]) == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize(("tested", "steeper"), [(0, 1.21), (1, 1.1)])
def test_a_dearer_product_is_more_elastic_and_a_pilot_has_measured_half_of_that(tested, steeper):
    one, skus = np.ones(1), pa.chunked_array([["A"]])
    raised = Panel(one[None], one[None], np.log([[1.21]]), one[None], np.array([0]))
    experiment = Experiment(skus.chunk(0), raised, -2 * one, one, one, one > 0, tested * one)
    assert experiment.multipliers(skus, Factors(1.0, 0.1, one))[0] == pytest.approx(steeper)


def test_dispersion_tells_counting_noise_from_the_rest():
    rng = np.random.default_rng(0)
    mean = rng.lognormal(3, 1.2, 20_000)
    units = rng.poisson(mean * rng.gamma(25, 1 / 25, len(mean)))
    assert Dispersion.estimate((units / mean - 1) ** 2, mean) == pytest.approx((1, 0.04), rel=0.15)


WEEK = Week.parse("2026-W10")


def own_moves(paid, changes, deal=False):
    """Of one product. `changes` maps a week's number to the old and the new price and the outcome."""
    paid = np.array([paid], dtype=float)
    units = np.isfinite(paid) * 1.0
    sales = WeeklySales(pa.array(["A"]), WEEK, units, np.nan_to_num(paid), units < 0, np.ones(paid.size, dtype=bool))
    tables = {
        WEEK + week: chosen_changes(pa.table({"sku": ["A"], "old_price": [old], "new_price": [new], "outcome": [how]}))
        for week, (old, new, how) in changes.items()
    }
    return OwnMoves.of(tables, sales, known=units >= 0, deal=np.array([deal]) & (units > 0), scale=100)


RISE = {1: (100, 110, "changed")}


@pytest.mark.parametrize(
    ("paid", "changes", "expected"),
    [
        pytest.param([1, 1.1, 1.1, 1.1], RISE, [1, 1.1, 1.1, 1.1], id="hung"),
        pytest.param([1, 1, 1, 1], RISE, [1, 1, 1, 1], id="never hung"),
        pytest.param([1, 1, 1.05, 1.1], RISE, [1, 1, 1.05, 1.1], id="hung late"),
        pytest.param([1, 1.1, 1, 1], RISE, [1, 1.1, 1, 1], id="undone by the grocer"),
        pytest.param([1, 1.1, 1.3, 1.3], RISE, [1, 1.1, 1.1, 1.1], id="raised further by the grocer"),
        pytest.param([1, np.nan, np.nan, 1.1], RISE, [1, 1.1, 1.1, 1.1], id="unsold"),
        pytest.param([0.95, 1.045, 1.045, 1.045], RISE, [1, 1.1, 1.1, 1.1], id="loyalty discount"),
        pytest.param([1, 1.1, 1.1, 0.99], RISE | {3: (110, 99, "changed")}, [1, 1.1, 1.1, 0.99], id="taken back"),
        pytest.param([1, 1.1, 1.1, 1.1], {1: (100, 110, "forced")}, [1, 1, 1, 1], id="forced"),
    ],
)
def test_a_change_counts_as_far_as_the_prices_paid_show_it(paid, changes, expected):
    assert np.exp(own_moves(paid, changes).path[0]) == pytest.approx(expected)


def test_an_own_cut_is_no_deal_but_a_deeper_price_is():
    moves = own_moves([1, 0.9, 0.7, 0.9], {1: (100, 90, "changed")}, deal=[False, True, True, True])
    assert moves.regular[0].tolist() == [True, True, False, True]
