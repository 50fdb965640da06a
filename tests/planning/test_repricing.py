"""What an approval says that prices set by hand will earn."""

import pytest

from priceopt.planning import approve
from priceopt.publishing import read_plan
from priceopt.settings.feeds import FeedSettings
from tests.shop import SIZES, WEEK, rows_of, run, write, write_shop


@pytest.mark.parametrize(("price", "gained"), [("2.50", 200), ("3.00", 400), ("3.90", 400)])
def test_rivals_gain_no_more_once_a_product_sells_nothing(folder_root, price, gained):
    """A sells 800 at 2.00 and none at 3.00, and half of what it loses goes to B."""
    write_shop(folder_root, max_changes=0)
    intercepts = {sku: 4 * size for sku, size in SIZES.items()} | {"A": 2400, "B": 400}
    slopes = ["A,A,800", "B,A,-400", *(f"{sku},{sku},{SIZES[sku]}" for sku in "BCD")]
    write(
        folder_root, "inputs/demand/North/intercepts.csv", "sku,intercept", [f"{k},{v}" for k, v in intercepts.items()]
    )
    write(folder_root, "inputs/demand/North/slopes.csv", "sku,price_sku,slope", slopes)
    name = run(folder_root, dry_run=True).run
    edited = approve(folder_root, WEEK, name, FeedSettings(), f"region,sku,price\nNorth,A,{price}").run
    rows = rows_of(read_plan(folder_root, edited))
    assert rows["B"]["units_after"] - rows["B"]["units_before"] == pytest.approx(gained)
    assert rows["A"]["contribution"] == pytest.approx(
        sum(r["profit_after"] - r["profit_before"] for r in rows.values())
    )
