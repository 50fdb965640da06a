"""Plans that keep earning less than they promise."""

import pytest

from priceopt.storage import Root
from tests.shop import WEEK, planned, run, write, write_next_week, write_shop


def fourth_plan(root, shares, *, hung=True, settings=""):
    """Each week one more price rises. Its product sells that week's share of the planned units, and the others all."""
    write_shop(root, settings, max_changes=1)
    for week, share in zip((WEEK, WEEK + 1, WEEK + 2), shares, strict=True):
        rows = []
        for row in planned(root, week=week)[1].prices["North"].to_pylist():
            price, units = row["new_price"] if hung else row["old_price"], row["units_after"]
            units *= share if row["new_price"] != row["old_price"] else 1
            rows.append(f"{week},North,{row['sku']},{price / 100},{round(units)}")
        run(root, week=week)
        write(root, f"inputs/sales/{week}.csv", "week,region,sku,price,units", rows)
        write_next_week(root, week + 1)
    return planned(root, week=WEEK + 3)[1]


@pytest.fixture
def shop(tmp_path):
    return Root.at(tmp_path)


def test_three_misses_in_a_row_wait_for_approval_and_say_why(shop):
    [violation] = fourth_plan(shop, [0.6] * 3).stopping(attended=False)
    assert (violation.kind, violation.severity) == ("plans keep missing", "approval")
    assert "in region North, the plans of 2026-W52, 2026-W53, 2027-W01 together promised 36.00 EUR" in violation.message


@pytest.mark.parametrize("shares", [[0.6, 1, 0.6], [0.98] * 3], ids=["not in a row", "within chance"])
def test_other_misses_stop_nothing(shop, shares):
    assert not fourth_plan(shop, shares).stopping(attended=False)


def test_tags_that_were_not_hung_are_named_unless_the_shop_hangs_none(tmp_path):
    [violation] = fourth_plan(Root.at(tmp_path / "a"), [0.8] * 3, hung=False).stopping(attended=False)
    assert "3 of their changes still sold at the old price" in violation.message
    trying = '[limits]\nmissing_changes = "100%"'
    assert not fourth_plan(Root.at(tmp_path / "b"), [0.8] * 3, hung=False, settings=trying).stopping(attended=False)
