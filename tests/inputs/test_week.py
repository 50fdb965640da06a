import hashlib
import pickle

import pytest

from priceopt.inputs import SHELF, missing_inputs
from tests.inputs.roots import FILES, WEEK, kinds, refusal

TWO_REGIONS = "region,sku,price\nSouth,A2,2.59\nNorth,A2,2.49\nSouth,A1,2.09\nNorth,A1,1.99\n"


def test_a_shelf_joins_products_baseline_costs_and_competitor(shop):
    shop.write(
        {
            "products.csv": "sku,description,vat_rate,family\nA2,Tea,7%,n/a\nA1,Coffee,19%,Beans\nA3,Delisted,0,\n",
            "baseline.csv": "region,sku,price,min_price,max_price,min_change,locked\n"
            "North,A2,2.49,,,5%,ja\nNorth,A1,1.99,1.501,2.209,0.10,\n",
            "competitor.csv": "sku,price\nA1,1.894\n",
        }
    )
    shelf = pickle.loads(pickle.dumps(shop.week())).region("North").shelf
    assert shelf.schema == SHELF
    assert {name: values for name, values in shelf.to_pydict().items() if values != [None, None]} == {
        "sku": ["A1", "A2"],
        "description": ["Coffee", "Tea"],
        "vat_rate": [0.19, 0.07],
        "family": ["Beans", None],
        "price": [199, 249],
        "min_price": [151, None],
        "max_price": [220, None],
        "min_change": [10, None],
        "min_change_share": [None, 0.05],
        "locked": [False, True],
        "unit_cost": [1.0, 1.5],
        "competitor_price": [189, None],
    }


def test_a_percent_sign_in_the_header_makes_min_change_a_share(shop):
    shop.write({"baseline.csv": "region,sku,price,Min change (%)\nNorth,A1,1.99,5\n"})
    assert (shop.shelf("min_change"), shop.shelf("min_change_share")) == ([None], [0.05])


def test_a_regions_own_cost_beats_the_chains(shop):
    shop.write(
        {"baseline.csv": TWO_REGIONS, "costs.csv": "sku,unit_cost,region\nA1,1.1,South\nA1,1,\nA2,2,\nA2,,South"}
    )
    assert (shop.shelf("unit_cost"), shop.shelf("unit_cost", "South")) == ([1, 2], [1.1, 2])


def test_the_same_region_and_sku_with_two_prices_names_both_rows(shop):
    notice = refusal(shop.write({"baseline.csv": TWO_REGIONS + "North,A2,2.99\n"}).week)
    assert (notice.row, notice.value) == (6, "2.99")
    assert "row 3 has '2.49' for the same region 'North' and sku 'A2'" in notice.message


def test_a_row_repeated_exactly_counts_once(shop):
    shop.write({"baseline.csv": TWO_REGIONS + "North,A2,2.490\n"})
    assert shop.shelf("price") == [199, 249]
    assert kinds(shop.week().notices) == {"repeated row"}


def test_one_missing_cost_is_held_and_reported(shop):
    shop.write({"costs.csv": "sku,unit_cost\nA1,1\nA2,#N/A\n"})
    (notice,) = shop.week().notices
    assert shop.shelf("unit_cost") == [1, None]
    assert "'A2'" in notice.message


def test_many_missing_costs_stop_the_run_unless_allowed(shop):
    shop.write({"costs.csv": "sku,unit_cost\n"})
    assert "max_missing_costs" in refusal(shop.week).message
    assert shop.write({"priceopt.toml": '[reading]\nmax_missing_costs = "100%"'}).shelf("unit_cost") == [None, None]


@pytest.mark.parametrize(
    ("files", "kind"),
    [
        ({"costs.csv": "sku,unit_cost\nA1,-1\nA2,1\n"}, "negative value"),
        ({"costs.csv": None}, "missing file"),
        ({"costs.csv": ""}, "empty file"),
        ({"baseline.csv": "region,sku,price\n"}, "empty table"),
        ({"baseline.csv": "region,sku,price\nNorth,A1,1.99\nNorth,A9,1.99\n"}, "unknown SKU"),
        ({"baseline.csv": "region,sku,price,locked\nNorth,A1,1.99,maybe\n"}, "not yes or no"),
        ({"products.csv": "sku,brand\nA1,X\nA2,X\nA1,Y\n"}, "conflicting rows"),
        ({"stores.csv": "store,region\n1,North\n1,South\n", "baseline.csv": TWO_REGIONS}, "conflicting rows"),
    ],
)
def test_refusals(shop, files, kind):
    assert refusal(shop.write(files).week).kind == kind


def test_stores_by_region(shop):
    shop.write({"stores.csv": "store,region\n010,North\n002,North\n003,Nort\n", "baseline.csv": TWO_REGIONS})
    assert shop.week().stores == {"North": ("002", "010")}
    assert kinds(shop.week().notices) == {"unknown region", "region without stores"}


def test_rules_for_an_unknown_region_are_an_error_with_a_suggestion(shop):
    assert (
        "did you mean 'North'" in refusal(shop.write({"priceopt.toml": "[regions.Nord]\nmax_changes = 1"}).week).message
    )


def test_rules_for_unknown_products_are_reported(shop):
    shop.write({"priceopt.toml": "[categories.Tea]\nmin_change = 1\n[skus.A9]\nmin_change = 1"})
    assert [notice.kind for notice in shop.week().notices] == ["unused rules"] * 2
    assert "'A1'" in refusal(shop.write({"priceopt.toml": "[skus.a1]\nmin_change = 1"}).week).message


def test_checksums_cover_every_file_read(shop):
    model = {"demand/North/elasticities.csv": "sku,elasticity,base_units\n"}
    week = shop.write(model).week()
    assert sorted(week.checksums.values()) == sorted(
        hashlib.sha256(t.encode()).hexdigest() for t in (FILES | model).values()
    )
    assert week.supplied == {"North"}


def test_missing_inputs_names_what_has_not_arrived(shop):
    assert missing_inputs(shop.root, WEEK) == []
    assert missing_inputs(shop.root, WEEK + 1) == ["inputs/2026-W53/baseline.*", "inputs/2026-W53/costs.*"]


def test_a_region_has_each_competitors_price_beside_their_median(shop):
    rows = ["A1,1.89,,Deli", "A1,1.79,North,Deli", "A1,1.69,,Corner", "A2,2.39,South,Deli", "A2,,,Corner"]
    baseline = "region,sku,price\nNorth,A1,1.99\nNorth,A2,2.49\nSouth,A2,2.49\n"
    shop.write({"baseline.csv": baseline, "competitor.csv": "\n".join(["sku,price,region,competitor", *rows])})
    north, south = (shop.week().region(name).competitors.to_pylist() for name in ("North", "South"))
    assert [tuple(row.values()) for row in north] == [("A1", "Corner", 169), ("A1", "Deli", 179)]
    assert south == [{"sku": "A2", "competitor": "Deli", "price": 239}]
    assert shop.shelf("competitor_price") == [174, None]
