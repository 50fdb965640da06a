"""A year of priceopt beside a cost-plus spreadsheet, in synthetic shops, through the real planning and publishing code.

Run as `python -m benchmarks.year`. Each plan goes on the shelf, shoppers answer and the sales come back. Profit is the
true expected one at regular prices. docs/background/year.md has the results.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from unittest.mock import patch

import numpy as np

from benchmarks.year_shops import HISTORY, Assortment, Shop, cereals, grocery
from priceopt.planning import summary
from priceopt.planning.simulation import publish_week
from priceopt.publishing import runs
from priceopt.storage import Root

QUARTER = 13
SHORT_PROOF = "[solver]\nstarts = 1\nwork_limit = 2\n"
SHOPS: dict[str, Callable[[np.random.Generator], Assortment]] = {
    "ordinary": grocery,
    "shrewd": partial(grocery, shrewdness=0.75),
    "pyblp": cereals,
}
COST_RISE = 0.04


@dataclass(frozen=True)
class Year:
    """The first three have an entry for the last week of each quarter."""

    gain: list[float]
    """In profit, over the spreadsheet at the same index."""
    best: list[float]
    index: list[float]
    tags: list[int]
    """By quarter, without first prices."""
    ignored: float
    """The share of the products whose cost rose by over COST_RISE and whose price never changed."""
    products: int
    waiting: int
    """The plans that waited for approval. They get it."""


def live_year(shop: Shop, weeks: int = 52) -> Year:
    with tempfile.TemporaryDirectory() as folder, without_what_ifs(), without_reports():
        root = Root.at(folder)
        root.write("priceopt.toml", init_settings().encode())
        shop.write_history(root)
        waiting = 0
        for _ in range(weeks):
            shop.write_inputs(root)
            plan = publish_week(root, shop.week, approved=True)
            waiting += bool(plan.stopping(attended=False))
            shop.sell(root, {row["sku"]: row["new_price"] for row in plan.regions[0].changes.to_pylist()})
    return score(shop, waiting)


def score(shop: Shop, waiting: int = 0) -> Year:
    ends = [*range(HISTORY + QUARTER - 1, shop.now - 1, QUARTER), shop.now - 1]
    index = [shop.index(at, shop.prices(at)) for at in ends]
    lived = slice(HISTORY - 1, shop.now)
    same_product = np.diff(shop.generation[lived], axis=0) == 0
    changed = (np.diff(shop.tags[lived], axis=0) != 0) & same_product
    dearer = same_product.all(axis=0) & (shop.costs[shop.now - 1] > (1 + COST_RISE) * shop.costs[HISTORY])
    return Year(
        gain=[shop.over_spreadsheet(at, shop.prices(at)) for at in ends],
        best=[shop.over_spreadsheet(at, shop.best_prices(at, level)) for at, level in zip(ends, index, strict=True)],
        index=index,
        tags=[int(changed[first : first + QUARTER].sum()) for first in range(0, len(changed), QUARTER)],
        ignored=float((dearer & ~changed.any(axis=0)).sum() / max(dearer.sum(), 1)),
        products=changed.shape[1],
        waiting=waiting,
    )


def init_settings() -> str:
    """What `priceopt init` writes, with the ending 9 and a short proof."""
    template = files("priceopt.inputs").joinpath("template.toml").read_text(encoding="utf-8")
    return template.replace("# endings =", "endings =") + SHORT_PROOF


def without_what_ifs() -> AbstractContextManager[object]:
    """The report's budget curve and costs of rules decide no price, and would take half of the time."""
    return patch.multiple(summary, budget_curve=lambda *_, **__: (), rule_costs=lambda *_, **__: {})


def without_reports() -> AbstractContextManager[object]:
    return patch.object(runs, "render_report", lambda *_, **__: "")


def describe(year: Year) -> str:
    figures = {
        "profit over the spreadsheet": [f"{gain:+.2%}" for gain in year.gain],
        "the best": [f"{gain:+.2%}" for gain in year.best],
        "index over the spreadsheet's": [f"{index - 1:+.1%}" for index in year.index],
        "tags": [*map(str, year.tags), f"{sum(year.tags) / year.products:.2f} a product"],
        "cost rose and price never changed": [f"{year.ignored:.0%}"],
        "plans that waited for approval": [str(year.waiting)],
    }
    return "\n".join(f"  {name}: {', '.join(values)}" for name, values in figures.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shops", nargs="+", choices=SHOPS, default=list(SHOPS), help="pyblp needs that package.")
    parser.add_argument("--seeds", nargs="+", type=int, default=[100], help="Those below 100 were used in the design.")
    parser.add_argument("--weeks", type=int, default=52, choices=range(1, 99), metavar="1..98")
    options = parser.parse_args()
    for seed in options.seeds:
        for name in options.shops:
            began = time.process_time()
            year = live_year(Shop(SHOPS[name](np.random.default_rng(seed)), seed), options.weeks)
            print(f"The {name} shop, seed {seed}, by quarter\n{describe(year)}")
            print(f"  CPU time: {time.process_time() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
