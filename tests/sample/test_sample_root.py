"""The synthetic grocer's files."""

import csv
import tomllib
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
from pyarrow import parquet
from stdnum import ean

from priceopt.errors import InputError
from priceopt.inputs import check_root
from priceopt.sample import make_chain, write_sample
from priceopt.settings import Settings
from priceopt.storage import Root

TINY = {"products": 30, "regions": 2, "weeks": 40}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sample")
    write_sample(folder)
    return folder


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def snapshot(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_settings_use_endings_an_index_cap_a_budget_and_every_feed(root):
    settings = Settings.model_validate(tomllib.loads((root / "priceopt.toml").read_text()))
    assert settings.rules.endings
    assert settings.rules.max_index_rise
    assert settings.rules.max_changes
    assert set(settings.feeds.formats) == {"csv", "zpl", "pdf"}


@pytest.mark.parametrize("size", [{}, {**TINY, "by_store": True}])
def test_the_readers_find_no_fault(tmp_path, size):
    chain = write_sample(tmp_path, **size)
    assert not check_root(Root.at(tmp_path), chain.week).notices


@pytest.mark.parametrize("count", [1, 30, 600, 14750])
def test_products_are_distinct_and_have_valid_in_store_barcodes(count):
    products = make_chain(products=count, weeks=1).products.to_pylist()
    assert len({(row["description"], row["size"]) for row in products}) == count
    assert [row["sku"] for row in products] == sorted({row["sku"] for row in products})
    assert all(ean.is_valid(row["gtin"]) and row["gtin"].startswith("20") for row in products)


def test_names_hold_accents_greek_and_cyrillic(root):
    names = " ".join(row["description"] for row in rows(root / "inputs/products.csv"))
    assert all(word in names for word in ("Crème", "Φέτα", "Кефир"))


def test_prices_end_in_nine_and_a_family_shares_one(root):
    family = {row["sku"]: row["family"] or row["sku"] for row in rows(root / "inputs/products.csv")}
    baseline = rows(root / "inputs/2026-W52/baseline.csv")
    prices = defaultdict(set)
    for row in baseline:
        prices[row["region"], family[row["sku"]]].add(row["price"])
    assert len(baseline) == 1800 > len(prices)
    assert all(len(shared) == 1 for shared in prices.values())
    assert all(row["price"].endswith("9") for row in baseline)
    assert 0 < sum(row["locked"] == "yes" for row in baseline) < 90


def test_history_has_promotions_new_products_and_prices_that_never_moved(root):
    history = defaultdict(list)
    for row in parquet.read_table(root / "inputs/sales/North.parquet").to_pylist():
        history[row["sku"]].append(row)
    assert max(row["week"] for weeks in history.values() for row in weeks) == "2026-W51"
    assert 0 < sum(len(weeks) < 5 for weeks in history.values()) < 30
    assert 0 < sum(len(weeks) == 104 and len({row["price"] for row in weeks}) == 1 for weeks in history.values()) < 60
    cuts = [
        now["price"] < before["price"]
        for weeks in history.values()
        for before, now in pairwise(weeks)
        if now["promo"] and not before["promo"]
    ]
    assert 0.8 < np.mean(cuts) < 0.95


def test_store_rows_add_up_to_the_regions():
    chain = make_chain(**TINY)
    by_store = chain.sales("North", by_store=True)
    assert set(by_store["store"].to_pylist()) == set(chain.stores("North"))
    totals = np.array(by_store["units"]).reshape(-1, len(chain.stores("North"))).sum(axis=1)
    assert totals.tolist() == chain.sales("North")["units"].to_pylist()


def test_the_seed_decides_every_byte(tmp_path):
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        write_sample(tmp_path / name, **TINY, seed=seed)
    first, again, other = (snapshot(tmp_path / name) for name in "abc")
    assert first == again
    assert first["inputs/sales/North.parquet"] != other["inputs/sales/North.parquet"]


def test_writing_again_keeps_results_and_restores_what_is_missing(tmp_path):
    write_sample(tmp_path, **TINY)
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs/manifest.json").write_text("{}")
    before = snapshot(tmp_path)
    (tmp_path / "inputs/stores.csv").unlink()
    write_sample(tmp_path, **TINY)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("path", ["priceopt.toml", "inputs/products.csv", "letters/tax.txt"])
def test_a_folder_in_use_is_left_alone(tmp_path, path):
    (tmp_path / path).parent.mkdir(exist_ok=True)
    (tmp_path / path).write_text("mine")
    with pytest.raises(InputError, match="new or empty folder"):
        write_sample(tmp_path, **TINY)
    assert snapshot(tmp_path) == {path: b"mine"}


@pytest.mark.parametrize("path", ["priceopt.toml", "inputs/2026-W52/costs.csv", "inputs/sales/mine.csv"])
def test_an_edited_sample_is_left_alone(tmp_path, path):
    write_sample(tmp_path, **TINY)
    (tmp_path / path).write_text("mine")
    (tmp_path / "inputs/stores.csv").unlink()
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=path):
        write_sample(tmp_path, **TINY)
    assert snapshot(tmp_path) == before


def test_impossible_sizes_are_named(tmp_path):
    with pytest.raises(InputError, match=r"products is 0(.|\n)*seed is -1"):
        write_sample(tmp_path, products=0, seed=-1)
