"""Decisions: at an approval, in the week's inputs, and across reruns. The shop's plan takes A and B to 2.20."""

import re
from unittest.mock import patch

import numpy as np
import pyarrow.compute as pc
import pytest

from priceopt.errors import InputError
from priceopt.inputs import read_settings
from priceopt.planning import approve, reject
from priceopt.publishing import OvertakenError, audit, deliver, live_revision, read_plan, store_run, verdicts
from priceopt.report import render_report, summary_markdown
from priceopt.safeguards import check_week
from priceopt.sample import write_sample
from priceopt_flows.release import restore
from tests.shop import (
    WEEK,
    everywhere,
    live_prices,
    planned,
    rows_of,
    run,
    sent,
    tags,
    write,
    write_baseline,
    write_costs,
    write_next_week,
    write_shop,
)

HEADER = "region,sku,price,note"


def stored(root, week=WEEK):
    assignment, plan = planned(root, week=week)
    return store_run(root, plan, assignment.context).run


def decide(root, name, *rows, week=WEEK, **who):
    feeds = read_settings(root).feeds
    approval = approve(root, week, name, feeds, "\n".join([HEADER, *rows]), **who)
    deliver(root, week, feeds)
    return approval


def file(root, *rows):
    write(root, f"inputs/{WEEK}/decisions.csv", HEADER, rows)


def broken(notices):
    return " ".join(each.message for each in notices if each.kind == "decision breaks a rule")


def test_an_approval_changes_just_those_lines_and_a_rerun_publishes_nothing(any_root):
    name = stored(write_shop(any_root))
    write_costs(any_root, D=1.0)  # What becomes of the inputs meanwhile does not matter.
    approval = decide(any_root, name, ",A,,Not before Christmas", "North,B,2.10,", by=" Pricing ", note="Seen")
    assert (approval.lines, approval.notices) == (3, ())
    assert tags(any_root) == sorted([*sent(1, ["North"], B="2.10"), *sent(1, ["South"], B="2.20")])
    write_costs(any_root)
    assert run(any_root).state == run(any_root, ["South"]).state == "Unchanged"
    assert not decide(any_root, name, ",A,,Not before Christmas", "North,B,2.10,", by="Pricing", note="Seen").lines
    [verdict] = verdicts(any_root, WEEK)
    assert (verdict.by, verdict.note, verdict.run, verdict.published) == ("Pricing", "Seen", name, approval.run.run)
    assert [(each.region, each.sku, each.price) for each in verdict.decisions] == [
        ("North", "A", None),
        ("North", "B", 210),
        ("South", "A", None),
    ]
    assert audit(any_root, WEEK)[1] == []

    plan = read_plan(any_root, approval.run)
    assert [rows_of(plan)["A"][name] for name in ("outcome", "rule", "reason")] == [
        "held",
        "decision",
        "the price was kept by hand: Not before Christmas",
    ]
    # B earns 300 * (1.9 * 1.7 - 2 * 1.6) in the North and 12 in the South, where the plan earned 56.
    for text in (render_report(plan), summary_markdown(plan)):
        assert all(words in text for words in ("2 new tags", "+€21.00 a week", "Edited by hand", "€35.00 a week less"))
        assert "**Proven optimal**" not in text


def test_a_rerun_on_new_inputs_keeps_the_decisions_and_plans_around_them(folder_root):
    decide(folder_root, stored(write_shop(folder_root)), ",A,,", ",B,2.10,")
    write_costs(folder_root, D=0.6)
    assert run(folder_root).state == "Published"
    assert live_prices(folder_root) == everywhere(B="2.10", D="2.30")
    # A later word on the same product, about the live run.
    decide(folder_root, live_revision(folder_root, WEEK).regions["North"].run, ",B,,")
    assert (live_prices(folder_root), run(folder_root).state) == (everywhere(D="2.30"), "Unchanged")
    restore(folder_root, WEEK, 0, ())
    run(folder_root)
    assert live_prices(folder_root) == everywhere(D="2.30")
    run(write_next_week(folder_root, WEEK + 1, costs={"D": 0.6}), week=WEEK + 1)
    assert live_prices(folder_root, WEEK + 1) == everywhere(A="2.20", B="2.20")


def test_two_managers_decisions_add_up_and_a_plain_approval_undoes_neither(folder_root):
    name = stored(write_shop(folder_root))
    decide(folder_root, name, "North,A,,")
    decide(folder_root, name, "South,B,2.10,")
    assert live_prices(folder_root) == {("North", "B"): "2.20", ("South", "A"): "2.20", ("South", "B"): "2.10"}
    with pytest.raises(OvertakenError):
        decide(folder_root, name)
    assert (run(folder_root).state, len(verdicts(folder_root, WEEK))) == ("Unchanged", 2)


def test_a_decision_that_changes_no_live_price_still_binds_the_reruns(folder_root):
    run(write_shop(folder_root))
    assert not decide(folder_root, stored(folder_root), ",C,,").publication.is_new
    write_costs(folder_root, C=0.6)
    run(folder_root)
    assert live_prices(folder_root) == everywhere(A="2.20", B="2.20")


def test_decisions_of_an_approval_that_never_went_live_do_not_count(folder_root):
    name = stored(write_shop(folder_root))
    with patch("priceopt.planning.approval.publish", side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
        decide(folder_root, name, ",A,,")
    write_costs(folder_root, C=0.6)
    run(folder_root)
    with pytest.raises(OvertakenError):
        decide(folder_root, name, ",A,,")
    assert (verdicts(folder_root, WEEK), run(folder_root).state) == ([], "Unchanged")
    assert live_prices(folder_root) == everywhere(A="2.20", C="2.30")


def test_the_optimiser_plans_around_the_weeks_file(folder_root):
    file(write_shop(folder_root), ",A,,", "South,D,1.90,Opening offer")
    run(folder_root)
    wanted = {("North", "B"): "2.20", ("North", "C"): "2.20", ("South", "B"): "2.20", ("South", "D"): "1.90"}
    assert (live_prices(folder_root), run(folder_root).state) == (wanted, "Unchanged")
    assert "**Proven optimal**" in summary_markdown(planned(folder_root)[1])


def test_between_the_file_and_an_approval_the_later_word_wins(folder_root):
    file(write_shop(folder_root), ",A,2.10,")
    decide(folder_root, stored(folder_root), ",A,2.15,", ",B,,")
    file(folder_root, ",A,2.10,", ",C,,")
    run(folder_root)
    assert live_prices(folder_root) == everywhere(A="2.15", D="2.20")
    file(folder_root, ",A,2.05,", ",B,plan,")
    assert "has a newer row: A; B" in planned(folder_root)[1].doubts[0].message
    run(folder_root)
    assert live_prices(folder_root) == everywhere(A="2.05", B="2.20")


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (",A,22.00,", "22.00 for SKU A .Product A. is over twice its price of 2.00"),
        (",A,0.22,", "0.22 for SKU A .Product A. is under half"),
        (",E,2.10,", "unknown SKU"),
        ("Nord,A,,", "unknown region"),
        (",A,-2,", "above zero"),
    ],
)
def test_a_bad_decision_is_refused_everywhere_and_nothing_is_stored(folder_root, row, words):
    name = stored(write_shop(folder_root))
    before = folder_root.files()
    with pytest.raises(InputError, match=words):
        decide(folder_root, name, ",B,,", row)
    assert folder_root.files() == before
    file(folder_root, row)
    with pytest.raises(InputError, match=words):
        planned(folder_root)
    errors = [each for each in check_week(folder_root, WEEK).notices if each.severity == "error"]
    assert any(re.search(words, f"{each.kind} {each}") for each in errors)


@pytest.mark.parametrize("rule", ['max_forced_change = "200%"', "[skus.A]\nmin_price = 4.90"])
def test_a_far_price_is_taken_where_a_rule_reaches_it(folder_root, rule):
    decide(folder_root, stored(write_shop(folder_root, rule)), ",A,4.99,")
    assert live_prices(folder_root)["North", "A"] == "4.99"


@pytest.mark.parametrize(
    ("rule", "row", "words"),
    [
        ("", ",A,2.50,", r"A .Product A. at 2.50 is above the 2.30 set by the largest rise \(max_increase\)"),
        ('endings = ["9"]\nmin_change = 0.05', ",A,2.02,", r"\(endings\), and moves by less than the 0.05"),
        ("[skus.A]\nlocked = true", ",A,2.10,", "although the price is locked"),
        ("[skus.A]\nmax_price = 1.90", ",A,,", r"A .Product A. kept at 2.00 is above the 1.90 set by the ceiling"),
        ('min_margin = "79%"', ",A,1.80,", r"below the 1.91 set by the minimum margin"),
    ],
)
def test_the_approval_the_run_and_check_name_the_rules_that_a_price_breaks(folder_root, rule, row, words):
    name = stored(write_shop(folder_root, rule))
    file(folder_root, row)
    for notices in (planned(folder_root)[1].doubts, check_week(folder_root, WEEK).notices):
        assert re.search(words, broken(notices))
    assert re.search(words, broken(decide(folder_root, name, row).notices))


@pytest.mark.parametrize(
    ("rule", "row", "words"),
    [
        ("", ",C,2.10,", "the plan has 3 tags, and max_changes allows 2"),
        ("[chain]\nmax_changes = 4", "North,C,2.10,", "In the chain, the plan has 5 tags, and max_changes allows 4"),
        ('max_index_rise = "7%"', ",A,2.30,", "(max_index_rise) is 7.00%, and the plan comes to 9.00%"),
        ('max_units_drop = "7%"', ",A,2.30,", "(max_units_drop) is 7.00%, and the plan comes to 9.00%"),
        ("", ",A,,", "B (Product B) costs more than 1.05 times A (Product A) (gaps)"),
    ],
)
def test_an_approval_names_the_shared_rules_that_it_breaks(folder_root, rule, row, words):
    write(write_shop(folder_root, rule), "inputs/gaps.csv", "sku,other_sku,max_ratio", ["B,A,1.05"])
    assert words in broken(decide(folder_root, stored(folder_root), row).notices)
    assert run(folder_root).state == "Unchanged"


def test_a_hand_price_in_place_of_a_forced_change_is_still_forced(folder_root):
    name = stored(write_shop(folder_root, "[skus.D]\nmax_price = 1.90"))
    file(folder_root, ",D,1.89,", ",A,2.10,")
    plans = [planned(folder_root)[1], read_plan(folder_root, decide(folder_root, name, ",D,1.89,", ",A,2.10,").run)]
    for rows in map(rows_of, plans):
        assert [rows[sku]["outcome"] for sku in "AD"] == ["changed", "forced"]


def test_a_family_that_a_decision_splits_is_named(folder_root):
    write(write_shop(folder_root), "inputs/products.csv", "sku,family", ["A,Soup", "B,Soup", "C,", "D,"])
    name = stored(folder_root)
    assert "Soup no longer has one price (A at 2.10, B at 2.20), so later weeks hold it" in broken(
        decide(folder_root, name, ",A,2.10,").notices
    )
    later = planned(write_next_week(folder_root, WEEK + 1), week=WEEK + 1)[1]
    assert "family prices differ" in {notice.kind for notice in later.all_notices}
    assert not decide(folder_root, name, ",B,2.10,").notices


@pytest.mark.parametrize("price", ["2.00", "2.10"])
@pytest.mark.parametrize("by_file", [False, True])
def test_a_doubtful_price_can_be_put_right_by_hand(folder_root, price, by_file):
    run(write_shop(folder_root))
    write_next_week(folder_root, WEEK + 1, {"C": "200.00"})
    if by_file:
        write(folder_root, f"inputs/{WEEK + 1}/decisions.csv", HEADER, [f",C,{price},"])
        run(folder_root, week=WEEK + 1)
    else:
        decide(folder_root, stored(folder_root, WEEK + 1), f",C,{price},", week=WEEK + 1)
    assert live_prices(folder_root, WEEK + 1) == everywhere(C=price, D="2.20")
    summary = planned(folder_root, week=WEEK + 1)[1].regions[0].summary
    assert (summary.changes, summary.uplift) == (2, pytest.approx(4 + 6 * (price == "2.10")))


def test_a_decided_product_that_leaves_the_shelf_is_reported(folder_root):
    decide(folder_root, stored(write_shop(folder_root)), ",A,2.10,")
    write_baseline(folder_root, A=None)
    assert "where the baseline has no price: A" in planned(folder_root)[1].doubts[0].message


def test_a_blank_field_is_a_plain_approval_but_an_empty_file_is_refused(folder_root):
    name, feeds = stored(write_shop(folder_root)), read_settings(folder_root).feeds
    with pytest.raises(InputError, match="empty"):
        approve(folder_root, WEEK, name, feeds, b"")
    assert approve(folder_root, WEEK, name, feeds, " \n").run.run == name


def test_a_rejection_is_recorded_and_publishes_nothing(folder_root):
    name = stored(write_shop(folder_root))
    reject(folder_root, WEEK, name, by="Pricing", note="Costs are stale")
    assert live_revision(folder_root, WEEK) is None
    decide(folder_root, name)
    assert [(each.action, each.note) for each in verdicts(folder_root, WEEK)] == [
        ("rejected", "Costs are stale"),
        ("approved", ""),
    ]
    with pytest.raises(InputError, match="is published"):
        reject(folder_root, WEEK, name)


def test_an_edited_fit_has_the_figures_that_the_optimiser_gives_the_same_prices(folder_root):
    """Once from the stored run, and once from the inputs with every price decided."""
    write_sample(folder_root, products=60, regions=1)
    name = stored(folder_root)
    first, second, *_ = planned(folder_root)[1].regions[0].changes.filter(pc.field("outcome") == "changed").to_pylist()
    approval = decide(
        folder_root, name, f",{first['sku']},,", f",{second['sku']},{second['old_price'] / 100 - 0.1:.2f},"
    )
    [edited] = read_plan(folder_root, approval.run).regions
    assert run(folder_root).state == "Unchanged"

    file(folder_root, *(f",{row['sku']},{row['new_price'] / 100}," for row in edited.prices.to_pylist()))
    [solved] = planned(folder_root)[1].regions
    assert (solved.summary.edited, len(edited.summary.edited)) == ({}, 2)
    for column in ("new_price", "units_after", "revenue_after", "profit_after", "contribution"):
        assert np.allclose(edited.prices[column], solved.prices[column], rtol=1e-5, atol=1e-4), column
    totals = [
        np.array([each.uplift, *each.uplift_interval, each.if_twice, each.curve_uplift]) + each.avoided_loss
        for each in (edited.summary, solved.summary)
    ]
    assert np.allclose(*totals, rtol=1e-4)
