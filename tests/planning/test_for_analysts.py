"""`priceopt report`, and planning a week from Python."""

import re
from decimal import Decimal
from functools import partial
from pathlib import Path

import pytest

import priceopt
from priceopt.parallel import serial_map
from priceopt.planning import region_prices
from priceopt.publishing import report_path
from priceopt.report import Stamp, stamped
from tests.commands import call
from tests.shop import WEEK, run, write_baseline, write_costs, write_shop


def test_the_report_is_the_live_runs_or_else_the_newest(any_root, tmp_path):
    def fetched(*options):
        said = call("report", any_root.location, "--week", WEEK, "--output", tmp_path / "page.html", *options)
        return stamped((tmp_path / "page.html").read_bytes(), Stamp()), said.err

    def stored(outcome):
        name = re.search(rf"{WEEK}/(\w+)/report", outcome.message)[1]
        return name, stamped(any_root.read(report_path(WEEK, name)), Stamp())

    write_shop(any_root)
    assert "has no stored run" in call("report", any_root.location, "--week", WEEK, status=2).err
    name, first = stored(run(any_root, dry_run=True))
    assert fetched() == (first, f"Run {name}, which is not live.\n")
    run(any_root)
    write_costs(any_root, C=0.6)
    name, second = stored(run(any_root, dry_run=True))
    page, said = fetched()
    assert page == first != second == fetched("--run", name)[0]
    assert f"--run {name} shows it" in said
    south = fetched("--region", "South")[0]
    assert (b"2 new tags" in south, b"North" in south) == (True, False)


def test_without_a_file_the_report_goes_to_the_browser(folder_root, tmp_path, monkeypatch):
    run(write_shop(folder_root))
    opened = []
    monkeypatch.setenv("BROWSER", "any")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("webbrowser.open", lambda address: opened.append(address) or True)
    file = Path(call("report", folder_root.location, "--week", WEEK).out.strip())
    assert (opened, "4 new tags" in file.read_text()) == ([file.as_uri()], True)
    missing = tmp_path / "no" / "page.html"
    assert "cannot write" in call("report", folder_root.location, "--week", WEEK, "-o", missing, status=1).err


def test_a_notebook_gets_the_weeks_tables_and_nothing_is_written(folder_root):
    before = write_shop(folder_root, '[limits]\nuplift = "0.1%"').files()
    plan = priceopt.plan_week(
        Path(folder_root.location), "2026-W52", regions="South", settings={"rules.max_changes": 1}
    )
    assert plan.changes.select(["region", "sku", "new_price"]).to_pylist() == [
        {"region": "South", "sku": "A", "new_price": Decimal("2.20")}
    ]
    assert plan.prices["new_price"].to_pylist() == [2.2, 2, 2, 2]
    [region] = plan.regions.to_pylist()
    assert (region["uplift"], region["changes"], region["uplift_low"]) == (pytest.approx(16), 1, None)
    assert (plan.warnings["kind"][0].as_py(), plan.warnings["stops_run"][0].as_py()) == ("implausible uplift", False)
    assert repr(plan) == "<WeekPlan 2026-W52: 1 change, +16.00 EUR a week>"
    assert all("1 new tag" in text for text in (plan.report(), plan._repr_markdown_()))
    assert folder_root.files() == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({"week": "52"}, "week"), ({"regions": ["Nord"]}, "'North'"), ({"settings": {"rules.tags": 1}}, "tags")],
)
def test_a_notebooks_mistake_is_a_value_error(folder_root, arguments, words):
    with pytest.raises(ValueError, match=words):
        priceopt.plan_week(write_shop(folder_root).location, **{"week": "2026-W52"} | arguments)


def test_explain_needs_a_region_only_where_there_are_several(folder_root):
    explain = partial(region_prices, write_shop(folder_root), WEEK, None, {}, serial_map)
    with pytest.raises(ValueError, match=r"name one with --region\. 2026-W52 has: North, South"):
        explain()
    write_baseline(folder_root, regions=["North"])
    assert explain()[2].startswith("As planned")
    run(folder_root)
    assert explain()[2].startswith("As published")
