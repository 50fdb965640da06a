"""A week of the synthetic chain as an unattended schedule would live it, for the demo and the benchmarks."""

import csv
import io

import numpy as np

from priceopt.arrays import Integers
from priceopt.planning.region import price_region
from priceopt.planning.week import assemble, assign, read_run_inputs
from priceopt.publishing import deliver, live_revision, publish, published_prices, store_run
from priceopt.results import Plan
from priceopt.sample import Trading
from priceopt.storage import Root
from priceopt.weeks import Week


def live_week(root: Root, trading: Trading) -> Plan:
    """Plan, publish and sell the chain's next week. A plan that waits for approval leaves the shelves as they are."""
    trading.write_inputs(root)
    plan = publish_week(root, trading.week)
    sell_published(root, trading)
    return plan


def publish_week(root: Root, week: Week, *, approved: bool = False) -> Plan:
    assignment = assign(read_run_inputs(root, week))
    plan = assemble(assignment, [price_region(job) for job in assignment.jobs])
    run = store_run(root, plan, assignment.context)
    if approved or not plan.stopping(attended=False):
        publish(root, run, plan.settings.feeds)
        deliver(root, plan.week, plan.settings.feeds)
    return plan


def sell_published(root: Root, trading: Trading) -> None:
    live = live_revision(root, trading.week)
    stored = published_prices(root, live) if live else {}
    prices = {region: np.asarray(each.read(root, ["new_price"])["new_price"]) for region, each in stored.items()}
    trading.sell(root, prices, store_prices(root, trading))


def store_prices(root: Root, trading: Trading) -> dict[str, Integers]:
    """Where the chain sells by store: each one's prices once it has hung the tags in the week's CSV feeds."""
    prices = {store: shelf.copy() for store, shelf in trading.store_prices.items()}
    row = {sku: number for number, sku in enumerate(trading.chain.products["sku"].to_pylist())}
    for file in root.files(f"feeds/{trading.week}") if prices else ():
        text = root.read(file.path).decode("utf-8-sig") if file.path.endswith(".csv") else ""
        for tag in csv.DictReader(io.StringIO(text)):
            prices[tag["store"]][row[tag["sku"]]] = round(100 * float(tag["price"]))
    return prices
