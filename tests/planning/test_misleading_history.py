"""A shop whose prices only ever moved with its competitors', so that its history hides nearly all of the response."""

import numpy as np

from benchmarks.year import without_what_ifs
from priceopt.storage import Root
from priceopt_flows.release import release
from tests.shop import WEEK, planned, write

PRODUCTS, WEEKS, UNITS = 30, 104, 30
PRICE, COST, MARKET_ELASTICITY, OWN_ELASTICITY = 4.0, 3.0, -0.7, -4.0
"""The price is the best one."""


def test_rises_that_lose_money_are_taken_back_although_every_price_rose_at_once(tmp_path):
    root, rng, skus = Root.at(tmp_path), np.random.default_rng(1), [f"P{number:02d}" for number in range(PRODUCTS)]

    def sell(weeks, prices, elasticity):
        units = rng.poisson(UNITS * (prices / PRICE) ** elasticity * rng.lognormal(0, 0.08, prices.shape))
        rows = [
            f"{week},Shop,{sku},{prices[t, i]:.2f},{units[t, i]}"
            for t, week in enumerate(weeks)
            for i, sku in enumerate(skus)
        ]
        write(root, f"inputs/sales/{weeks[0]}.csv", "week,region,sku,price,units", rows)

    root.write("priceopt.toml", b'currency = "EUR"\n')
    write(root, "inputs/products.csv", "sku,category", [f"{sku},C{i % 3}" for i, sku in enumerate(skus)])
    walk = np.cumsum(rng.normal(0, 0.09, (WEEKS, PRODUCTS)) * (rng.random((WEEKS, PRODUCTS)) < 0.1), axis=0)
    sell([WEEK + offset for offset in range(-WEEKS, 0)], PRICE * np.exp(walk - walk[-1]), MARKET_ELASTICITY)

    prices, profits = np.full(PRODUCTS, PRICE), []
    for week in (WEEK + offset for offset in range(6)):
        shelf = [f"Shop,{sku},{price:.2f}" for sku, price in zip(skus, prices, strict=True)]
        write(root, f"inputs/{week}/baseline.csv", "region,sku,price", shelf)
        write(root, f"inputs/{week}/costs.csv", "sku,unit_cost", [f"{sku},{COST}" for sku in skus])
        with without_what_ifs():
            assignment, plan = planned(root, week=week)
        release(assignment, plan, False)
        prices = np.asarray(plan.prices["Shop"]["new_price"]) / 100
        sell([week], prices[None], OWN_ELASTICITY)
        profits.append(np.mean((prices / PRICE) ** OWN_ELASTICITY * (prices - COST)) / (PRICE - COST))
    assert profits[0] < 0.997
    assert profits[-1] > 0.99, np.round(profits, 3)
