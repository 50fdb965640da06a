"""The synthetic chain: its regions, their true demand, and the sales that it led to."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from priceopt.arrays import Flags, Floats, Integers
from priceopt.errors import InputError, Notice
from priceopt.sample.catalogue import Catalogue, make_catalogue
from priceopt.sample.history import ELASTICITY_RANGE, History, ending_in_nine, make_history, price_walk
from priceopt.sample.log_linear import LogLinear
from priceopt.sample.logit import NestedLogit
from priceopt.weeks import Week

WEEK = Week.parse("2026-W52")
_REGION_NAMES = ("North", "South", "West", "East", "Central", "Coast", "Highlands", "Lakes", "Valley", "Islands")
_UNITS_PER_STORE = 14
"""In a week, of a product of middling popularity."""
_PROMOTION_UPTAKE = 0.85
"""The chance that a region runs one of the chain's promotions."""
_LOCAL_REPRICING_CHANCE = 1 / 100
_NESTING_RANGE = (0.2, 0.5)
_FOOTFALL_SHAPE, _WEATHER_SHAPE, _PRODUCT_SHAPE = 600, 200, 50
"""Of the gamma noise on a week's units, on top of Poisson: 4% for a region, 7% for a kind and 14% for a product."""


@dataclass(frozen=True)
class TrueDemand:
    """What a region's shoppers would do in one week, without promotions, over all its stores.

    Arrays follow the chain's SKUs. Prices are shelf prices with VAT, in euros.
    """

    prices: Floats
    """On the shelf now."""
    unit_cost: Floats
    vat_rate: Floats
    _shoppers: NestedLogit | LogLinear
    _season: Floats

    def units(self, prices: Floats) -> Floats:
        """Expected weekly units. Several sets of prices may be stacked as rows."""
        return self._shoppers.units(prices) * self._season

    def profit(self, prices: Floats) -> float:
        """Expected weekly profit, net of VAT."""
        return float(self.units(prices) @ (prices / (1 + self.vat_rate) - self.unit_cost))

    def elasticities(self, prices: Floats) -> Floats:
        """Of each product's units to its own price alone."""
        return self._shoppers.elasticities(prices)

    def slopes(self, prices: Floats) -> csr_array:
        """The tangent's `D` at these prices: dense within a category, with positive own slopes."""
        return csr_array(self._shoppers.slopes(prices).multiply(self._season[:, None]))


@dataclass(frozen=True)
class _Region:
    regular: Integers
    """Cents, by week and line."""
    shoppers: NestedLogit


@dataclass(frozen=True)
class SampleChain:
    """A region is worked out afresh from the seed whenever it is asked for, so memory does not grow with regions."""

    seed: int
    regions: tuple[str, ...]
    """Sorted."""
    _weeks: list[Week]
    catalogue: Catalogue
    history: History

    @property
    def week(self) -> Week:
        """The week to price. Sales end with the week before it."""
        return self._weeks[-1]

    @property
    def products(self) -> pa.Table:
        """Sorted by SKU."""
        return self.catalogue.products

    @property
    def costs(self) -> pa.Table:
        return pa.table({"sku": self.products["sku"], "unit_cost": self.history.unit_cost[self.catalogue.line]})

    def stores(self, region: str) -> list[str]:
        number = self.regions.index(region) + 1
        return [f"{number}{store:02d}" for store in range(1, 3 + number % 3)]

    def demand(self, region: str) -> TrueDemand:
        line, truth = self.catalogue.line, self._region(region)
        return TrueDemand(
            truth.regular[-1, line] / 100,
            self.history.unit_cost[line],
            np.asarray(self.products["vat_rate"]),
            truth.shoppers,
            self.history.season[-1, line],
        )

    def baseline(self, region: str) -> pa.Table:
        line, regular = self.catalogue.line, self._region(region).regular
        moved = np.diff(regular, axis=0, prepend=regular[:1]) != 0
        last_move = (moved * np.arange(len(moved))[:, None]).max(axis=0)[line]
        mondays = np.array([week.monday for week in self._weeks], dtype="datetime64[D]")
        return pa.table(
            {
                "region": pa.repeat(region, len(line)),
                "sku": self.products["sku"],
                "price": pa.array(regular[-1, line] / 100).cast(pa.decimal128(9, 2)),
                "locked": np.where(self.history.locked[line], "yes", "no"),
                "last_changed": pa.array(mondays[last_move], mask=last_move == 0),
            }
        )

    def sales(self, region: str, by_store: bool = False) -> pa.Table:
        """A row for each week and listed product, and with `by_store` for each store."""
        rng, history, line = self._rng(region, 1), self.history, self.catalogue.line
        truth = self._region(region)
        promo = (history.display > 0) & (rng.random(history.display.shape) < _PROMOTION_UPTAKE)
        cents = np.where(promo, ending_in_nine(truth.regular / 100 * (1 - history.discount)), truth.regular)
        lift = np.where(history.listed, history.taste + promo * history.display, -np.inf)
        expected = truth.shoppers.units(cents[:, line] / 100, lift[:, line]) * history.season[:, line]

        sold = history.listed[:, line]
        sold[-1] = False
        (week, product), units = np.nonzero(sold), rng.poisson(self.with_luck(expected, sold, rng))
        table = pa.table(
            {
                "week": _labels(week, [str(week) for week in self._weeks[:-1]]),
                "region": _labels(np.zeros_like(week), [region]),
                "sku": _labels(product, self.products["sku"].combine_chunks()),
                "price": cents[week, line[product]] / 100,
                "units": units,
                "promo": promo[week, line[product]].astype(np.int8),
            }
        )
        return _split_by_store(table, self.stores(region), rng) if by_store else table

    def shoppers(self, region: str) -> NestedLogit:
        return self._region(region).shoppers

    def with_luck(self, expected: Floats, sold: Flags, rng: np.random.Generator) -> Floats:
        """The Poisson mean of each entry that `sold` marks. Both tables are (weeks, products)."""
        footfall = _gamma_noise(rng, _FOOTFALL_SHAPE, (len(expected), 1))
        weather = _gamma_noise(rng, _WEATHER_SHAPE, (len(expected), len(self.catalogue.kinds)))
        mean = (expected * footfall * weather[:, self.catalogue.kind[self.catalogue.line]])[sold]
        return np.asarray(mean * _gamma_noise(rng, _PRODUCT_SHAPE, mean.shape))

    def _region(self, region: str) -> _Region:
        rng, catalogue, history = self._rng(region, 0), self.catalogue, self.history
        line, lines = catalogue.line, catalogue.lines
        local_level = price_walk(len(self._weeks), ~history.steady, rng, chance=_LOCAL_REPRICING_CHANCE, rises=0.5)
        today = catalogue.list_price * rng.uniform(0.98, 1.04) * rng.lognormal(0, 0.015, lines)
        regular = ending_in_nine(today * np.exp(history.price_level + local_level))

        # Every region draws the same popularity and nesting, and then its own taste.
        shared = np.random.default_rng([self.seed, 1])
        popularity = (catalogue.trait("popularity") * shared.lognormal(0, 0.8, lines))[line]
        popularity *= shared.lognormal(0, 0.45, len(line))
        market = np.asarray(self.products["category"].combine_chunks().dictionary_encode().indices, dtype=np.int64)
        elasticity = history.elasticity * rng.lognormal(0, 0.05) * rng.lognormal(0, 0.05, lines)
        shoppers = NestedLogit.calibrated(
            nest=catalogue.kind[line],
            market=market,
            nesting=shared.uniform(*_NESTING_RANGE, market[-1] + 1)[market],
            prices=regular[-1, line] / 100,
            units=_UNITS_PER_STORE * len(self.stores(region)) * popularity * rng.lognormal(0, 0.25, len(line)),
            elasticity=np.clip(elasticity, *ELASTICITY_RANGE)[line],
        )
        return _Region(regular, shoppers)

    def _rng(self, region: str, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, 2, self.regions.index(region), stream])


def make_chain(
    *, products: int = 600, regions: int = 3, weeks: int = 104, seed: int = 0, seasons: bool = True
) -> SampleChain:
    """The chain that `write_sample` writes, without writing it."""
    least = {"products": (products, 1), "regions": (regions, 1), "weeks": (weeks, 1), "seed": (seed, 0)}
    wrong = [
        Notice("bad sample size", f"{name} is {value}: give at least {minimum}")
        for name, (value, minimum) in least.items()
        if value < minimum
    ]
    if wrong:
        raise InputError(*wrong)
    rng = np.random.default_rng([seed, 0])
    catalogue = make_catalogue(products, rng, seasons)
    calendar = [WEEK + offset for offset in range(-weeks, 1)]
    names = tuple(sorted(_region_name(index) for index in range(regions)))
    return SampleChain(seed, names, calendar, catalogue, make_history(catalogue, calendar, rng))


def _region_name(index: int) -> str:
    lap, place = divmod(index, len(_REGION_NAMES))
    return _REGION_NAMES[place] + (f"-{lap + 1}" if lap else "")


def _gamma_noise(rng: np.random.Generator, shape: float, size: tuple[int, ...]) -> Floats:
    """Factors with mean 1 and variance 1 / shape."""
    return rng.gamma(shape, 1 / shape, size)


def _labels(indices: Integers, labels: "list[str] | pa.Array") -> pa.Array:
    return pa.DictionaryArray.from_arrays(indices.astype(np.int32), labels)


def _split_by_store(sales: pa.Table, stores: list[str], rng: np.random.Generator) -> pa.Table:
    units = rng.multinomial(np.asarray(sales["units"]), rng.dirichlet(np.full(len(stores), 12)))
    row, store = np.indices(units.shape).reshape(2, -1)
    rows = sales.drop_columns("units").take(row)
    return rows.append_column("store", _labels(store, stores)).append_column("units", pa.array(units.ravel()))
