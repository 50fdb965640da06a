"""What is said of decisions under tag budgets, caps and gaps. The shop's plan takes A and B to 2.20."""

import pytest

from priceopt.planning import plan_week
from tests.planning.test_decisions import broken, decide, file, stored
from tests.shop import WEEK, planned, rows_of, run, write, write_costs, write_shop


def test_a_hand_price_beyond_the_budget_goes_out_and_is_not_said_to_wait(folder_root):
    file(write_shop(folder_root, max_changes=1), ",C,2.10,", ",D,2.10,")
    plan = planned(folder_root)[1]
    assert [row["new_price"] for row in rows_of(plan).values()] == [200, 200, 210, 210]
    assert "forced change waits" not in {notice.kind for notice in plan.all_notices}
    assert "has 2 tags, and max_changes allows 1" in broken(plan.all_notices)


def test_under_a_chain_budget_only_the_chain_s_tags_count(folder_root):
    name = stored(write_shop(folder_root, "[chain]\nmax_changes = 2"))
    no_tags = plan_week(folder_root, WEEK, overrides={"chain.max_changes": 0})
    assert "tag budget (max_changes), of which this region gets 0," in rows_of(no_tags)["A"]["reason"]
    assert not decide(folder_root, name, "North,B,2.10,", "South,A,,").notices
    assert run(folder_root).state == "Unchanged"
    assert "In the chain, the plan has 3 tags" in broken(decide(folder_root, name, "North,C,2.10,").notices)
    assert "In the chain, the plan has 3 tags" in broken(planned(folder_root)[1].all_notices)


@pytest.mark.parametrize("cap", ["max_index_rise", "max_index_rise_per_year"])
def test_a_cap_that_a_forced_change_broke_is_not_blamed_on_a_decision(folder_root, cap):
    write_costs(write_shop(folder_root, f'{cap} = "0%"\nmax_decrease = "0%"', max_changes=4), D=2.2)
    name = stored(folder_root)
    assert cap not in broken(decide(folder_root, name, ",C,1.99,").notices)
    assert cap in broken(decide(folder_root, name, ",C,2.01,").notices)


def test_a_hand_price_in_the_file_that_passes_a_yearly_cap_is_named(folder_root):
    file(write_shop(folder_root, 'max_index_rise_per_year = "1%"'), ",A,2.20,")
    assert "is 1.00%, and the plan comes to 4.00%" in broken(planned(folder_root)[1].all_notices)


def test_a_veto_that_leaves_an_enforced_gap_broken_is_named(folder_root):
    write(write_shop(folder_root, "enforce_gaps = true"), "inputs/gaps.csv", "sku,other_sku,max_ratio", ["D,A,0.95"])
    assert "D (Product D) costs more than 0.95 times A" in broken(
        decide(folder_root, stored(folder_root), ",A,,").notices
    )


def test_an_edit_that_is_taken_back_leaves_the_plan_proven(folder_root):
    name = stored(write_shop(folder_root))
    assert decide(folder_root, name, ",A,2.10,").run.regions["North"].edited == {"A": 220}
    assert decide(folder_root, name, ",A,2.20,").run.regions["North"].edited == {}
