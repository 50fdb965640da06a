"""A retailer's own slopes or elasticities, against answers worked out by hand."""

import numpy as np
import pytest

from priceopt.planning import plan_week
from tests.demand.shop import WEEK

FREE = {"rules.max_increase": "300%", "rules.max_decrease": "90%"}


def supply_slopes(shop, intercepts, slopes):
    shop.write("demand/North/intercepts.csv", {"sku": list(intercepts), "intercept": list(intercepts.values())})
    skus, rivals = zip(*slopes, strict=True)
    shop.write("demand/North/slopes.csv", {"sku": skus, "price_sku": rivals, "slope": list(slopes.values())})


def test_slopes_are_taken_as_they_are(shop):
    supply_slopes(shop.shelve({"A": 2.0, "B": 4.0}), {"B": 90, "A": 120}, {"AA": 10, "AB": -2, "BB": 15})
    demand = shop.demand()
    assert demand.units == pytest.approx([108, 30])
    assert demand.slopes.toarray().tolist() == [[10, -2], [0, 15]]
    assert demand.elasticity == pytest.approx([-20 / 108, -2])
    assert (demand.held, demand.evidence) == ((None, None), ("supplied", "supplied"))


def test_elasticities_become_their_tangent(shop):
    rows = {"sku": ["A", "B", "A"], "price_sku": [None, None, "B"], "elasticity": [-2, -3, 0.5]}
    shop.shelve({"A": 2.0, "B": 4.0}).write("demand/North/elasticities.csv", rows | {"base_units": [100, 40, None]})
    demand = shop.demand()
    assert demand.units.tolist() == [100, 40]
    assert demand.slopes.toarray() == pytest.approx(np.array([[100, -12.5], [0, 30]]))
    assert demand.elasticity == pytest.approx([-2, -3])


def test_what_the_model_cannot_price_is_held_with_a_reason(shop):
    shop.shelve(dict.fromkeys("ABCD", 2.0))
    supply_slopes(shop, {"A": 120, "C": 10, "D": 50}, {"AA": 10, "AB": -1, "CC": 10, "CA": -1})
    demand = shop.demand()
    assert demand.held[0] is None
    for reason, words in zip(demand.held[1:], ["does not cover", "negative sales", "do not fall"], strict=True):
        assert words in reason
    assert demand.units == pytest.approx([102, 0, 0, 50])
    assert not demand.slopes[[1, 2]].count_nonzero()
    assert "negative demand" in [notice.kind for notice in demand.notices]


def test_a_product_that_sells_nothing_at_its_price_is_cut_to_its_optimum(shop):
    # In floats 3.3 - 3 * 1.1 is just below zero. With a cost of 0.66, profit peaks at (1.10 + 0.66) / 2.
    supply_slopes(shop.shelve({"A": 1.1}), {"A": 3.3}, {"AA": 3})
    assert plan_week(shop.root, WEEK, overrides=FREE).prices["North"]["new_price"].to_pylist() == [88]
