"""How often a pilot's 90% intervals cover zero where nothing was done, and how often it finds what it says it can.

    python -m benchmarks.pilot ROOT [ROOT ...]

Each root needs products and sales by store. A trial takes a random week and random stores, designs a pilot from the
weeks before, and reads the weeks after: as they were, and with the stated detectable gain added to the treated stores.
"""

import argparse
from collections import defaultdict
from dataclasses import replace

import numpy as np

from priceopt.inputs import ControlPeriod, load_sales, read_products, read_settings
from priceopt.parallel import serial_map
from priceopt.pilot import design
from priceopt.pilot.comparison import WEEKS_BEFORE, comparable, effect_share, outcomes, strata
from priceopt.pilot.costs import read_costs
from priceopt.pilot.design import HISTORY_WEEKS
from priceopt.pilot.panel import store_panel
from priceopt.pilot.reading import assignment
from priceopt.pilot.span import Pilot, weeks_between
from priceopt.storage import Root
from priceopt.weeks import Week


def whole_panel(root, until=None, products=None):
    settings = read_settings(root, missing_ok=True)
    products = products or read_products(root, settings)
    sales = load_sales(root, products, settings, store=False)
    first, last = sales.weeks
    costs = read_costs(root, settings, products, sales.regions, last, last)[0]
    return store_panel(sales, products, settings, costs, weeks_between(first, min(last, until or last)), serial_map)


def part(panel, rows, start, end):
    weeks = slice(max(start, 0), end)
    return replace(
        panel,
        stores=tuple(panel.stores[row] for row in rows),
        regions=tuple(panel.regions[row] for row in rows),
        weeks=panel.weeks[weeks],
        measures={name: values[rows, weeks] for name, values in panel.measures.items()},
    )


def intervals(panel, controls, first, measures, gain=0.0):
    pilot = Pilot(tuple(ControlPeriod(store, first, panel.weeks[-1]) for store in controls))
    is_control, before, during = assignment(pilot, panel)
    rows = comparable(before, during)
    before, during, treated = before & rows[:, None], during & rows[:, None], ~is_control[rows]
    lift = 1 + gain * (during & ~is_control[:, None])
    panel = replace(panel, measures={name: values * lift for name, values in panel.measures.items()})
    stratum = strata(np.array(panel.regions)[rows].tolist(), treated)
    return {name: effect_share(name, outcomes(panel, name, before, during), treated, stratum) for name in measures}


def trials(panel, stores, weeks, designs, random):
    found = defaultdict(list)
    for seed in range(designs):
        start = int(random.integers(WEEKS_BEFORE // 2, len(panel.weeks) - weeks + 1))
        trading = np.flatnonzero(comparable(panel.is_open[:, start - 4 : start], panel.is_open[:, start:][:, :weeks]))
        rows, first = np.sort(random.permutation(trading)[:stores]), panel.weeks[start]
        chosen = design(part(panel, rows, start - HISTORY_WEEKS, start), first, weeks, seed=seed)
        window = part(panel, rows, start - WEEKS_BEFORE, start + weeks)
        [lifted] = intervals(window, chosen.controls, first, [chosen.measure], chosen.detectable).values()
        found["detectable"].append(chosen.detectable)
        found["found"].append(lifted is not None and lifted.low > 0)
        splits = [("matched", chosen.controls)]
        splits += [("random", random.permutation(window.stores)[: len(rows) // 2]) for _ in range(5)]
        for kind, controls in splits:
            for name, each in intervals(window, controls, first, panel.measures).items():
                if each:
                    found[f"{kind} {name}"].append(each.low <= 0 <= each.high)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("roots", nargs="+")
    parser.add_argument("--stores", type=int, nargs="+", default=[6, 12, 24, 1000], help="At most so many.")
    parser.add_argument("--weeks", type=int, default=8)
    parser.add_argument("--designs", type=int, default=200)
    parser.add_argument("--until", type=Week.parse, help="The last week to use, if a real test follows it.")
    options = parser.parse_args()
    for location in options.roots:
        panel = whole_panel(Root.at(location), options.until)
        for stores in sorted({min(count, len(panel.stores)) for count in options.stores}):
            found = trials(panel, stores, options.weeks, options.designs, np.random.default_rng(stores))
            print(
                f"{location}, {stores} stores, {options.weeks} weeks: a median gain of "
                f"{np.median(found['detectable']):.1%} is stated, and found in {np.mean(found['found']):.0%}"
            )
            for kind in ("random", "matched"):
                covered = (f"{name} {np.mean(found[f'{kind} {name}']):.0%}" for name in panel.measures)
                print(f"  {kind} splits cover zero: {', '.join(covered)}", flush=True)


if __name__ == "__main__":
    main()
