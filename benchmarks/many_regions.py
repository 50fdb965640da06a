"""Time and memory of `priceopt run` as the regions grow, each store a region of its own. Linux only.

python -m benchmarks.many_regions [--regions 20 200 2000] [--products 1000] [--weeks 26]

The rules are few and only CSV feeds are made, so that what grows with the chain is not hidden behind the solver.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.week import TIMES, measure
from priceopt.sample import write_sample

SETTINGS = """currency = "EUR"
[rules]
max_changes = "5%"
min_change = "3%"
endings = ["9"]
[feeds]
formats = ["csv"]
"""


def write_chain(root, products, regions, weeks):
    write_sample(root, products=products, regions=regions, weeks=weeks)
    (root / "priceopt.toml").write_text(SETTINGS)
    listed = root / "inputs" / "products.csv"
    listed.write_text(listed.read_text().replace("size_group", "pack_range", 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regions", type=int, nargs="+", default=[20, 200, 2000])
    parser.add_argument("--products", type=int, default=1000)
    parser.add_argument("--weeks", type=int, default=26)
    options = parser.parse_args()
    print(f"| Regions | {' | '.join(TIMES)} | For each region | Flow's memory | Report |")
    print("|---" * (len(TIMES) + 4) + "|")
    for regions in options.regions:
        with TemporaryDirectory() as name:
            write_chain(root := Path(name), options.products, regions, options.weeks)
            run = measure(root, "run", env={})
            [report] = root.glob("runs/*/*/report.html")
            each = (run.seconds - run.stages["Start"]) / regions
            sizes = f"{run.flow_mb:,.0f} MB | {report.stat().st_size / 1e6:.1f} MB"
            print(f"| {regions:,} | {run.times} | {each:.2f} s | {sizes} |", flush=True)


if __name__ == "__main__":
    main()
