"""How fast demand is fitted, beside a loop of statsmodels Poisson regressions. The sales are synthetic.

Run as `OMP_NUM_THREADS=1 python -m benchmarks.demand_speed`. Times are CPU time.
"""

import argparse
import resource
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import statsmodels.api as sm

from priceopt.demand import fit_models
from priceopt.demand.history.series import read_history
from priceopt.demand.model.fitting import fit_chain
from priceopt.demand.model.nests import numbered_groups
from priceopt.demand.model.priors import PRIOR_MEAN
from priceopt.demand.model.regressors import Market, calendar_regressors, offer_regressors
from priceopt.demand.stored import tabulate
from priceopt.demand.tangent import fitted_demand
from priceopt.inputs import load_sales, read_settings, read_week
from priceopt.parallel import serial_map
from priceopt.sample import write_sample
from priceopt.storage import Root

REGIONS = 4
LOOPED_SERIES = 1000


@dataclass(frozen=True)
class InMemory:
    """Sales that are already read, as the loop's are."""

    table: pa.Table

    def read(self):
        return self.table, ()


class Chain:
    def __init__(self, folder: str, series: int):
        self.root = Root.at(folder)
        self.week = write_sample(self.root, products=series // REGIONS, regions=REGIONS).week
        self.inputs = read_week(self.root, self.week, read_settings(self.root))
        self.sales = load_sales(self.root, self.inputs.products, self.inputs.settings)
        self.sources = {region: InMemory(self.sales.region(region).read()[0]) for region in self.sales.regions}
        self.products = self.inputs.products.table

    def fit(self):
        return fit_chain(self.sources, self.products, self.week, lambda done: tabulate(done.fit, self.week), serial_map)

    def fit_from_files(self) -> None:
        inputs = self.inputs
        fit_models(self.root, self.week, inputs.products, self.sales, inputs.settings, inputs.regions, refit=True)

    def fit_and_slopes(self) -> int:
        """The number of slopes."""
        models, posterior = self.fit()
        demands = (fitted_demand(self.inputs.region(name), models[name], posterior.evidence) for name in models)
        return sum(demand.slopes.nnz for demand in demands)

    def regroup(self, size: int) -> None:
        category = pa.array((np.arange(self.products.num_rows) // size).astype(str))
        self.products = self.products.drop_columns("category").append_column("category", category)

    def loop(self) -> tuple[Callable[[], None], int]:
        """The statsmodels loop and its number of series. The regressors are built before the clock starts."""
        history = read_history(next(iter(self.sources.values())).table)
        prior = np.tile(PRIOR_MEAN, (len(history.skus), 1))
        market = Market.of(history, numbered_groups(self.products))
        regressors = offer_regressors(market, history.offer, history.moves, prior)
        calendar = calendar_regressors(history, market.category, np.arange(history.weeks))
        whole = np.flatnonzero(history.exposure.all(axis=1))[:LOOPED_SERIES]
        designs = [(history.units[i], np.vstack([np.ones(history.weeks), regressors[:, i], calendar]).T) for i in whole]

        def run() -> None:
            with warnings.catch_warnings(action="ignore"):  # A product without promotions has columns of zeros.
                for units, regressors in designs:
                    sm.GLM(units, regressors, family=sm.families.Poisson()).fit()

        return run, len(designs)


def seconds(*works: Callable[[], object]) -> list[float]:
    """Each one's best of three runs. They take turns, so that a busy spell of the machine slows them all."""
    times = np.zeros((3, len(works)))
    for lap, index in np.ndindex(times.shape):
        start = time.process_time()
        works[index]()
        times[lap, index] = time.process_time() - start
    return times.min(axis=0).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=59_000)
    largest = parser.parse_args().series

    print("| Series | Fit | A series | statsmodels, a series | Ratio | With reading and storing | Peak memory |")
    print("|---|---|---|---|---|---|---|")
    for series in (largest // 4, largest):
        with tempfile.TemporaryDirectory() as folder:
            chain = Chain(folder, series)
            run_loop, looped = chain.loop()
            fit, loop, whole = seconds(chain.fit, run_loop, chain.fit_from_files)
            loop /= looped
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(
            f"| {series:,} | {fit:.1f} s | {fit / series * 1e6:.0f} µs | {loop * 1e6:,.0f} µs "
            f"| {loop * series / fit:.0f} | {whole:.1f} s | {memory:.1f} GB |"
        )

    print("\n| SKUs in a category | Fit and slopes, a series | Slopes, a series |\n|---|---|---|")
    series = 3000 * REGIONS
    with tempfile.TemporaryDirectory() as folder:
        chain = Chain(folder, series)
        for size in (30, 3000):
            chain.regroup(size)
            (cost,), slopes = seconds(chain.fit_and_slopes), chain.fit_and_slopes()
            print(f"| {size:,} | {cost / series * 1e6:.0f} µs | {slopes / series:.1f} |")


if __name__ == "__main__":
    main()
