"""Old and open workbooks, text and web pages named .xls, code pages, and headers in other languages."""

import io
import zipfile
from datetime import date

import pytest
import xlwt

from tests.inputs.roots import kinds, refusal, workbook

HEADER = ["region", "sku", "price", "min_change", "last_changed"]
NAMESPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text", "style")
)


def xls(second_price=2.49):
    book = xlwt.Workbook()
    hidden, sheet = book.add_sheet("Old"), book.add_sheet("Prices")
    hidden.visibility = 1
    for place, name in enumerate(HEADER):
        hidden.write(0, place, name)
        sheet.write(0, place, name)
    sheet.write_merge(1, 2, 0, 0, "North")
    for place, (value, shown) in enumerate(
        [(417, "00000"), (1.99, "0.00"), (0.05, "0%"), (date(2026, 3, 4), "D/M/YY")], 1
    ):
        sheet.write(1, place, value, xlwt.easyxf(num_format_str=shown))
    sheet.write(2, 1, "A 2")
    if isinstance(second_price, str):
        sheet.row(2).set_cell_error(2, second_price)
    else:
        sheet.write(2, 2, second_price)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def ods_cell(shown, kind="string", **attributes):
    more = "".join(f' {name.replace("_", ":", 1).replace("_", "-")}="{value}"' for name, value in attributes.items())
    return f'<table:table-cell office:value-type="{kind}"{more}><text:p>{shown}</text:p></table:table-cell>'


def ods(repeats=1):
    rows = [
        "".join(map(ods_cell, HEADER)) + '<table:table-cell table:number-columns-repeated="16379"/>',
        ods_cell("North", table_number_rows_spanned=2)
        + ods_cell("00417", "float", office_value=417)
        + ods_cell("1,99 €", "currency", office_value=1.99)
        + ods_cell("5 %", "percentage", office_value=0.05)
        + ods_cell("04.03.26", "date", office_date_value="2026-03-04"),
    ]
    last = "<table:covered-table-cell/>" + ods_cell("A<text:s/>2") + ods_cell("2,5", "float", office_value=2.49)
    content = (
        f'<office:document-content {NAMESPACES}><office:body><office:spreadsheet><table:table table:name="Prices">'
        + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
        + f'<table:table-row table:number-rows-repeated="{repeats}">{last}</table:table-row>'
        + '<table:table-row table:number-rows-repeated="1048573"><table:table-cell/></table:table-row>'
        + "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", content)
    return saved.getvalue()


ROWS = [HEADER, ["North", "00417", "1.99", "5%", "2026-03-04"], ["North", "A&nbsp;2", "<b>2.49</b>"]]
WEB_PAGE = "<html><table><tr><td colspan=5>Prices" + "".join("<tr><td>" + "</td><td>".join(row) for row in ROWS)
TEXT = "\r\n".join(map("\t".join, [*ROWS[:2], ["North", "A 2", "2.49"]])).encode("utf-16")


@pytest.mark.parametrize(
    ("name", "data"),
    [("baseline.xls", xls()), ("baseline.ods", ods()), ("baseline.xls", WEB_PAGE), ("baseline.XLS", TEXT)],
    ids=["xls", "ods", "html", "text"],
)
def test_cells_are_read_as_they_are_meant(shop, name, data):
    shop.write({"products.csv": "sku\n00417\nA 2\n", "costs.csv": "sku,unit_cost\n00417,1\nA 2,1\n", name: data})
    week = shop.week()
    shelf = week.region("North").shelf.select(["sku", "price", "min_change_share", "last_changed"])
    assert [tuple(row.values()) for row in shelf.to_pylist()] == [
        ("00417", 199, 0.05, date(2026, 3, 4)),
        ("A 2", 249, None, None),
    ]
    assert week.notices == ()


def test_an_error_in_an_old_workbook_is_not_an_empty_cell(shop):
    shop.write({"products.csv": "sku\n00417\nA 2\n", "baseline.xls": xls("#DIV/0!")})
    assert "#DIV/0!" in {notice.value for notice in shop.check().notices}


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (ods(10**9), "too large"),
        (xls()[:900], "unreadable file"),
        (ods()[:300], "unreadable file"),
        ("<?xml?><a/>", "unsupported file"),
    ],
    ids=["huge", "cut xls", "cut ods", "xml"],
)
def test_what_cannot_be_read_is_refused(shop, data, kind):
    assert refusal(shop.write({"products.xls": data}).products).kind == kind


def test_an_export_is_read_before_the_old_workbook_beside_it(shop):
    assert shop.write({"products.csv": "sku\nA1\n", "products.xls": xls()}).products().table.num_rows == 1


@pytest.mark.parametrize(
    ("names", "page", "locale"),
    [
        (["ČOKOLADA MLIJEČNA", "ĐUMBIR SVJEŽI", "ŠEĆER KRISTAL"], "cp1250", "en"),
        (["Mléko čerstvé", "Sýr tavený", "Rýže"], "cp1250", "en"),
        (["Šviežias pienas", "Sūris", "Dešrelės"], "cp1257", "en"),
        (["Yoğurt", "Kaşar peyniri", "Fındık"], "cp1254", "en"),
        (["Crème fraîche", "Käse", "Jalapeño", "Smørrebrød"], "cp1252", "en"),
        (["Harðfiskur", "Þorskur", "Lýsi"], "cp1252", "en"),
        (["Čaj"], "cp1250", "hr_HR"),
        (["Чай"], "cp1251", "bg_BG"),
        (["Γάλα"], "cp1253", "el_GR"),
    ],
)
def test_the_code_page_follows_the_words_or_the_locale(shop, names, page, locale):
    text = "sku;description\n" + "".join(f"A{number};{name}\n" for number, name in enumerate(names))
    shop.write({"priceopt.toml": f'[feeds]\nlocale = "{locale}"', "products.csv": text.encode(page)})
    assert shop.products().table["description"].to_pylist() == names


@pytest.mark.parametrize(
    ("header", "column"),
    [
        *(
            (header, "vat_rate")
            for header in ("MwSt-Satz", "GST", "Taux TVA", "Steuersatz", "ALV %", "PDV", "Moms", "ÁFA")
        ),
        ("Code-barres", "gtin"),
        ("Pfand", "deposit"),
        ("Libellé", "description"),
    ],
)
def test_an_ignored_column_that_looks_as_if_it_matters(shop, header, column):
    (notice,) = shop.write({"products.csv": f"sku,{header},Supplier\nA1,1,X\n"}).products().notices
    assert f'set {column} = "{header}"' in notice.message


@pytest.mark.parametrize(
    "data",
    [
        "sku,Satz\nA1,19%\nA2,7%\n",
        workbook([["sku", "Satz"], ["A1", 0.19]], lambda sheet: setattr(sheet["B2"], "number_format", "0%")),
    ],
    ids=["text", "workbook"],
)
def test_an_ignored_column_of_percentages(shop, data):
    (notice,) = shop.write({"products.csv": data}).products().notices
    assert 'vat_rate = "Satz"' in notice.message


@pytest.mark.parametrize(
    ("currency", "products", "found"),
    [("EUR", "sku\nA1\n", {"no VAT rate"}), ("EUR", "sku,vat_rate\nA1,0\n", set()), ("USD", "sku\nA1\n", set())],
)
def test_no_rates_where_prices_hold_vat(shop, currency, products, found):
    shop.write({"priceopt.toml": f'currency = "{currency}"', "products.csv": products})
    assert kinds(shop.products().notices) == found


def test_a_web_shops_names_are_pointed_to(shop):
    shop.write({"products.csv": "sku,Item Name,Description\nA1,Oats,<p>Slow &amp; creamy</p>\n"})
    assert 'description = "Item Name"' in shop.products().notices[0].message
