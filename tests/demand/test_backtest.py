"""Held-out forecasts and their scores."""

import os
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from priceopt.demand import backtest
from priceopt.errors import InputError
from priceopt.sample import write_sample
from priceopt.storage import Root
from tests.demand.shop import WEEK, ordinary, series

SALES = [ordinary(sku, weeks=70, store=store) for sku in "AB" for store in "12"]


def wapes(result):
    return dict(zip(*result.scores.select(["model", "wape"]).to_pydict().values(), strict=True))


def test_units_are_per_reporting_store_and_the_scores_follow_from_them(shop):
    shop.stock([series("A", 2.0, [10, 10, 14, 8]), series("A", 2.0, [30, 30, 30, np.nan], store="2")])
    result = backtest(shop.root, 2)
    table = result.predictions.to_pydict()
    assert list(table) == ["region", "sku", "week", "units", "predicted_units"]
    assert (table["week"], table["units"]) == (["2026-W28", "2026-W29"], [22, 8])
    assert table["predicted_units"] == pytest.approx([20, 10], rel=0.25)
    error = np.subtract(table["predicted_units"], table["units"])
    fitted, mean, *_ = result.scores.select(["model", "wape", "bias"]).to_pylist()
    assert fitted == pytest.approx({"model": "priceopt", "wape": np.abs(error).sum() / 30, "bias": error.sum() / 30})
    assert mean == pytest.approx({"model": "mean", "wape": 14 / 30, "bias": 10 / 30})


@pytest.mark.parametrize(("model", "curve"), [("linear", lambda p: 90 - 30 * p), ("log-log", lambda p: 90 / p**2 - 1)])
def test_each_plain_model_is_exact_on_its_own_form(shop, model, curve):
    price = np.random.default_rng(0).uniform(1, 2.5, 20)
    scores = wapes(backtest(shop.stock([series("A", price, curve(price))]).root, 5))
    assert scores[model] < 1e-6 < scores["mean"]


@pytest.mark.parametrize("units", [200, 1])
def test_no_held_out_units_reach_the_predictions(shop, units):
    sales = pa.concat_tables([ordinary(sku, weeks=70, units=units, store=store) for sku in "AB" for store in "12"])
    sales = pa.concat_tables([sales.filter(np.asarray(sales["units"]) > 0), ordinary("C", weeks=4, store="3")])
    held_out = np.asarray(sales["week"]) >= str(WEEK + -10)
    altered = sales.set_column(5, "units", [np.where(held_out, np.arange(len(sales)) % 97, sales["units"])])
    first, second = (backtest(shop.stock([table]).root, 10).predictions for table in (sales, altered))
    assert first["predicted_units"] == second["predicted_units"]
    assert first["units"] != second["units"]


def test_the_backtest_scores_the_model_that_prices(shop):
    price = {"A": 1.8, "B": 2.3}
    that_week = [series(sku, price[sku], [1], store=store, end=WEEK + 1) for sku in price for store in "12"]
    shop.stock(SALES + that_week, price=price)
    assert 2 * np.asarray(backtest(shop.root, 1).predictions["predicted_units"]) == pytest.approx(
        shop.demand().units, rel=1e-4
    )


def test_products_stores_and_regions_that_first_appear_when_held_out_are_covered(shop):
    newcomers = [ordinary("C", weeks=3), ordinary("A", weeks=4, store="3"), ordinary("A", weeks=2, region="South")]
    table = backtest(shop.stock(SALES + newcomers).root, 5).predictions
    assert table.num_rows == 2 * 5 + 3 + 2
    assert np.asarray(table["predicted_units"]) == pytest.approx(np.asarray(table["units"]), rel=0.6)


def test_a_region_that_closed_before_the_held_out_weeks_has_no_rows(shop):
    table = backtest(shop.stock([*SALES, ordinary("A", region="South", end=WEEK + -9)]).root, 5).predictions
    assert set(table["region"].to_pylist()) == {"North"}


def test_a_row_holds_a_purchase_where_weeks_without_one_have_no_row(shop):
    slow = [ordinary(f"A{number}", units=0.4) for number in range(20)]
    shop.stock([table.filter(np.asarray(table["units"]) > 0) for table in slow] + [ordinary("B", units=9)])
    table = backtest(shop.root, 12).predictions
    predicted = np.asarray(table["predicted_units"])[np.asarray(table["sku"]) != "B"]
    assert predicted.mean() == pytest.approx(0.4 / (1 - np.exp(-0.4)), rel=0.1)


def test_it_needs_only_products_and_sales_and_writes_nothing(shop):
    shop.stock(SALES)
    shutil.rmtree(shop.folder / "inputs" / str(WEEK))
    (shop.folder / "priceopt.toml").unlink()
    before = shop.root.files()
    assert backtest(shop.root, 69).predictions.num_rows == 2 * 69
    assert shop.root.files() == before


@pytest.mark.parametrize("weeks", [0, -1, 70])
def test_a_holdout_must_leave_weeks_on_both_sides(shop, weeks):
    with pytest.raises(InputError, match="hold out from 1 to 69 weeks"):
        backtest(shop.stock(SALES).root, weeks)


def test_the_fit_beats_the_plain_models_on_a_synthetic_chain(folder_root):
    write_sample(folder_root, products=120, regions=2)
    scores = wapes(backtest(folder_root, 20))
    assert scores.pop("priceopt") < 0.95 * min(scores.values())


@pytest.mark.parametrize(("name", "weeks", "most"), [("orange-juice", 24, 0.40), ("walmart", 55, 0.27)])
def test_held_out_error_on_real_sales(name, weeks, most):
    if not (folder := os.environ.get("PRICEOPT_TEST_DATA")):
        pytest.skip("PRICEOPT_TEST_DATA does not name a folder with the real sales")
    assert wapes(backtest(Root.at(Path(folder, name)), weeks))["priceopt"] <= most


def test_a_region_with_only_unlisted_products_is_passed_over_with_a_warning(shop):
    shop.stock([*SALES, ordinary("X", region="South")]).shelve({"A": 2.0, "B": 2.0})
    result = backtest(shop.root, 5)
    assert set(result.predictions["region"].to_pylist()) == {"North"}
    assert "unknown SKU" in [notice.kind for notice in result.notices]
