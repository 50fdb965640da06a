"""Limits that look beyond the week: reference prices, promotions, and the evidence for a move."""

from datetime import timedelta

import pytest

from tests.rules.shop import WEEK, plan, product, wanting


@pytest.mark.parametrize(("reference", "new"), [(200.0, 230), (170.0, 212), (160.0, 200), (100.0, 200)])
def test_a_price_rises_at_most_a_quarter_above_its_reference_and_is_never_forced_back(reference, new):
    row = plan([product(reference_price=reference)])["A"]
    assert (row["new_price"], row["rule"]) == (new, "max_increase" if new == 230 else "max_increase_per_year")


def test_a_price_past_its_yearly_limit_may_move_back_part_of_the_way():
    assert plan([wanting(190, reference_price=100.0)]).prices == [190]


def test_a_weekly_limit_above_the_default_yearly_one_is_not_cut_short():
    assert plan([product()], 'rules.max_increase = "40%"').prices == [280]


def test_the_yearly_index_uses_the_reference_week_s_prices_and_units():
    products = [
        product("A", reference_price=200.0, reference_units=100.0),
        product("B", 202, units=5, locked=True, reference_price=200.0, reference_units=300.0),
    ]
    row = plan(products, 'rules.max_index_rise_per_year = "1%"')["A"]
    assert (row["new_price"], row["rule"]) == (202, "max_index_rise_per_year")


def test_an_index_past_its_yearly_cap_forces_no_cut_and_allows_no_rise():
    result = plan([product(reference_price=190.0)], 'rules.max_index_rise_per_year = "1%"')
    assert (result.prices, result.warnings) == ([200], {})


def test_a_weekly_cap_without_a_yearly_one_says_what_it_compounds_to():
    assert "68% in a year" in plan([product()], 'rules.max_index_rise = "1%"').warnings["weekly cap compounds"]
    assert not plan([product()], 'rules = { max_index_rise = "1%", max_index_rise_per_year = "2%" }').warnings


@pytest.mark.parametrize(("weeks", "prices"), [(-1, [200, 200]), (0, [200, 200]), (4, [200, 200]), (5, [230, 190])])
def test_nothing_changes_by_choice_during_a_promotion_or_just_before_it(weeks, prices):
    start = WEEK.monday + timedelta(weeks=weeks)
    assert plan([product("A", promotion_from=start), wanting(190, "B", promotion_from=start)]).prices == prices


def test_a_margin_waits_for_a_promotion_and_a_floor_does_not():
    start = WEEK.monday + timedelta(weeks=1)
    result = plan(
        [product("A", unit_cost=2.1, promotion_from=start), product("B", min_price=205, promotion_from=start)]
    )
    assert result.prices == [200, 205]
    assert "A: " in result.warnings["forced change waits for a promotion"]


def test_a_move_goes_no_further_than_its_evidence():
    result = plan([product("A", max_rise=0.07), wanting(150, "B", max_cut=0.02)])
    assert result.prices == [214, 196]
    assert result.table["rule"].to_pylist() == ["evidence", "evidence"]


def test_a_change_must_earn_more_than_the_noise_in_the_fit_which_is_no_real_cost():
    result = plan([wanting(210, "A", hurdle=1.5), wanting(220, "B", hurdle=1.5)])
    assert (result.prices, result["A"]["rule"]) == ([200, 220], "noise")
    assert result.formulation.gain(result.solution) == pytest.approx(4.0)
