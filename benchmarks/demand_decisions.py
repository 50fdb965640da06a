"""What the planned prices truly earn, on synthetic chains whose shoppers do not follow the fitted form.

Run as `python -m benchmarks.demand_decisions`. Each chain is planned under the demo's rules, which cap the price
index, and again without that cap.
"""

import argparse
import tempfile
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from priceopt.demand import Demand
from priceopt.inputs import RegionInputs
from priceopt.planning import plan_week, read_run_inputs
from priceopt.rules import formulate, price_table
from priceopt.sample import TrueDemand, write_sample
from priceopt.shelf import ShelfState
from priceopt.solver import solve
from priceopt.storage import Root

CHAINS = [(600, 3, 104), (600, 1, 104), (150, 3, 104), (600, 3, 52), (300, 3, 26)]
"""Products, regions and weeks of sales."""
RULES = {"index cap": {}, "no cap": {"rules.max_index_rise": "100%", "rules.max_index_rise_per_year": "100%"}}


@dataclass(frozen=True)
class Outcome:
    """One region's weekly uplifts."""

    true: float
    best: float
    predicted: float
    in_interval: bool


def true_uplift(truth: TrueDemand, prices: np.ndarray) -> float:
    return truth.profit(prices) - truth.profit(truth.prices)


def best_uplift(inputs: RegionInputs, truth: TrueDemand) -> float:
    """The best plan found by an optimiser that knows the true demand, and for which no product is held.

    It starts from the true tangent, then replaces each product's slopes by the true secant over its last move.
    """
    now, count = truth.prices, len(truth.prices)
    units, unknown = truth.units(now), np.full(count, np.nan)
    demand = Demand("supplied", units, truth.slopes(now), unknown, unknown, ("supplied",) * count, (None,) * count)
    gradient = units / (1 + truth.vat_rate) - demand.slopes.T @ (now / (1 + truth.vat_rate) - truth.unit_cost)
    moves, uplifts = 0.08 * now * np.sign(gradient), []
    for _ in range(3):
        formulation = formulate(ShelfState.of(inputs), demand)
        prices = np.asarray(price_table(formulation, solve(formulation.problem))["new_price"]) / 100
        uplifts.append(true_uplift(truth, prices))
        moves = np.where(prices != now, prices - now, moves)
        secants = (units - truth.units(now + np.diag(moves))).T / moves
        demand = replace(demand, slopes=csr_array(np.where(np.abs(secants) > 1e-9, secants, 0)))
    return max(uplifts)


def outcomes(products: int, regions: int, weeks: int, seed: int) -> dict[str, Outcome]:
    """For the chain's first region, under each of the RULES."""
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        root = Root.at(folder)
        chain = write_sample(root, products=products, regions=regions, weeks=weeks, seed=seed)
        region = chain.regions[0]
        truth = chain.demand(region)
        for name, overrides in RULES.items():
            (plan,) = plan_week(root, chain.week, [region], overrides).regions
            true = true_uplift(truth, np.asarray(plan.prices["new_price"]) / 100)
            best = best_uplift(read_run_inputs(root, chain.week, overrides=overrides).inputs.region(region), truth)
            low, high = plan.summary.uplift_interval
            found[name] = Outcome(true, max(best, true), plan.summary.uplift, low <= true <= high)
    return found


def row(label: str, results: list[Outcome]) -> str:
    def mean_and_range(values: list[float]) -> str:
        return f"{np.mean(values):.0%} ({min(values):.0%} to {max(values):.0%})"

    share = mean_and_range([each.true / each.best for each in results])
    prediction = mean_and_range([each.predicted / each.true for each in results])
    return f"| {label} | {share} | {prediction} | {sum(each.in_interval for each in results)} of {len(results)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--first-seed", type=int, default=100)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    results = {size: [outcomes(*size, seed) for seed in seeds] for size in CHAINS}

    print("| Rules | Products, regions, weeks | True uplift over the best | Predicted over true | In the interval |")
    print("|---|---|---|---|---|")
    for rules in RULES:
        for size, found in results.items():
            print(row(f"{rules} | {', '.join(map(str, size))}", [each[rules] for each in found]))
        print(row(f"{rules} | all", [each[rules] for found in results.values() for each in found]))


if __name__ == "__main__":
    main()
