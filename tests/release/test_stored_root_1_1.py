"""A root that release 1.1.0 wrote on S3: an edited approval, a control store, and a second week that waits."""

import csv
import io
import shutil
from pathlib import Path

import pytest

from priceopt.demand import ModelRef, estimates
from priceopt.publishing import as_csv
from priceopt.storage import Root
from tests.commands import call
from tests.shop import WEEK, consume, live_prices, run

HERE = Path(__file__).parent
NORTH, CONTROL = {"101", "102", "103"}, "101"


@pytest.fixture
def root(tmp_path):
    return Root.at(shutil.copytree(HERE / "root-1.1", tmp_path / "moved"))


def test_its_publication_and_decisions_open_whole(root):
    week = [root.location, "--week", WEEK]
    assert "is sound" in call("verify", *week).out
    of_that_release = [line.rsplit(",", 2)[0] for line in call("changes", *week).out.splitlines()]
    assert of_that_release == (HERE / "root-1.1-changes.csv").read_text().splitlines()
    told = call("history", *week).out
    assert "by Pricing desk, with 2 decisions. Note: Two edits" in told
    assert "Not before Christmas" in told
    assert str(WEEK) in call("review", root.location).out


def test_its_models_open_whole(root):
    [north] = [file.path for file in root.files(f"models/demand/{WEEK}") if "North" in file.path]
    assert as_csv(estimates(root, ModelRef("", north))) == (HERE / "root-1.1-elasticities.csv").read_text()


def test_a_rerun_keeps_its_decisions(root):
    call("approve", root.location, "--week", WEEK, "--run", run(root).run)
    prices = live_prices(root)
    assert (prices.get(("North", "100010")), prices["North", "100011"]) == (None, "2.29")


def test_its_waiting_plan_can_be_edited_and_the_control_store_gets_no_tag(root, tmp_path):
    [waiting] = root.names(f"runs/{WEEK + 1}")
    planned = csv.DictReader(io.StringIO(root.read(f"runs/{WEEK + 1}/{waiting}/changes.csv").decode("utf-8-sig")))
    expected = {(row["region"], row["sku"]): row["new_price"] for row in planned} | {("North", "100010"): "1.09"}
    (decisions := tmp_path / "decisions.csv").write_text("region,sku,price\nNorth,100010,1.09\n")
    consume(root, "feeds")
    call("approve", root.location, "--week", WEEK + 1, "--run", waiting, "--decisions", decisions)
    assert live_prices(root, WEEK + 1) == expected
    assert {store for _, store, _, _ in consume(root, "feeds")} & NORTH == NORTH - {CONTROL}
