"""The columns and tables that the rules between products, competitors and promotions need."""

from datetime import date

import pytest

from priceopt.inputs import GAPS
from tests.inputs.roots import kinds, refusal

REGIONS = "region,sku,price\nNorth,A1,1.99\nNorth,A2,2.49\nSouth,A1,2.10\n"


def test_groups_tiers_and_key_items(shop):
    shop.write({"products.csv": "sku,size_group,tier_group,tier,key_item\nA1,Oats,Cereal,own,x\nA2,n/a,-,,\n"})
    found = [shop.shelf(name) for name in ("size_group", "tier_group", "tier", "key_item")]
    assert found == [["Oats", None], ["Cereal", None], ["own", None], [True, None]]


def test_a_deposit_is_inside_the_price_unless_the_settings_put_it_beside(shop):
    shop.write({"products.csv": "sku;deposit\nA1;0,25\nA2;0\n"})
    assert shop.shelf("deposit") == shop.shelf("deposit_in_price") == [25, None]
    shop.write({"priceopt.toml": "[reading]\ndeposit_in_price = false"})
    assert (shop.shelf("deposit"), shop.shelf("deposit_in_price")) == ([25, None], [None, None])


def test_a_deposit_that_is_no_amount_is_reported(shop):
    (notice,) = shop.write({"products.csv": "sku,deposit\nA1,yes\nA2,no\n"}).products().notices
    assert (notice.severity, notice.row, notice.column) == ("warning", 2, "deposit")


def test_the_median_over_regions_needs_two_of_them(shop):
    assert shop.write({"baseline.csv": REGIONS}).shelf("region_median") == [204.5, None]
    assert shop.write({"baseline.csv": REGIONS + "West,A1,9.99\n"}).shelf("region_median", "West") == [210]


def test_the_competitor_price_is_the_median_of_those_that_have_one(shop):
    rows = ["X,,A1,1.00", "Y,,A1,2.00", "Z,,A1,5.00", "Y,South,A1,3.00", "X,,A2,", "Y,,A2,sold out", "Z,,A2,2.40"]
    shop.write({"baseline.csv": REGIONS, "competitor.csv": "\n".join(["competitor,region,sku,price", *rows])})
    assert (shop.shelf("competitor_price"), shop.shelf("competitor_price", "South")) == ([200, 240], [300])
    assert [notice.value for notice in shop.week().notices] == ["sold out"]
    assert shop.write({"competitor.csv": "sku,price\n"}).shelf("competitor_price") == [None, None]


def test_a_region_gets_the_gaps_between_its_own_products(shop):
    gaps = "sku,other_sku,min_ratio,max_ratio\nA2,A1,1.1,\nA1,A2,,90%\nA1,A2,0,0.9\nA1,Gone,1,2\n"
    week = shop.write({"baseline.csv": REGIONS, "gaps.csv": gaps}).week()
    north = week.region("North").gaps
    assert [tuple(row.values()) for row in north.to_pylist()] == [("A1", "A2", None, 0.9), ("A2", "A1", 1.1, None)]
    assert week.region("South").gaps == GAPS.empty_table()
    assert kinds(week.notices) == {"unknown SKU"}
    assert "inputs/gaps.csv" in week.checksums


@pytest.mark.parametrize(
    ("row", "kind"),
    [("A1,A2,,", "missing value"), ("A1,A2,2,1", "bad ratio"), ("A1,A2,,0", "bad ratio"), ("A1,A1,1,", "bad gap")],
)
def test_a_gap_that_means_nothing_is_refused(shop, row, kind):
    notice = refusal(shop.write({"gaps.csv": f"sku,other_sku,min_ratio,max_ratio\n{row}\n"}).week)
    assert (notice.kind, notice.row) == (kind, 2)


def test_the_running_promotion_counts_or_else_the_next(shop):
    rows = ["A1,2026-W40,2026-W51,", "A1,2027-W05,2027-W06,", "A1,2027-01-13,2027-01-19,South", "A2,2026-W50,2026-W52,"]
    rows += ["A2,2027-W01,2027-W01,North", "Gone,2026-W01,2026-W02,", "New,2027-W01,2027-W02,"]
    shop.write({"baseline.csv": REGIONS, "promotions.csv": "\n".join(["sku,from_week,to_week,region", *rows])})
    assert shop.shelf("promotion_from") == [date(2027, 2, 1), date(2026, 12, 7)]
    assert shop.shelf("promotion_from", "South") == [date(2027, 1, 11)]
    assert [notice.value for notice in shop.week().notices] == ["New"]
    assert "inputs/promotions.csv" in shop.week().checksums


@pytest.mark.parametrize(("weeks", "kind"), [("2027-W02,2027-W01", "bad period"), ("2027-W02,soon", "not a date")])
def test_a_promotions_end_is_a_week_after_its_start(shop, weeks, kind):
    assert refusal(shop.write({"promotions.csv": f"sku,from_week,to_week\nA1,{weeks}\n"}).week).kind == kind


@pytest.mark.parametrize("rows", ["", "A1,2026-W01,2026-W02,A2,\n"])
def test_tables_with_nothing_that_applies(shop, rows):
    shop.write({"promotions.csv": "sku,from_week,to_week,a,b\n" + rows, "gaps.csv": "sku,other_sku,min_ratio\n"})
    assert (shop.shelf("promotion_from"), len(shop.week().region("North").gaps)) == ([None, None], 0)


def test_check_hands_back_what_could_be_read(shop):
    shop.write({"costs.csv": None, "baseline.csv": "region,sku,price\nNorth,A1,1.99\nNorth,A2,£2\n"})
    shelf = shop.check().inputs.region("North").shelf
    assert shelf.select(["sku", "price", "unit_cost"]).to_pylist() == [{"sku": "A1", "price": 199, "unit_cost": None}]
    assert shop.write({"baseline.csv": None}).check().inputs is None
