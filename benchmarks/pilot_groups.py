"""Read a price test that was run without priceopt, for each pair of its groups of stores.

    python -m benchmarks.pilot_groups ROOT GROUPS.csv FIRST_WEEK

The file has the columns store and group. The test lasts to the end of the sales.
"""

import csv
import sys
from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from benchmarks.pilot import intervals, part, whole_panel
from priceopt.inputs import read_products, read_settings
from priceopt.pilot.comparison import WEEKS_BEFORE
from priceopt.storage import Root
from priceopt.weeks import Week


def compare(panel, treated, controls, first):
    rows = np.flatnonzero(np.isin(panel.stores, treated + controls))
    window = part(panel, rows, panel.weeks.index(first) - WEEKS_BEFORE, len(panel.weeks))
    return intervals(window, controls, first, ["price", "units"]).values()


def in_logs(panel):
    """With log units in the place of log prices, so that a week of promotion counts no more than any other."""
    return replace(panel, measures={**panel.measures, "price": np.log(panel.measures["units"])})


def main(location, file, week):
    root, first, groups = Root.at(location), Week.parse(week), defaultdict(list)
    for row in csv.DictReader(Path(file).read_text().splitlines()):
        groups[row["group"]].append(row["store"])
    products = read_products(root, read_settings(root, missing_ok=True))
    whole = whole_panel(root)
    alone = [
        whole_panel(root, products=replace(products, table=products.table.slice(row, 1)))
        for row in range(len(products.table))
    ]
    for control, treated in combinations(sorted(groups), 2):
        price, units = compare(whole, groups[treated], groups[control], first)
        sides = groups[treated], groups[control], first
        found = np.array(
            [[[one.estimate for one in compare(each, *sides)] for each in (panel, in_logs(panel))] for panel in alone]
        )
        (mean_price, in_total), (week_by_week, _) = np.log1p(found).mean(axis=0)
        print(
            f"{treated} against {control}: price {price.estimate:+.1%} ({price.low:+.1%} to {price.high:+.1%}), "
            f"units {units.estimate:+.1%} ({units.low:+.1%} to {units.high:+.1%})\n"
            f"  elasticity of all units {units.estimate / price.estimate:.2f}; of the mean product "
            f"{in_total / mean_price:.2f} in total and {week_by_week / mean_price:.2f} in its mean week"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
