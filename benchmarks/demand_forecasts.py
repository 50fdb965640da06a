"""Held-out error on the sales of any root, beside the plain models.

Run as `python -m benchmarks.demand_forecasts ROOT...`; without a root, on a synthetic chain. The last fifth of the
weeks is held out, and then the two fifths before it in turn, each forecast from the weeks before it alone.
"""

import argparse
import tempfile

from priceopt.demand.checks.backtest import score_holdout
from priceopt.demand.checks.holdout import MODELS
from priceopt.demand.history.rows import week_number
from priceopt.inputs import load_sales, read_products, read_settings
from priceopt.sample import write_sample
from priceopt.storage import Root


def report(name: str, root: Root) -> None:
    settings = read_settings(root, missing_ok=True)
    products = read_products(root, settings)
    sales = load_sales(root, products, settings, store=False)
    sources = {region: sales.region(region) for region in sales.regions}
    first, last = sales.weeks
    weeks = week_number(last) - week_number(first) + 1
    fifth = max(round(weeks / 5), 1)
    for training in range(weeks - fifth, 0, -fifth)[:3]:
        scores = score_holdout(sources, products.table, first + training, fifth).scores.to_pydict()
        wapes = " | ".join(f"{wape:.3f}" for wape in scores["wape"])
        print(f"| {name} | {training} + {fifth} | {wapes} | {scores['bias'][0]:+.0%} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("roots", nargs="*")
    roots = [Root.at(location) for location in parser.parse_args().roots]
    print(f"| Sales | Weeks fitted + held out | {' | '.join(MODELS)} | Bias of priceopt |")
    print("|---" * (len(MODELS) + 3) + "|")
    for root in roots:
        report(root.location.rpartition("/")[2], root)
    if not roots:
        with tempfile.TemporaryDirectory() as folder:
            write_sample(Root.at(folder))
            report("synthetic", Root.at(folder))


if __name__ == "__main__":
    main()
