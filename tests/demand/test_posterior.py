"""What the posterior makes of groups, margins and contradicting evidence, and how far it lets a price move."""

import numpy as np
import pyarrow as pa
import pytest

from priceopt.demand import region_demand
from priceopt.demand.model.posterior import Belief
from priceopt.demand.tangent import move_limits
from priceopt.planning import plan_week
from priceopt.shelf import ShelfState
from tests.demand.histories import Story
from tests.demand.shop import WEEK, ordinary, series

PRICE = {"demand.weak_evidence": "price"}


def steady(sku, units=50):
    return series(sku, 2.0, np.random.default_rng([*sku.encode()]).poisson(units, 60))


def test_every_product_that_sells_is_priced_and_the_default_says_how(shop):
    sales = [steady("A"), ordinary("B", weeks=3), steady("C", 0.4), ordinary("D", 1.5), ordinary("E")]
    shop.stock([*sales, ordinary("F", weeks=40, end=WEEK + -20)], price={"G": 2.0})
    held, priced = shop.demand(), shop.demand(overrides=PRICE)
    assert [reason is None for reason in held.held] == [False] * 4 + [True, False, False]
    assert [reason is None for reason in priced.held] == [True] * 5 + [False, False]
    assert ['weak_evidence = "price"' in notice.message for notice in held.notices] == [True]
    assert not priced.notices


def test_a_product_without_history_takes_after_its_family_then_its_brand_then_its_category(shop):
    truth = {"A": -1.5, "B": -3.5, "C": -1.5, "D": -3.5}
    sales = [ordinary(f"{brand}{number}", truth[brand]) for brand in truth for number in range(4)]
    shop.stock([*sales, ordinary("B4", -5), ordinary("B5", -5)], price=dict.fromkeys(["A9", "B8", "B9", "Z9"], 2.0))
    skus = shop.inputs().products.table["sku"].to_pylist()
    family = ["F" if sku in ("B4", "B5", "B9") else None for sku in skus]
    shop.write(
        "products.csv", {"sku": skus, "category": ["K"] * len(skus), "brand": [s[0] for s in skus], "family": family}
    )
    demand = shop.demand()
    found, error = (dict(zip(skus, each, strict=True)) for each in (demand.elasticity, demand.standard_error))
    assert found["B9"] + 0.3 < found["B8"] < -3.2 < found["Z9"] < -2 < found["A9"]
    assert error["A0"] < error["A9"] < error["Z9"]


@pytest.mark.parametrize(("shrewd", "least", "most"), [(True, 1.6, 3), (False, -0.4, 0.4)])
def test_a_margin_counts_as_far_as_the_chains_margins_follow_its_elasticities(shop, shrewd, least, most):
    margin = {f"P{number:02}": each for number, each in enumerate(np.linspace(0.22, 0.5, 40))}
    sales = [ordinary(sku, -1 / margin[sku] if shrewd else -2.8) for sku in margin]
    shop.stock([*sales, steady("X"), steady("Y")], None)
    margin |= {"X": 0.22, "Y": 0.5}
    shop.write(f"{WEEK}/costs.csv", {"sku": list(margin), "unit_cost": [2 * (1 - each) for each in margin.values()]})
    thin, fat = shop.demand().elasticity[-2:]
    assert least < fat - thin < most


def test_a_dearer_product_is_more_elastic_and_a_move_of_its_cost_is_not_explained_away(shop):
    shop.stock([steady(sku) for sku in "ABC"], None)
    state = ShelfState.of(shop.inputs(PRICE).region("North"))
    # A's cost has risen by a tenth and its price has not. B's price has, and its cost has not.
    state = state.supposing(unit_cost=[1.2] * 3, price=[182, 220, 200], reference_price=[200.0, 200.0, 200.0])
    demand = region_demand(shop.root, state, shop.models()["North"])
    assert demand.elasticity == pytest.approx(demand.elasticity[2] * np.array([1 / 1.1, 1.1, 1]), rel=0.01)
    assert demand.max_rise[0] > 0.1
    assert max(demand.max_cut[0], demand.max_rise[1]) < 0.01
    assert demand.max_cut[1] > 0.1


def test_the_band_narrows_with_the_error_and_widens_with_a_steep_elasticity():
    elasticity, error = np.array([[-2, -2, -6, -1, -2], [0.4, 1, 1, 5, 0.01]])
    rise, cut = move_limits(Belief(elasticity, error, error, error, error), np.ones(5))
    assert rise == pytest.approx([0.275, 0.11, 0.33, 0.03, 0.5])
    assert cut == pytest.approx(rise)


def test_the_hint_about_held_products_comes_once_for_a_chain(shop):
    sales = [series("A", 2.0, np.full(20, 50), region=region) for region in ("North", "South")]
    notices = plan_week(shop.stock(sales).root, WEEK).all_notices
    assert sum("weak_evidence" in notice.message for notice in notices) == 1


def test_long_runs_of_deals_without_a_flag_do_not_steepen_the_regular_elasticity():
    story = Story(-0.7)
    blocks = (story.shape[0], 35)
    on_deal, depth = (
        np.repeat(each, 3, axis=1)[:, :104]
        for each in (story.rng.random(blocks) < 0.4, story.rng.uniform(0.1, 0.25, blocks))
    )
    found = story.deal(on_deal, depth, display=1, elasticity=-4.5).fit()
    assert np.median(found["elasticity"]) == pytest.approx(-0.7, abs=1.645 * np.median(found["standard_error"]))
    assert np.median(found["elasticity"]) > -1.5


def test_lasting_steps_correct_a_fit_that_brief_prices_have_steepened():
    story = Story(-1, products=60)
    brief = np.repeat(story.rng.uniform(0.015, 0.04, (60, 35)) * (-1) ** np.arange(35), 3, axis=1)[:, :104] * (
        np.arange(104) < 60
    )
    story.regular[:, :60] = story.regular[:, 60, None]
    story.regular *= np.exp(brief)
    story.lift *= np.exp(-7 * brief)
    found = story.fit()
    assert np.median(found["elasticity"]) == pytest.approx(-1, abs=0.5)
    assert story.notices == ["better evidence corrects the fit"]


def test_stores_that_kept_their_price_overrule_prices_that_follow_demand(shop):
    rng, sales = np.random.default_rng(0), []
    for number in range(20):
        moves = np.repeat(rng.choice([0, 0.06, 0.1], 12), 7)
        for store, price in (("1", 2 * np.exp(moves)), ("2", 2 * np.exp(moves)), ("3", 2.0)):
            units = rng.poisson(500 * np.exp(moves) * (price / 2) ** -3)
            sales.append(series(f"{number:02}", np.round(price, 2), units, store=store))
    shop.stock(sales, None)
    assert np.median(shop.demand().elasticity) == pytest.approx(-3, abs=0.4)
    shop.stock([pa.concat_tables(sales).filter(np.asarray(pa.concat_tables(sales)["store"]) != "3")], None)
    assert np.median(shop.demand().elasticity) == pytest.approx(-2, abs=0.3)


def test_moves_that_follow_costs_do_not_flatten_what_other_steps_show():
    def median(with_costs):
        story = Story(-3, products=60)
        by_cost = story.stepping(0.08)
        story.regular *= np.exp(by_cost)
        story.lift *= np.exp(2 * by_cost)
        story.cost = 2 * np.exp(by_cost) if with_costs else None
        return np.median(story.fit()["elasticity"])

    assert median(with_costs=False) > -2.3
    assert median(with_costs=True) == pytest.approx(-3, abs=0.35)


def test_dear_products_are_more_elastic_where_the_chains_sales_show_it(shop):
    sales, price = [], {f"P{number:02}": round(1 + number / 10, 2) for number in range(30)}
    for sku, usual in price.items():
        table = ordinary(sku, -usual)
        sales.append(table.set_column(4, "price", [np.round(np.asarray(table["price"]) * usual / 2, 2)]))
    shop.stock(sales, price=price | {"X": 1.2, "Y": 3.8})
    cheap, dear = shop.demand().elasticity[-2:]
    assert dear < cheap - 1.5
