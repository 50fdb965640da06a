"""Rules for a region or a chain as a whole."""

import pytest

from priceopt.rules import allot_budget, chain_budget, formulate, rule_costs
from priceopt.settings import Settings
from tests.rules.shop import plan, priced, product, region, wanting


@pytest.mark.parametrize(("setting", "budget", "tags"), [('"50%"', None, 2), ("3", 1, 1), ("3", 4, 3), ("0", None, 0)])
def test_the_tag_budget_is_a_count_or_a_share_and_the_chain_may_lower_it(setting, budget, tags):
    result = plan([product(sku) for sku in "ABCDE"], f"rules.max_changes = {setting}", budget)
    assert result.prices.count(230) == result.formulation.max_changes == tags


def test_a_change_must_pay_for_its_tag():
    result = plan([wanting(210, "A"), wanting(220, "B")], "rules.tag_cost = 1.50")
    assert result.prices == [200, 220]
    assert result["A"]["reason"] == "at 2.10 it would earn 1.00 a week; relabelling costs 1.50 (tag_cost)"


def test_the_index_may_rise_by_exactly_its_cap():
    row = plan([product("A"), product("B", locked=True, units=300)], 'rules.max_index_rise = "1%"')["A"]
    assert (row["new_price"], row["rule"]) == (208, "max_index_rise")


def test_a_cut_can_pay_for_a_rise_under_the_index_cap():
    result = plan([product("A"), wanting(200, "B")], 'rules.max_index_rise = "0%"')
    assert result.prices == [230, 170]
    assert "makes room for other changes under the cap on the price index" in result["B"]["reason"]


def test_total_units_may_drop_by_exactly_their_limit():
    row = plan([product()], 'rules.max_units_drop = "1%"')["A"]
    assert (row["new_price"], row["rule"]) == (210, "max_units_drop")


@pytest.mark.parametrize(("weight", "new"), [("0%", 220), ("40%", 200), ("100%", 170)])
def test_revenue_can_be_blended_into_the_objective(weight, new):
    assert plan([wanting(220)], f'rules.revenue_weight = "{weight}"').prices == [new]


def test_cuts_make_up_for_forced_rises_where_they_can():
    result = plan([product("A", unit_cost=2.2), product("B")], 'rules.max_index_rise = "0%"')
    assert result.prices[0] >= 220
    assert sum(result.prices) == 400
    assert not result.formulation.missed_guards


def test_a_guard_that_cannot_be_met_gives_way_as_little_as_it_can():
    products = [product("A", unit_cost=2.2, units=800), product("B", units=150), product("C", units=50)]
    result = plan(products, 'rules = { max_index_rise = "1%", max_changes = 2 }')
    assert result.prices == [220, 170, 200]
    assert "is 1.00%" in result.warnings["basket guard cannot be met"]
    assert "no better than 5.75%" in result.warnings["basket guard cannot be met"]


@pytest.mark.parametrize(("setting", "tags"), [(None, None), (7, 7), ("5%", 49)])
def test_the_chain_budget_is_a_count_or_a_share_of_all_prices(setting, tags):
    assert chain_budget(Settings.model_validate({"chain": {"max_changes": setting}}), 999) == tags


def chain_prices(shelves, tags, settings=""):
    regions = [region(products, settings, name) for name, products in shelves.items()]
    budgets = allot_budget([formulate(*each) for each in regions], tags).budgets
    assert sum(budgets) <= tags
    return [priced(*each, budget).prices for each, budget in zip(regions, budgets, strict=True)]


def test_the_chain_s_tags_go_where_they_earn_most():
    shelves = {"North": [wanting(230, "A"), wanting(225, "B")], "South": [wanting(220, "A"), wanting(210, "B")]}
    assert chain_prices(shelves, 2) == [[230, 225], [200, 200]]
    assert chain_prices(shelves, 2, "regions.North.max_changes = 1") == [[230, 200], [220, 200]]


def test_the_chain_s_costliest_forced_changes_go_first():
    shelves = {
        "North": [product("A", unit_cost=2.01), product("B", unit_cost=2.2)],
        "South": [product("A", unit_cost=2.1), product("B", units=900)],
    }
    assert chain_prices(shelves, 2) == [[200, 230], [230, 200]]


def test_tags_too_few_for_a_forced_family_are_not_wasted():
    shelves = {"North": [product(sku, unit_cost=2.1, family="f") for sku in "AB"], "South": [product()]}
    assert chain_prices(shelves, 1) == [[200, 200], [230]]


def test_a_chain_budget_too_small_for_the_guards_does_not_stop_the_week():
    shelf = [product("A", unit_cost=2.1), product("B")]
    assert chain_prices({"North": shelf, "South": shelf}, 2, 'rules.max_index_rise = "0%"') == [[210, 200]] * 2


def test_a_region_that_cannot_meet_its_cap_leaves_the_spare_tag_to_one_that_can():
    shelves = {"North": [product("A", unit_cost=2.2)], "South": [product("A", unit_cost=2.1), product("B")]}
    north, south = chain_prices(shelves, 3, 'rules.max_index_rise = "0%"')
    assert (north, sum(south)) == ([220], 400)


def test_a_cut_that_a_missed_cap_asks_for_says_so():
    result = plan([product("A", unit_cost=2.2, units=800), product("B")], 'rules.max_index_rise = "0%"')
    assert result.formulation.missed_guards == ("max_index_rise",)
    assert result["B"]["reason"].endswith("the cap on the price index (max_index_rise) asks for it")


def test_each_category_keeps_its_own_cap():
    products = [product("A", category="Dairy"), product("B", category="Tea"), product("C")]
    result = plan(products, 'rules.max_category_index_rise = "2%"\ncategories.Tea.max_index_rise = "5%"')
    assert result.prices == [204, 210, 230]
    assert "the price index of category Dairy (max_category_index_rise)" in result["A"]["reason"]


def test_key_items_have_a_cap_of_their_own():
    assert plan([product("A", key_item=True), product("B")], 'key_items.max_index_rise = "1%"').prices == [202, 230]


@pytest.mark.parametrize(("theirs", "enforce", "new"), [(210, "false", 210), (190, "false", 200), (190, "true", 190)])
def test_a_competitor_index_covers_known_prices_and_asks_for_cuts_only_if_enforced(theirs, enforce, new):
    settings = f'rules = {{ max_competitor_index = "100%", enforce_competitor = {enforce} }}'
    assert plan([product("A", competitor_price=theirs), product("B")], settings).prices == [new, 230]


def test_the_report_is_told_what_a_cap_costs():
    capped, free = plan([product()], 'rules.max_index_rise = "1%"'), plan([product()])
    cost = free.total("contribution") - capped.total("contribution")
    assert rule_costs(capped.formulation, capped.solution, capped.table) == {"weekly index caps": pytest.approx(cost)}


def test_a_missed_competitor_index_stops_no_product_that_is_not_in_it():
    settings = 'rules = { max_competitor_index = "95%", enforce_competitor = true }'
    assert plan([product("A", min_price=200, competitor_price=200), product("B")], settings).prices == [200, 230]
