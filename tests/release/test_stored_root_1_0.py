"""A root that release 1.0.0 wrote: a fitted week, a correction, a rollback of one region, and a plan to approve."""

import shutil
from pathlib import Path

import pytest

from priceopt.demand import ModelRef, estimates
from priceopt.publishing import as_csv, history, published_prices, require_live
from priceopt.storage import Root
from tests.commands import call
from tests.shop import WEEK, consume, live_prices, run, write

HERE = Path(__file__).parent


@pytest.fixture
def root(tmp_path):
    return Root.at(shutil.copytree(HERE / "root-1.0", tmp_path / "moved"))


def test_its_publication_opens_whole(root):
    week = [root.location, "--week", WEEK]
    assert "is sound" in call("verify", *week).out
    of_that_release = [line.rsplit(",", 2)[0] for line in call("changes", *week).out.splitlines()]
    assert of_that_release == (HERE / "root-1.0-changes.csv").read_text().splitlines()
    assert [revision.cause.split()[0] for revision in history(root, WEEK)] == ["run", "run", "rollback"]
    (region, sku), price = min(live_prices(root).items())
    assert f"to {price} EUR" in call("explain", *week, "--region", region, "--sku", sku).out


def test_its_models_open_whole(root):
    [north] = [file.path for file in root.files("models/demand") if "North" in file.path]
    assert as_csv(estimates(root, ModelRef("", north))) == (HERE / "root-1.0-elasticities.csv").read_text()


def test_its_waiting_plan_can_be_approved(root):
    published = {entry.run for revision in history(root, WEEK) for entry in revision.regions.values()}
    [waiting] = set(root.names(f"runs/{WEEK}")) - published
    assert "Published revision 4" in call("approve", root.location, "--week", WEEK, "--run", waiting).out


def test_its_stores_get_only_corrections(root):
    before = live_prices(root)
    consume(root, "feeds")
    run(root)
    after = live_prices(root)
    differing = {
        sku for region, sku in before.keys() | after.keys() if before.get((region, sku)) != after.get((region, sku))
    }
    assert {sku for _, _, sku, _ in consume(root, "feeds")} == differing != set()


def test_it_goes_on_to_its_next_week_with_its_own_prices_as_the_reference(root):
    before = {name: each.read(root) for name, each in published_prices(root, require_live(root, WEEK)).items()}
    rows = [f"{name},{r['sku']},{r['new_price'] / 100:.2f}" for name, own in before.items() for r in own.to_pylist()]
    write(root, f"inputs/{WEEK + 1}/baseline.csv", "region,sku,price", rows)
    root.write(f"inputs/{WEEK + 1}/costs.csv", root.read(f"inputs/{WEEK}/costs.csv"))
    assert [run(root, week=WEEK + 1).state for _ in range(2)] == ["Published", "Unchanged"]
    for name, stored in published_prices(root, require_live(root, WEEK + 1)).items():
        assert stored.read(root)["reference_price"].to_pylist() == pytest.approx(before[name]["old_price"].to_pylist())
    assert "is sound" in call("verify", root.location, "--week", WEEK).out
