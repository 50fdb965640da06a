"""The ground truth that other tests and the decision benchmark lean on."""

import numpy as np
import pyarrow.compute as pc
import pytest

from priceopt.sample import make_chain
from priceopt.sample.logit import NestedLogit


@pytest.fixture(scope="module")
def chain():
    return make_chain()


def test_shares_match_the_textbook_formula():
    # Two products in one nest and one alone, all with utility 0 and nesting parameter 0.5.
    model = NestedLogit(
        nest=np.array([0, 0, 1]),
        market=np.zeros(3, dtype=int),
        nesting=np.full(3, 0.5),
        market_size=np.full(3, 100.0),
        intercept=np.full(3, 2.0),
        price_coefficient=np.ones(3),
    )
    everyone = 1 + 2**0.5 + 1
    assert model.units(np.full(3, 2.0)) == pytest.approx(100 * np.array([2**0.5 / 2, 2**0.5 / 2, 1]) / everyone)


def test_slopes_and_elasticities_match_finite_differences(chain):
    demand = chain.demand("North")
    prices, step = demand.prices * 1.03, 1e-6 * np.eye(600)
    slopes = (demand.units(prices - step) - demand.units(prices + step)).T / 2e-6
    assert demand.slopes(prices).toarray() == pytest.approx(slopes, abs=1e-4)
    assert demand.elasticities(prices) == pytest.approx(-np.diag(slopes) * prices / demand.units(prices), rel=1e-6)


def test_a_rise_sends_shoppers_to_the_same_category_only(chain):
    demand = chain.demand("North")
    prices = demand.prices.copy()
    prices[0] += 0.2
    gain = demand.units(prices) - demand.units(demand.prices)
    category = np.array(chain.products["category"])
    rivals = np.flatnonzero(category == category[0])[1:]
    assert gain[rivals].min() > 0
    assert gain[rivals].sum() < -gain[0]
    assert not gain[category != category[0]].any()


@pytest.mark.parametrize("region", ["North", "South", "West"])
def test_elasticities_margins_and_volumes_are_a_grocers(chain, region):
    demand = chain.demand(region)
    elasticities = demand.elasticities(demand.prices)
    margins = 1 - demand.unit_cost * (1 + demand.vat_rate) / demand.prices
    units = np.sort(demand.units(demand.prices))
    assert -3.51 < elasticities.min() < -3 < -1.5 < elasticities.max() < -1.29
    assert np.mean((margins > 0.18) & (margins < 0.47)) > 0.95
    assert 1 <= np.sum(margins < 0.1) <= 10
    assert units[-120:].sum() > 0.55 * units.sum()


def test_current_prices_can_be_bettered_without_raising_the_index(chain):
    demand = chain.demand("North")
    spend = demand.units(demand.prices) * demand.prices
    gain = np.array([demand.profit(demand.prices * (1 + 0.001 * row)) for row in np.eye(600)])
    dearer = (gain - demand.profit(demand.prices)) / spend
    dearer -= np.average(dearer, weights=spend)
    prices = demand.prices * (1 + 0.1 * dearer / np.abs(dearer).max())
    assert demand.units(demand.prices) @ prices == pytest.approx(spend.sum())
    assert 1.001 < demand.profit(prices) / demand.profit(demand.prices) < 1.1


def test_recent_sales_are_near_the_true_demand(chain):
    demand = chain.demand("North")
    sales = chain.sales("North").filter((pc.field("week") == "2026-W51") & (pc.field("promo") == 0))
    rows = sales["sku"].combine_chunks().indices.to_numpy()
    expected = demand.units(demand.prices)[rows]
    assert np.array(sales["units"]).sum() == pytest.approx(expected.sum(), rel=0.2)
    assert np.corrcoef(np.log1p(np.array(sales["units"])), np.log1p(expected))[0, 1] > 0.9
