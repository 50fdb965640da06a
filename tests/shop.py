"""A two-region shop whose best prices can be worked out by hand, and what its stores do with the feeds."""

import csv
import io

import fsspec

from priceopt.planning import assemble, assign, price_region, read_run_inputs
from priceopt.publishing import changes_csv, published_prices, require_live
from priceopt.weeks import Week
from priceopt_flows.release import release

WEEK = Week.parse("2026-W52")
REGIONS = ("North", "South")
# Every price is 2.00 and demand is size * (4 - price), so the best price is 2 + cost / 2 and earns size * cost² / 4.
SIZES = {"A": 400, "B": 300, "C": 200, "D": 100}
COSTS = {"A": 0.4, "B": 0.4, "C": 0.4, "D": 0.4}


def write_shop(root, settings="", max_changes=2, week=WEEK):
    write(root, "inputs/products.csv", "sku,description", [f"{sku},Product {sku}" for sku in SIZES])
    write_settings(root, settings, max_changes)
    write_baseline(root, week=week)
    write_costs(root, week=week)
    return root


def write_settings(root, settings="", max_changes=2):
    root.write("priceopt.toml", f'currency = "EUR"\n[rules]\nmax_changes = {max_changes}\n{settings}\n'.encode())


def write_baseline(root, week=WEEK, regions=REGIONS, **prices):
    prices = {sku: price for sku, price in (dict.fromkeys(SIZES, "2.00") | prices).items() if price}
    rows = [f"{region},{sku},{price}" for region in regions for sku, price in prices.items()]
    write(root, f"inputs/{week}/baseline.csv", "region,sku,price", rows)
    for region in regions:
        folder = f"inputs/demand/{region}"
        write(root, f"{folder}/intercepts.csv", "sku,intercept", [f"{sku},{4 * SIZES[sku]}" for sku in prices])
        write(root, f"{folder}/slopes.csv", "sku,price_sku,slope", [f"{sku},{sku},{SIZES[sku]}" for sku in prices])


def write_costs(root, week=WEEK, **costs):
    write(root, f"inputs/{week}/costs.csv", "sku,unit_cost", [f"{sku},{cost}" for sku, cost in (COSTS | costs).items()])


def write_next_week(root, week, prices=None, costs=None):
    """The inputs of `week` in a shop that has hung the tags of the week before, with these prices and costs on top."""
    stored = published_prices(root, require_live(root, week + -1))[REGIONS[0]].read(root)
    hung = {row["sku"]: f"{row['new_price'] / 100:.2f}" for row in stored.to_pylist()}
    write_baseline(root, week, **hung | (prices or {}))
    write_costs(root, week, **costs or {})
    return root


def write(root, path, header, rows):
    root.write(path, "\n".join([header, *rows, ""]).encode())


def planned(root, regions=(), week=WEEK):
    assignment = assign(read_run_inputs(root, week, regions))
    return assignment, assemble(assignment, [price_region(job) for job in assignment.jobs])


def run(root, regions=(), week=WEEK, dry_run=False):
    """What the flow does, without Prefect and Dask."""
    return release(*planned(root, regions, week), dry_run)


def rows_of(plan):
    """The first region's price table, by SKU."""
    return {row["sku"]: row for row in plan.regions[0].prices.to_pylist()}


def live_prices(root, week=WEEK):
    live = require_live(root, week)
    tables = {region: stored.read(root) for region, stored in published_prices(root, live).items()}
    return new_prices(changes_csv(tables, week, live.currency))


def new_prices(text):
    return {(row["region"], row["sku"]): row["new_price"] for row in csv.DictReader(io.StringIO(text))}


def everywhere(**prices):
    return {(region, sku): price for region in REGIONS for sku, price in prices.items()}


def feed_files(root, folder="feeds"):
    return [file.path for file in root.files(folder) if file.path.endswith(".csv")]


def tags(root, folder="feeds", paths=None):
    """Every tag in the CSV feeds, as (revision, store or region, SKU, price)."""
    texts = (root.read(path).decode("utf-8-sig") for path in (feed_files(root, folder) if paths is None else paths))
    rows = (row for text in texts for row in csv.DictReader(io.StringIO(text)))
    return sorted((int(row["revision"]), row["store"] or row["region"], row["sku"], row["price"]) for row in rows)


def sent(revision, places=REGIONS, **prices):
    return sorted((revision, place, sku, price) for place in places for sku, price in prices.items())


def consume(root, folder):
    """Read the feeds and delete them, as label software does."""
    paths = feed_files(root, folder)
    taken = tags(root, paths=paths)
    for path in paths:
        filesystem(root).rm_file(root.url(path))
    return taken


def stamps(root, *folders):
    """What would show a file being written again."""
    infos = {file.path: filesystem(root).info(root.url(file.path)) for each in folders for file in root.files(each)}
    return {path: [info.get(key) for key in ("mtime", "ino", "LastModified", "ETag")] for path, info in infos.items()}


def filesystem(root):
    return fsspec.filesystem("file") if root.is_local else fsspec.filesystem("s3", use_listings_cache=False)
