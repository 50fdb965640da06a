"""A published week beside its sales, worked out by hand."""

from datetime import timedelta

import pyarrow as pa
import pytest

from priceopt.demand import review
from priceopt.errors import InputError
from priceopt.inputs import SALES
from priceopt.money import Currency
from tests.demand.shop import WEEK

EURO = Currency.of("EUR")
# A rises from 2.00 to 2.40 and sends B five units. C has VAT. Every cost is 1.00.
PRICES = pa.table(
    {
        "sku": ["A", "B", "C"],
        "old_price": [200, 300, 240],
        "new_price": [240, 300, 240],
        "units_after": [80.0, 55.0, 10.0],
        "profit_before": [100.0, 100.0, 10.0],
        "profit_after": [112.0, 110.0, 10.0],
        "unit_cost": [1.0, 1.0, 1.0],
        "vat_rate": [0.0, 0.0, 0.2],
        "deposit_in_price": pa.nulls(3, pa.int64()),
        "for_season": pa.nulls(3, pa.bool_()),
    }
)


def sold(*rows):
    usual = {"week": WEEK.monday, "store": "1", "promo": 0.0}
    return pa.Table.from_pylist([usual | row for row in rows], SALES)


def row(sku, price, units, **more):
    return {"sku": sku, "price": price, "units": units, **more}


def test_a_busy_week_is_not_credited_to_the_new_prices():
    earlier = row("A", 2.0, 999, week=WEEK.monday - timedelta(7))
    sales = sold(row("A", 2.4, 100), row("A", 2.4, 50, store="2"), row("B", 3.0, 110), row("C", 2.4, 20), earlier)
    found = review(PRICES, sales, WEEK, EURO)
    changed, unchanged = (list(group.values()) for group in found.groups.to_pylist())
    assert changed == pytest.approx(["changed", 1, 80, 150, 112, 210])
    assert unchanged == pytest.approx(["unchanged", 2, 65, 130, 120, 240])
    assert found.predicted_uplift == pytest.approx(22)
    # The week was twice as busy as expected, so at the old prices it would have earned 2 * 210.
    assert found.actual_uplift == pytest.approx(450 - 420)
    assert (found.promoted, found.not_applied) == (0, 0)


def test_promotions_are_left_out_and_old_tags_are_counted():
    found = review(PRICES, sold(row("A", 2.0, 100), row("B", 3.0, 55), row("C", 1.5, 90, promo=1.0)), WEEK, EURO)
    assert found.groups["products"].to_pylist() == [1, 1]
    assert (found.promoted, found.not_applied) == (1, 1)


def test_without_sales_of_unchanged_products_the_week_is_taken_to_be_as_planned():
    found = review(PRICES, sold(row("A", 2.4, 60)), WEEK, EURO)
    assert found.groups["actual_units"].to_pylist() == [60, 0]
    assert found.actual_uplift == pytest.approx(60 * 1.4 - 100 + 10)
    assert found.standard_error > 0.1 * 100


def test_a_deposit_is_no_profit():
    prices = PRICES.drop_columns("deposit_in_price").append_column("deposit_in_price", pa.array([None, None, 24]))
    found = review(prices, sold(row("C", 2.4, 10)), WEEK, EURO)
    assert found.groups["actual_profit"].to_pylist() == pytest.approx([0, 10 * ((2.4 - 0.24) / 1.2 - 1)])


def test_a_week_whose_sales_have_not_arrived_is_an_input_error():
    with pytest.raises(InputError, match="no sales of 2026-W31"):
        review(PRICES, sold(row("A", 2.4, 80)), WEEK + 1, EURO)
