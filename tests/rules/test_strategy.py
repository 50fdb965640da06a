"""Scopes, competitors, priorities and average margins, as a pricing manager would state them."""

import pytest

from priceopt.settings import Settings
from tests.rules.shop import plan, product, wanting
from tests.shop import WEEK, planned, rows_of, write, write_shop

MATCH = '[rules]\nmin_margin = "10%"\nmax_above_competitor = "0%"\nenforce_competitor = true\n'


def butter(price=279):
    """Its margin needs 2.50, and the discounter asks 2.29."""
    return product(price=price, unit_cost=2.25, competitor_price=229)


@pytest.mark.parametrize(
    ("more", "today", "new"),
    [
        ("", 279, 250),
        ("", 349, 250),
        ("", 220, 250),
        ("", 250, 250),
        ('endings = ["9"]', 279, 259),
        ('endings = ["9"]', 259, 259),
        ('endings = ["9"]', 220, 259),
        ("min_change = 0.05", 252, 252),
        ('priority = ["max_above_competitor", "min_margin"]', 279, 229),
        ('priority = ["max_above_competitor", "min_margin"]', 220, 229),
        ('priority = ["max_above_competitor", "min_margin"]', 229, 229),
        ('priority = ["max_decrease", "max_above_competitor"]', 349, 297),
    ],
)
def test_a_band_that_is_out_of_reach_is_approached_as_near_as_higher_rules_allow(more, today, new):
    assert plan([butter(today)], MATCH + more).prices == [new]


def test_the_reason_names_both_rules():
    row = plan([butter()], MATCH)["A"]
    assert (row["outcome"], row["binding_rule"]) == ("forced", "max_above_competitor")
    assert "asks for 2.29, but the minimum margin (min_margin) allows no less than 2.50" in row["reason"]


def test_a_weekly_limit_above_the_margin_makes_the_price_climb():
    settings = '[rules]\npriority = ["max_increase", "min_margin"]'
    assert plan([product(unit_cost=2.6)], settings).prices == [230]


@pytest.mark.parametrize("names", [["max_price", "endings"], ["endings"], ["endings", "endings"]])
def test_priority_moves_only_what_can_be_ranked(names):
    with pytest.raises(ValueError, match="priority"):
        Settings.model_validate({"rules": {"priority": names}})


def test_the_most_specific_scope_wins():
    tables = ["rules", "regions.North", "categories.Tea", "suppliers.S", "brands.B", "key_items", "skus.A"]
    row = product(category="Tea", supplier="S", brand="B", key_item=True)
    for count in range(1, len(tables) + 1):
        settings = "\n".join(f'[{table}]\nmax_increase = "{rank}%"' for rank, table in enumerate(tables[:count], 1))
        assert plan([row], settings).prices == [200 + 2 * count]


@pytest.mark.parametrize("table", ["brands.B", "suppliers.S", "categories.Tea", "key_items"])
@pytest.mark.parametrize(
    ("guard", "best", "new"),
    [
        ('max_index_rise = "2%"', 230, 204),
        ('max_units_drop = "5%"', 230, 208),
        ('min_average_margin = "55%"', 200, 223),
    ],
)
def test_every_group_takes_every_guard(table, guard, best, new):
    member = wanting(best, "A", category="Tea", supplier="S", brand="B", key_item=True)
    assert plan([member, wanting(220, "B")], f"[{table}]\n{guard}").prices == [new, 220]


def test_an_average_margin_out_of_reach_is_approached_and_reported():
    result = plan([wanting(200)], '[rules]\nmin_average_margin = "80%"')
    assert result.prices == [230]
    assert "average margin (min_average_margin) is 80.00%" in result.warnings["basket guard cannot be met"]


def test_no_price_leaps_for_a_gap_that_breaks_another():
    rows = [
        product("A", 27, 0.18, size=280.0, unit="g", size_group="tins", tier_group="beans", tier="brand"),
        product("B", 25, 0.16, size=250.0, unit="g", size_group="tins"),
        product("C", 32, 0.1, size=240.0, unit="g", tier_group="beans", tier="own", locked=True),
    ]
    result = plan(rows, '[rules]\nenforce_gaps = true\n[[tier_gaps]]\nlower = "own"\nhigher = "brand"')
    assert result.prices[0] <= 31
    assert "cannot mend" in result.warnings["gap cannot be kept"]


@pytest.mark.parametrize(("choice", "new"), [("median", 195), ("lowest", 180), ("middle", 195), ("Dear", 210)])
def test_a_band_follows_the_competitor_that_is_named(folder_root, choice, new):
    write_shop(folder_root, f'max_above_competitor = "0%"\nenforce_competitor = true\ncompetitor = "{choice}"', 4)
    rows = ["A,Discounter,1.80", "A,Middle,1.95", "A,Dear,2.10"]
    write(folder_root, f"inputs/{WEEK}/competitor.csv", "sku,competitor,price", rows)
    assert rows_of(planned(folder_root)[1])["A"]["new_price"] == new


def test_a_competitor_that_the_table_lacks_is_reported_with_the_nearest(folder_root):
    write_shop(folder_root, 'competitor = "Discount"')
    write(folder_root, f"inputs/{WEEK}/competitor.csv", "sku,competitor,price", ["A,Discounter,1.80"])
    assert "did you mean 'Discounter'" in planned(folder_root)[1].doubts[0].message


def test_an_ending_that_outranks_the_weekly_limit_leaves_a_price():
    settings = '[rules]\nendings = ["99"]\npriority = ["endings", "max_decrease"]'
    assert plan([product(price=299, unit_cost=1.0, max_price=290)], settings).prices == [199]


def test_priority_does_not_apply_to_a_family_whose_prices_differ():
    rows = [product("A", 200, family="F", min_price=205), product("B", 210, family="F")]
    settings = '[rules]\nendings = ["49"]\npriority = ["endings", "max_increase"]\n[skus.B]\nmax_price = 2.60'
    assert plan(rows, settings).prices == [210, 210]
