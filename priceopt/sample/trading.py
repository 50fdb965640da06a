"""The synthetic chain week after week: prices go on the shelf, shoppers answer, and the sales come back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from priceopt.arrays import Floats, Integers
from priceopt.sample.chain import SampleChain, TrueDemand
from priceopt.sample.history import TASTE_DRIFT, ending_in_nine, promotions, seasonality
from priceopt.sample.log_linear import LogLinear
from priceopt.sample.writing import csv_bytes, parquet_bytes
from priceopt.storage import Root
from priceopt.weeks import Week

_COST_INFLATION = 0.02 / 52
_COST_DRIFT = 0.003
"""The standard deviation of a week's step in a line's log cost."""
_COST_JUMP_CHANCE, _COST_JUMP = 1 / 100, (-0.08, 0.15)
"""In a week, for a line, and in logs: four lines in ten have a jump in a year."""


@dataclass(frozen=True)
class Scenario:
    """How the weeks to come differ from the history."""

    form: Literal["logit", "log-linear"] = "logit"
    """Of the answer to regular prices. Logit shoppers grow more sensitive as a price rises; log-linear ones do not."""
    sensitivity: float = 1.0
    """To changes of regular prices, as a multiple of what the history shows. Promotions work as they always did."""
    moving_costs: bool = True


class Trading:
    """A chain's shelves through the `weeks` weeks that begin with its week to price.

    The calendar, costs and luck depend on the chain's seed alone, so that different prices meet the same weeks.
    Tables are (weeks, products), and prices are in cents. With `by_store`, sales are those of each store.
    """

    def __init__(self, chain: SampleChain, weeks: int, scenario: Scenario, *, by_store: bool = False) -> None:
        self.chain, self.scenario, self._elapsed = chain, scenario, 0
        self._start = {region: chain.demand(region) for region in chain.regions}
        self._shoppers = {region: chain.shoppers(region) for region in chain.regions}
        self._baselines = {region: chain.baseline(region) for region in chain.regions}
        self.prices = {region: np.rint(truth.prices * 100).astype(np.int64) for region, truth in self._start.items()}
        self.store_prices = {
            store: self.prices[region] for region in chain.regions for store in chain.stores(region) if by_store
        }
        self.store_shares = {
            region: _store_shares(chain, region) if by_store else {"": 1.0} for region in chain.regions
        }

        line, history, rng = chain.catalogue.line, chain.history, np.random.default_rng([chain.seed, 3])
        season = seasonality(chain.catalogue, [chain.week + offset for offset in range(weeks + 1)])
        discount, display = promotions(season, ~history.steady, rng)
        self._season, self._discount, self._display = season[:, line], discount[:, line], display[:, line]
        self._taste = _walk(rng.normal(0, TASTE_DRIFT, season.shape))[:, line]
        jumps = (rng.random(season.shape) < _COST_JUMP_CHANCE) * rng.uniform(*_COST_JUMP, season.shape)
        steps = (rng.normal(_COST_INFLATION, _COST_DRIFT, season.shape) + jumps) * scenario.moving_costs
        self._costs = np.round(history.unit_cost * np.exp(_walk(steps)), 3)[:, line]

    @property
    def week(self) -> Week:
        """The week to price next."""
        return self.chain.week + self._elapsed

    def demand(self, region: str) -> TrueDemand:
        """In the week to price, without promotions."""
        return self._demand(region, self._start[region].prices, self._taste[self._elapsed])

    def expected_sales(self, region: str, regular: Integers) -> tuple[Floats, Floats]:
        """The prices paid in euros and the whole region's units in the week to price, with its promotions."""
        now = self._elapsed
        paid = np.where(self._discount[now] > 0, ending_in_nine(regular / 100 * (1 - self._discount[now])), regular)
        offered = self._start[region].prices * paid / regular
        return paid / 100, self._demand(region, offered, self._taste[now] + self._display[now]).units(regular / 100)

    def write_inputs(self, root: Root) -> None:
        """The week's baseline and costs, where the root lacks them, and the calendar of promotions."""
        costs = pa.table({"sku": self.chain.products["sku"], "unit_cost": self._costs[self._elapsed]})
        root.create(f"inputs/{self.week}/baseline.csv", csv_bytes(self._baselines.values()))
        root.create(f"inputs/{self.week}/costs.csv", csv_bytes([costs]))
        if not self._elapsed and self._display.any():
            root.write("inputs/promotions.csv", csv_bytes([self._promotions()]))

    def sell(
        self, root: Root, prices: Mapping[str, Integers], store_prices: Mapping[str, Integers] | None = None
    ) -> None:
        """Hang these prices, write the week's sales and move on.

        A region or a store that is left out keeps its prices. Only a region's are in the next baseline.
        """
        self.store_prices |= store_prices or {}
        for region, new in prices.items():
            self._hang(region, new)
        sales = pa.concat_tables(self._sales(region) for region in self.chain.regions)
        root.write(f"inputs/sales/{self.week}.parquet", parquet_bytes(sales))
        self._elapsed += 1

    def _hang(self, region: str, new: Integers) -> None:
        baseline = self._baselines[region]
        last_changed = np.where(new != self.prices[region], np.datetime64(self.week.monday), baseline["last_changed"])
        columns = {"price": pa.array(new / 100), "last_changed": pa.array(last_changed)}
        self._baselines[region] = pa.table(
            {name: columns.get(name, baseline[name]) for name in baseline.column_names}
        ).cast(baseline.schema)
        self.prices[region] = new

    def _demand(self, region: str, offered: Floats, lift: Floats) -> TrueDemand:
        """The history's shoppers answer to `offered` and `lift`, and the scenario's to the regular prices."""
        start, usual = self._start[region], self._shoppers[region]
        scaled = usual.with_sensitivity(self.scenario.sensitivity, start.prices)
        shoppers = scaled if self.scenario.form == "logit" else LogLinear.tangent_to(scaled, start.prices)
        level = self._season[self._elapsed] * usual.units(offered, lift) / usual.units(start.prices)
        return TrueDemand(self.prices[region] / 100, self._costs[self._elapsed], start.vat_rate, shoppers, level)

    def _sales(self, region: str) -> pa.Table:
        now, skus = self._elapsed, self.chain.products["sku"]
        rng = np.random.default_rng([self.chain.seed, 4, self.chain.regions.index(region), now])
        luck, tables = self.chain.with_luck(np.ones((1, len(skus))), np.ones((1, len(skus)), dtype=bool), rng), []
        for store, share in self.store_shares[region].items():
            paid, expected = self.expected_sales(region, self.store_prices.get(store, self.prices[region]))
            labels = {"week": str(self.week), "region": region} | ({"store": store} if store else {})
            columns = {"sku": skus, "price": paid, "units": rng.poisson(share * expected * luck)}
            columns["promo"] = (self._display[now] > 0).astype(np.int8)
            tables.append(pa.table({name: pa.repeat(label, len(skus)) for name, label in labels.items()} | columns))
        return pa.concat_tables(tables)

    def _promotions(self) -> pa.Table:
        edges = np.diff((self._display.T > 0).astype(np.int8), axis=1, prepend=0, append=0)
        (product, first), (_, after) = np.nonzero(edges > 0), np.nonzero(edges < 0)
        names = pa.array([str(self.chain.week + offset) for offset in range(len(self._display))])
        skus = self.chain.products["sku"].take(product)
        return pa.table({"sku": skus, "from_week": names.take(first), "to_week": names.take(after - 1)})


def _store_shares(chain: SampleChain, region: str) -> dict[str, float]:
    """Of the region's units in the history."""
    sales = chain.sales(region, by_store=True)
    units = np.bincount(sales["store"].combine_chunks().indices, sales["units"])
    return dict(zip(chain.stores(region), (units / units.sum()).tolist(), strict=True))


def _walk(steps: Floats) -> Floats:
    """A random walk along the weeks that starts at 0."""
    return np.asarray(np.cumsum(steps, axis=0) - steps[0])
