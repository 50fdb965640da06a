"""Ticking lines off and typing prices in the report, on plans whose figures can be worked out by hand."""

from dataclasses import replace
from zipfile import ZipFile

import openpyxl
import pytest

from priceopt.inputs import read_decisions
from priceopt.report import budget_curve_svg, summary_markdown
from priceopt.storage import Root
from tests.report.plans import with_columns, with_summary
from tests.shop import REGIONS, SIZES, planned, write, write_baseline, write_costs, write_shop

CHANGES, HELD, URGENT = ".shown [data-listing=changes]", ".shown [data-listing=held]", "[data-listing=urgent]"
NOTE = '=HYPERLINK("x"), <b>&amp; "Käse"; 5%'


def profit(**prices):
    """Of a region of the shop below, in which C gains 5 units for each 1.00 on A."""
    price = dict.fromkeys(SIZES, 2.0) | prices
    units = {sku: SIZES[sku] * (4 - price[sku]) + (sku == "C") * 5 * price["A"] for sku in SIZES}
    return sum(units[sku] * (price[sku] - 0.4) for sku in SIZES)


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    """A and B rise to 2.20, the most that they may. D is locked."""
    root = write_shop(Root.at(tmp_path_factory.mktemp("shop")), 'max_increase = "10%"\n[skus.D]\nlocked = true')
    for region in REGIONS:
        slopes = [*(f"{sku},{sku},{size}" for sku, size in SIZES.items()), "C,A,-5"]
        write(root, f"inputs/demand/{region}/slopes.csv", "sku,price_sku,slope", slopes)
    return planned(root)[1]


def line(page, sku, table=CHANGES):
    return page.locator(f"{table} tbody tr", has_text=f"Product {sku}")


def type_price(page, sku, text, table=CHANGES):
    line(page, sku, table).locator("[name=price]").fill(text)
    page.keyboard.press("Tab")


def totals(page):
    return [page.inner_text(f"[data-total={name}]") for name in ("tags", "uplift")]


def expected(tags, north, south):
    return [str(tags), f"+€{profit(**north) + profit(**south) - 2 * profit():.2f}"]


def saved(page, button):
    with page.expect_download() as download:
        page.click(f"text={button}")
    return download.value.path()


def test_the_totals_follow_a_veto_and_typed_prices(show, plan):
    page, best = show(plan), {"A": 2.2, "B": 2.2}
    assert totals(page) == expected(4, best, best)
    line(page, "A").locator("[name=accept]").uncheck()
    assert totals(page) == expected(3, {"B": 2.2}, best)
    assert not line(page, "A", URGENT).locator("[name=accept]").is_checked()
    type_price(page, "B", "2,1")
    type_price(page, "D", "2.30", HELD)
    assert totals(page) == expected(4, {"B": 2.1, "D": 2.3}, best)
    # North's basket costs 4,020, and its 600 of B and 200 of D add 120. South's 800 of A and 600 of B add 280.
    assert page.inner_text("[data-total=index]") == f"+{400 / 8040:.2%}"
    line(page, "A").locator("[name=everywhere]").check()
    assert totals(page) == expected(3, {"B": 2.1, "D": 2.3}, {"B": 2.2})
    line(page, "A").locator("[name=accept]").check()
    type_price(page, "B", "")
    type_price(page, "D", "2", HELD)
    assert (totals(page), page.inner_text("#decisions h2")) == (expected(4, best, best), "As planned")


def test_what_is_no_price_decides_nothing_and_a_doubtful_one_is_said_to_be(show, plan):
    page = show(plan)
    for text, hint in [("2.199", "no price"), ("-1", "no price"), ("0", "no price"), ("1e1", "no price")]:
        type_price(page, "A", text)
        assert hint in line(page, "A").inner_text()
        assert page.input_value("#decisions textarea") == "region,sku,price,note\n"
    for text, hint in [("22", "Over twice the price"), (".39", "It sells below cost")]:
        type_price(page, "A", text)
        assert hint in line(page, "A").inner_text()


def test_a_price_earns_no_more_beyond_that_at_which_nothing_sells(show, plan):
    page = show(plan)
    type_price(page, "A", "22")
    loss = 2 * profit() - profit(A=4, B=2.2) - profit(A=2.2, B=2.2)
    assert totals(page) == ["4", f"−€{loss:,.2f}"]
    assert "expected to sell nothing" in line(page, "A").inner_text()


def test_saved_and_copied_decisions_read_back_as_they_were_made(show, plan):
    page = show(plan, permissions=["clipboard-read", "clipboard-write"])
    line(page, "A").locator("[name=accept]").uncheck()
    line(page, "A").locator("[name=note]").fill(NOTE)
    line(page, "A").locator("[name=everywhere]").check()
    page.click("nav >> text=South")
    page.wait_for_selector("#region-2.shown")
    assert line(page, "A").locator("[name=note]").input_value() == NOTE
    type_price(page, "B", "2.09")
    page.click("text=Copy decisions")
    page.wait_for_selector("text=Copied.")
    file = saved(page, "Save decisions").read_bytes()
    assert b",\"'=HYPERLINK" in file
    for data in (file, page.evaluate("navigator.clipboard.readText()")):
        table = read_decisions(data, plan.settings, dict.fromkeys(REGIONS, SIZES)).table
        assert [tuple(row.values()) for row in table.select(["region", "sku", "price", "note"]).to_pylist()] == [
            ("North", "A", None, NOTE),
            ("South", "A", None, NOTE),
            ("South", "B", 209, None),
        ]


def test_one_click_gives_a_family_the_same_decision(show, plan):
    page = show(with_columns(plan, family=["F", "F", None, None]))
    type_price(page, "A", "2.10")
    line(page, "A").locator("text=Same for 1 more of its family").click()
    assert page.input_value("#decisions textarea") == "region,sku,price,note\nNorth,A,2.10,\nNorth,B,2.10,\n"
    assert not page.locator("[name=family]:visible").count()


def test_the_workbook_has_every_region_the_decisions_and_no_formula(show, plan):
    page = show(with_columns(plan, 1, sku=["007", "1E3", "C", "D"], description=NOTE))
    type_price(page, "B", "2.10")
    line(page, "B").locator("[name=note]").fill(NOTE)
    with saved(page, "Save for Excel").open("rb") as file:
        sheet = openpyxl.load_workbook(file).active
        assert b"<bookViews><workbookView/></bookViews><sheets>" in ZipFile(file).read("xl/workbook.xml")
    head, *rows = sheet.values
    columns = [head.index(name) for name in ("Region", "SKU", "Description", "New", "Change", "Note")]
    assert [[row[column] for column in columns] for row in rows] == [
        ["North", "A", "Product A", 2.2, 0.1, None],
        ["North", "B", "Product B", 2.1, 0.05, NOTE],
        ["South", "007", NOTE, 2.2, 0.1, None],
        ["South", "1E3", NOTE, 2.2, 0.1, None],
    ]
    assert {cell.data_type for row in sheet.rows for cell in row} == {"s", "n"}


def test_it_opens_on_the_forced_change_and_names_each_product_once(show, folder_root):
    write_baseline(write_shop(folder_root, max_changes=4), B="2.15")
    write_costs(folder_root, D=2.05)
    page = show(planned(folder_root)[1])
    rows = page.locator(f"{URGENT} tbody tr")
    assert rows.locator("[data-text=name]").all_inner_texts() == ["Product D", "Product A", "Product C"]
    assert rows.locator(".concerns").all_text_contents() == ["ForcedLarge", "Large", "Large"]
    assert "North; also changes in 1 other region" in rows.first.inner_text()


def test_a_large_chain_unpacks_a_region_when_it_is_wanted(show, plan, monkeypatch):
    """With room for one line a region, each lists A alone."""
    monkeypatch.setattr("priceopt.report.page._MOST_ROWS", 40)
    monkeypatch.setattr("priceopt.report.page._LEAST_ROWS", 1)
    chain = replace(plan, regions=plan.regions[:1] * 40)
    for index in range(40):
        chain = with_summary(chain, index, region=f"<b>{index}")
    page = show(chain)
    page.select_option("nav select", label="<b>39")
    page.wait_for_selector("#region-40.shown")
    assert (page.inner_text(".shown h2"), page.locator(".region h2").count()) == ("<b>39", 2)
    assert "lists only its first 1 line." in page.inner_text(".shown .abridged")
    line(page, "A").locator("[name=accept]").uncheck()
    assert (totals(page)[0], page.input_value("#decisions textarea")) == ("79", "region,sku,price,note\n<b>39,A,,\n")
    line(page, "A").locator("[name=everywhere]").check()
    page.wait_for_selector("text=The totals leave those out")
    assert totals(page) == ["40", "+€480"]
    assert "10 more regions" in summary_markdown(chain)
    assert "28 more regions" in budget_curve_svg(chain)
