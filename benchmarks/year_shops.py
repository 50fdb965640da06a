"""Synthetic shops whose prices have so far come from a cost-plus spreadsheet, with the truth about their shoppers.

A *slot* is a place on the shelf. When its product gives way to a smaller pack, the slot stays. Prices, costs and units
of slots are per pack of the first size, in euros, so that they compare across the change. Tables are (weeks, slots).
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pyarrow as pa
from scipy.optimize import minimize

from priceopt.sample.history import ending_in_nine
from priceopt.sample.logit import NestedLogit
from priceopt.sample.writing import csv_bytes, parquet_bytes
from priceopt.storage import Root
from priceopt.weeks import Week

FIRST_WEEK = Week.parse("2026-W10")
HISTORY, WEEKS = 104, 104 + 104
STORES = np.array([0.27, 0.21, 0.17, 0.14, 0.12, 0.09])
"""Each one's share of the sales."""
REGION, VAT = "Town", 0.07
INFLATION = 0.05
SMALLER_PACK = 0.9
ANNOUNCED_WEEKS = 6
"""How long before it comes a successor is in the product list."""
YEARLY_LIMIT = 0.25


@dataclass(frozen=True)
class Assortment:
    """Arrays have an entry for each slot. Groups are numbered from 0, and the slots of one line have one price."""

    category: np.ndarray
    brand: np.ndarray
    line: np.ndarray
    price: np.ndarray
    margin: np.ndarray
    shoppers: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """Weekly units, from the prices against the market's level and from what displays add to utility."""


def grocery(rng: np.random.Generator, shrewdness: float = 0.0, categories: int = 12) -> Assortment:
    """About 31 products in a category, half of which sell under 20 a week. Shoppers follow a nested logit.

    Margins are a category's custom and chance. `shrewdness` is the weight of the Lerner rule in them.
    """
    rows = [
        (category, 3 * category + kind, 4 * category + brand, rng.choice([1, 1, 2, 3]))
        for category in range(categories)
        for kind in range(3)
        for brand in rng.integers(4, size=6)
    ]
    category, kind, brand, flavours = np.transpose(rows)
    line = np.repeat(np.arange(len(rows)), flavours)

    def spread(*levels: tuple[np.ndarray, float]) -> np.ndarray:
        return sum(rng.normal(0, sd, group.max() + 1)[group] for group, sd in levels)

    each, own_label = np.arange(len(rows)), brand % 4 == 0
    price = ending_in_nine(np.maximum(2.8 * np.exp(spread((category, 0.4), (each, 0.3)) - 0.2 * own_label), 0.69)) / 100
    elasticity = -np.clip(2.3 * np.exp(spread((category, 0.24), (brand, 0.15), (each, 0.2))), 1.1, 5)
    custom = 0.29 + spread((category, 0.06), (brand, 0.035), (each, 0.055)) + 0.05 * own_label
    lerner = custom.mean() / elasticity / np.mean(1 / elasticity)
    margin = np.clip(shrewdness * lerner + (1 - shrewdness) * custom, 0.1, 0.55)
    logit = NestedLogit.calibrated(
        nest=kind[line],
        market=category[line],
        nesting=rng.uniform(0.2, 0.5, categories)[category[line]],
        prices=price[line],
        units=20 * np.exp(spread((each, 0.9))[line] + rng.normal(0, 0.5, len(line))),
        elasticity=elasticity[line],
    )
    return Assortment(category[line], brand[line], line, price[line], margin[line], logit.units)


def cereals(rng: np.random.Generator) -> Assortment:
    """Nevo's (2000) fake cereal data, which come with PyBLP, and his random-coefficients logit.

    Nine of its markets are the categories. A box has 25 servings, and a display does nothing.
    """
    import pyblp

    pyblp.options.verbose = False
    products, agents = (
        np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
        for path in (pyblp.data.NEVO_PRODUCTS_LOCATION, pyblp.data.NEVO_AGENTS_LOCATION)
    )
    markets = rng.choice(np.unique(products["market_ids"]), 9, replace=False)
    products, agents = (table[np.isin(table["market_ids"], markets)] for table in (products, agents))
    simulation = pyblp.Simulation(
        (pyblp.Formulation("0 + prices + taste"), pyblp.Formulation("1 + prices + sugar + mushy")),
        {name: products[name] for name in ("market_ids", "firm_ids", "prices", "shares", "sugar", "mushy")}
        | {"taste": np.zeros(len(products))},
        beta=[-62.73, 1],
        sigma=np.diag([0.558, 3.312, -0.0058, 0.0934]),
        pi=[[2.292, 0, 1.284, 0], [588.3, -30.19, 0, 11.05], [-0.385, 0, 0.0522, 0], [0.748, 0, -1.353, 0]],
        agent_formulation=pyblp.Formulation("0 + income + income_squared + age + child"),
        agent_data=agents,
        xi=np.zeros(len(products)),
    )
    results = simulation.replace_exogenous("taste")  # The tastes that give the observed shares.
    category = np.repeat(np.arange(9), len(products) // 9)
    price, shoppers = ending_in_nine(25 * products["prices"]) / 100, 20 / np.median(products["shares"])
    brand = np.unique(100 * category + products["firm_ids"], return_inverse=True)[1]
    margin = 0.29 + rng.normal(0, 0.04, 9)[category] + rng.normal(0, 0.045, len(price))

    def units(prices: np.ndarray, _: np.ndarray) -> np.ndarray:
        return shoppers * results.compute_shares(prices / 25)[:, 0]

    return Assortment(category, brand, np.arange(len(price)), price, np.clip(margin, 0.1, 0.55), units)


class Shop:
    """Two years of history, and the weeks to come. Costs, promotions and luck depend on the seed alone.

    Each supplier sends a new price list about once a year. Competitors follow inflation, and pass on half of what is
    unusual in a list. A third of the lines are sometimes promoted, and 15% a year give way to a smaller pack.
    """

    def __init__(self, assortment: Assortment, seed: int) -> None:
        self.assortment, self.seed, self.now = assortment, seed, HISTORY
        rng, line = np.random.default_rng([seed, 1]), assortment.line
        lines, age = line.max() + 1, (np.arange(WEEKS)[:, None] - HISTORY) / 52
        self.supplier = rng.integers(24, size=assortment.brand.max() + 1)[assortment.brand]
        shape = WEEKS, lines

        due = rng.integers(-52, 0, 24) + np.cumsum(rng.integers(40, 65, (6, 24)), axis=0)
        new_list = (due[:, None] == np.arange(WEEKS)[:, None]).any(axis=0)
        rises = rng.normal(INFLATION, 0.04, new_list.shape)[:, self.supplier] + rng.normal(0, 0.02, shape)[:, line]
        log_cost = np.cumsum(new_list[:, self.supplier] * rises, axis=0)
        log_cost -= log_cost[HISTORY - 1]
        self.market = np.exp((log_cost + INFLATION * age) / 2)
        self.costs = assortment.price / (1 + VAT) * (1 - assortment.margin) * np.exp(log_cost)

        self.generation = np.cumsum(rng.random(shape) < 0.15 / 52, axis=0)[:, line]
        self.size = SMALLER_PACK ** (self.generation - self.generation[HISTORY - 1])
        promoted = (rng.random(shape) < 0.09) & (rng.random(lines) < 1 / 3)
        self.discount = (promoted * rng.choice([0.15, 0.2, 0.25, 0.33], shape))[:, line]
        self.display = (promoted * rng.lognormal(np.log(0.25), 0.4, shape))[:, line]
        taste = np.cumsum(rng.normal(0, 0.012, shape), axis=0)
        categories = assortment.category.max() + 1
        season = rng.exponential(0.12, categories) * np.cos(2 * np.pi * (age + rng.random(categories)))
        self.level = np.exp((taste - taste[HISTORY])[:, line] + season[:, assortment.category])

        # In the past the spreadsheet's prices came up to three weeks late, and a buyer seldom had another idea.
        late = np.maximum(np.arange(HISTORY)[:, None] - rng.integers(4, size=lines)[line], 0)
        ideas = np.cumsum((rng.random(shape) < 1 / 400) * rng.normal(0, 0.06, shape), axis=0)[:HISTORY, line]
        past = assortment.price * np.exp(np.take_along_axis(log_cost, late, axis=0) + ideas - ideas[-1])
        self.tags = list(ending_in_nine(past * self.size[:HISTORY]))
        """For each week so far, the regular price of the pack on the shelf, in cents."""
        self.cost_plus = self.prices(HISTORY - 1) * self.costs / self.costs[HISTORY]
        """The spreadsheet's prices. They keep the margins that priceopt starts from, without delay or rounding."""

    @property
    def week(self) -> Week:
        return _week(self.now)

    def skus(self, at: int) -> list[str]:
        return [f"{slot:03d}-{generation}" for slot, generation in enumerate(self.generation[at])]

    def prices(self, at: int) -> np.ndarray:
        return self.tags[at] / 100 / self.size[at]

    def units(self, at: int, prices: np.ndarray, display: np.ndarray | float = 0.0) -> np.ndarray:
        return self.assortment.shoppers(prices / self.market[at], display) * self.level[at]

    def profits(self, at: int, prices: np.ndarray) -> np.ndarray:
        """Each slot's true expected profit without promotions."""
        return self.units(at, prices) * (prices / (1 + VAT) - self.costs[at])

    def index(self, at: int, prices: np.ndarray) -> float:
        """Against the spreadsheet's prices, weighted by the units that those would sell."""
        basket = self.units(at, self.cost_plus[at])
        return float(basket @ prices / (basket @ self.cost_plus[at]))

    def over_spreadsheet(self, at: int, prices: np.ndarray) -> float:
        """The gain in profit over the spreadsheet's prices, once those are scaled to the same index."""
        peer = self.cost_plus[at] * self.index(at, prices)
        return float(self.profits(at, prices).sum() / self.profits(at, peer).sum() - 1)

    def best_prices(self, at: int, index: float) -> np.ndarray:
        """At this index, under the true demand, with any ending and about within the default yearly limits."""
        line, category, peer = self.assortment.line, self.assortment.category, self.cost_plus[at] * index
        of_line = category[np.unique(line, return_index=True)[1]]
        place = np.arange(len(of_line)) - np.searchsorted(of_line, of_line)
        spending = np.bincount(line, self.units(at, self.cost_plus[at]) * peer)
        weight = spending / spending.sum()
        scale, step = np.sqrt(weight), 1e-6

        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            mean = weight @ (scaled / scale)
            factor = scaled / scale / mean
            # Categories do not interact, so one line of each can be nudged at once.
            profit, *nudged = (
                np.bincount(category, self.profits(at, peer * (factor + step * (place == each))[line]))
                for each in range(-1, place.max() + 1)
            )
            gradient = (np.array(nudged) - profit)[place, of_line] / step
            gradient = (gradient - weight * (gradient @ factor)) / mean / scale
            return -profit.sum() / spending.sum(), -gradient / spending.sum()

        bounds = np.outer(scale, [1 - YEARLY_LIMIT, 1 + YEARLY_LIMIT])
        factor = minimize(loss, scale, jac=True, bounds=bounds, method="L-BFGS-B", options={"maxiter": 20}).x / scale
        return peer * (factor / (weight @ factor))[line]

    def write_history(self, root: Root) -> None:
        stores = pa.table({"store": [f"S{store}" for store in range(len(STORES))], "region": [REGION] * len(STORES)})
        root.write("inputs/stores.csv", csv_bytes([stores]))
        root.write("inputs/sales/history.parquet", parquet_bytes(pa.concat_tables(map(self._sales, range(HISTORY)))))

    def write_inputs(self, root: Root) -> None:
        """A successor has a cost and an empty price in its first week."""
        now, skus = self.now, self.skus(self.now)
        new = self.generation[now] != self.generation[now - 1]
        baseline = {"region": [REGION] * len(skus), "sku": skus, "price": pa.array(self.tags[-1] / 100, mask=new)}
        products = self._products()
        listed = set(products["sku"].to_pylist())
        promotions = [
            {"sku": sku, "from_week": str(_week(at)), "to_week": str(_week(at))}
            for at in range(now, now + ANNOUNCED_WEEKS)
            for sku, discount in zip(self.skus(at), self.discount[at], strict=True)
            if discount and sku in listed
        ]
        tables = {
            "products": products,
            "promotions": pa.Table.from_pylist(promotions),
            f"{self.week}/baseline": pa.table(baseline),
            f"{self.week}/costs": pa.table({"sku": skus, "unit_cost": np.round(self.costs[now] * self.size[now], 3)}),
        }
        for name, table in tables.items():
            root.write(f"inputs/{name}.csv", csv_bytes([table]))

    def sell(self, root: Root, new_prices: dict[str, int]) -> None:
        """Hang these prices, which must cover every successor, write the week's sales and move on."""
        kept = dict(zip(self.skus(self.now - 1), self.tags[-1], strict=True))
        self.tags.append(np.array([(kept | new_prices)[sku] for sku in self.skus(self.now)]))
        root.write(f"inputs/sales/{self.week}.parquet", parquet_bytes(self._sales(self.now)))
        self.now += 1

    def _products(self) -> pa.Table:
        rows, goods = [], self.assortment
        for slot, generations in enumerate(self.generation[: self.now + ANNOUNCED_WEEKS].T):
            starts = np.flatnonzero(np.diff(generations, prepend=-1))
            for start, end in zip(starts, [*starts[1:], None], strict=True):
                generation = generations[start]
                rows.append(
                    {
                        "sku": f"{slot:03d}-{generation}",
                        "description": f"Product {slot}",
                        "category": f"Category {goods.category[slot]}",
                        "brand": f"Brand {goods.brand[slot]}",
                        "supplier": f"Supplier {self.supplier[slot]}",
                        "family": f"Line {goods.line[slot]}-{generation}",
                        "size": round(500 * self.size[start, slot], 2),
                        "unit": "g",
                        "vat_rate": VAT,
                        "first_week": str(_week(start)) if start else None,
                        "last_week": end and str(_week(end - 1)),
                        "replaces": f"{slot:03d}-{generation - 1}" if start else None,
                    }
                )
        return pa.Table.from_pylist(rows)

    def _sales(self, at: int) -> pa.Table:
        """By store, and without a row where nothing was sold."""
        rng, category, on_offer = np.random.default_rng([self.seed, 2, at]), self.assortment.category, self.discount[at]
        paid = np.where(on_offer > 0, ending_in_nine(self.tags[at] / 100 * (1 - on_offer)), self.tags[at]) / 100
        luck = rng.normal(0, 0.03) + rng.normal(0, 0.05, category.max() + 1)[category] + rng.normal(0, 0.12, len(paid))
        packs = self.units(at, paid / self.size[at], self.display[at]) / self.size[at] * np.exp(luck)
        units = rng.poisson(np.outer(STORES, packs))
        store, slot = np.nonzero(units)
        return pa.table(
            {
                "week": pa.repeat(str(_week(at)), len(slot)),
                "store": np.char.add("S", store.astype(str)),
                "sku": np.array(self.skus(at))[slot],
                "price": paid[slot],
                "units": units[store, slot],
                "promo": (on_offer > 0)[slot].astype(np.int8),
            }
        )


def _week(at: int) -> Week:
    return Week(FIRST_WEEK.monday + timedelta(weeks=int(at) - HISTORY))
