"""No plan rests on negative units."""

import numpy as np
import pytest

from tests.rules.shop import plan, product, wanting


def rivals(name, units=10.0):
    """A cut of 0.30 on the first would earn most, and take 30 units from the second."""
    return [wanting(160, f"{name}1"), product(f"{name}2", 200, 1.99, units, locked=True, cross={f"{name}1": -100})]


def test_a_cut_stops_where_a_rival_s_units_reach_zero():
    result = plan(rivals("A"))
    assert result.prices == [190, 200]
    assert (result["A1"]["rule"], result["A2"]["units_after"]) == ("demand", pytest.approx(0))
    assert result.solution.status == "optimal"


def test_a_rise_stops_where_the_product_s_own_units_reach_zero():
    products = [product("A", 200, 1.9, 10, 100), product("B", 200, 0.1, locked=True, cross={"A": -90})]
    assert plan(products).prices == [210, 200]


def test_a_forced_change_past_zero_units_is_the_smallest_and_expects_no_sales():
    result = plan([product(unit_cost=2.2, units=10, slope=100), wanting(210, "B")])
    assert result.prices == [220, 210]
    assert result["A"]["units_after"] == pytest.approx(0)
    assert result.solution.uplift == pytest.approx(2 + 1) == result.total("contribution")
    assert "no sales expected" in result.warnings


def test_a_large_region_keeps_every_floor_with_a_valid_bound():
    troubled = [row for index in range(40) for row in rivals(f"R{index:02d}", units=4.0 + index / 2)]
    others = [wanting(205 + index % 25, f"Z{index:03d}", slope=100.0 + index) for index in range(100)]
    result = plan(troubled + others, "rules.max_changes = 70")
    # Each pair and each other product stands alone, so the optimum is the sum of the 70 best gains.
    cuts = np.floor(4 + np.arange(40) / 2) / 100
    gains = [*(100 * cuts * (0.8 - cuts) - cuts), *((100 + i) * ((5 + i % 25) / 100) ** 2 for i in range(100))]
    best = sum(sorted(gains)[-70:])
    assert result.solution.uplift == pytest.approx(best)
    assert best - 1e-9 <= result.solution.bound <= best * 1.001


def test_a_cut_that_drains_many_rivals_stops_at_the_smallest_and_is_proven():
    victims = [product(f"V{i:02d}", 200, 1.99, 10.0 + i / 4, locked=True, cross={"A": -100}) for i in range(40)]
    result = plan([wanting(160, "A", slope=1000), *victims])
    assert (result["A"]["new_price"], result.solution.status) == (190, "optimal")
