"""The step test on any root, for fits with its `promo` column and without. The steps are the same for both.

Run as `python -m benchmarks.demand_steps ROOT...`; without a root, on a synthetic chain.
"""

import argparse
import tempfile
from dataclasses import dataclass

import numpy as np

from priceopt.demand.checks.step_test import step_test
from priceopt.inputs import RegionSales, load_sales, read_products, read_settings
from priceopt.parallel import serial_map
from priceopt.sample import write_sample
from priceopt.storage import Root


@dataclass(frozen=True)
class Unflagged:
    sales: RegionSales

    def read(self):
        table, notices = self.sales.read()
        return table.set_column(table.column_names.index("promo"), "promo", [np.zeros(len(table))]), notices


def report(name: str, root: Root) -> None:
    settings = read_settings(root, missing_ok=True)
    products = read_products(root, settings)
    sales = load_sales(root, products, settings, store=False)
    sources = {region: sales.region(region) for region in sales.regions}
    for flags, fitted_on in (("yes", sources), ("no", {region: Unflagged(each) for region, each in sources.items()})):
        table = step_test(sources, products.table, sales.weeks, serial_map, settings.demand.country, (), fitted_on)
        for row in table.to_pylist():
            slope = f"{row['slope']:.2f} ± {row['standard_error'] or np.nan:.2f}"
            print(f"| {name} | {flags} | {row['grade']} | {row['steps']} | {slope} | {row['covered']:.0%} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("roots", nargs="*")
    roots = [Root.at(location) for location in parser.parse_args().roots]
    print("| Sales | Fit sees `promo` | Grade | Steps | Slope | Covered |\n" + "|---" * 6 + "|")
    for root in roots:
        report(root.location.rpartition("/")[2], root)
    if not roots:
        with tempfile.TemporaryDirectory() as folder:
            write_sample(Root.at(folder))
            report("synthetic", Root.at(folder))


if __name__ == "__main__":
    main()
