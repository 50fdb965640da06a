"""A week of the synthetic chain as an unattended schedule would live it, for the demo and the benchmarks."""

import numpy as np

from priceopt.planning.region import price_region
from priceopt.planning.run_inputs import read_run_inputs
from priceopt.planning.week import assemble, assign
from priceopt.publishing import deliver, live_revision, publish, published_prices, store_run
from priceopt.results import Plan
from priceopt.sample import Trading
from priceopt.storage import Root


def live_week(root: Root, trading: Trading) -> Plan:
    """Plan, publish and sell the chain's next week. A plan that waits for approval leaves the shelves as they are."""
    trading.write_inputs(root)
    assignment = assign(read_run_inputs(root, trading.week))
    plan = assemble(assignment, [price_region(job) for job in assignment.jobs])
    run = store_run(root, plan, assignment.context)
    if not plan.stopping(attended=False):
        publish(root, run, plan.settings.feeds)
        deliver(root, plan.week, plan.settings.feeds)
    sell_published(root, trading)
    return plan


def sell_published(root: Root, trading: Trading) -> None:
    live = live_revision(root, trading.week)
    stored = published_prices(root, live) if live else {}
    trading.sell(
        root, {region: np.asarray(each.read(root, ["new_price"])["new_price"]) for region, each in stored.items()}
    )
