"""Suppliers, the weeks in which a product is sold, its predecessor, and the items in its pack."""

from datetime import date

import pytest

from tests.inputs.roots import kinds, refusal


def test_weeks_become_mondays_and_a_predecessor_is_spelt_as_its_sku(shop):
    rows = "A1,North Dairy,,2026-12-20,n/a\nA2,,2026-W52,9999-12-31,a1\n"
    shop.write({"products.csv": "sku,supplier,first_week,last_week,replaces\n" + rows})
    assert [shop.shelf(name) for name in ("supplier", "first_week", "last_week", "replaces")] == [
        ["North Dairy", None],
        [None, date(2026, 12, 21)],
        [date(2026, 12, 14), None],
        [None, "A1"],
    ]


@pytest.mark.parametrize(
    ("older", "rows"), [(["", "A9", ""], [3]), (["A1", "A1", ""], [2]), (["A2", "A1", "A2"], [2, 3])]
)
def test_a_predecessor_that_cannot_be_is_refused_with_its_row(shop, older, rows):
    shop.write({"products.csv": "sku,replaces\n" + "".join(f"A{n},{sku}\n" for n, sku in enumerate(older, 1))})
    assert [each.row for each in shop.check().notices if (each.column, each.severity) == ("replaces", "error")] == rows


def test_a_product_cannot_end_before_it_begins(shop):
    shop.write({"products.csv": "sku,first_week,last_week\nA1,2026-W10,2026-W09\n"})
    assert refusal(shop.products).kind == "bad period"


@pytest.mark.parametrize(
    ("size", "count", "amount", "text"),
    [
        ("355 ml", "6", 2130, "6 x 355 ml"),
        ("355 ml", "1", 355, "355 ml"),
        ("6 x 355 ml", "6", 2130, "6 x 355 ml"),
        ("6 x 355 ml", "1", 2130, "6 x 355 ml"),
        ("12 ct", "12", 12, "12 ct"),
        ("6 x 355 ml", "4", None, "6 x 355 ml"),
        ("355 ml", "1.5", None, "355 ml"),
    ],
)
def test_the_items_in_a_pack_are_counted_once(shop, size, count, amount, text):
    products = shop.write({"products.csv": f"sku,size,pack_count\nA1,{size},{count}\n"}).products()
    assert products.table.select(["size", "size_text"]).to_pylist() == [{"size": amount, "size_text": text}]
    assert bool(products.notices) == (amount is None)


@pytest.mark.parametrize(
    ("header", "size", "warnings"), [("Containers per pack", 2130, set()), ("Pack", 355, {"ignored column"})]
)
def test_a_count_that_may_be_the_suppliers_case_is_not_guessed(shop, header, size, warnings):
    products = shop.write({"products.csv": f"sku,size,{header}\nA1,355 ml,6\n"}).products()
    assert (products.table["size"].to_pylist(), kinds(products.notices)) == ([size], warnings)
