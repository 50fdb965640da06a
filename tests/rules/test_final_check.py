"""`verify_prices` catches a break of every rule. That it passes lawful plans is checked wherever a test makes one."""

import ast
import tomllib
from dataclasses import replace
from datetime import date
from pathlib import Path

import pyarrow as pa
import pytest

from priceopt.rules import verification, verify_prices
from tests.rules.enumeration import Enumeration
from tests.rules.shop import claimed, plan, product, region

RECENT, TODAY, IN_28_DAYS = date(2026, 12, 14), date(2026, 12, 21), date(2027, 1, 18)
ENFORCED_RIVAL = 'rules = { max_above_competitor = "0%", enforce_competitor = true }'
ENFORCED_REGIONS = 'rules = { max_region_gap = "5%", enforce_gaps = true }'
SIZES = [
    product("A", size_group="g", size=500, unit="g"),
    product("B", 380, size_group="g", size=1, unit="kg"),
]
TIERS = [product("A", 170, tier_group="g", tier="Own"), product("B", tier_group="g", tier="brand")]
TIER_GAP = 'tier_gaps = [{ lower = "own", higher = "brand", at_least = "10%", at_most = "20%" }]'
TEA = {"category": "Tea", "key_item": True, "competitor_price": 200}
BASKET = [product("A", **TEA, brand="Leaf", supplier="Mill"), product("B", category="Jam")]
HALF = 'rules.min_pass_through = "50%"\n'
SET_AT_1 = {"cost_when_set": 1.0, "vat_when_set": 0.0}
MATCH = '[rules]\nmin_margin = "10%"\nmax_above_competitor = "0%"\nenforce_competitor = true\n'
BUTTER = {"price": 279, "unit_cost": 2.25, "competitor_price": 229}


def family(first, second):
    return [product("A", family="f", **first), product("B", family="f", **second)]


def both(products, first=(), second=()):
    return [products[0] | dict(first), products[1] | dict(second)]


def faults(products, new, settings="", budget=None, gaps=(), **columns):
    inputs, demand = region(products, settings, gaps=gaps)
    return verify_prices(inputs, claimed(inputs, demand, new, **columns), budget, demand)


@pytest.mark.parametrize(
    ("settings", "columns", "lawful", "wrong", "named"),
    [
        ("", {}, 230, 231, "max_increase"),
        ("", {}, 170, 169, "max_decrease"),
        ('regions.North.max_increase = "5%"', {}, 210, 211, "max_increase"),
        ('categories.Tea.max_increase = "5%"', {"category": "Tea"}, 210, 211, "max_increase"),
        ('skus.A.max_increase = "5%"', {}, 210, 211, "max_increase"),
        ("rules.min_change = 0.10", {}, 210, 209, "min_change"),
        ('rules.min_change = "5%"', {}, 190, 191, "min_change"),
        ("", {"min_change": 10}, 210, 209, "min_change"),
        ("", {"min_change_share": 0.07}, 214, 213, "min_change"),
        ("", {"max_price": 220}, 220, 221, "max_price"),
        ("rules.max_price = 2.209", {}, 220, 221, "max_price"),
        ("", {"min_price": 190}, 190, 189, "min_price"),
        ("rules.min_price = 1.891", {}, 190, 189, "min_price"),
        ("", {"unit_cost": 1.5, "vat_rate": 0.2}, 180, 179, "min_margin"),
        ('rules.min_margin = "25%"', {"unit_cost": 1.35}, 180, 179, "min_margin"),
        ('rules.endings = ["09"]', {}, 209, 219, "endings"),
        ('rules.endings = { "0" = ["9"], "2.15" = ["5"] }', {}, 215, 219, "endings"),
        ('rules.max_above_competitor = "10%"', {"competitor_price": 190}, 209, 210, "max_above_competitor"),
        ('rules.max_below_competitor = "10%"', {"competitor_price": 210}, 189, 188, "max_below_competitor"),
        ("", {"locked": True}, 200, 201, "locked"),
        ("skus.A.locked = true", {"unit_cost": 2.1}, 200, 210, "locked"),
        ("", {"unit_cost": None}, 200, 201, "unit_cost"),
        ("", {"held": "it is new"}, 200, 201, "held"),
        ("rules.cooldown_weeks = 2", {"last_changed": RECENT}, 200, 201, "cooldown_weeks"),
        ("rules.max_changes = 0", {}, 200, 201, "max_changes"),
        ('rules.max_changes = "99%"', {}, 200, 201, "max_changes"),
        ('rules.max_index_rise = "1%"', {}, 202, 203, "max_index_rise"),
        ('rules.max_units_drop = "1%"', {}, 210, 211, "max_units_drop"),
        ("", {"slope": 1000}, 210, 211, "negative"),
        ('rules = { max_decrease = "100%" }', {"unit_cost": 0.0}, 1, 0, "lowest possible price"),
        ("", {"reference_price": 170.0}, 212, 213, "max_increase_per_year"),
        ("", {"reference_price": 250.0}, 188, 187, "max_decrease_per_year"),
        ("", {"reference_price": 100.0}, 199, 201, "max_increase_per_year"),
        ('rules.max_increase = "40%"', {"reference_price": 190.0}, 266, 267, "max_increase_per_year"),
        ('rules.max_region_gap = "5%"', {"region_median": 200.5}, 210, 211, "max_region_gap"),
        ('rules.max_region_gap = "5%"', {"region_median": 300.0}, 201, 199, "max_region_gap"),
        ('rules.max_above_competitor = "0%"', {"competitor_price": 100}, 170, 201, "max_above_competitor"),
        ("", {"unit_cost": 1.5, "vat_rate": 0.1, "deposit_in_price": 25}, 190, 189, "min_margin"),
        ("", {"promotion_from": TODAY}, 200, 199, "on promotion"),
        ("", {"promotion_from": IN_28_DAYS}, 200, 199, "promotion_notice_days"),
        ("rules.promotion_notice_days = 28", {"promotion_from": IN_28_DAYS}, 200, 201, "promotion_notice_days"),
        ("", {"hold_rule": "doubtful_cost"}, 200, 201, "in doubt"),
        ("", {"decided_price": 200}, 200, 201, "locked"),
        ("", {"decided_price": 500, "locked": True, "max_price": 210}, 500, 499, "decision"),
        ("", {"decided_price": 500}, 500, 200, "decision"),
        # Forced changes
        ("", {"unit_cost": 3.0}, 300, 200, "min_margin"),
        ('rules.min_margin = "50%"\nrules.max_forced_change = "5%"', {"unit_cost": 1.1}, 200, 220, "out of reach"),
        ("", {"unit_cost": 28.8, "min_price": 210}, 210, 211, "smallest move"),
        ('rules.endings = ["9"]', {"min_price": 400}, 400, 409, "max_forced_change"),
        ('rules.endings = ["9"]', {"min_price": 210, "promotion_from": TODAY}, 210, 219, "promotion"),
        ('rules.endings = ["99"]', {"unit_cost": 2.6}, 260, 299, "smallest move"),
        (ENFORCED_RIVAL, {"competitor_price": 150}, 150, 200, "max_above_competitor"),
        (ENFORCED_RIVAL, {"competitor_price": 190}, 190, 191, "max_above_competitor"),
        (ENFORCED_RIVAL, {"competitor_price": 99, "unit_cost": 0.5}, 200, 201, "max_above_competitor"),
        (ENFORCED_REGIONS, {"region_median": 220.0}, 209, 200, "max_region_gap"),
        (ENFORCED_REGIONS, {"region_median": 220.0}, 209, 208, "max_region_gap"),
        ("", {"unit_cost": 2.1}, 210, 200, "min_margin"),
        ("", {"max_price": 190}, 190, 200, "max_price"),
        ("", {"unit_cost": 2.1}, 230, 231, "max_increase"),
        ("", {"unit_cost": 2.4}, 240, 241, "smallest move"),
        ("", {"unit_cost": None, "min_price": 210}, 210, 211, "smallest move"),
        ('rules.endings = ["9"]', {"unit_cost": 2.4}, 249, 240, "endings"),
        ('rules.endings = ["99"]', {"unit_cost": 2.1}, 215, 299, "max_increase"),
        ("rules.min_change = 0.10", {"unit_cost": 2.02}, 210, 202, "min_change"),
        ("", {"unit_cost": 2.5, "max_price": 205}, 205, 199, "min_margin"),
        # Scopes, margins and costs
        ('suppliers.S.max_increase = "5%"', {"supplier": "S"}, 210, 211, "max_increase"),
        (
            'suppliers.S.max_increase = "9%"\nbrands.B.max_increase = "5%"',
            {"supplier": "S", "brand": "B"},
            210,
            211,
            "max_increase",
        ),
        (
            'brands.B.max_increase = "9%"\nkey_items.max_increase = "5%"',
            {"brand": "B", "key_item": True},
            210,
            211,
            "max_increase",
        ),
        ('rules.max_margin = "55%"', {}, 222, 223, "max_margin"),
        ('rules.max_margin = "45%"', {}, 181, 200, "max_margin"),
        ('rules.max_margin = "45%"', {"unit_cost": 0.2}, 200, 190, "out of reach"),
        (HALF, SET_AT_1 | {"unit_cost": 1.08}, 208, 207, "min_pass_through"),
        (HALF, SET_AT_1 | {"unit_cost": 1.03}, 203, 200, "min_pass_through"),
        (HALF, SET_AT_1 | {"unit_cost": 0.9}, 190, 191, "min_pass_through"),
        (HALF, SET_AT_1 | {"vat_rate": 0.1}, 210, 209, "min_pass_through"),
        (HALF, SET_AT_1 | {"deposit_in_price": 25}, 213, 212, "min_pass_through"),
        (HALF, SET_AT_1 | {"unit_cost": 1.029, "held": "it is new"}, 200, 203, "held"),
        (HALF, SET_AT_1 | {"unit_cost": 0.9, "promotion_from": IN_28_DAYS}, 200, 190, "promotion_notice_days"),
        ("", {"last_week": RECENT, "min_price": 210}, 200, 210, "last_week"),
        # As near as possible, and the user's own order
        (HALF, SET_AT_1 | {"unit_cost": 1.08, "max_price": 205}, 205, 204, "as near to min_pass_through"),
        (MATCH, BUTTER, 250, 251, "as near to max_above_competitor"),
        (MATCH, BUTTER, 250, 229, "min_margin"),
        (MATCH, BUTTER, 250, 279, "max_above_competitor"),
        (MATCH + 'endings = ["9"]', BUTTER, 259, 250, "as near to max_above_competitor"),
        (MATCH + 'priority = ["max_above_competitor", "min_margin"]', BUTTER, 229, 250, "max_above_competitor"),
        ('rules.priority = ["max_increase", "min_margin"]', {"unit_cost": 2.6}, 230, 260, "max_increase"),
    ],
)
def test_one_cent_past_a_rule_is_caught(settings, columns, lawful, wrong, named):
    assert faults([product(**columns)], [lawful], settings) == []
    (fault,) = faults([product(**columns)], [wrong], settings)
    assert named in fault


@pytest.mark.parametrize(
    ("products", "settings", "lawful", "wrong", "named"),
    [
        # Families
        (family({"price": 49, "unit_cost": 0.2}, {"price": 549, "unit_cost": 4}), "", [49, 549], [549, 549], "held"),
        (family({"price": 190}, {"min_price": 195}), "", [190, 200], [200, 200], "must be held"),
        (family({"price": 190, "unit_cost": 1.95}, {}), "", [200, 200], [190, 200], "min_margin"),
        (family({"price": 49, "unit_cost": 0.2}, {"unit_cost": 2.1}), "", [49, 200], [210, 210], "held"),
        (family({"max_price": 190}, {"locked": True}), "", [190, 200], [190, 190], "locked"),
        (family({"max_price": 190}, {"locked": True}), "", [190, 200], [189, 200], "smallest move"),
        (family({"min_price": 400}, {}), "", [400, 200], [400, 400], "within reach"),
        (family({"unit_cost": 2.1}, {"promotion_from": TODAY}), "", [200, 200], [210, 210], "promotion"),
        (family({}, {"max_price": 210}), "", [210, 210], [211, 211], "max_price"),
        (family({"decided_price": 250}, {}), "", [250, 200], [250, 210], "set by hand"),
        (family({"price": 190, "competitor_price": 180}, {}), ENFORCED_RIVAL, [190, 200], [180, 180], "must be held"),
        (
            family({"region_median": 200.0}, {"region_median": 160.0}),
            ENFORCED_REGIONS,
            [190, 190],
            [168, 168],
            "region",
        ),
        (
            family({"region_median": 180.0}, {"region_median": 140.0}),
            ENFORCED_REGIONS,
            [171, 171],
            [189, 189],
            "region",
        ),
        (family({"price": 150, "last_week": TODAY}, {}), "", [150, 210], [210, 210], "max_increase"),
        (family({"last_week": TODAY}, {}), "", [210, 210], [200, 210], "differing prices"),
        (family({"last_week": RECENT}, {}), "", [200, 210], [210, 210], "last_week"),
        # Gaps
        (SIZES, "", [200, 400], [200, 401], "size_group"),
        (SIZES, 'skus.B.min_size_discount = "2%"', [200, 392], [200, 393], "size_group"),
        (both(SIZES, second={"price": 210}), "", [210, 210], [211, 210], "size_group"),
        (both(SIZES, second={"price": 420}), "", [210, 441], [210, 442], "size_group"),
        (both(SIZES, second={"drained_size": 0.96}), "", [200, 384], [200, 385], "size_group"),
        (both(SIZES, {"deposit_in_price": 8}, {"deposit_in_price": 8}), "", [200, 392], [200, 393], "size_group"),
        (TIERS, TIER_GAP, [180, 200], [181, 200], "tier_gaps"),
        (TIERS, TIER_GAP, [160, 200], [159, 200], "tier_gaps"),
        (
            both(TIERS, {"size": 95, "unit": "g"}, {"size": 100, "unit": "g"}),
            TIER_GAP,
            [171, 200],
            [172, 200],
            "tier_gaps",
        ),
        (both(TIERS, {"min_price": 190}, {"locked": True}), TIER_GAP, [190, 200], [191, 200], "tier_gaps"),
        (both(TIERS, {"price": 190}), f"{TIER_GAP}\nrules.enforce_gaps = true", [180, 200], [190, 200], "enforce_gaps"),
        (
            both(TIERS, {"price": 300}),
            f"{TIER_GAP}\nskus.B.enforce_gaps = true",
            [180, 200],
            [300, 200],
            "enforce_gaps",
        ),
        # Basket guards
        (BASKET, 'categories.Tea.max_index_rise = "1%"', [202, 230], [203, 170], "category Tea"),
        (BASKET, 'rules.max_category_index_rise = "1%"', [202, 202], [170, 203], "category Jam"),
        (
            BASKET,
            'rules.max_category_index_rise = "1%"\ncategories.Tea.max_index_rise = "5%"',
            [210, 202],
            [211, 202],
            "Tea",
        ),
        (BASKET, 'key_items.max_index_rise = "1%"', [202, 230], [203, 170], "key items"),
        (BASKET, 'rules.max_competitor_index = "102%"', [204, 230], [205, 170], "max_competitor_index"),
        (BASKET, 'key_items.max_competitor_index = "90%"', [200, 230], [201, 170], "max_competitor_index"),
        (BASKET, 'rules.max_index_rise_per_year = "1%"', [210, 194], [210, 195], "max_index_rise_per_year"),
        (
            both(BASKET, {"reference_units": 300.0}),
            'rules.max_index_rise_per_year = "0%"',
            [205, 185],
            [205, 186],
            "per_year",
        ),
        (
            both(BASKET, {"reference_price": 190.0}),
            'rules.max_index_rise_per_year = "0%"',
            [205, 195],
            [205, 196],
            "per_year",
        ),
        (both(BASKET, {"unit_cost": 2.1}), 'rules.max_index_rise_per_year = "0%"', [210, 200], [211, 200], "per_year"),
        (BASKET, 'brands.Leaf.max_index_rise = "1%"', [202, 230], [203, 170], "brand Leaf"),
        (BASKET, 'suppliers.Mill.max_units_drop = "1%"', [210, 230], [211, 170], "supplier Mill"),
        (BASKET, 'rules.min_average_margin = "50%"', [210, 190], [210, 189], "min_average_margin"),
        (both(BASKET, {"last_week": RECENT}), 'rules.max_index_rise = "1%"', [200, 202], [200, 203], "max_index_rise"),
        (
            both(BASKET, {"reference_units": 300.0}),
            'rules.max_index_rise_per_year = "0%"',
            [195, 205],
            [195, 206],
            "per_year",
        ),
        (
            both(BASKET, SET_AT_1 | {"unit_cost": 1.05, "reference_price": 220.0, "held": "it is new"}),
            'rules.max_index_rise_per_year = "0%"',
            [200, 210],
            [200, 211],
            "per_year",
        ),
        # Ceilings get tags before margins, however costly those are.
        (
            both(BASKET, {"max_price": 199}, {"unit_cost": 2.2}),
            "rules.max_changes = 1",
            [199, 200],
            [200, 220],
            "max_price",
        ),
    ],
)
def test_a_break_of_a_rule_between_products_is_caught(products, settings, lawful, wrong, named):
    assert faults(products, lawful, settings) == []
    found = faults(products, wrong, settings)
    assert any(named in fault for fault in found), found


@pytest.mark.parametrize(("lawful", "wrong"), [(220, 221), (180, 179)])
def test_an_explicit_gap_holds_on_both_sides(lawful, wrong):
    gaps = [("A", "B", 0.9, 1.1)]
    assert faults(BASKET, [lawful, 200], gaps=gaps) == []
    (fault,) = faults(BASKET, [wrong, 200], gaps=gaps)
    assert "breaks gaps" in fault


@pytest.mark.parametrize(("choice", "most"), [("median", 215), ("lowest", 205), ("dear", 225)])
def test_the_band_is_that_of_the_competitor_that_is_named(choice, most):
    inputs, demand = region([product()], f'rules = {{ max_above_competitor = "0%", competitor = "{choice}" }}')
    offers = {"sku": ["A"] * 3, "competitor": ["Cheap", "Middle", "Dear"], "price": [205, 215, 225]}
    inputs = replace(inputs, competitors=pa.table(offers))
    assert verify_prices(inputs, claimed(inputs, demand, [most])) == []
    (fault,) = verify_prices(inputs, claimed(inputs, demand, [most + 1]))
    assert "max_above_competitor" in fault


def first_price_faults(price, settings="", columns=(), other=(), gaps=()):
    """N is new, and A sells at 2.00."""
    rows = [product("A") | dict(other), product("N", price, first_source="like_products") | dict(columns)]
    return faults(rows, [row["price"] for row in rows], settings, gaps=gaps)


FLAVOUR, NEW = {"family": "f"}, {"first_source": "category"}
ONE_KILO, HALF_A_KILO = ({"size_group": "g", "size": size, "unit": "g"} for size in (1000, 500))


@pytest.mark.parametrize(
    ("settings", "facts", "lawful", "wrong", "named"),
    [
        ('rules.endings = ["9"]', {}, 249, 250, "endings"),
        ("skus.N.max_price = 2.50", {}, 250, 251, "max_price"),
        ("skus.N.min_price = 2.50", {}, 250, 249, "min_price"),
        ('skus.N.min_margin = "60%"', {}, 250, 249, "min_margin"),
        ('rules.max_margin = "60%"', {}, 250, 251, "max_margin"),
        ('rules.max_above_competitor = "0%"', {"columns": {"competitor_price": 250}}, 250, 251, "max_above"),
        ('rules.max_below_competitor = "0%"', {"columns": {"competitor_price": 250}}, 250, 249, "max_below"),
        ('rules.max_region_gap = "10%"', {"columns": {"region_median": 300.0}}, 270, 269, "max_region_gap"),
        ("", {"gaps": [("N", "A", None, 1.25)]}, 250, 251, "gaps"),
        ("", {"gaps": [("N", "A", None, 1.25)], "other": NEW}, 250, 251, "gaps"),
        ("", {"columns": ONE_KILO, "other": HALF_A_KILO}, 400, 401, "size_group"),
        (
            TIER_GAP,
            {"columns": {"tier_group": "g", "tier": "own"}, "other": {"tier_group": "g", "tier": "brand"}},
            180,
            181,
            "tier_gaps",
        ),
        (MATCH, {"columns": {"unit_cost": 2.25, "competitor_price": 229}}, 250, 251, "as near to max_above"),
        (MATCH + 'endings = ["9"]', {"columns": {"unit_cost": 2.25, "competitor_price": 229}}, 259, 250, "endings"),
        ('rules.endings = ["9"]', {"columns": FLAVOUR, "other": FLAVOUR}, 200, 199, "not that of its family"),
        ("skus.N.min_price = 2.10", {"columns": FLAVOUR, "other": FLAVOUR}, 210, 200, "min_price"),
        ("", {"columns": FLAVOUR, "other": FLAVOUR | NEW}, 200, 201, "differ"),
    ],
)
def test_a_first_price_one_cent_past_a_rule_is_caught(settings, facts, lawful, wrong, named):
    assert first_price_faults(lawful, settings, **facts) == []
    (fault,) = first_price_faults(wrong, settings, **facts)
    assert named in fault


@pytest.mark.parametrize(
    ("source", "settings", "lawful", "wrong", "named"),
    [
        ("category", "", [200, 200], [200, 201], "first price"),
        ("family", "rules.max_changes = 1", [210, 210], [210, 200], "differing prices"),
        ("family", "skus.A.locked = true", [200, 200], [200, 210], "differing prices"),
        ("family", 'rules.max_index_rise = "1%"', [202, 202], [203, 203], "max_index_rise"),
        ("category", 'rules.max_index_rise = "1%"', [202, 200], [203, 200], "max_index_rise"),
        ("category", 'rules.max_index_rise_per_year = "1%"', [202, 200], [203, 200], "per_year"),
    ],
)
def test_a_first_price_moves_only_with_its_family_and_takes_no_tag_and_no_place_in_an_index(
    source, settings, lawful, wrong, named
):
    rows = [product("A", family="f"), product("N", first_source=source, family="f" if source == "family" else None)]
    assert faults(rows, lawful, settings, old_price=[200, lawful[1]]) == []
    (fault,) = faults(rows, wrong, settings, old_price=[200, wrong[1]])
    assert named in fault


def test_a_change_keeps_its_gap_to_a_first_price():
    rows, gaps = [product("A"), product("N", **NEW)], [("A", "N", None, 1.05)]
    assert faults(rows, [210, 200], gaps=gaps) == []
    (fault,) = faults(rows, [211, 200], gaps=gaps)
    assert "breaks gaps" in fault


def test_a_price_above_its_competitor_band_gets_a_tag_before_one_below():
    products = both(BASKET, {"competitor_price": 199}, {"competitor_price": 220})
    settings = ENFORCED_RIVAL.replace(" }", ', max_below_competitor = "0%", max_changes = 1 }')
    assert faults(products, [199, 200], settings) == []
    (fault,) = faults(products, [200, 220], settings)
    assert "claim to a tag" in fault


@pytest.mark.parametrize(
    ("ratio", "cross", "slope", "caught"),
    [(0.95, 0, 10, 1), (0.95, -1, 10, 1), (0.95, -100, 10, 0), (0.95, 0, 0, 0), (0.7, -100, 10, 1)],
)
def test_demand_excuses_only_an_enforced_gap_that_is_left_to_the_optimiser(ratio, cross, slope, caught):
    products = [product("A", slope=slope), product("B", locked=True), product("C", units=5.0, cross={"A": cross})]
    settings, gaps = "rules.enforce_gaps = true", [("A", "B", None, ratio)]
    assert len(faults(products, [200, 200, 200], settings, gaps=gaps)) == caught
    assert (plan(products, settings + "\nskus.C.locked = true", gaps=gaps).prices[0] < 200) == caught


def test_a_gap_that_outranks_a_margin_may_keep_a_price_from_its_forced_change():
    products, gaps = [product("A", 200, 2.1), product("B", 190, 2.0)], [("A", "B", None, 1.0)]
    settings = "rules.enforce_gaps = true\nskus.B.max_price = 2.00\n"
    outranking = settings + 'rules.priority = ["gaps", "min_margin"]'
    assert plan(products, outranking, gaps=gaps).prices == [200, 200]
    for order, pairs in ((settings, gaps), (outranking, [])):
        (fault,) = faults(products, [200, 200], order, gaps=pairs)
        assert "claim to a tag" in fault


@pytest.mark.parametrize(
    ("products", "settings", "lawful", "wrong"),
    [
        # No whole price has a margin of exactly 30%.
        (
            family({"price": 80, "unit_cost": 0.6}, {"price": 90, "unit_cost": 0.6}),
            'rules = { min_margin = "30%", max_margin = "30%" }',
            [86, 86],
            [85, 85],
        ),
        # A keeps its own floor, so the family has only the claim of B's margin, and C's is costlier.
        (
            [
                *family({"price": 90, "unit_cost": 0.5, "min_price": 85}, {"price": 80, "unit_cost": 0.82}),
                product("C", 80, 0.99),
            ],
            "rules.max_changes = 1\nskus.C.max_price = 0.99",
            [90, 80, 99],
            [90, 90, 80],
        ),
    ],
)
def test_a_family_whose_prices_differ_goes_by_what_each_member_would_do_alone(products, settings, lawful, wrong):
    assert plan(products, settings).prices == lawful
    assert Enumeration(products, tomllib.loads(settings)).is_best(lawful)
    assert faults(products, wrong, settings)


def test_a_gap_inside_a_family_limits_nothing():
    assert faults(family({"min_price": 400}, {}), [400, 200], gaps=[("A", "B", None, 1.1)]) == []


def test_a_missed_guard_excuses_a_rise_that_a_gap_asks_for():
    products, settings = both(BASKET, {"unit_cost": 2.2}), 'rules.max_index_rise = "0%"'
    assert faults(products, [220, 220], settings, gaps=[("A", "B", None, 1.0)]) == []
    (fault,) = faults(products, [220, 220], settings, gaps=[("A", "B", None, 1.1)])
    assert "max_index_rise" in fault


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [(200, [210, 211], "differing prices"), (200, [210, 200], "differing prices"), (205, [210, 210], "must be held")],
)
def test_a_family_moves_together_or_not_at_all(old, new, named):
    (fault,) = faults([product("A", family="f"), product("B", old, family="f")], new)
    assert named in fault


def test_the_chain_s_budget_counts_every_member_of_a_family():
    products = [product("A", family="f"), product("B", family="f")]
    assert faults(products, [210, 210], budget=1) == ["2 tags change, but max_changes allows 1"]


@pytest.mark.parametrize(
    ("new", "caught"), [([200, 220, 200], []), ([210, 200, 200], ["B"]), ([200, 200, 210], ["A", "B"])]
)
def test_a_forced_change_waits_only_for_costlier_ones(new, caught):
    products = [product("A", unit_cost=2.1), product("B", unit_cost=2.2), product("C")]
    assert [fault[0] for fault in faults(products, new, "rules.max_changes = 1")] == caught


def test_a_missed_guard_excuses_no_rise_by_choice():
    products, settings = [product("A", unit_cost=2.3), product("B", min_price=200)], 'rules.max_index_rise = "1%"'
    assert faults(products, [230, 200], settings) == []
    (fault,) = faults(products, [230, 201], settings)
    assert "max_index_rise" in fault


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"sku": ["B"]}, "once each"),
        ({"old_price": [199]}, "baseline"),
        ({"new_price": [210.5]}, "whole minor units"),
        ({"new_price": pa.array([None], pa.int64())}, "new_price is missing"),
        ({"units_after": [float("nan")]}, "units_after is missing"),
    ],
)
def test_a_table_that_does_not_fit_the_shelf_is_refused(columns, named):
    (fault,) = faults([product()], [210], **columns)
    assert named in fault


def test_the_check_shares_no_code_with_the_formulation_or_the_solver():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in Path(verification.__file__).parent.glob("*.py")]
    imported = {node.module for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    of_rules = {name for name in imported if name.startswith(("priceopt.rules", "priceopt.solver"))}
    assert {".".join(name.split(".")[:3]) for name in of_rules} == {verification.__name__}
