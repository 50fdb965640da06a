"""Moves in cost reach the shelf, and a tag has weeks to pay for itself."""

from datetime import timedelta

import pytest

from priceopt.planning.summary import summarise
from priceopt.rules.cost_moves import unanswered_cost_moves
from tests.rules.shop import WEEK, plan, product, wanting
from tests.shop import planned, run, write_next_week, write_shop

HALF = '[rules]\nmin_pass_through = "50%"\n'


def unjudged(cost, **columns):
    """Its price of 2.00 was set at a cost of 1.00, and demand has nothing to say of it."""
    then = {"cost_when_set": 1.0, "vat_when_set": 0.0}
    return product(**{"unit_cost": cost, "held": "too few sales"} | then | columns)


@pytest.mark.parametrize(
    ("row", "more", "new"),
    [
        (unjudged(1.08), "", 208),
        (unjudged(0.9), "", 190),
        (unjudged(1.029), "", 200),
        (unjudged(1.03), "", 203),
        (unjudged(1.04), 'min_change = "5%"', 200),
        (unjudged(1.08), 'endings = ["9"]', 209),
        (unjudged(1.08, max_price=205), "", 205),
        (unjudged(1.0, vat_rate=0.1), "", 210),
        (unjudged(1.0, deposit_in_price=25), "", 213),
        (unjudged(0.104, price=20, cost_when_set=0.1), "", 20),
        (unjudged(1.2, family="F"), 'max_forced_change = "5%"', 210),
        (unjudged(1.08, locked=True), "", 200),
        (unjudged(0.9, promotion_from=WEEK.monday + timedelta(weeks=2)), "", 200),
        (unjudged(1.08), 'endings = ["99"]\npriority = ["endings", "min_pass_through"]', 200),
    ],
)
def test_a_share_of_a_move_in_cost_reaches_the_price(row, more, new):
    assert plan([row], HALF + more).prices == [new]


def test_the_optimiser_may_pass_on_more():
    result = plan([wanting(220, unit_cost=1.08, cost_when_set=1.0, vat_when_set=0.0)], HALF)
    assert (result.prices, result["A"]["outcome"], result["A"]["rule"]) == ([220], "forced", "min_pass_through")


@pytest.mark.parametrize(("cost", "new", "outcome"), [(0.7, 175, "forced"), (0.9, 225, "changed"), (0.2, 200, "held")])
def test_the_maximum_margin_mirrors_the_minimum(cost, new, outcome):
    row = plan([product(unit_cost=cost)], '[rules]\nmax_margin = "60%"')["A"]
    assert (row["new_price"], row["outcome"]) == (new, outcome)


@pytest.mark.parametrize(("weeks", "left", "new"), [(1, None, 200), (13, None, 210), (13, 4, 200), (13, 6, 210)])
def test_a_tag_pays_back_over_the_weeks_that_its_price_can_stand(weeks, left, new):
    row = wanting(210, last_week=left and (WEEK + (left - 1)).monday)  # The change earns 1.00 a week.
    assert plan([row], f"[rules]\ntag_cost = 5\ntag_payback_weeks = {weeks}").prices == [new]


def test_a_line_that_has_ended_gets_no_tag_and_limits_nothing():
    ended = product("A", unit_cost=2.2, family="F", last_week=(WEEK + -1).monday)
    result = plan(
        [ended, wanting(220, "B", family="F")], '[rules]\nmax_index_rise = "5%"', gaps=[("B", "A", None, 1.0)]
    )
    assert (result.prices, result["A"]["rule"]) == ([200, 210], "last_week")


def test_members_without_evidence_or_on_clearance_do_not_hold_their_family():
    rows = [
        wanting(220, "A", family="F"),
        product("B", units=0.0, slope=0.0, family="F", held="it has not sold", max_rise=0.0),
        product("C", 150, family="F", held="it is being cleared", last_week=(WEEK + 2).monday),
    ]
    assert plan(rows).prices == [220, 220, 150]


def test_a_gap_to_a_member_on_clearance_does_not_drag_its_family_down():
    rows = [wanting(200, "A", family="F"), product("C", 150, family="F", locked=True, last_week=WEEK.monday)]
    assert plan(rows, "[rules]\nenforce_gaps = true", gaps=[("A", "C", None, 1.0)]).prices == [200, 150]


def test_a_cut_out_of_season_makes_no_room_in_the_yearly_index():
    ice = product("A", units=1.0, slope=1.0, reference_price=200.0, reference_units=1000.0)
    soup = wanting(230, "B", reference_price=200.0, reference_units=10.0)
    assert plan([ice, soup], '[rules]\nmax_index_rise_per_year = "1%"').prices[1] <= 202


def test_the_room_that_a_held_product_s_cost_made_is_kept_for_it():
    cola = unjudged(1.1, reference_price=220.0)
    assert plan([cola, wanting(230, "B")], '[rules]\nmax_index_rise_per_year = "0%"').prices == [200, 200]


def test_a_forced_rise_that_sells_nothing_sends_its_substitutes_no_more():
    """A sells 100 at 2.00 and none at 2.10, and half of what it loses goes to B."""
    rows = [product("A", slope=1000.0, min_price=280), product("B", locked=True, cross={"A": -500.0})]
    assert plan(rows)["B"]["units_after"] == pytest.approx(150)


def test_the_cost_moves_that_no_price_answered_are_listed_with_what_they_cost(folder_root):
    run(write_shop(folder_root, max_changes=0))
    run(write_next_week(folder_root, WEEK + 1, costs={"A": 0.44, "B": 0.405}), week=WEEK + 1)
    write_next_week(folder_root, WEEK + 2, {"D": "2.20"}, {"A": 0.44, "B": 0.405, "C": 0.3, "D": 0.44})
    week = planned(folder_root, week=WEEK + 2)[1]
    rows = unanswered_cost_moves(week.prices["North"], week.settings.money)
    assert rows["sku"].to_pylist() == ["C", "A"]
    figures = rows.select(["margin_then", "margin_now", "weekly_cost"]).to_pylist()
    assert [list(row.values()) for row in figures] == [pytest.approx([0.8, 0.85, -40]), pytest.approx([0.8, 0.78, 32])]


def sources(rows, settings=""):
    result = plan(rows, settings)
    summary = summarise(result.formulation, result.solution, result.table)
    return [
        each / summary.uplift for each in (summary.from_costs, summary.from_dearer_basket, summary.from_better_prices)
    ]


def test_the_uplift_is_split_by_where_it_comes_from():
    assert sources([wanting(220, unit_cost=1.1, cost_when_set=1.0, vat_when_set=0.0)], HALF) == pytest.approx([1, 0, 0])
    assert sources([wanting(220, "A"), wanting(220, "B")]) == pytest.approx([0, 1, 0])
    level = sources([wanting(220, "A"), wanting(180, "B")], '[rules]\nmax_index_rise = "0%"')
    assert level == pytest.approx([0, 0, 1], abs=0.05)
