"""The page as a pricing manager uses it."""

from dataclasses import replace

import pypdfium2
import pytest

from priceopt.errors import Notice
from priceopt.report import review_order
from priceopt.results import StartResult
from tests.report.plans import make_plan, with_columns, with_summary

CHANGES = ".shown [data-listing=changes]"
NAME = f"{CHANGES} [data-text=name]"
MARKUP = '</script><b>x</b> <!-- &amp; "quoted" {{ 1 + 1 }} =1+1'


@pytest.fixture(scope="module")
def plan():
    return make_plan()


def cells(page, name, table=CHANGES):
    if name == "newPrice":
        return page.locator(f"{table} [name=price]").evaluate_all("fields => fields.map(field => field.value)")
    return page.locator(f"{table} [data-text={name}]").all_inner_texts()


def skus(page, table=CHANGES):
    return [about.split(" · ")[0] for about in cells(page, "about", table)]


def status(page):
    return page.inner_text(f"{CHANGES} [role=status]")


def test_paging_shows_every_change_once_in_the_order_of_review(show, plan):
    page = show(plan)
    shown = []
    for _ in range(3):
        shown += zip(skus(page), cells(page, "oldPrice"), cells(page, "newPrice"), strict=True)
        page.click(f"{CHANGES} >> text=Next", force=True)
    rows = review_order(plan.regions[0].prices).to_pylist()
    assert shown == [(row["sku"], f"{row['old_price'] / 100:.2f}", f"{row['new_price'] / 100:.2f}") for row in rows]
    assert status(page) == "31–40 of 40"


def test_sorting_by_keyboard_orders_figures_as_numbers_both_ways(show, plan):
    page = show(plan)
    prices = sorted(f"{price / 100:5.2f}" for price in plan.regions[0].changes["new_price"].to_pylist())
    prices = [price.strip() for price in prices]
    page.focus(f"{CHANGES} [data-sort=newPrice]")
    page.keyboard.press("Enter")
    assert cells(page, "newPrice") == prices[::-1][:15]
    page.keyboard.press("Space")
    assert cells(page, "newPrice") == prices[:15]
    assert page.locator(f"{CHANGES} [aria-sort=ascending]").text_content() == "New"


def test_search_ignores_case_and_accents_and_takes_words_in_any_order(show, plan):
    page = show(with_columns(plan, description=["Crème Fraîche", "Φέτα"] * 100))
    rows = plan.regions[0].changes["sku"].to_pylist()
    page.fill(f"{CHANGES} [type=search]", "FRAICHE north creme")
    assert set(cells(page, "name")) == {"Crème Fraîche"}
    assert status(page) == "1–15 of 100, in all 2 regions"
    page.fill(f"{CHANGES} [type=search]", "φετα")
    assert set(cells(page, "name")) == {"Φέτα"}
    page.fill(f"{CHANGES} [type=search]", plan.regions[0].changes["gtin"][7].as_py())
    assert (skus(page), cells(page, "region")) == ([rows[7]] * 2, ["North", "South"])
    page.fill(f"{CHANGES} [type=search]", "(.*")
    assert status(page) == "Nothing matches."


def test_search_takes_the_start_of_a_word_before_its_middle_and_a_name_before_a_reason(show):
    plan = make_plan(products=4, regions=1, changes=0)
    names = ["Basmati rice", "Liquorice", "Vollmilch", "Tea"]
    page = show(with_columns(plan, description=names, category=None, reason=["The price stays"] * 3 + ["A gap"]))
    for text, found in [("rice", names[:1]), ("milch", names[2:3]), ("gap", names[3:]), ("tays", [])]:
        page.fill(f"{CHANGES} [type=search]", text)
        assert cells(page, "name") == found


def test_filters_pick_cuts_forced_changes_and_a_category(show, plan):
    page = show(plan)
    rows = plan.regions[0].changes.to_pylist()
    page.select_option(f"{CHANGES} [name=filter]", "cuts")
    assert set(skus(page)) == {row["sku"] for row in rows if row["new_price"] < row["old_price"]}
    page.select_option(f"{CHANGES} [name=filter]", "forced")
    assert cells(page, "reason") == ["The margin had fallen below 10%."]
    page.select_option(f"{CHANGES} [name=filter]", "all")
    page.select_option(f"{CHANGES} [name=category]", "Coffee & tea")
    assert set(skus(page)) == {row["sku"] for row in rows if row["category"] == "Coffee & tea"}


def test_a_link_or_the_address_chooses_the_region(show, plan):
    page = show(plan, "#region-2")
    assert page.locator(".region:visible h2").all_inner_texts() == ["South"]
    held = plan.regions[1].prices.to_pylist()
    assert set(skus(page, ".shown [data-listing=held]")) < {row["sku"] for row in held if row["outcome"] == "held"}
    page.click("#regions >> text=North")
    page.wait_for_selector("#region-1.shown")
    assert page.locator(".region:visible h2").all_inner_texts() == ["North"]
    page.go_back()
    page.wait_for_selector("#region-2.shown")


def test_a_margin_is_net_of_vat_and_a_missing_cost_sorts_last(show):
    plan = make_plan(products=2, regions=1, changes=2)
    page = show(with_columns(plan, old_price=120, new_price=150, vat_rate=0.2, unit_cost=[None, 1.0]))
    for _ in range(2):
        page.click(f"{CHANGES} [data-sort=margin]")
        assert cells(page, "margin") == ["20%", "–"]
    assert cells(page, "oldMargin") == ["was 0%", ""]


@pytest.mark.parametrize(
    ("currency", "price", "earning"), [("JPY", "1298", "+¥12"), ("KWD", "1.298", "+KWD\N{NO-BREAK SPACE}12.346")]
)
def test_prices_have_the_currencys_decimals(show, currency, price, earning):
    plan = make_plan(products=1, regions=1, changes=1, currency=currency)
    page = show(with_columns(plan, new_price=1298, contribution=12.3456))
    assert (cells(page, "newPrice"), cells(page, "contribution")) == ([price], [earning])


def test_a_product_known_only_by_its_sku_is_listed(show, plan):
    absent = dict.fromkeys(["description", "category", "brand", "gtin", "size", "unit", "evidence", "standard_error"])
    page = show(with_columns(plan, **absent, elasticity=float("nan")))
    assert set(cells(page, "name")) < set(plan.regions[0].changes["sku"].to_pylist())
    assert not {"null", "undefined", "NaN", "nan"} & set(page.inner_text("main").split())


def test_users_text_stays_text(show, plan):
    texts = dict.fromkeys(["description", "category", "reason", "rule", "evidence", "unit"], MARKUP)
    plan = with_summary(with_columns(plan, **texts), region=MARKUP, starts=(StartResult(name=MARKUP, uplift=1),))
    page = show(replace(plan, notices=(Notice(MARKUP, MARKUP, "warning"),)))
    assert page.locator("b:text-is('x')").count() == 0
    for place in ("nav a", ".shown h2", ".warning li", ".categories tbody th", ".starts tbody th", NAME):
        assert page.locator(place).first.inner_text() == MARKUP


def test_a_week_without_changes_shows_what_is_held(show):
    page = show(make_plan(changes=0))
    assert "No new tags" in page.inner_text(".verdict")
    assert skus(page) == []
    assert set(cells(page, "reason", ".shown [data-listing=held]")) == {"Locked."}


def test_thousands_of_changes_add_no_more_than_a_page_to_the_document(show):
    plan = make_plan(products=2500, regions=2, changes=2400)
    page = show(plan)
    assert status(page) == "1–15 of 2,400"
    assert page.locator("*").count() < 3000
    last = plan.regions[0].changes["gtin"][-1].as_py()
    page.fill(f"{CHANGES} [type=search]", last)
    assert skus(page) == [plan.regions[0].changes["sku"][-1].as_py()] * 2


def test_a_phone_needs_no_sideways_scrolling(show, plan):
    plan = with_summary(with_columns(plan, description="W" * 200, category="W" * 200), region="W" * 80)
    page = show(plan, viewport={"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_print_holds_every_region_and_more_than_a_page_of_changes(show, plan):
    page = show(plan)
    sheets = [sheet.get_textpage().get_text_range() for sheet in pypdfium2.PdfDocument(page.pdf())]
    assert all("Reason" in sheet for sheet in sheets if "Elasticity" in sheet)
    text = " ".join(sheets)
    assert all(sku in text for region in plan.regions for sku in region.changes["sku"].to_pylist())
    assert "Previous" not in text
    assert status(page) == "1–15 of 40"


def test_without_scripts_every_region_is_still_shown(show, plan):
    page = show(plan, java_script_enabled=False)
    assert page.locator(".region:visible h2").all_inner_texts() == ["North", "South"]
    assert page.locator("figure:visible").count() == 4
