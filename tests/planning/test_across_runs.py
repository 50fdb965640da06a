"""Rules that reach beyond one region or one week."""

import pytest

from priceopt_flows.release import restore
from tests.shop import WEEK, everywhere, live_prices, planned, run, write, write_shop


def test_earlier_publications_start_a_cool_down(folder_root):
    for weeks, expected in enumerate([{"A": "2.20"}, {"B": "2.20"}, {"A": "2.20"}]):
        run(write_shop(folder_root, "cooldown_weeks = 2", max_changes=1, week=WEEK + weeks), week=WEEK + weeks)
        assert live_prices(folder_root, WEEK + weeks) == everywhere(**expected)
    assert run(folder_root).state == "Unchanged"
    assert "a later week is published" in [notice.kind for notice in planned(folder_root)[1].notices]


def test_a_change_that_was_rolled_back_starts_none(folder_root):
    run(write_shop(folder_root, "cooldown_weeks = 2", max_changes=1))
    restore(folder_root, WEEK, 0, ())
    run(write_shop(folder_root, "cooldown_weeks = 2", max_changes=1, week=WEEK + 1), week=WEEK + 1)
    assert live_prices(folder_root, WEEK + 1) == everywhere(A="2.20")


def test_a_chain_budget_goes_where_it_earns_most_and_holds_over_a_partial_rerun(folder_root):
    def costs(north, south):
        rows = [f"{region},{sku},{cost}" for region, cost in [("North", north), ("South", south)] for sku in "ABCD"]
        write(folder_root, f"inputs/{WEEK}/costs.csv", "region,sku,unit_cost", rows)

    write_shop(folder_root, "[chain]\nmax_changes = 4", max_changes=4)
    costs(north=0.6, south=0.4)  # North's tags earn 36, 27, 18 and 9; South's 16, 12, 8 and 4.
    best = {("North", "A"): "2.30", ("North", "B"): "2.30", ("North", "C"): "2.30", ("South", "A"): "2.20"}
    run(folder_root)
    assert live_prices(folder_root) == best
    assert planned(folder_root)[1].chain_gap == pytest.approx(0, abs=1e-6)
    assert run(folder_root, ["South"]).state == "Unchanged"

    costs(north=0.6, south=0.6)
    run(folder_root, ["South"])
    assert live_prices(folder_root) == best | {("South", "A"): "2.30"}
