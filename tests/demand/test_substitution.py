"""Where shoppers turn when a price rises, and whether they keep their spending or their number of packs."""

import numpy as np
import pyarrow as pa
import pytest

from priceopt.demand.model.fitting import fit_chain
from priceopt.demand.model.nests import numbered_groups
from priceopt.demand.stored import tabulate
from priceopt.demand.tangent import fitted_demand
from priceopt.inputs import SALES, RegionInputs
from priceopt.parallel import serial_map
from priceopt.settings import Settings
from priceopt.weeks import Week

WEEK, WEEKS, PRODUCTS = Week.parse("2026-W40"), 52, 60
SKUS = pa.array([f"{number:02d}" for number in range(PRODUCTS)])
CATEGORY = np.arange(PRODUCTS) // 6
PRICE = np.tile([1.0, 1.0, 2.0, 2.0, 4.0, 4.0], PRODUCTS // 6)
UNITS, ELASTICITY = 400, -2.5


def log_slopes(exponent, diversion):
    weight = UNITS * PRICE ** (1 - exponent)
    rivals = (CATEGORY[:, None] == CATEGORY) * weight / np.bincount(CATEGORY, weight)[CATEGORY]
    np.fill_diagonal(rivals, 0)
    return ELASTICITY * (np.eye(PRODUCTS) - diversion * rivals)


class Shop:
    def __init__(self, exponent, diversion):
        rng = np.random.default_rng(0)
        moves = np.repeat(rng.uniform(-0.12, 0.12, (WEEKS // 13 * 2, PRODUCTS)), 7, axis=0)[:WEEKS]
        units = rng.poisson(UNITS * np.exp(moves @ log_slopes(exponent, diversion).T))
        week, product = np.indices(units.shape).reshape(2, -1)
        columns = {
            "week": np.datetime64(WEEK.monday) + 7 * (week - WEEKS),
            "store": pa.repeat("", len(week)).dictionary_encode(),
            "sku": SKUS.take(product).dictionary_encode(),
            "price": (PRICE * np.exp(moves)).ravel(),
            "units": units.ravel() * 1.0,
            "promo": np.zeros(len(week)),
        }
        self.sales = pa.table({each.name: columns.get(each.name, pa.nulls(len(week))) for each in SALES}).cast(SALES)

    def read(self):
        return self.sales, ()

    def fit(self, **groups):
        products = pa.table({"sku": SKUS, "category": CATEGORY.astype(str), **groups})
        fits, posterior = fit_chain({"R": self}, products, WEEK, lambda region: region.fit, serial_map)
        return fits["R"], posterior.evidence


def slopes(fit, evidence):
    shelf = {"sku": SKUS, "price": (100 * PRICE).astype(int), "unit_cost": 0.6 * PRICE, "vat_rate": 0 * PRICE}
    shelf["deposit_in_price"] = np.zeros(PRODUCTS, dtype=int)
    inputs = RegionInputs("R", WEEK, Settings(currency="EUR"), pa.table(shelf))
    return fitted_demand(inputs, tabulate(fit, WEEK), evidence).slopes.toarray()


@pytest.mark.parametrize("exponent", [0, 1])
def test_the_slopes_divert_what_shoppers_do(exponent):
    fit, evidence = Shop(exponent, 0.6).fit()
    assert fit.estimate.substitution_exponent == pytest.approx(exponent, abs=0.25)
    fitted, true = slopes(fit, evidence), -log_slopes(exponent, 0.6)
    recaptured = [1 - each.sum(axis=0) / each.diagonal() for each in (fitted, true)]
    cheap_over_dear = [each[PRICE == 1].mean() / each[PRICE == 4].mean() for each in recaptured]
    assert cheap_over_dear[0] == pytest.approx(cheap_over_dear[1], rel=0.25)


def test_without_diversion_the_prior_stands():
    assert Shop(1, 0).fit()[0].estimate.substitution_exponent == pytest.approx(0.7, abs=0.1)


def test_groups_link_a_categorys_products_into_nests():
    rows = [
        ("small", "A", "cola", None, None),
        ("large", "A", "cola", "2 l", "F1"),
        ("large zero", "A", None, None, "F1"),
        ("own label", "A", None, "2 l", None),
        ("water", "A", None, None, None),
        ("lemon", "A", None, None, "F2"),
        ("lime", "A", "lime", None, "F2"),
        ("milk", "B", None, "2 l", None),
    ]
    names = ["sku", "category", "size_group", "tier_group", "family"]
    nests = (
        numbered_groups(pa.table(list(zip(*rows, strict=True)), names=names))
        .group_by("nest")
        .aggregate([("sku", "list")])
    )
    assert sorted(map(sorted, nests["sku_list"].to_pylist())) == [
        ["large", "large zero", "own label", "small"],
        ["lemon", "lime", "water"],
        ["milk"],
    ]


def test_a_rise_sends_more_to_the_nest_than_to_the_rest_of_the_category():
    fit = Shop(0, 0.6).fit(size_group=(np.arange(PRODUCTS) % 2).astype(str))
    gains = -slopes(*fit)[:, 0]
    assert 2 < gains[2] / gains[3] < 4
    assert not gains[CATEGORY > 0].any()
