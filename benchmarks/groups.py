"""How many of the synthetic chain's size groups and families `priceopt groups` finds, with those columns removed."""

import time
from collections import defaultdict
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa
import pyarrow.csv

from priceopt.grouping import propose_groups
from priceopt.inputs import read_products
from priceopt.sample import write_sample
from priceopt.settings import Settings
from priceopt.storage import Root

COLUMNS = ("size_group", "family")


def pairs(table: pa.Table, column: str) -> set[tuple[str, str]]:
    groups = defaultdict(list)
    for sku, name in zip(table["sku"].to_pylist(), table[column].to_pylist(), strict=True):
        groups[name].append(sku)
    return {pair for name, skus in groups.items() if name for pair in combinations(sorted(skus), 2)}


def main() -> None:
    print("| Products | Column | True pairs | Found | Wrongly proposed | CPU time |\n|---|---|---|---|---|---|")
    for products in (600, 15_000):
        with TemporaryDirectory() as folder:
            root = Root.at(folder)
            write_sample(root, products=products, regions=2, weeks=2, seed=7)
            truth = read_products(root, Settings()).table
            listed = truth.select(["sku", "description", "category", "brand", "size", "unit", "vat_rate"])
            pyarrow.csv.write_csv(listed, Path(folder, "inputs/products.csv"))
            start = time.process_time()
            proposed = propose_groups(root)
            seconds = time.process_time() - start
        for column in COLUMNS:
            true, found = pairs(truth, column), pairs(proposed, column)
            counts = f"{len(true):,} | {len(true & found):,} | {len(found - true):,}"
            print(f"| {products:,} | {column} | {counts} | {seconds:.1f} s |")


if __name__ == "__main__":
    main()
