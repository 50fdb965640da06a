"""A pilot's control stores are kept apart from the others, and outweigh the history."""

import numpy as np
import pyarrow as pa
import pytest

from priceopt.demand.history.series import without_controls
from priceopt.inputs import ControlPeriod, load_sales
from tests.demand.shop import WEEK, series

WEEKS, PILOT, STORES, CONTROLS = 72, 12, 6, ("1", "3", "5")


def piloted(shop, past, true, moves=(0.08, 0, -0.06, 0.05), busier=1.0):
    """Shoppers answer the history's prices by the elasticity `past`, and the pilot's by `true`."""
    rng, during, sales = np.random.default_rng(0), np.arange(WEEKS) >= WEEKS - PILOT, []
    for number in range(24):
        usual = np.repeat([*rng.normal(0, 0.08, 8), 0, 0, 0, 0], 6)
        luck = rng.lognormal(0, 0.1, WEEKS)
        for store in map(str, range(STORES)):
            treated = during * (store not in CONTROLS)
            move = treated * moves[number % len(moves)]
            units = rng.poisson(400 * luck * np.exp(past * usual + true * move) * busier**treated)
            sales.append(series(f"{number:02}", np.round(2 * np.exp(usual + move), 2), units, store=store))
    shop.stock(sales, category=None)
    spans = {"from_week": [str(WEEK + -PILOT)] * 3, "to_week": [str(WEEK + 4)] * 3}
    shop.write("control_stores.csv", {"store": [f"00{store}" for store in CONTROLS], **spans})
    return shop


@pytest.mark.parametrize(("past", "true"), [(-2.5, -1.0), (-0.7, -3.0), (-2.0, -2.0)])
def test_the_comparison_is_trusted_above_the_history(shop, past, true):
    demand = piloted(shop, past, true, busier=1.05).demand()
    assert np.median(demand.elasticity) == pytest.approx(true, rel=0.15)
    assert not demand.notices


def test_prices_are_not_averaged_and_units_are_of_every_store(shop):
    piloted(shop, -2, -2, moves=[0.1, 0])
    demand, found = shop.demand(), shop.estimates()
    assert demand.units.mean() == pytest.approx(400 * STORES, rel=0.04)
    before = np.log(np.array([row["usual_price"] for row in found.values()]))
    (shop.folder / "inputs" / "control_stores.csv").unlink()
    averaged = np.log(np.array([row["usual_price"] for row in shop.estimates().values()]))
    assert (before - averaged)[::2].mean() == pytest.approx(0.05 * PILOT / WEEKS, rel=0.2)


def test_a_pilot_in_which_no_price_differed_changes_nothing(shop):
    demand = piloted(shop, -2, -2, moves=[0], busier=1.1).demand()
    assert np.median(demand.elasticity) == pytest.approx(-2, abs=0.15)
    (shop.folder / "inputs" / "control_stores.csv").unlink()
    assert demand.standard_error == pytest.approx(shop.demand().standard_error, rel=0.1)


def test_a_week_in_which_only_controls_report_is_kept(shop):
    shop.stock([series("A", 2.0, [5, 5, 5], store="1"), series("A", 2.0, [7, 7, np.nan], store="2")])
    inputs = shop.inputs()
    sales = load_sales(shop.root, inputs.products, inputs.settings).region("North").read()[0]
    kept = without_controls(sales, [ControlPeriod("1", WEEK + -2, WEEK)]).select(["week", "units"])
    assert kept.sort_by([("week", "ascending"), ("units", "ascending")])["units"] == pa.chunked_array([[5.0, 7, 7, 5]])
