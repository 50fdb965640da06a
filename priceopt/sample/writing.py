"""The synthetic chain as the files of a root."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from importlib.resources import files
from pathlib import Path

import pyarrow as pa
from pyarrow import csv, parquet

from priceopt.errors import InputError, Notice
from priceopt.sample.catalogue import STAPLES
from priceopt.sample.chain import SampleChain, make_chain
from priceopt.sample.launches import Launches
from priceopt.storage import Root

_SETTINGS = "priceopt.toml"

Contents = Mapping[str, Callable[[], bytes]]
"""What makes each file, so that only one is in memory at a time."""


def write_sample(
    root: Root | str | Path,
    *,
    products: int = 600,
    regions: int = 3,
    weeks: int = 104,
    seed: int = 0,
    by_store: bool = False,
    seasons: bool = True,
    launches: bool = False,
) -> SampleChain:
    """Write a synthetic grocer's inputs for 2026-W52, with `weeks` of sales for each region or `by_store`.

    With `launches` two products are new in that week and have no price yet.

    No file is ever replaced. A root that holds this very sample, and perhaps the results of runs on it, only gains the
    files that it lacks; a root that holds anything else raises InputError.
    """
    root = root if isinstance(root, Root) else Root.at(root)
    chain = make_chain(products=products, regions=regions, weeks=weeks, seed=seed, seasons=seasons)
    heading = f"# A synthetic grocer: {products} products, {regions} regions, {weeks} weeks of sales, seed {seed}.\n\n"
    contents = _contents(chain, heading, by_store, Launches.of(chain) if launches else Launches(chain.week))
    present = _already_written(root, contents)
    for path, make in contents.items():
        if path not in present:
            root.write(path, make())
    return chain


def _contents(chain: SampleChain, heading: str, by_store: bool, launches: Launches) -> Contents:
    """The settings come first: they mark the root as this sample's if writing is interrupted."""

    def sales(region: str) -> bytes:
        return parquet_bytes(launches.sales(chain.sales(region, by_store)))

    stores = [{"store": store, "region": region} for region in chain.regions for store in chain.stores(region)]
    return {
        _SETTINGS: lambda: _settings(chain, heading),
        "inputs/products.csv": lambda: csv_bytes([launches.products(chain.products)]),
        "inputs/stores.csv": lambda: csv_bytes([pa.Table.from_pylist(stores)]),
        f"inputs/{chain.week}/baseline.csv": lambda: csv_bytes(
            map(launches.baseline, map(chain.baseline, chain.regions))
        ),
        f"inputs/{chain.week}/costs.csv": lambda: csv_bytes([chain.costs]),
        **{f"inputs/sales/{region}.parquet": partial(sales, region) for region in chain.regions},
    }


def _already_written(root: Root, contents: Contents) -> set[str]:
    names = [name for name in root.names() if not name.startswith(".")]
    if not names:
        return set()
    if _SETTINGS not in names:
        raise _refusal(root, names[0], "is not part of the sample")
    inputs = [file.path for file in root.files("inputs") if not Path(file.path).name.startswith(".")]
    for path in [_SETTINGS, *inputs]:
        if path not in contents:
            raise _refusal(root, path, "is not part of the sample")
        if root.read(path) != contents[path]():
            raise _refusal(root, path, "differs from this sample's")
    return {_SETTINGS, *inputs}


def _refusal(root: Root, path: str, fault: str) -> InputError:
    message = f"{root.url(path)} {fault}, so nothing was written: give a new or empty folder"
    return InputError(Notice("folder in use", message))


def _settings(chain: SampleChain, heading: str) -> bytes:
    text = heading + files(__package__).joinpath("settings.toml").read_text(encoding="utf-8")
    if STAPLES in chain.products["category"].to_pylist():
        text += f'\n[categories."{STAPLES}"]\nmax_increase = "0%"    # Shoppers judge the chain by these prices.\n'
    return text.encode()


def csv_bytes(tables: Iterable[pa.Table]) -> bytes:
    sink = pa.BufferOutputStream()
    for index, table in enumerate(tables):
        csv.write_csv(table, sink, csv.WriteOptions(include_header=index == 0))
    return bytes(sink.getvalue())


def parquet_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    parquet.write_table(table, sink, compression="zstd", store_schema=False)
    return bytes(sink.getvalue())
