"""Limits on one price against another, and the bands around competitors' and other regions' prices."""

import pytest

from priceopt.rules import shelf_notices
from tests.rules.shop import plan, product, region, wanting

TIERS = 'tier_gaps = [{ lower = "own", higher = "brand", at_least = "10%", at_most = "40%" }]'


def pack(row, size, unit="ml"):
    return row | {"size": float(size), "unit": unit, "size_group": "cola"}


def tier(row, name, **columns):
    return row | {"tier_group": "tea", "tier": name, **columns}


@pytest.mark.parametrize(("discount", "new"), [("0%", 400), ("2%", 392)])
def test_a_larger_pack_costs_no_more_per_unit(discount, new):
    products = [pack(product("Large", 380), 1, "l"), pack(product("Small", locked=True), 500)]
    row = plan(products, f'rules.min_size_discount = "{discount}"')["Large"]
    assert (row["new_price"], row["rule"]) == (new, "size_group")
    assert "the size gap to SKU Small" in row["reason"]


def test_a_smaller_pack_costs_no_more_than_a_larger():
    assert plan([pack(product("A"), 500), pack(product("B", 210, locked=True), 750)]).prices == [210, 210]


def test_one_product_moves_at_a_loss_to_make_room_for_another():
    result = plan([pack(product("Large", 400), 1000), pack(wanting(200, "Small"), 500)])
    assert result.prices == [460, 230]
    assert "makes room for other changes under the size gap to SKU Large" in result["Small"]["reason"]


def test_a_deposit_is_left_out_of_a_size_gap_and_of_the_margin():
    deposit = {"deposit": 25, "deposit_in_price": 25}
    products = [pack(product("A", 400, **deposit), 1000), pack(product("B", 225, locked=True, **deposit), 500)]
    assert plan(products).prices == [425, 225]
    assert plan([product(unit_cost=1.9, held="it is new", **deposit)]).prices == [215]


@pytest.mark.parametrize(("best", "new"), [(300, 216), (110, 144)])
def test_the_own_label_stays_within_its_distance_of_the_brand(best, new):
    products = [tier(wanting(best, "A", 190, 0.2), "own"), tier(product("B", 240, locked=True), "brand")]
    assert plan(products, f'{TIERS}\nrules.max_decrease = "40%"').prices == [new, 240]


def test_tiers_are_compared_per_unit_where_both_sizes_are_known():
    own, brand = product("A", 400), product("B", 240, locked=True)
    assert (
        plan([tier(own, "own", size=1.0, unit="kg"), tier(brand, "brand", size=500.0, unit="g")], TIERS).prices[0]
        == 432
    )


def test_a_broken_gap_may_stay_but_not_widen_and_is_listed():
    result = plan([product("A", 300), product("B", max_price=210)], gaps=[("A", "B", None, 1.2)])
    assert result.prices == [315, 210]
    assert "A costs more than 1.2 times B" in result.warnings["rule broken today"]


@pytest.mark.parametrize(("locked", "prices"), [("B", [240, 200]), ("A", [300, 250]), ("AB", [300, 200])])
def test_an_enforced_gap_is_mended_by_whichever_product_can_move(locked, prices):
    products = [product("A", 300, locked="A" in locked), product("B", locked="B" in locked)]
    result = plan(products, "rules.enforce_gaps = true", gaps=[("A", "B", None, 1.2)])
    assert result.prices == prices
    assert ("gap cannot be kept" in result.warnings) == (locked == "AB")


def test_the_other_product_follows_a_forced_change_or_else_the_gap_gives_way():
    forced, gaps = product("A", min_price=220, held="it is new"), [("A", "B", None, 1.0)]
    assert plan([forced, wanting(200, "B")], gaps=gaps).prices == [220, 220]
    result = plan([forced, wanting(200, "B")], "rules.max_changes = 1", gaps=gaps)
    assert result.prices == [220, 200]
    assert "A against B" in result.warnings["gap cannot be kept"]


def test_gaps_that_no_prices_can_keep_are_named_without_solving():
    gaps = [("A", "B", None, 0.9), ("B", "C", None, 0.9), ("A", "C", 0.95, None), ("C", "D", None, 0.5)]
    inputs, _ = region([product(sku) for sku in "ABCD"], gaps=gaps)
    [message] = [notice.message for notice in shelf_notices(inputs) if notice.kind == "gaps contradict"]
    assert all(f"{sku} costs more than" in message for sku in "ABC")
    assert "times D" not in message


@pytest.mark.parametrize(
    ("median", "enforce", "new"), [(200.0, "false", 220), (170.0, "false", 200), (170.0, "true", 187)]
)
def test_a_price_stays_near_the_other_regions(median, enforce, new):
    settings = f'rules = {{ max_region_gap = "10%", enforce_gaps = {enforce} }}'
    assert plan([product(region_median=median)], settings).prices == [new]


@pytest.mark.parametrize(("best", "enforce", "new"), [(180, "false", 180), (250, "false", 200), (250, "true", 150)])
def test_a_price_far_outside_its_competitor_band_moves_toward_it_and_is_reported(best, enforce, new):
    settings = f'rules = {{ max_above_competitor = "0%", enforce_competitor = {enforce} }}'
    result = plan([wanting(best, competitor_price=150)], settings)
    kind, words = ("forced change", "to 1.50") if enforce == "true" else ("rule broken today", "above the 1.50")
    assert (result.prices, words in result.warnings[kind]) == ([new], True)


def test_endings_are_not_blamed_for_what_a_competitor_band_does():
    row = plan([wanting(196, competitor_price=175)], 'rules.max_above_competitor = "0%"')["A"]
    assert (row["new_price"], row["rule"]) == (200, "max_above_competitor")


@pytest.mark.parametrize(("median", "new"), [(196.0, 196), (196.5, 200)])
def test_an_enforced_band_never_forces_a_price_out_of_its_other_side(median, new):
    settings = 'rules = { max_region_gap = "0%", enforce_gaps = true, min_change = "10%" }'
    assert plan([product(region_median=median)], settings).prices == [new]
