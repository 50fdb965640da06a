"""Ticking lines off and typing prices in the report, on plans whose figures can be worked out by hand."""

import random
from dataclasses import replace
from itertools import product
from zipfile import ZipFile

import openpyxl
import pypdfium2
import pytest

from priceopt.errors import InputError
from priceopt.inputs import read_decisions
from priceopt.publishing import read_manifest, read_report
from priceopt.publishing.current_report import current_report
from priceopt.report import budget_curve_svg, summary_markdown
from priceopt.storage import Root
from priceopt_flows.release import approve_run
from tests.planning.test_first_prices import launch
from tests.report.plans import with_columns, with_summary
from tests.seeds import seeds
from tests.shop import (
    REGIONS,
    SIZES,
    WEEK,
    live_prices,
    planned,
    run,
    tags,
    write,
    write_baseline,
    write_costs,
    write_next_week,
    write_shop,
)

CHANGES, HELD, URGENT = ".shown [data-listing=changes]", ".shown [data-listing=held]", "[data-listing=urgent]"
FIRST, COSTS = ".shown [data-listing=first]", ".shown [data-listing=costs]"
HEADER = "region,sku,price,note,week,run\n"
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


def decided(page):
    """The region, SKU, price and note of each row of the table."""
    return [row.rsplit(",", 2)[0] for row in page.input_value("#decisions textarea").splitlines()[1:]]


def go_to(page, region):
    page.click(f"nav >> text={region}")
    page.wait_for_selector(f".shown[aria-label={region}]")


def reload(page):
    page.reload()
    page.wait_for_selector("body.ready")


def load(page, data):
    page.locator("[data-text=message]").evaluate("message => message.replaceChildren()")
    page.set_input_files("[type=file]", {"name": "decisions.csv", "mimeType": "text/csv", "buffer": data})
    return page.wait_for_selector("[data-text=message]:has-text('oaded')").inner_text()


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


def test_a_slip_is_pointed_out_and_kept_and_cannot_be_approved(show, plan):
    page = show(plan)
    for text in ["2.199", "-1", "0", "1e1", "2.190", "plan", "2."]:
        line(page, "A").locator("[name=price]").fill(text)
        assert "That is no price" in line(page, "A").inner_text()
        with pytest.raises(InputError, match="row 2"):
            read_decisions(page.input_value("#decisions textarea"), plan.settings, dict.fromkeys(REGIONS, SIZES))
    file = saved(page, "Save decisions").read_bytes()
    assert "1 entry is no price" in page.inner_text("[data-text=message]")
    reload(page)
    tomorrow = show(plan)
    load(tomorrow, file)
    assert [line(each, "A").locator("[name=price]").input_value() for each in (page, tomorrow)] == ["2.", "2."]
    for text, hint in [("22", "Over twice the price"), (".39", "It sells below cost")]:
        type_price(page, "A", text)
        assert hint in line(page, "A").inner_text()


def test_a_price_for_all_regions_is_that_price_even_if_it_is_the_current_or_planned_one(show, plan):
    page = show(plan)
    for price, tick_first in product(["2.00", "2.20"], [True, False]):
        line(page, "A").locator("[name=everywhere]").set_checked(tick_first)
        line(page, "A").locator("[name=price]").clear()
        page.keyboard.type(price)
        line(page, "A").locator("[name=everywhere]").check()
        assert decided(page) == [f",A,{price},"]
        line(page, "A").locator("[name=undo]").click()
        assert decided(page) == []


def test_an_edit_in_another_region_leaves_the_decision_for_all_and_both_are_listed(show, plan):
    page = show(plan)
    page.fill(f"{CHANGES} [type=search]", "north c")
    assert line(page, "C").locator("[data-text=reason]").inner_text()
    type_price(page, "C", "2.10")
    line(page, "C").locator("[name=everywhere]").check()
    assert totals(page)[0] == "6"
    go_to(page, "South")
    type_price(page, "C", "2.15")
    type_price(page, "D", "2.05", HELD)
    assert decided(page) == [",C,2.10,", "South,C,2.15,", "South,D,2.05,"]
    page.select_option(f"{CHANGES} [name=filter]", "decided")
    assert sorted(page.locator(f"{CHANGES} [data-text=region]").all_inner_texts()) == ["North", "South", "South"]


def test_leaving_a_price_moves_nothing_so_the_click_that_left_it_works(show, plan):
    page = show(plan)
    for text in ("9", "2.", ""):
        line(page, "A").locator("[name=price]").fill(text)
        box = line(page, "B").locator("[name=accept]")
        before = box.is_checked()
        box.click(delay=30)
        assert box.is_checked() != before


def test_a_price_that_breaks_a_rule_is_warned_of_while_it_is_typed(show, folder_root):
    write_shop(folder_root, "[skus.A]\nmin_price = 1.95\n[skus.D]\nlocked = true")
    write(folder_root, "inputs/gaps.csv", "sku,other_sku,max_ratio", ["C,A,1.05"])
    write(
        folder_root,
        "inputs/products.csv",
        "sku,description,family",
        ["A,Product A,F", "B,Product B,F", "C,Other,", "D,Product D,"],
    )
    page = show(planned(folder_root)[1])
    line(page, "A").locator("[name=price]").fill("1.85")
    assert page.locator(f"{CHANGES} .hint").first.inner_text() == (
        "It is below the 1.95 set by the floor (min_price).\n"
        "Other at 2.00 costs more than 1.05 times Product A at 1.85 "
        "(gaps).\nIts family no longer has one price: Product B is at 2.20."
    )
    line(page, "D", HELD).locator("[name=price]").fill("2.10")
    assert "although the price is locked" in line(page, "D", HELD).inner_text()
    assert page.inner_text("[data-action=faulty]") == "2 lines have a warning"


def test_a_saved_file_is_loaded_whole_or_not_at_all(show, plan):
    page = show(plan)
    for rows, fault in [
        (",A,2.10,,2026-W51,", "Row 3 is for 2026-W51"),
        ("East,A,2.10,,,", "Row 3: East has no SKU A"),
        (",B,2.10,,,", "SKU B has two prices"),
    ]:
        assert fault in load(page, f"{HEADER},B,,,,\n{rows}\n".encode())
        assert decided(page) == []
    assert "another run" in load(page, "SKU;Price;Note;Run\r\nA;2,1;Käse;0123\r\n".encode("cp1252"))
    type_price(page, "A", "2.15")
    assert decided(page) == [",A,2.15,Käse"]


def test_the_printout_has_the_totals_and_lines_as_decided(show, plan):
    page = show(plan)
    planned_uplift = totals(page)[1]
    type_price(page, "D", "2.30", HELD)
    line(page, "D", HELD).locator("[name=note]").fill("Asked for")
    text = " ".join(
        " ".join(each.get_textpage().get_text_range() for each in pypdfium2.PdfDocument(page.pdf())).split()
    )
    assert f"All regions 5 was 4 {totals(page)[1]} was {planned_uplift}" in text
    assert ("Asked for" in text, "4 new tags" in text) == (True, False)


def shown_lines(page):
    """Each line of the chain: its price, and whether it is to get a tag."""
    lines = page.locator(f"{CHANGES} tbody tr").evaluate_all("""rows => rows.map(row => [
        ...["region", "name"].map(name => row.querySelector(`[data-text=${name}]`).textContent),
        row.querySelector("[name=price]").value, row.querySelector("[name=accept]").checked])""")
    return {(region, name[-1]): (price, sends) for region, name, price, sends in lines}


@pytest.mark.parametrize("seed", seeds(3))
def test_after_random_edits_what_is_published_is_what_the_page_showed(show, folder_root, seed):
    """The first plan is a week's first. The second is a rerun that waits, and the third one that is live as edited."""
    rng, regions, root = random.Random(seed), ("East", "North", "South"), write_shop(folder_root)
    write_baseline(root, regions=regions)
    rows = [f"{region},{sku},{2 + at / 20:.2f}" for at, region in enumerate(regions) for sku in SIZES]
    write(root, f"inputs/{WEEK}/baseline.csv", "region,sku,price", rows)
    if seed:
        run(root)
        write_costs(root, A=0.5, B=0.1)
    stored, earlier = run(root, dry_run=True).run, tags(root)
    if seed == 2:
        approve_run(root, WEEK, stored, b"region,sku,price\nEast,A,\nSouth,D,2.25\n")
        earlier = tags(root)
    report = (current_report if seed else read_report)(root, read_manifest(root, WEEK, stored))

    def list_all(page):
        page.fill(f"{CHANGES} [type=search]", "product")
        return page

    page = list_all(show(report))
    for step in range(20):
        before = shown_lines(page)
        region, sku = place = rng.choice(sorted(before))
        row = line(page, sku).filter(has=page.locator(f"[data-text=region]:text-is('{region}')"))
        control = rng.choice(["price", "price", "accept", "everywhere"])
        field = row.locator(f"[name={control}]")
        reaches_all = control == "everywhere" or row.locator("[name=everywhere]").is_checked()
        if control == "price":
            field.fill(typed := rng.choice(["2.00", "2.05", "2.20", "2.25", f"{rng.randint(180, 240) / 100:.2f}"]))
        elif field.is_enabled():
            field.click()
        after = shown_lines(page)
        assert control != "price" or after[place][0] == typed
        assert control != "everywhere" or after[place] == before[place]
        assert all(key == place or (reaches_all and key[1] == sku) for key in after if after[key] != before[key])
        if step == 6:
            reload(page)
        elif step == 13:
            file = saved(page, "Save decisions").read_bytes()
            load(page := show(report), file)
        assert step not in (6, 13) or shown_lines(list_all(page)) == after

    shown, promised = shown_lines(page), int(totals(page)[0])
    with saved(page, "Save for Excel").open("rb") as file:
        head, *lines = openpyxl.load_workbook(file).active.values
    approve_run(root, WEEK, stored, saved(page, "Save decisions").read_bytes())
    baseline = {(region, sku): price for region, sku, price in (row.split(",") for row in rows)}
    assert baseline | live_prices(root) == {place: price for place, (price, _) in shown.items()}
    sent = {(region, sku) for _, region, sku, _ in set(tags(root)) - set(earlier)}
    assert sent == {place for place, (_, sends) in shown.items() if sends}
    assert sent == {each[:2] for each in lines if each[head.index("New tag")] == "yes"}
    assert len(sent) == promised


def test_a_veto_on_a_rerun_sends_no_tag(show, folder_root):
    run(write_shop(folder_root))
    write_costs(folder_root, A=0.3, B=0.3, C=0.2, D=0.2)
    stored = run(folder_root, dry_run=True).run
    page = show(read_report(folder_root, read_manifest(folder_root, WEEK, stored)))
    assert f"Run {stored}" in page.inner_text("#standing")
    assert "0 rises and 4 cuts" in page.inner_text("#standing")
    assert "would send 4 tags" in page.inner_text("#standing")
    assert "live 2.20" in line(page, "A").inner_text()
    line(page, "A").locator("[name=accept]").uncheck()
    line(page, "A").locator("[name=everywhere]").check()
    approve_run(folder_root, WEEK, stored, saved(page, "Save decisions").read_bytes())
    assert [tag[1:] for tag in tags(folder_root) if tag[0] == 2] == [(region, "B", "2.15") for region in REGIONS]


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
    go_to(page, "South")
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
    assert page.input_value("#decisions textarea") == f"{HEADER}North,A,2.10,,{WEEK},\nNorth,B,2.10,,{WEEK},\n"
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
    """With room for one line a region, all but the first list A alone."""
    monkeypatch.setattr("priceopt.report.page._MOST_ROWS", 40)
    monkeypatch.setattr("priceopt.report.page._LEAST_ROWS", 1)
    chain = replace(plan, regions=plan.regions[:1] * 40)
    for index in range(40):
        chain = with_summary(chain, index, region=f"<b>{index}")
    page = show(chain)
    page.select_option("nav select", label="<b>39")
    page.wait_for_selector("#region-40.shown")
    assert (page.inner_text(".shown h2"), page.locator(".region h2").count()) == ("<b>39", 2)
    assert "lists only 1 of this region’s 4 products." in page.inner_text(".shown .abridged")
    line(page, "A").locator("[name=accept]").uncheck()
    assert (totals(page)[0], decided(page)) == ("79", ["<b>39,A,,"])
    line(page, "A").locator("[name=everywhere]").check()
    page.wait_for_selector("text=The totals leave those out")
    assert totals(page) == ["40", "+€480"]
    page.fill(f"{CHANGES} [type=search]", "product d")
    assert line(page, "D").locator("[data-text=region]").all_inner_texts() == ["<b>0"]
    assert "10 more regions" in summary_markdown(chain)
    assert "28 more regions" in budget_curve_svg(chain)


def sheets(page):
    with saved(page, "Save for Excel").open("rb") as file:
        book = openpyxl.load_workbook(file)
    return {
        each.title: [dict(zip(next(each.values), row, strict=True)) for row in list(each.values)[1:]] for each in book
    }


def test_first_prices_stand_apart_and_can_be_set_or_withheld(show, folder_root):
    stored = run(launch(folder_root, max_changes=1, description="Product N"), dry_run=True).run
    page = show(read_report(folder_root, read_manifest(folder_root, WEEK, stored)))
    assert "2 rises and 0 cuts among 10 prices. New products get 2 first prices." in page.inner_text(".verdict")
    assert line(page, "N").count() == line(page, "N", URGENT).count() == 0
    type_price(page, "N", "3.29", FIRST)
    assert line(page, "N", FIRST).locator(".hint").inner_text() == ""
    go_to(page, "South")
    line(page, "N", FIRST).locator("[name=accept]").uncheck()
    assert totals(page)[0] == "3"
    assert [(row["New"], row["New tag"]) for row in sheets(page)["First prices"]] == [(3.29, "yes"), (None, "no")]
    outcome = approve_run(folder_root, WEEK, stored, saved(page, "Save decisions").read_bytes())
    assert [tag[1:] for tag in tags(folder_root) if tag[2] == "N"] == [("North", "N", "3.29")]
    assert "A decision overrides the rules" not in outcome.message


def test_a_cost_that_no_price_answered_is_listed_until_a_price_does(show, folder_root):
    run(write_shop(folder_root, "[skus.D]\nlocked = true"))
    plan = planned(write_next_week(folder_root, WEEK + 1, costs={"D": 0.6}), week=WEEK + 1)[1]
    page = show(plan)
    # Each region sells 200 of D at 2.00, and each now costs 0.20 more.
    for text in (" ".join(page.inner_text(".verdict").split()), summary_markdown(plan).replace(":", "")):
        assert "Cost changed, price did not 2 prices, −€80.00 a week" in text
        assert all(words in text for words in ("From costs passed on", "From a dearer basket", "of the revenue"))
    assert all(words in line(page, "D", COSTS).inner_text() for words in ("70%", "was 80%", "−€40.00", "locked"))
    type_price(page, "D", "2.20", COSTS)
    [row] = sheets(page)["Cost changed, price did not"]
    columns = ("Region", "Margin before", "Margin now", "Costs a week")
    assert [row[name] for name in columns] == ["South", 0.8, 0.7, 40]


def test_a_fetched_page_counts_a_tag_that_goes_out_again_for_its_text(show, folder_root):
    run(write_shop(folder_root))
    write(folder_root, "inputs/products.csv", "sku,description", ["A,Product A new", "B,Product B", "C,", "D,"])
    stored = run(folder_root, dry_run=True).run
    page = show(current_report(folder_root, read_manifest(folder_root, WEEK, stored)))
    assert [line(page, sku).locator("[name=accept]").is_checked() for sku in "AB"] == [True, False]
    page.select_option(f"{CHANGES} [name=filter]", "tags")
    assert page.locator(f"{CHANGES} [data-text=name]").all_inner_texts() == ["Product A new"]
    approve_run(folder_root, WEEK, stored)
    assert totals(page)[0] == str(sum(tag[0] == 2 for tag in tags(folder_root))) == "2"


def test_names_that_look_like_formulas_come_back_from_the_file_as_they_are(show, plan):
    skus = ["-A", "=B,1", "'C", "007"]
    odd = with_summary(with_columns(plan, sku=skus), region="@North")
    page = show(odd)
    page.select_option(f"{CHANGES} [name=filter]", "products")
    for name in "ABCD":
        type_price(page, name, "2.10")
    text = page.input_value("#decisions textarea")
    rows = read_decisions(text, plan.settings, {"@North": skus}).table.to_pylist()
    assert {(row["region"], row["sku"]) for row in rows} == {("@North", sku) for sku in skus}
    assert "Loaded 4 decisions" in load(page, text.encode())
