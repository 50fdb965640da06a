import re
import tomllib
from pathlib import Path

from priceopt.errors import Notice
from priceopt.inputs import write_templates
from priceopt.settings import Settings
from priceopt_flows.cli.console import warn
from tests.inputs.roots import FILES, SALES_HEADER, WEEK, Shop, kinds

SALES = {"sales/a.csv": SALES_HEADER + "2026-W51,North,A1,1.99,5\n"}


def test_a_sound_root_has_no_notices_and_nothing_is_written(shop):
    shop.write(SALES | {"costs.csv": "Costs\nsku;unit_cost;supplier\nA1;1,00;X\nA2;1,50;X\n".encode("utf-16")})
    before = set(shop.folder.rglob("*"))
    report = shop.check()
    assert report.notices == ()
    assert len(report.readings) == 5
    assert (
        f"inputs/{WEEK}/costs.csv: 2 rows; UTF-16 text with semicolons; header in row 2; ignored supplier; "
        "unit_cost: decimal comma"
    ) in report.readings
    assert set(shop.folder.rglob("*")) == before


def test_every_files_problems_are_listed_at_once(shop):
    shop.write(
        {
            "priceopt.toml": "[rules]\nmax_chnages = 1",
            "products.csv": "item\nA1\n",
            "baseline.csv": "region,sku,price\nNorth,A1,0\nSouth,A1,free\n",
            "costs.csv": "sku,unit_cost\nA1,-1\n",
            "demand/South/elasticities.csv": "sku,elasticity,base_units\nA1,2,10\n",
            "sales/a.csv": SALES_HEADER + "someday,North,A1,1.99,5\n",
        }
    )
    expected = ["bad setting", "missing column", "not a number", "non-positive price", "negative value"]
    assert [notice.kind for notice in shop.check().notices] == [*expected, "reversed sign", "not a date"]


def test_repeats_of_one_kind_are_counted_not_listed(shop):
    shop.write(SALES | {"baseline.csv": "region,sku,price\n" + "North,A1,0\n" * 500})
    notices = [notice for notice in shop.check().notices if notice.kind == "non-positive price"]
    assert len(notices) == 11
    assert "490 more rows" in notices[-1].message


def test_a_region_needs_earlier_sales_or_a_supplied_model(shop):
    assert kinds(shop.check().notices) == {"no sales"}
    for row in ("2026-W51,South", f"{WEEK},North"):
        notice = shop.write({"sales/a.csv": f"{SALES_HEADER}{row},A1,1.99,5\n"}).check().notices[-1]
        assert "region 'North' has no sales" in notice.message
    model = "sku,elasticity,base_units\nA1,-2,10\nA2,-2,10\n"
    assert shop.write({"demand/North/elasticities.csv": model, "sales/a.csv": "not needed"}).check().notices == ()


def test_a_folder_that_is_no_root(tmp_path):
    assert kinds(Shop(tmp_path / "nowhere").check().notices) == {"missing file"}


def test_templates_only_need_filling_in(tmp_path):
    shop = Shop(tmp_path)
    assert len(write_templates(shop.root, WEEK)) == 5
    assert kinds(shop.check().notices) == {"empty table", "no sales"}
    rows = {
        "products": "A1,,,,,,,7%",
        "baseline": "North,A1,1.99",
        "costs": "A1,1",
        "sales": "2026-W51,North,A1,1.99,5",
    }
    for file in tmp_path.rglob("*.csv"):
        file.write_text(file.read_text() + rows[file.stem])
    assert shop.check().notices == ()


def test_every_commented_setting_of_the_template_is_valid(tmp_path):
    write_templates(Shop(tmp_path).root)
    text = re.sub(r"(?m)^# (\[|\w+ = )", r"\1", (tmp_path / "priceopt.toml").read_text())
    assert Settings.model_validate(tomllib.loads(text)).approval.required


def test_the_template_limits_a_year_and_charges_for_tags(tmp_path):
    shop = Shop(tmp_path)
    write_templates(shop.root)
    rules = shop.settings().rules
    assert (str(rules.max_index_rise_per_year), rules.tag_cost > 0) == ("1%", True)


def test_templates_never_replace_or_rival_a_file(shop):
    shop.write({"products.tsv": FILES["products.csv"]})
    assert write_templates(shop.root, WEEK) == ["inputs/sales/sales.csv"]
    assert write_templates(shop.root, WEEK) == []
    assert shop.shelf("price") == [199, 249]


def test_the_small_root_of_the_manual_is_sound(tmp_path):
    page = (Path(__file__).parents[2] / "docs/reference/inputs.md").read_text()
    for path, text in re.findall(r"(?s)==> (\S+) <==\n(.*?)(?=\n==>|\.\.\.|```)", page):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)
    shop = Shop(tmp_path / "shop")
    assert shop.check().notices == ()
    assert shop.shelf("price") == [549, 199, 399]
    assert shop.sold("units") == ([(352,), (418,)], set())


def test_the_tutorials_exports_are_read_with_its_settings(tmp_path):
    page = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
    prices, sales = re.findall(r"(?s)```text\n(\w+;.*?)```", page)
    shop = Shop(tmp_path)
    write_templates(shop.root, WEEK)
    settings = (tmp_path / "priceopt.toml").read_text() + re.search(r"(?s)```toml\n(.*?)```", page)[1]
    shop.write(dict.fromkeys(("products.csv", "baseline.csv", "costs.csv"), prices))
    shop.write({"priceopt.toml": settings, "sales/till.csv": sales})
    assert kinds(shop.check().notices) == {"old sales"}
    assert shop.shelf("unit_cost", "Main") == [1.352, 2.78, 1.68]
    assert shop.shelf("sold_by", "Main") == [None, None, "kg"]
    assert shop.shelf("deposit", "Main") == [None, 150, None]


def test_a_warning_about_many_products_is_printed_with_a_line_for_each(capsys):
    warn([Notice("forced change", "; ".join(f"A{number}: it must rise" for number in range(9)), "warning")])
    assert capsys.readouterr().err.splitlines()[1:3] == ["  A0: it must rise;", "    A1: it must rise;"]
