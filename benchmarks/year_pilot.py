"""A pilot with control stores on a synthetic grocer whose shoppers are less sensitive than its history shows.

Run as `python -m benchmarks.year_pilot`. Stores hang what their feeds say.
"""

import argparse
import tempfile
from dataclasses import dataclass

import numpy as np

from benchmarks.year import without_what_ifs
from benchmarks.year_demo import write_settings
from priceopt.parallel import serial_map
from priceopt.planning import fitted_elasticities
from priceopt.planning.pilots import design_pilot, read_pilot
from priceopt.planning.simulation import publish_week, sell_published, store_prices
from priceopt.sample import Scenario, Trading, write_sample
from priceopt.storage import Root

REGIONS = 4
"""With 12 stores in all."""
SENSITIVITY = 0.4


@dataclass(frozen=True)
class Result:
    """Triples are an estimate and its 90% interval."""

    true_profit: float
    """The share by which the new prices beat the control stores' prices in the other stores."""
    profit: tuple[float, float, float]
    response: tuple[float, float, float]
    elasticity_before: float
    """Fitted over true, as means weighted by revenue."""
    elasticity_after: float


def live_pilot(rules: str, scenario: Scenario, *, seed: int, weeks: int = 12, products: int = 120) -> Result:
    with tempfile.TemporaryDirectory() as folder, without_what_ifs():
        root = Root.at(folder)
        chain = write_sample(root, products=products, regions=REGIONS, seed=seed, by_store=True)
        write_settings(root, rules)
        design, trading = (
            design_pilot(root, chain.week, weeks, seed=seed),
            Trading(chain, weeks, scenario, by_store=True),
        )
        rows = "".join(f"{store},{design.first},{design.last}\n" for store in design.controls)
        root.write("inputs/control_stores.csv", f"store,from_week,to_week\n{rows}".encode())
        before, profits = _fitted_over_true(root, trading), np.zeros(2)
        for _ in range(weeks):
            trading.write_inputs(root)
            publish_week(root, trading.week)
            profits += _true_profits(trading, store_prices(root, trading), set(design.controls))
            sell_published(root, trading)
        effects = read_pilot(root).effects
        profit, response = ((each.estimate, each.low, each.high) for each in (effects["profit"], effects["response"]))
        return Result(profits[0] / profits[1] - 1, profit, response, before, _fitted_over_true(root, trading))


def _true_profits(trading: Trading, prices: dict[str, np.ndarray], controls: set[str]) -> np.ndarray:
    """Of the treated stores, promotions included: at their own prices, and at those of a control in their region."""
    profits = np.zeros(2)
    for region, shares in trading.store_shares.items():
        truth, control = trading.demand(region), min(controls & shares.keys(), default=None)
        kept = prices[control] if control else np.rint(100 * trading.chain.demand(region).prices).astype(np.int64)
        for store in sorted(shares.keys() - controls):
            for side, regular in enumerate((prices[store], kept)):
                paid, units = trading.expected_sales(region, regular)
                profits[side] += shares[store] * units @ (paid / (1 + truth.vat_rate) - truth.unit_cost)
    return profits


def _fitted_over_true(root: Root, trading: Trading) -> float:
    truths = [trading.demand(region) for region in trading.chain.regions]
    true = np.concatenate([truth.elasticities(truth.prices) for truth in truths])
    revenue = np.concatenate([truth.units(truth.prices) * truth.prices for truth in truths])
    fitted = np.asarray(fitted_elasticities(root, trading.week, (), serial_map)[0]["elasticity"])
    return float(revenue @ fitted / (revenue @ true))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rules", choices=("demo", "none"), default="none")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=100, help="Seeds below 100 were used in the design.")
    parser.add_argument("--products", type=int, default=120)
    options = parser.parse_args()
    for seed in range(options.first_seed, options.first_seed + options.seeds):
        scenario = Scenario("log-linear" if seed % 2 else "logit", SENSITIVITY, moving_costs=False)
        found = live_pilot(options.rules, scenario, seed=seed, products=options.products)
        print(
            f"Seed {seed}, {scenario.form}: true profit {found.true_profit:+.1%},",
            "measured {:+.1%} ({:+.1%} to {:+.1%});".format(*found.profit),
            "response {:.2f} ({:.2f} to {:.2f});".format(*found.response),
            f"elasticities over the true ones {found.elasticity_before:.2f} before, {found.elasticity_after:.2f} after",
            flush=True,
        )


if __name__ == "__main__":
    main()
