"""A year of weeks on the demo's chain, whose shoppers may differ from what its history shows.

Run as `python -m benchmarks.year_demo`. An audit checks every week's limits. docs/background/year.md has the results.
"""

import argparse
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from benchmarks.year import QUARTER, SHORT_PROOF, without_reports, without_what_ifs
from benchmarks.year_audit import Audit, Limits
from priceopt.demand import Demand
from priceopt.inputs import RegionInputs, read_week
from priceopt.parallel import serial_map
from priceopt.planning.sales_analysis import review_year
from priceopt.planning.simulation import live_week
from priceopt.rules import formulate
from priceopt.sample import Scenario, Trading, TrueDemand, write_sample
from priceopt.sample.history import ending_in_nine
from priceopt.shelf import ShelfState
from priceopt.storage import Root

LIMITS = {
    "demo": Limits(min_margin=0.1, index=0.01, key_item_index=0.0, own_label_discount=0.1),
    "cap": Limits(index=0.01),
    "none": Limits(),
}
_WEEKLY_RULES = {"max_changes": None, "tag_cost": None, "min_pass_through": None, "max_index_rise": None}

FORMS = ("logit", "log-linear")


class Case(NamedTuple):
    rules: str
    scenario: Scenario
    seasons: bool = True


CASES = {
    "steady": [Case("demo", Scenario(form, 1, moving_costs=False)) for form in FORMS],
    "no-seasons": [Case("demo", Scenario(form, 1, moving_costs=False), seasons=False) for form in FORMS],
    "cap-only": [Case("cap", Scenario(form, 1, moving_costs=False)) for form in FORMS],
    "moving": [Case("demo", Scenario(form, 1)) for form in FORMS],
    "misleading": [Case("demo", Scenario(form, factor)) for factor in (0.4, 3) for form in FORMS],
    "no-rules": [Case("none", Scenario(form, 3, moving_costs=False)) for form in FORMS],
}


@dataclass(frozen=True)
class Year:
    """Arrays have an entry for each week, summed over the regions."""

    profit: np.ndarray
    untouched: np.ndarray
    """The profit at the first week's prices."""
    constant_margin: np.ndarray
    """The profit where prices follow costs."""
    best: np.ndarray
    before_changes: np.ndarray
    """The profit at the prices that the week began with."""
    tags: np.ndarray
    waiting: np.ndarray
    """Whether the plan waited for approval, which nobody gave."""
    faults: Counter[str]
    reviewed: pa.Table
    """The regions' track records, as `priceopt review` has them at the end."""

    def share_of_best(self, weeks: slice) -> float:
        return float((self.profit - self.untouched)[weeks].sum() / (self.best - self.untouched)[weeks].sum())

    def gain(self, profit: np.ndarray, weeks: slice = slice(None)) -> float:
        return float(profit[weeks].sum() / self.untouched[weeks].sum() - 1)


def live_year(case: Case, *, seed: int, weeks: int = 52, products: int = 240, regions: int = 1) -> Year:
    with tempfile.TemporaryDirectory() as folder, without_what_ifs(), without_reports():
        root = Root.at(folder)
        chain = write_sample(root, products=products, regions=regions, seed=seed, seasons=case.seasons)
        write_settings(root, case.rules)
        trading, audits, best, faults, rows = Trading(chain, weeks, case.scenario), {}, {}, Counter(), []
        for _ in range(weeks):
            week, truths = trading.week, {region: trading.demand(region) for region in chain.regions}
            plan = live_week(root, trading)
            inputs = read_week(root, week, plan.settings)
            profits = np.zeros(5)
            for region, truth in truths.items():
                if region not in audits:
                    audits[region] = Audit(
                        root, LIMITS[case.rules], truth, np.asarray(plan.prices[region]["units_before"])
                    )
                audit, prices = audits[region], trading.prices[region] / 100
                faults += audit.faults(week, truth, prices)
                best[region] = best_prices(inputs.region(region), truth, audit, best.get(region))
                following = ending_in_nine(audit.reference(truth)) / 100
                rivals = audit.first.prices, following, best[region], truth.prices
                profits += [truth.profit(each) for each in (prices, *rivals)]
            tags = sum(np.count_nonzero(trading.prices[name] / 100 != truth.prices) for name, truth in truths.items())
            rows.append((*profits, tags, bool(plan.stopping(attended=False))))
        reviewed = pa.concat_tables(review_year(root, None, serial_map).track_records.values())
    return Year(*np.transpose(rows), faults, reviewed)


def write_settings(root: Root, rules: str) -> None:
    """No printed tags and a short proof, which save most of a week's time."""
    demo = root.read("priceopt.toml").decode().replace(', "zpl", "pdf"', "")
    settings = {"demo": demo, "cap": 'currency = "EUR"\n[rules]\nmax_index_rise_per_year = "1%"\n'}
    text = settings.get(rules, 'currency = "EUR"\n') + SHORT_PROOF
    root.write("priceopt.toml", text.encode())


def best_prices(inputs: RegionInputs, truth: TrueDemand, audit: Audit, last: np.ndarray | None) -> np.ndarray:
    """Where a planner goes from its `last` prices that knows the true demand, holds nothing and pays for no tag.

    It keeps the same rules but for the weekly budget and cap. Each week is a Newton step on the true tangent, and the
    first week has several.
    """
    settings = inputs.settings.model_copy(update={"rules": inputs.settings.rules.model_copy(update=_WEEKLY_RULES)})
    prices, count = truth.prices if last is None else last, len(truth.prices)
    for _ in range(3 if last is None else 1):
        cents = np.rint(prices * 100)
        state = ShelfState.of(
            replace(inputs, settings=settings),
            price=cents,
            given_price=cents,
            reference_price=100 * audit.reference(truth),
            reference_units=audit.units,
        )
        unknown = np.full(count, np.nan)
        demand = Demand(
            "supplied", truth.units(prices), truth.slopes(prices), unknown, unknown, ("",) * count, (None,) * count
        )
        formulation = formulate(state, replace(demand, units_at_reference=truth.units(audit.reference(truth))))
        moves = formulation.response.follows @ formulation.moves(formulation.solve("gpa"))
        prices = np.rint(prices * 100 + moves) / 100
    return prices


def describe(case: Case, seed: int, year: Year) -> str:
    rules, scenario, seasons = case
    weeks, costs = len(year.profit), "moving" if scenario.moving_costs else "steady"
    quarters = [slice(first, first + QUARTER) for first in range(0, weeks, QUARTER)]
    single = {week: slice(week - 1, week) for week in (1, 2, 3, 12, 13, 26, 39, 52) if week <= weeks}
    rivals = {"priceopt": year.profit, "constant margin": year.constant_margin, "best": year.best}
    promised, realised, error = (np.asarray(year.reviewed[name]) for name in ("promised", "realised", "standard_error"))
    figures = {
        "profit over untouched prices": [f"{name} {year.gain(profit):+.1%}" for name, profit in rivals.items()],
        "in single weeks": [f"{week}: {year.gain(year.profit, at):+.1%}" for week, at in single.items()],
        "share of the best uplift": [f"{week}: {year.share_of_best(at):.0%}" for week, at in single.items()],
        "by quarter": [f"{year.share_of_best(quarter):.0%}" for quarter in quarters],
        "tags by quarter": [f"{year.tags[quarter].sum():.0f}" for quarter in quarters],
        "weekly uplift of all changes": [
            f"true {(year.profit - year.before_changes).sum():.0f}",
            f"promised {promised.sum():.0f}",
            f"realised {realised.sum():.0f} with a standard error of {np.linalg.norm(error):.0f}",
        ],
        "weeks that waited for approval": [f"{year.waiting.sum():.0f}"],
        "limits passed": [f"{name} {count}" for name, count in year.faults.items()] or ["none"],
    }
    heading = f"Rules {rules}, {scenario.form}, sensitivity {scenario.sensitivity:g}, {costs} costs, seed {seed}"
    heading += "" if seasons else ", no seasons"
    return "\n".join([heading, *(f"  {name}: {', '.join(values)}" for name, values in figures.items())])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=int, default=1, help="For each row. Every run has a seed of its own.")
    parser.add_argument("--first-seed", type=int, default=100, help="Seeds below 100 were used in the design.")
    parser.add_argument("--weeks", type=int, default=52, choices=range(1, 53), metavar="1..52")
    parser.add_argument("--products", type=int, default=240)
    parser.add_argument("--regions", type=int, default=1)
    options = parser.parse_args()
    size = {"weeks": options.weeks, "products": options.products, "regions": options.regions}
    runs = [row for name in options.cases for row in CASES[name] for _ in range(options.seeds)]
    for seed, case in enumerate(runs, options.first_seed):
        began = time.process_time()
        print(describe(case, seed, live_year(case, seed=seed, **size)))
        print(f"  CPU time: {time.process_time() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
