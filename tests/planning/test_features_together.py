"""Features in combination. Alone, the shop's prices go from 2.00 to 2.20, those of A and B first."""

import pytest

from priceopt.report import render_report, review_order
from priceopt.report.review import Concern
from priceopt_flows.release import restore
from tests.planning.test_decisions import broken, file
from tests.publishing.test_control_stores import Chain
from tests.shop import WEEK, planned, rows_of, run, write, write_baseline, write_costs, write_next_week, write_shop


def north(root, week=WEEK):
    return planned(root, ["North"], week)[1]


def prices(plan):
    return [row["new_price"] for row in rows_of(plan).values()]


def test_a_gap_follows_a_hand_price_but_not_into_a_control_store(tmp_path):
    chain = Chain(tmp_path, {"N2": (0, 1)})
    write(chain.root, "inputs/gaps.csv", "sku,other_sku,max_ratio", ["D,C,1"])
    file(chain.root, ",D,2.25,")
    assert chain.run() == {store: {"C": "2.25", "D": "2.25"} for store in ("N1", "N3", "S1", "S2")}
    assert "N2" not in chain.decide("C,")
    assert "D (Product D) costs more than 1 times C" in broken(north(chain.root).all_notices)


def test_a_rollback_gives_back_the_room_under_a_yearly_cap(folder_root):
    run(write_shop(folder_root, 'max_index_rise_per_year = "3%"', max_changes=4))
    spent = north(write_next_week(folder_root, WEEK + 1), WEEK + 1)
    assert (prices(spent), spent.regions[0].summary.changes) == ([206] * 4, 0)
    restore(folder_root, WEEK, 0, ())
    write_baseline(folder_root, WEEK + 1)
    again = north(folder_root, WEEK + 1)
    assert (prices(again), again.regions[0].summary.changes, again.stopping(attended=False)) == ([206] * 4, 4, [])


def test_a_deposit_forces_a_rise_and_an_index_cap_the_cuts_that_the_report_marks(folder_root):
    write_shop(folder_root, 'max_index_rise = "2%"\nendings = ["9"]\nmin_margin = "30%"', max_changes=4)
    write(folder_root, "inputs/products.csv", "sku,deposit", ["A,0.25", "B,1.50", "C,", "D,"])
    plan = north(folder_root)
    rows = {row["sku"]: row for row in review_order(plan.regions[0].prices).to_pylist()}
    assert rows["B"]["outcome"] == "forced"
    assert 0.7 * (rows["B"]["new_price"] - 150) >= 40
    assert plan.regions[0].summary.index_change <= 0.02 + 1e-9
    assert {sku for sku, row in rows.items() if row["concerns"] & Concern.LOSES_MONEY} == rows.keys() - {"B"} != set()


@pytest.mark.parametrize(
    ("deposits", "setting", "held"),
    [(("2.00", "1.70", "0.25"), "true", "AB"), (("1.70",) * 3, "true", ""), (("25", "3.30", ""), "false", "A")],
)
def test_a_deposit_that_does_not_fit_its_price_is_doubted(folder_root, deposits, setting, held):
    write_shop(folder_root, f"[reading]\ndeposit_in_price = {setting}", max_changes=4)
    write(folder_root, "inputs/products.csv", "sku,deposit", [*map(",".join, zip("ABC", deposits, strict=True)), "D,"])
    plan = north(folder_root)
    kept = [sku for sku, row in rows_of(plan).items() if (row["rule"], row["new_price"]) == ("deposit", 200)]
    assert (kept, [doubt.column for doubt in plan.doubts].count("deposit")) == (list(held), 1)


def test_weighed_goods_keep_endings_and_gaps_by_their_measure(folder_root):
    gap = '[[tier_gaps]]\nlower = "own"\nhigher = "brand"\nat_least = "10%"'
    write_shop(folder_root, f'endings = ["9"]\nenforce_gaps = true\n{gap}', max_changes=4)
    rows = ["A,,kg,Apples,,", "B,900 g,,Apples,,", "C,,100 g,,Ham,own", "D,105 g,,,Ham,brand"]
    write(folder_root, "inputs/products.csv", "sku,size,sold_by,size_group,tier_group,tier", rows)
    plan = north(folder_root)
    assert prices(plan) == [219, 219, 189, 229]
    assert '"per 100 g"' in render_report(plan)


def test_a_margin_that_waited_for_a_promotion_is_mended_in_the_week_after_it(folder_root):
    write_costs(write_shop(folder_root), A=2.1, B=2.1)
    write(
        folder_root, "inputs/promotions.csv", "sku,from_week,to_week", [f"A,{WEEK},{WEEK}", f"B,{WEEK + 1},{WEEK + 1}"]
    )
    run(folder_root)
    rows = rows_of(north(write_next_week(folder_root, WEEK + 1, costs={"A": 2.1, "B": 2.1}), WEEK + 1))
    assert [(rows[sku]["old_price"], rows[sku]["new_price"], rows[sku]["rule"]) for sku in "AB"] == [
        (200, 230, "min_margin"),
        (200, 200, "promotions"),
    ]


def test_a_chain_s_tags_go_to_hand_prices_first_and_a_kept_price_frees_one(folder_root):
    file(write_shop(folder_root, "[chain]\nmax_changes = 2"), "South,D,2.10,", "South,A,,", "North,A,,", "North,B,,")
    new = [region.prices["new_price"].to_pylist() for region in planned(folder_root)[1].regions]
    assert new == [[200, 200, 200, 200], [200, 220, 200, 210]]
