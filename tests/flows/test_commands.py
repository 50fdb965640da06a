"""The commands that need no flow, run in this process for speed."""

import csv
import io
import subprocess
import sys
from dataclasses import replace

import pytest

from priceopt.errors import Notice
from priceopt.sample import write_sample
from priceopt_flows.wording import plan_lines, warnings_text
from tests.commands import call
from tests.shop import WEEK, everywhere, new_prices, planned, run, write, write_baseline, write_settings, write_shop


@pytest.fixture
def shop(folder_root):
    return [write_shop(folder_root).location, "--week", WEEK]


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_a_plan_publishes_nothing_and_takes_what_ifs(shop, folder_root):
    before = folder_root.files()
    assert new_prices(call("plan", *shop, "--format", "csv").out) == everywhere(A="2.20", B="2.20")
    what_if = call("plan", *shop, "--format", "csv", "--set", "rules.max_changes=1", "--region", "South")
    assert new_prices(what_if.out) == {("South", "A"): "2.20"}
    assert "4 price changes, expected uplift 56.00 EUR a week" in call("plan", *shop).out
    assert folder_root.files() == before


def test_a_week_without_changes_is_a_header_alone(shop, folder_root):
    write_settings(folder_root, max_changes=0)
    run(folder_root)
    assert call("changes", *shop).out == call("plan", *shop, "--format", "csv").out
    assert call("changes", *shop).out.count("\n") == 1
    assert folder_root.files("feeds") == []


@pytest.mark.parametrize("command", ["check", "plan"])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda root: write(root, f"inputs/{WEEK}/costs.csv", "sku,note", ["A,x"]), ["costs.csv", "unit_cost"]),
        (lambda root: write_baseline(root, **dict.fromkeys("ABCD", "-2.00")), ["baseline.csv", "row 3", "price"]),
        (lambda root: write_settings(root, "max_chnges = 3"), ["priceopt.toml", "max_changes"]),
        (lambda root: write_settings(root, "[regions.Nort]\nmax_changes = 1"), ["Nort", "North"]),
        (lambda root: write_settings(root, '[schedule]\ncron = "61 * * * *"'), ["schedule.cron"]),
        (lambda root: write_settings(root, '[schedule]\ntimezone = "Berlin"'), ["Europe/Berlin"]),
    ],
)
def test_bad_input_says_where_and_exits_with_2(shop, folder_root, command, spoil, words):
    spoil(folder_root)
    error = call(command, *shop, status=2).err
    assert all(word in error for word in words), error


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["plan", "--week", "2026-W51"], "inputs/2026-W51/baseline"),
        (["plan", "--week", "2025-W53"], "2025 has no week 53"),
        (["run", "--week", "next"], "write it like 2026-W52"),
        (["run", "--week", WEEK, "--set", "rules.max_changes=many"], "max_changes"),
        (["plan", "--week", WEEK, "--region", "Nort"], "North"),
        (["explain", "--week", WEEK, "--region", "North", "--sku", "Z"], "not on this region's shelves"),
        (["changes", "--week", WEEK], "nothing is published"),
        (["rollback", "--week", WEEK, "--to", "yesterday"], "baseline"),
    ],
)
def test_bad_arguments_exit_with_2(shop, arguments, words):
    assert words in call(*arguments, shop[0], status=2).err


def test_init_writes_the_tables_of_the_named_week_and_overwrites_nothing(folder_root):
    assert "inputs/2030-W07/baseline.csv" in call("init", folder_root.location, "--week", "2030-W07").out
    folder_root.write("priceopt.toml", b"# Mine.")
    assert "has every file already" in call("init", folder_root.location, "--week", "2030-W07").out
    assert folder_root.read("priceopt.toml") == b"# Mine."


def test_history_rollback_and_verify(shop, folder_root):
    run(folder_root)
    assert "Published revision 2" in call("rollback", *shop, "--to", "baseline").out
    assert "rollback to the baseline" in call("history", *shop).out.splitlines()[-1]
    assert rows(call("changes", *shop).out) == []
    assert "is sound" in call("verify", *shop).out
    folder_root.write(folder_root.files("feeds")[0].path, b"edited")
    assert "has changed" in call("verify", *shop, status=1).err


def test_explain_speaks_of_the_published_price_unless_asked_what_if(shop, folder_root):
    product = ["--region", "North", "--sku", "C"]
    assert "would earn 8.00 a week; the last tag in the budget earns 12.00" in call("explain", *shop, *product).out
    run(folder_root)
    write_settings(folder_root, max_changes=4)
    assert "stays at 2.00" in call("explain", *shop, *product).out
    assert "rises from 2.00 to 2.20" in call("explain", *shop, *product, "--set", "rules.max_changes=3").out


def test_the_frontier_adds_up_the_best_tags(shop):
    curve = rows(call("frontier", *shop, "--region", "North", "--format", "csv").out)
    assert {int(row["max_changes"]): float(row["uplift"]) for row in curve} == pytest.approx(
        {0: 0, 1: 16, 2: 28, 3: 36, 4: 40}
    )


def test_review_sets_the_sales_beside_the_plan(shop, folder_root):
    run(folder_root)
    sold = {"A,2.20": 720, "B,2.20": 540, "C,2.00": 400, "D,2.00": 200}
    lines = [f"{WEEK},North,{product},{units}" for product, units in sold.items()]
    write(folder_root, "inputs/sales/week.csv", "week,region,sku,price,units", lines)
    assert "North: predicted uplift 28.00 EUR, actual about 28.00 EUR." in call("review", *shop).out


def test_backtest_and_elasticities_need_only_products_and_sales(folder_root, tmp_path):
    write_sample(tmp_path / "sample", products=30, regions=2, weeks=40)
    for path in ("products.csv", "sales/North.parquet"):
        folder_root.write(f"inputs/{path}", (tmp_path / "sample/inputs" / path).read_bytes())
    scores = call("backtest", folder_root.location, "--holdout-weeks", 4, "--predictions", tmp_path / "p.csv").out
    predictions = rows((tmp_path / "p.csv").read_text())
    assert list(predictions[0]) == ["region", "sku", "week", "units", "predicted_units"]
    assert sorted({row["week"] for row in predictions}) == [str(WEEK + weeks) for weeks in range(-4, 0)]
    error = sum(abs(float(row["predicted_units"]) - float(row["units"])) for row in predictions)
    assert f"{error / sum(float(row['units']) for row in predictions):.3f}" in scores
    estimates = rows(call("elasticities", folder_root.location).out)
    assert len(estimates) > 25
    assert all(float(row["elasticity"]) < 0 < float(row["standard_error"]) for row in estimates)


def test_a_run_cuts_long_output_and_points_to_the_report(folder_root):
    long = Notice("many gaps", ", ".join(f"product {number}" for number in range(99)), "warning")
    plan = replace(planned(write_shop(folder_root))[1], notices=(long, Notice("few", "Two  products.", "warning")))
    assert long.message in warnings_text(plan)
    _, cut, _, whole, *_ = warnings_text(plan, shortened=True).splitlines()
    assert (cut.endswith("(the report has the rest)"), 380 < len(cut) < 410, whole) == (True, True, "  Two  products.")
    many = replace(plan, regions=plan.regions * 16, notices=tuple(replace(long, row=row) for row in range(52)))
    assert warnings_text(many, shortened=True).endswith("The report has 2 more warnings.")
    assert plan_lines(many, shortened=True)[-2] == "  The report has 2 more regions."


def test_help_and_check_import_no_prefect_dask_or_numba(shop):
    for arguments in (["--help"], ["check", *map(str, shop)]):
        command = [sys.executable, "-X", "importtime", "-c", "from priceopt_flows.cli import main; main()", *arguments]
        imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        packages = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
        assert "typer" in packages
        assert not packages & {"prefect", "dask", "distributed", "numba"}
