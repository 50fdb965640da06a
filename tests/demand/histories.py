"""Synthetic histories of one shop, as tables by product and week, fitted without files."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from priceopt.demand.model.fitting import fit_chain
from priceopt.demand.stored import tabulate
from priceopt.inputs import SALES
from priceopt.parallel import serial_map
from priceopt.weeks import Week

UNITS = 80


@dataclass
class InMemory:
    table: pa.Table

    def read(self):
        return self.table, ()


class Story:
    """Regular prices that step now and then, and shoppers of one elasticity. A test edits the tables, then fits."""

    def __init__(self, elasticity=-1.5, *, steps=True, products=30, weeks=104, end="2026-W42", seed=0):
        self.rng, self.shape, self.end = np.random.default_rng(seed), (products, weeks), Week.parse(end)
        self.elasticity = elasticity
        self.regular = 3 * np.exp(self.stepping(0.08 * steps))
        self.paid, self.promo, self.lift = np.ones(self.shape), np.zeros(self.shape), np.ones(self.shape)
        """The price as a share of the regular one, the flag, and the factor on units. NaN in `lift` is no row."""
        self.cost = None
        self.money = np.ones(weeks)
        """The general level of prices."""

    def stepping(self, spread):
        """Log prices that hold for 6 to 20 weeks."""
        weeks = self.shape[1]
        levels = self.rng.normal(0, spread, self.shape)
        return np.array([np.repeat(row, self.rng.integers(6, 21, weeks))[:weeks] for row in levels])

    def spells(self, chance, weeks):
        """Runs of so many weeks, which start by chance."""
        starts = self.rng.random(self.shape) < chance
        return np.any([np.roll(starts, week, axis=1) for week in range(weeks)], axis=0)

    def deal(self, when, depth, display=2.0, elasticity=-4.0, flagged=0.0):
        self.paid = np.where(when, 1 - depth, self.paid)
        self.lift = self.lift * np.where(when, display * self.paid**elasticity, 1)
        self.promo = np.maximum(self.promo, when & (self.rng.random(self.shape) < flagged))
        return self

    def weeks_of(self, days):
        """Marks the weeks that hold any of the ISO dates."""
        mondays = np.datetime64(self.end.monday) + 7 * np.arange(-self.shape[1], 0)
        since = (np.array(days, dtype="datetime64[D]")[:, None] - mondays).astype(int)
        return ((since >= 0) & (since < 7)).any(axis=0)

    def sales(self, stated=False):
        mean = UNITS * (self.regular / self.money / 3) ** self.elasticity * self.lift
        product, week = np.nonzero(~np.isnan(mean))
        units = self.rng.poisson(mean[product, week] * self.rng.gamma(100, 0.01, len(week)))
        columns = {
            "week": np.datetime64(self.end.monday) + 7 * (week - self.shape[1]),
            "store": pa.repeat("", len(week)).dictionary_encode(),
            "sku": self.products["sku"].take(product).dictionary_encode(),
            "price": np.round(self.regular * self.paid, 2)[product, week],
            "units": units * 1.0,
            "promo": self.promo[product, week],
            "regular_price": np.round(self.regular, 2)[product, week] if stated else pa.nulls(len(week)),
            "unit_cost": pa.nulls(len(week)) if self.cost is None else self.cost[product, week],
        }
        return pa.table(columns).cast(SALES)

    @property
    def products(self):
        numbers = range(self.shape[0])
        return pa.table({"sku": [f"{number:03}" for number in numbers], "category": [str(n % 3) for n in numbers]})

    def fit(self, country=None, stated=False, publications=None):
        """The model's columns, with `priced` and with `expected`: the units over those of an ordinary week."""
        sources = {"R": InMemory(self.sales(stated))}
        model, posterior = fit_chain(
            sources,
            self.products,
            self.end,
            lambda done: tabulate(done.fit, self.end),
            serial_map,
            country,
            publications=publications,
        )
        self.notices = [notice.kind for notice in posterior.notices()]
        found = {
            name: np.asarray(column) for name, column in zip(model["R"].column_names, model["R"].columns, strict=True)
        }
        now = self.regular[:, -1]
        units = found["units"] * (now / found["usual_price"]) ** found["elasticity"]
        usual = UNITS * (now / self.money[-1] / 3) ** self.elasticity
        return found | {"priced": np.isin(found["evidence"], ["strong", "fair"]), "expected": units / usual}
