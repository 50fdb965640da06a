"""One product in doubt is held, and the rest is published."""

import pytest

from priceopt.report import render_report, summary_markdown
from priceopt.safeguards import check_week
from priceopt_flows.release import SanityError, approve_run, release
from tests.commands import call
from tests.shop import (
    WEEK,
    live_prices,
    planned,
    rows_of,
    run,
    write,
    write_baseline,
    write_costs,
    write_next_week,
    write_settings,
    write_shop,
)


@pytest.fixture
def root(folder_root):
    """A and B have gone to 2.20. C and D are next."""
    run(write_shop(folder_root), ["North"])
    return folder_root


def live(root, weeks, price="2.00", cost=0.4):
    """Publish a week with this price and cost for C, and return C's row."""
    week = WEEK + weeks
    assignment, plan = planned(write_next_week(root, week, {"C": price}, {"C": cost}), ["North"], week)
    assert release(assignment, plan).state == "Published"
    return rows_of(plan)["C"]


@pytest.mark.parametrize(
    ("price", "cost", "rule", "words"),
    [
        ("2.00", 0.8, "doubtful_cost", "its cost went from 0.40 to 0.80 at a price of 2.00"),
        ("2.00", 0.2, "doubtful_cost", "its cost went from 0.40 to 0.20"),
        ("200.00", 0.4, "doubtful_price", "its price went from 2.00 to 200.00"),
        ("0.20", 0.4, "doubtful_price", "its price went from 2.00 to 0.20"),
        ("1.69", 0.4, "probable_offer", "from 2.00 to 1.69 with no such fall in its cost, so it is probably on offer"),
        ("1.00", 0.4, "probable_offer", "probably on offer"),
    ],
)
def test_it_is_held_with_its_given_values_and_poisons_no_figure(root, price, cost, rule, words):
    row = live(root, 1, price, cost)
    assert (row["outcome"], row["rule"], words in row["reason"]) == ("held", rule, True)
    assert (row["old_price"], row["new_price"], row["unit_cost"]) == (*[round(100 * float(price))] * 2, cost)
    assert row["profit_before"] == pytest.approx(400 * 1.6)
    assert live_prices(root, WEEK + 1) == {("North", "D"): "2.20"}


@pytest.mark.parametrize(("price", "cost"), [("1.70", 0.4), ("1.50", 0.3), ("2.90", 0.4), ("2.00", 0.7)])
def test_ordinary_moves_are_not_held(root, price, cost):
    assert live(root, 1, price, cost)["outcome"] == "changed"


@pytest.mark.parametrize("setting", ['max_decrease = "30%"', "max_price = 1.80"])
def test_a_products_own_rules_can_explain_a_fall(root, setting):
    write_settings(root, f"[skus.C]\n{setting}")
    assert live(root, 1, "1.50")["outcome"] == "changed"


@pytest.mark.parametrize(("price", "cost", "weeks"), [("2.00", 0.8, 2), ("3.70", 0.4, 2), ("1.50", 0.4, 4)])
def test_a_hold_ends_once_the_value_has_lasted(root, price, cost, weeks):
    write_settings(root, 'max_decrease_per_year = "90%"')
    assert [live(root, 1 + week, price, cost)["outcome"] == "held" for week in range(weeks + 1)] == [
        *[True] * weeks,
        False,
    ]


def test_a_locked_product_s_doubt_is_recorded_so_an_approved_cost_jump_stops_no_later_week(root):
    write_settings(root, "[skus.C]\nlocked = true")
    with pytest.raises(SanityError) as stopped:
        live(root, 1, cost=0.04)
    approve_run(root, WEEK + 1, stopped.value.run)
    assert [live(root, weeks, cost=0.04)["rule"] for weeks in (2, 3)] == ["doubtful_cost", "locked"]


def test_any_fall_during_a_promotion_is_an_offer_and_makes_no_room_under_a_cap(root):
    write_settings(root, 'max_index_rise_per_year = "7%"\nmax_decrease = "10%"')
    write(root, "inputs/promotions.csv", "sku,from_week,to_week", [f"C,{WEEK + 1},{WEEK + 1}"])
    plan = planned(write_next_week(root, WEEK + 1, {"C": "1.80"}), ["North"], WEEK + 1)[1]
    assert rows_of(plan)["C"]["rule"] == "probable_offer"
    assert plan.regions[0].summary.yearly_index_before == pytest.approx(0.07)


def test_an_offer_in_one_region_forces_no_cut_in_another(folder_root):
    run(write_shop(folder_root, 'max_region_gap = "5%"\nenforce_gaps = true'))
    path = f"inputs/{WEEK + 1}/baseline.csv"
    write_next_week(folder_root, WEEK + 1).write(path, folder_root.read(path).replace(b"North,C,2.00", b"North,C,1.50"))
    assert "forced change" not in {notice.kind for notice in check_week(folder_root, WEEK + 1).notices}
    row = rows_of(planned(folder_root, ["South"], WEEK + 1)[1])["C"]
    assert (row["outcome"], row["new_price"]) == ("changed", 210)


def test_offers_on_last_week_s_changes_do_not_make_the_baseline_stale(root):
    write_next_week(root, WEEK + 1, {"A": "1.50", "B": "1.50"})
    assert run(root, ["North"], WEEK + 1).state == "Published"


def test_a_value_that_keeps_changing_does_not_last_and_a_correction_ends_the_hold(root):
    assert [live(root, weeks, cost=cost)["outcome"] for weeks, cost in enumerate([0.8, 1.6, 0.8, 0.42], 1)] == [
        *["held"] * 3,
        "changed",
    ]


def test_a_case_cost_of_the_first_week_can_be_corrected_at_once(folder_root):
    write_costs(write_shop(folder_root), C=4.8)
    assert [doubt.kind for doubt in planned(folder_root)[1].doubts] == ["forced change out of reach"] * 2
    run(folder_root)
    assert live(folder_root, 1)["outcome"] == "changed"


def test_so_can_a_price_that_was_ten_times_too_high(folder_root):
    write_baseline(write_shop(folder_root, '[limits]\nuplift = "1000%"'), C="20.00")
    run(folder_root)
    assert live(folder_root, 1)["outcome"] == "changed"


@pytest.mark.parametrize(("price", "cost", "held"), [("20.00", 0.4, True), ("20.00", 4, False), ("2.00", 0.04, False)])
def test_in_its_first_week_a_price_is_held_if_both_it_and_its_markup_are_far_out(folder_root, price, cost, held):
    write_baseline(write_shop(folder_root), C=price)
    write_costs(folder_root, C=cost)
    write(folder_root, "inputs/demand/North/intercepts.csv", "sku,intercept", ["A,1600", "B,1200", "C,4100", "D,400"])
    row = rows_of(planned(folder_root, ["North"])[1])["C"]
    assert (row["rule"] == "doubtful_price", row["old_price"] == row["new_price"]) == (held, held)
    assert ("its price of 20.00 is 50 times its cost" in row["reason"]) == held


def test_such_a_price_is_believed_once_it_has_lasted(folder_root):
    write_baseline(write_shop(folder_root, '[limits]\nuplift = "1000%"'), C="20.00")
    run(folder_root)
    assert [live(folder_root, weeks, "20.00")["rule"] == "doubtful_price" for weeks in (1, 2)] == [True, False]


def test_check_plan_and_report_give_the_same_doubts(root):
    write_next_week(root, WEEK + 1, {"A": "2.00", "B": "2.00", "D": "1.50"}, {"C": 40})
    plan, before = planned(root, week=WEEK + 1)[1], root.files()
    kinds = {"stale baseline", "cost jump", "doubtful cost", "probable offer"}
    # The South has no earlier week, so there it is the margin that holds C.
    assert {doubt.kind for doubt in plan.doubts} == {*kinds, "forced change out of reach"}
    checked, shown = (
        call("check", root.location, "--week", WEEK + 1, status=2),
        call("plan", root.location, "--week", WEEK + 1),
    )
    assert all(doubt.message in text for doubt in plan.doubts for text in (checked.err, shown.err))
    assert "would not publish this plan without approval: stale baseline, cost jump." in shown.out
    assert root.files() == before
    for text in (render_report(plan), summary_markdown(plan)):
        assert text.index("lacks 2 of the 2 changes") < text.index("probably on offer") < text.index("What changes")
