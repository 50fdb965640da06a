"""A clean root, spoilt as people spoil one, never gives a price that leaps."""

import shutil

import numpy as np
import pytest

from priceopt.storage import Root
from tests.shop import WEEK, planned, run, write

PRODUCTS = 40
SKUS = [f"P{number:02}" for number in range(PRODUCTS)]
MAX_FORCED_CHANGE = 0.5
RULES = 'currency = "EUR"\n[rules]\nmax_changes = 16\nmin_margin = "10%"\nendings = ["9"]\nmax_index_rise = "2%"\n'


def clean_shelf():
    """Prices in cents, from 0.49 up. Two products have a floor above their price, and one a ceiling far below it."""
    rng = np.random.default_rng(0)
    price = np.maximum(np.rint(rng.lognormal(3.1, 0.8, PRODUCTS)), 5) * 10 - 1
    floor, ceiling = np.zeros(PRODUCTS), np.zeros(PRODUCTS)
    floor[:2], ceiling[2] = price[:2] * [2, 1] + 10, price[2] // 3
    cost = np.round(price * rng.uniform(0.55, 0.8, PRODUCTS) / 100, 2)
    cost[2] = ceiling[2] / 200
    return {"price": price, "cost": cost, "floor": floor, "ceiling": ceiling, "family": np.array(SKUS)}


def write_week(root, week, shelf):
    def amounts(name):
        return [f"{cents / 100:.2f}" if cents else "" for cents in shelf[name]]

    baseline = map(",".join, zip(["N"] * PRODUCTS, SKUS, *map(amounts, ["price", "floor", "ceiling"]), strict=True))
    write(root, f"inputs/{week}/baseline.csv", "region,sku,price,min_price,max_price", baseline)
    write(root, f"inputs/{week}/costs.csv", "sku,unit_cost", map("{},{:.4f}".format, SKUS, shelf["cost"]))
    write(root, "inputs/products.csv", "sku,family", map("{},{}".format, SKUS, shelf["family"]))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """A root with a published week, and the shelf before and after it. Products are rivals in pairs."""
    root, shelf = Root.at(tmp_path_factory.mktemp("clean")), clean_shelf()
    root.write("priceopt.toml", RULES.encode())
    slope = 100 * np.random.default_rng(1).uniform(1.2, 3, PRODUCTS) / (shelf["price"] / 100)
    slope[:3] /= 4
    rival = np.arange(PRODUCTS) ^ 1
    cross = -0.2 * np.minimum(slope, slope[rival])
    intercept = 100 + (slope * shelf["price"] + cross * shelf["price"][rival]) / 100
    slopes = [*map("{0},{0},{1}".format, SKUS, slope), *map("{},{},{}".format, SKUS, np.array(SKUS)[rival], cross)]
    write(root, "inputs/demand/N/intercepts.csv", "sku,intercept", map("{},{}".format, SKUS, intercept))
    write(root, "inputs/demand/N/slopes.csv", "sku,price_sku,slope", slopes)
    write_week(root, WEEK, shelf)
    plan = planned(root)[1]
    assert (plan.doubts, run(root).state) == ((), "Published")
    return root, shelf, shelf | {"price": plan.prices["N"]["new_price"].to_numpy().astype(float)}


def scaled(column):
    def spoil(shelf, last_week, rng):
        rows = rng.choice(PRODUCTS, rng.choice([1, 1, 3, PRODUCTS]), replace=False)
        values = shelf[column].copy()
        values[rows] *= np.exp(rng.uniform(np.log(2), np.log(100))) ** rng.choice([1, 1, -1])
        return shelf | {column: np.maximum(np.rint(values), 1) if column == "price" else values}

    return spoil


def shifted(column):
    def spoil(shelf, last_week, rng):
        first, values = rng.integers(PRODUCTS - 8), shelf[column].copy()
        values[first + 1 :] = values[first:-1]
        return shelf | {column: values}

    return spoil


FAULTS = {
    "cost times": scaled("cost"),
    "price times": scaled("price"),
    "costs shifted": shifted("cost"),
    "prices shifted": shifted("price"),
    "stale file": lambda shelf, last_week, rng: shelf | {"price": last_week["price"]},
    "coarse family": lambda shelf, last_week, rng: shelf | {"family": rng.integers(rng.integers(1, 6), size=PRODUCTS)},
}


def spoilt_plan(clean, tmp_path, faults, seed, first_week):
    (source, before, after), rng = clean, np.random.default_rng(seed)
    left_out = shutil.ignore_patterns("published", "runs") if first_week else None
    root = Root.at(shutil.copytree(source.location, tmp_path / str(seed), ignore=left_out))
    shelf = true = before if first_week else after
    for fault in faults:
        shelf = FAULTS[fault](shelf, before, rng)
    write_week(root, WEEK + 1, shelf)
    return true, shelf, planned(root, week=WEEK + 1)[1]


@pytest.mark.parametrize("first_week", [True, False])
def test_no_price_leaps_unless_a_floor_or_ceiling_asks(clean, tmp_path, first_week):
    """Of every plan, whether or not it would need approval."""
    for seed in range(SEEDS := 24):
        faults = np.random.default_rng(SEEDS + seed).choice(list(FAULTS), 1 + seed % 2)
        _, shelf, plan = spoilt_plan(clean, tmp_path, faults, seed, first_week)
        old, new = shelf["price"], plan.prices["N"]["new_price"].to_numpy()
        asked = (old < shelf["floor"]) | ((shelf["ceiling"] > 0) & (old > shelf["ceiling"]))
        assert (asked | (np.abs(new - old) <= MAX_FORCED_CHANGE * old)).all(), (seed, faults)


@pytest.mark.parametrize("fault", ["cost times", "price times", "costs shifted", "prices shifted"])
def test_with_a_week_to_compare_no_spoilt_product_gets_a_tag(clean, tmp_path, fault):
    for seed in range(6):
        true, shelf, plan = spoilt_plan(clean, tmp_path, [fault], seed, first_week=False)
        spoilt = (true["price"] != shelf["price"]) | (true["cost"] != shelf["cost"])
        assert (plan.prices["N"]["new_price"].to_numpy() == shelf["price"])[spoilt].all(), seed
        stopped = "many products in doubt" in [violation.kind for violation in plan.stopping(attended=False)]
        assert stopped == (spoilt.sum() > 4), seed
        assert plan.regions[0].summary.changes > 0 or stopped
