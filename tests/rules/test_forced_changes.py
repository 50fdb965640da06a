"""Prices that must change, and the order in which rules give way to them."""

from datetime import date

import pytest

from priceopt.rules import budget_curve
from tests.rules.shop import plan, product, wanting


def test_a_forced_change_takes_a_tag_from_a_change_that_earns_more():
    result = plan([product("A", unit_cost=2.10, units=2, slope=1), product("B")], "rules.max_changes = 1")
    assert result.prices == [230, 200]
    assert (result["A"]["outcome"], result["A"]["rule"]) == ("forced", "min_margin")
    assert result.formulation.forced_tags == 1


def test_a_forced_change_is_made_even_at_a_loss():
    result = plan([product(max_price=190)], "rules.tag_cost = 5")
    assert result.prices == [190]
    assert result.solution.uplift == pytest.approx(0.9 * 101 - 100 - 5)


def test_the_costliest_forced_changes_go_first_and_the_rest_are_listed():
    losing = {"A": (2.05, 100), "B": (2.20, 100), "C": (2.10, 500), "D": (2.25, 40)}
    products = [product(sku, unit_cost=cost, units=units) for sku, (cost, units) in losing.items()]
    result = plan(products, "rules.max_changes = 2")
    assert result.table["outcome"].to_pylist() == ["held", "forced", "forced", "held"]
    assert result["A"]["rule"] == "max_changes"
    warning = result.warnings["forced change waits"]
    assert warning.startswith("2 products in North")
    assert warning.index("D: the price is below the 2.25") < warning.index("A: the price is below the 2.05")


def test_a_warning_names_only_so_many_products():
    result = plan([product(f"{index:03d}", unit_cost=2.1) for index in range(200)], "rules.max_changes = 0")
    (warning,) = result.warnings.values()
    assert "and 150 more" in warning


@pytest.mark.parametrize(
    ("settings", "columns", "new", "overridden"),
    [
        ("", {"unit_cost": 2.5}, 250, "max_increase"),
        ('rules.endings = ["9"]', {"unit_cost": 2.4}, 249, "max_increase"),
        ("", {"max_price": 150}, 150, "max_decrease"),
        ('rules.endings = ["99"]', {"unit_cost": 2.1}, 230, "endings"),
        ("rules.min_change = 0.10", {"unit_cost": 2.02, "max_price": 205}, 205, "min_change"),
        ('rules.max_above_competitor = "0%"', {"min_price": 210, "competitor_price": 200}, 230, "max_above_competitor"),
        ("rules.cooldown_weeks = 4", {"unit_cost": 2.1, "last_changed": date(2026, 12, 14)}, 230, "cooldown_weeks"),
    ],
)
def test_a_rule_gives_way_only_when_it_leaves_a_forced_change_no_price(settings, columns, new, overridden):
    result = plan([product(**columns)], settings)
    assert result.prices == [new]
    for words in (result["A"]["reason"], result.warnings["rules conflict"]):
        assert f"({overridden})" in words.partition("overrides")[2]
        assert " and " not in words.partition("overrides")[2].partition(".")[0]


@pytest.mark.parametrize(("price", "best", "new"), [(200, 300, 205), (200, 100, 200), (220, 100, 205)])
def test_the_ceiling_outranks_the_margin_but_the_price_falls_no_further_than_it_must(price, best, new):
    row = product(price=price, max_price=205, slope=1 if best > price else 500)
    result = plan([row], 'rules.min_margin = "60%"')
    assert result.prices == [new]
    assert "needs 2.50 and gives way to the ceiling" in result.warnings["rules conflict"]


def test_a_lock_outranks_everything():
    result = plan([product(unit_cost=2.1, locked=True)])
    assert (result["A"]["new_price"], result["A"]["rule"]) == (200, "locked")
    assert "below the 2.10" in result.warnings["locked price breaks a rule"]


@pytest.mark.parametrize("columns", [{"held": "it is new", "slope": 0}, {"unit_cost": None}])
def test_without_trusted_demand_or_a_cost_a_forced_change_is_the_smallest(columns):
    result = plan([product(min_price=203, **columns), wanting(210, "B")], 'rules.endings = ["0", "9"]')
    assert result.prices == [209, 210]
    assert result.solution.uplift == pytest.approx(result.total("contribution"))


def test_a_margin_out_of_reach_holds_the_product_and_the_warning_gives_its_figures():
    result = plan([product("A", 399, 28.80), wanting(210, "B")])
    assert result.prices == [399, 210]
    assert (result["A"]["outcome"], result["A"]["rule"]) == ("held", "max_forced_change")
    assert "3.99 and costs 28.80" in result.warnings["forced change out of reach"]
    assert "asks for 28.80" in result.warnings["forced change out of reach"]


@pytest.mark.parametrize(("cost", "limit", "new"), [(3.00, "50%", 300), (3.01, "50%", 200), (3.01, "100%", 301)])
def test_a_margin_forces_a_move_of_exactly_the_limit_and_no_more(cost, limit, new):
    assert plan([product(unit_cost=cost)], f'rules.max_forced_change = "{limit}"').prices == [new]


def test_a_floor_is_met_however_far_it_is():
    assert plan([product(min_price=900)], 'rules.endings = ["99"]').prices == [900]


def test_a_doubtful_loss_does_not_have_its_rivals_cut():
    products = [product("A", 200, 24.0, cross={"B": -30}), wanting(200, "B")]
    assert plan(products).prices == [200, 200]


def test_an_ending_gives_way_before_it_causes_a_leap():
    assert plan([product(price=19, unit_cost=0.23)], 'rules.endings = ["99"]').prices == [23]


def test_a_ceiling_gets_its_tag_before_a_costlier_margin():
    products = [product("A", unit_cost=2.2, units=9000), product("B", max_price=199, units=1, slope=0.1)]
    assert plan(products, "rules.max_changes = 1").prices == [200, 199]


def test_every_forced_move_is_warned_of_with_both_prices():
    result = plan([product(f"{index:03d}", unit_cost=2.1) for index in range(80)])
    assert all(f"{index:03d} from 2.00 to 2.30" in result.warnings["forced change"] for index in range(80))


def test_what_the_smallest_move_earns_is_kept_apart_from_the_uplift():
    row = plan([product(unit_cost=2.1)])["A"]
    assert row["avoided_loss"] == pytest.approx(0.1 * 100)
    assert row["contribution"] - row["avoided_loss"] == pytest.approx(0.2 * 97)


def test_the_budget_curve_counts_the_forced_changes_that_wait_today():
    products = [product(sku, unit_cost=2.1) for sku in "ABCD"]
    curve = budget_curve(plan(products, "rules.max_changes = 1").formulation, range(5), exact=True)
    plans = [plan(products, f"rules.max_changes = {tags}") for tags in range(5)]
    assert [point.uplift for point in curve] == pytest.approx([each.total("contribution") for each in plans])
