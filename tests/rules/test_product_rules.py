"""Each rule for a single product, at its exact boundary."""

from datetime import date

import pytest
from pydantic import ValidationError

from priceopt.settings import Settings
from tests.rules.shop import plan, product, wanting


def test_a_change_of_exactly_the_minimum_is_allowed():
    row = plan([wanting(206, price=199)], "rules.min_change = 0.10")["A"]
    assert (row["new_price"], row["rule"]) == (209, "min_change")


@pytest.mark.parametrize(
    ("settings", "columns", "new"),
    [
        ('rules.min_change = "10%"', {}, 220),
        ("rules.min_change = 0.151", {}, 216),
        ("rules.min_change = 0.50", {"min_change": 14}, 214),
        ("rules.min_change = 0.50", {"min_change": 0}, 212),
        ("rules.min_change = 0.50", {"min_change_share": 0.07}, 214),  # In floats, 0.07 * 200 is above 14.
    ],
)
def test_the_minimum_change_is_an_amount_or_a_share_and_the_baseline_overrides_it(settings, columns, new):
    assert plan([wanting(212, **columns)], settings).prices == [new]


@pytest.mark.parametrize(("price", "highest", "lowest"), [(200, 230, 170), (100, 115, 85), (1999, 2298, 1700)])
def test_prices_move_by_at_most_15_percent_by_default(price, highest, lowest):
    result = plan([product("A", price, 0.1, 1000, 1), product("B", price, 0.1, 1, 1000)])
    assert result.prices == [highest, lowest]
    assert result.table["rule"].to_pylist() == ["max_increase", "max_decrease"]


def test_the_ceiling_is_named_as_the_reason():
    row = plan([product(max_price=220)])["A"]
    assert (row["new_price"], row["outcome"], row["rule"]) == (220, "changed", "max_price")
    assert row["reason"] == "the rise adds 17.60 a week; the ceiling (max_price) allows no more than 2.20"


@pytest.mark.parametrize(
    ("settings", "columns", "new", "rule"),
    [
        ("", {"min_price": 185}, 185, "min_price"),
        ("skus.A.min_price = 1.841", {}, 185, "min_price"),
        ("skus.A.min_price = 1.95", {"min_price": 185}, 185, "min_price"),
        ('rules.min_margin = "45%"', {}, 182, "min_margin"),
        ('rules.max_below_competitor = "5%"', {"competitor_price": 200}, 190, "max_below_competitor"),
        ('rules.max_below_competitor = "5%"', {}, 170, "max_decrease"),
    ],
)
def test_each_floor_stops_a_cut(settings, columns, new, rule):
    row = plan([wanting(160, **columns)], settings)["A"]
    assert (row["new_price"], row["rule"]) == (new, rule)


def test_a_competitor_band_limits_a_new_price_but_forces_no_change():
    settings = 'rules.max_above_competitor = "5%"'
    result = plan([product(competitor_price=200), product("B", competitor_price=180)], settings)
    assert result.prices == [210, 200]
    assert result.table["rule"].to_pylist() == ["max_above_competitor"] * 2


@pytest.mark.parametrize(("price", "cost", "vat"), [(120, 1.0, 0.2), (107, 1.0, 0.07), (30, 0.1 + 0.2, 0.0)])
def test_a_margin_of_exactly_zero_forces_nothing(price, cost, vat):
    result = plan([product(price=price, unit_cost=cost, vat_rate=vat)], "rules.max_changes = 0")
    assert result["A"]["outcome"] == "kept"
    assert result["A"]["profit_before"] == pytest.approx(0, abs=1e-9)
    assert result.warnings == {}


def test_profit_is_net_of_vat():
    # (p / 1.2 - 1) * (300 - 100 p) peaks at 2.10.
    row = plan([product(slope=100, vat_rate=0.2)])["A"]
    assert row["new_price"] == 210
    assert (row["revenue_after"], row["profit_after"]) == pytest.approx((1.75 * 90, 0.75 * 90))


def test_endings_are_those_of_the_shelf_price():
    assert plan([product(price=270, vat_rate=0.2)], 'rules.endings = ["99"]').prices == [299]


def test_endings_follow_the_band_of_the_new_price():
    settings = 'rules.endings = { "1.00" = ["9"], "5.00" = ["49", "99"] }'
    products = [product("A", 80, 0.1), product("B", 400), product("C", 490), product("D", 450)]
    assert plan(products, settings).prices == [92, 459, 549, 499]


def test_a_price_without_room_for_the_minimum_change_is_held():
    result = plan([product(price=49, unit_cost=0.2)], "rules.min_change = 0.50")
    assert (result["A"]["new_price"], result["A"]["outcome"], result["A"]["rule"]) == (49, "held", "min_change")
    assert "between 0.42 and 0.56" in result["A"]["reason"]
    assert list(result.warnings) == ["no allowed price"]


@pytest.mark.parametrize(
    ("currency", "cost", "slope", "words"),
    [("JPY", 200.0, 0.01, "no more than 342"), ("EUR", 2.0, 1, "no more than 3.42"), ("KWD", 0.2, 10, "than 0.342")],
)
def test_prices_are_whole_minor_units_of_the_currency(currency, cost, slope, words):
    row = plan([product(price=298, unit_cost=cost, slope=slope)], f'currency = "{currency}"')["A"]
    assert row["new_price"] == 342
    assert row["reason"].endswith(words)


@pytest.mark.parametrize(
    ("settings", "columns", "rule"),
    [
        ("", {"locked": True}, "locked"),
        ("categories.Tea.locked = true", {"category": "Tea"}, "locked"),
        ("", {"unit_cost": None}, "unit_cost"),
        ("", {"held": "it is new", "slope": 0}, "demand"),
        ("rules.cooldown_weeks = 2", {"last_changed": date(2026, 12, 8)}, "cooldown_weeks"),
    ],
)
def test_held_products_stay(settings, columns, rule):
    row = plan([product(**columns)], settings)["A"]
    assert (row["new_price"], row["outcome"], row["rule"]) == (200, "held", rule)


def test_a_cool_down_ends_after_its_weeks():
    assert plan([product(last_changed=date(2026, 12, 7))], "rules.cooldown_weeks = 2").prices == [230]


def test_the_profit_of_a_held_product_still_counts():
    # Each cent on A sends 0.2 units to B, which earns 1.00 on each.
    assert plan([wanting(200), product("B", locked=True, cross={"A": -20})]).prices == [210, 200]


def test_the_most_specific_setting_wins():
    settings = """
        rules = { max_increase = "1%", endings = ["9"] }
        regions = { North = { max_increase = "10%" }, South = { max_increase = "50%" } }
        categories.Tea = { max_increase = "20%", endings = [] }
        skus.C.max_increase = "3%"
    """
    products = [product("A"), product("B", category="Tea"), product("C", category="Tea")]
    assert plan(products, settings).prices == [219, 240, 206]


@pytest.mark.parametrize(
    ("rules", "advice"),
    [
        ({"endings": [".99"]}, "without a decimal mark"),
        ({"endings": "99"}, "such as"),
        ({"endings": {"2": {"00": ["9"]}}}, "price bands"),
        ({"endings": {"cheap": ["9"]}}, "at which it begins"),
        ({"endings": {"5": ["9"], "5.00": ["99"]}}, "same price"),
        ({"min_margin": "100%"}, "below 100%"),
        ({"revenue_weight": "101%"}, "above 100%"),
        ({"tag_cost": -1}, "greater than or equal to 0"),
        ({"cooldown_weeks": True}, "integer"),
    ],
)
def test_a_bad_setting_says_what_to_write(rules, advice):
    with pytest.raises(ValidationError, match=advice):
        Settings.model_validate({"rules": rules})


def test_settings_come_back_from_a_manifest_unchanged():
    rules = {"endings": {"0": [9], "5.00": ["49"]}, "tag_cost": 0.35, "min_margin": "-2.5%", "max_price": 9.99}
    settings = Settings.model_validate({"rules": rules, "skus": {"007": {"endings": ["09"]}}})
    assert Settings.model_validate_json(settings.model_dump_json()) == settings


@pytest.mark.parametrize("endings", ["[]", '["49", "99"]'])
def test_limits_on_the_move_can_be_as_good_as_off(endings):
    settings = f'rules = {{ max_increase = "100000%", max_decrease = "100%", endings = {endings} }}'
    assert plan([wanting(649, slope=10)], settings).prices == [649]


def test_a_region_that_sells_nothing_keeps_its_prices():
    products = [product(sku, units=0, slope=0, held="it does not sell") for sku in "AB"]
    assert plan(products, 'rules = { max_index_rise = "-1%", max_units_drop = "0%" }').prices == [200, 200]


@pytest.mark.parametrize(
    ("price", "settings", "warned"), [(199, "", True), (199, "rules.endings = []", False), (200, "", False)]
)
def test_a_shelf_of_nines_without_endings_is_warned_of(price, settings, warned):
    result = plan([product(f"P{number}", price, locked=True) for number in range(20)], settings)
    assert ("no price endings" in result.warnings) == warned
