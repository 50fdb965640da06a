"""`priceopt compare`, from the command line and from Python."""

import csv
import io

import pytest

import priceopt
from priceopt.demand import stored as models
from priceopt.sample import write_sample
from tests.commands import call
from tests.shop import WEEK, write_shop


def test_each_combination_has_the_figures_of_its_plan(folder_root, tmp_path):
    root = write_shop(folder_root).location
    vary = ["--vary", "rules.max_changes=1,3", "--vary", 'rules.endings=none,["09","49"]']
    said = call("compare", root, "--week", WEEK, *vary, "--format", "csv", "--output", tmp_path / "page.html").out
    rows = list(csv.DictReader(io.StringIO(said)))
    assert ",".join(rows[0]) == "rules.max_changes,rules.endings,changes,rises,cuts,uplift,revenue,units,margin,index"
    assert [(row["rules.max_changes"], row["rules.endings"]) for row in rows] == [
        (tags, endings) for tags in "13" for endings in ("none", "09 49")
    ]
    # A rises to 2.20 in both regions, and sells 720 of the 2,000 units in place of 800.
    first = [float(value) for value in list(rows[0].values())[2:]]
    assert first == pytest.approx([2, 2, 0, 32, -16 / 4000, -80 / 2000, 3216 / 3984, 160 / 4000])
    alone = priceopt.plan_week(root, str(WEEK), settings={"rules.max_changes": 3, "rules.endings": ["09", "49"]})
    assert float(rows[3]["uplift"]) == pytest.approx(sum(alone.regions["uplift"].to_pylist()))
    assert (tmp_path / "page.html").read_text().count("<circle") == 8
    assert not folder_root.files("runs")


def test_one_fit_serves_every_plan(folder_root, monkeypatch):
    week, stored, store = write_sample(folder_root, products=20, regions=1).week, [], models._store
    monkeypatch.setattr(models, "_store", lambda *given, **more: stored.append(1) or store(*given, **more))
    table = priceopt.compare(folder_root.location, str(week), {"rules.max_changes": [0, 2, 4]})
    # A fit is two files: the region's and the chain's.
    assert (len(stored), table["uplift"].to_pylist()) == (2, sorted(table["uplift"].to_pylist()))


@pytest.mark.parametrize(
    "vary", [{}, {"rules.max_changes": []}, {"rules.max_changes": "12"}, {"rules.max_changes": [1, "x"]}]
)
def test_bad_choices_are_refused(folder_root, vary):
    with pytest.raises(ValueError, match=r"nothing to compare|max_changes"):
        priceopt.compare(write_shop(folder_root).location, str(WEEK), vary)
