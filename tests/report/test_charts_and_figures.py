"""Charts and sums, against figures worked out by hand."""

from xml.etree import ElementTree

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from priceopt.report import budget_curve_svg, charts
from priceopt.report.figures import Totals, by_category, rules_in_force
from priceopt.report.wording import Money
from priceopt.results import BudgetPoint
from priceopt.settings import Settings
from tests.report.plans import make_plan, with_columns, with_summary

SVG = "{http://www.w3.org/2000/svg}"
EUROS = Money("€", 2)
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)


@pytest.fixture(scope="module")
def plan():
    return make_plan(products=100, regions=5, changes=20)


def frontier(uplifts):
    return tuple(BudgetPoint(max_changes=budget, uplift=uplift) for budget, uplift in uplifts.items())


def test_this_week_is_marked_where_the_axes_say(plan):
    plan = with_summary(plan, objective_uplift=300, frontier=frontier({0: 0, 10: 200, 20: 290, 40: 400, 60: 500}))
    chart = ElementTree.fromstring(budget_curve_svg(plan)).find(f"{SVG}g")
    labels = {text.text: text for text in chart.iter(f"{SVG}text")}
    mark = chart.find(f"{SVG}circle[@class='this-week']")
    assert (mark.get("cx"), mark.get("cy")) == (labels["20"].get("x"), labels["€300"].get("y"))
    assert f"{mark.get('cx')},{mark.get('cy')}" in chart.find(f"{SVG}polyline").get("points")
    caption = charts.budget_curve(plan.regions[0].summary, EUROS).caption
    assert caption == "10 tags would earn about €200 a week. 20 more tags would add about €100."


def test_the_picture_has_every_region_and_keeps_names_as_text(plan):
    picture = ElementTree.fromstring(budget_curve_svg(with_summary(plan, region="<g/> & \x0b", frontier=())))
    titles = [chart.find(f"{SVG}text").text.partition(":")[0] for chart in picture.findall(f"{SVG}g")]
    assert titles == ["<g/> & \N{REPLACEMENT CHARACTER}", "East", "North", "South", "West"]


@seeded
@given(st.dictionaries(st.integers(0, 100), st.floats(-1e9, 1e9), max_size=5), st.integers(0, 10**6), st.floats(-9, 9))
def test_any_curve_stays_inside_its_chart(plan, uplifts, budget, uplift):
    plan = with_summary(plan, frontier=frontier(uplifts), max_changes=budget, objective_uplift=uplift)
    curve = charts.budget_curve(plan.regions[0].summary, EUROS)
    for point in curve.points:
        assert 0 < curve.x.scale(point.max_changes) <= charts.RIGHT
        assert charts.TOP <= curve.y.scale(point.uplift) <= charts.BOTTOM
    for axis in (curve.x, curve.y):
        assert len({label for _, label in axis.ticks}) == len(axis.ticks) >= 2


def sizes(old, new):
    return charts.change_sizes(pa.table({"old_price": old, "new_price": new}))


def test_one_huge_forced_change_does_not_flatten_the_histogram():
    histogram = sizes([100] * 32, [110] * 30 + [95, 400])
    assert [bin.label for bin in histogram.bins if bin.changes] == [
        "1 cut of 4% to 6%",
        "30 rises of 8% to 10%",
        "1 rise of 14% to 300%",
    ]
    assert "largest 300.0%, counted in an outermost bar" in histogram.caption


@seeded
@given(
    st.lists(
        st.tuples(st.integers(1, 10**6), st.integers(1, 10**6)).filter(lambda pair: len(set(pair)) > 1), min_size=1
    )
)
def test_the_histogram_counts_every_change_on_its_own_side(pairs):
    bins = sizes(*map(list, zip(*pairs, strict=True))).bins
    assert len(bins) <= 16
    assert sum(bin.changes for bin in bins) == len(pairs)
    assert sum(bin.changes for bin in bins if bin.low < 0) == sum(new < old for old, new in pairs)


def test_categories_and_the_index_are_weighted_by_current_units():
    plan = with_columns(
        make_plan(products=4, regions=1, changes=0),
        category=["Tea", "Tea", None, "Rice"],
        old_price=[100, 300, 200, 100],
        new_price=[110, 300, 180, 100],
        units_before=[10.0, 10.0, 5.0, 0.0],
        revenue_before=[10.0, 30.0, 10.0, 0.0],
        vat_rate=0.0,
        units_after=[8.0, 11.0, 7.0, 0.0],
        contribution=[1.0, 0.0, 2.0, 0.0],
    )
    prices = plan.regions[0].prices
    found = [(name, sums.rises, sums.cuts, sums.index_change, sums.units_change) for name, sums in by_category(prices)]
    assert found == [(None, 0, 1, -0.1, 0.4), ("Tea", 1, 0, 0.025, -0.05)]
    assert Totals.of(prices).index_change == 0
    assert Totals.of(prices.slice(3)).index_change is None


def test_a_regions_rules_override_the_chains_and_the_defaults():
    given = {
        "rules": {"max_changes": 9, "endings": {"0": ["9"], "5.00": ["49", "99"]}},
        "regions": {"A": {"max_changes": 0}},
    }
    assert rules_in_force(Settings.model_validate(given), "A") == {
        "max_changes": "0",
        "max_increase": "15%",
        "max_decrease": "15%",
        "max_increase_per_year": "25%",
        "max_decrease_per_year": "25%",
        "max_forced_change": "50%",
        "min_margin": "0%",
        "endings": "from 0: 9; from 5.00: 49, 99",
    }
