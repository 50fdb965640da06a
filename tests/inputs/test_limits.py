import gzip
import io
import zipfile

import pytest

from priceopt.inputs import limits
from tests.inputs.roots import refusal, workbook

SHEET = "xl/worksheets/sheet1.xml"


def repacked(replacements):
    """A small workbook with some of its parts replaced."""
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook([["sku"], ["A1"]]))) as source:
        parts = {name: source.read(name) for name in source.namelist()} | replacements
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as target:
        for name, data in parts.items():
            target.writestr(name, data)
    return saved.getvalue()


def sheet(rows):
    return f"<worksheet><sheetData>{rows}</sheetData></worksheet>"


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: gzip.compress(b"A1\n" * 10**6) * 3000, "unpacked bytes"),
        (lambda: repacked({SHEET: b" " * 25 * 10**6}), "unpacked bytes"),
        (lambda: workbook([["sku"]], lambda sheet: sheet.cell(1_048_576, 16_384, "x")), "cells"),
        (lambda: repacked({SHEET: sheet(f'<row r="1000000">{"<c><v>1</v></c>" * 9000}</row>')}), "cells"),
        (
            lambda: repacked(
                {
                    "xl/sharedStrings.xml": f"<sst><si><t>{'x' * 10**6}</t></si></sst>",
                    SHEET: sheet('<row><c t="s"><v>0</v></c></row>' * 9000),
                }
            ),
            "bytes of text",
        ),
        (lambda: "sku\n" + "x" * 10_001, "characters"),
        (lambda: 'sku,brand\nA1,"' + "x\n" * 100_000, "characters"),
        (lambda: b"sku,note\nA1," + b"x" * 41 * 10**6, "characters"),
        (lambda: "sku\n" + "1\n" * 5_000_001, "rows"),
        (lambda: "sku" + ",x" * 2000, "columns"),
    ],
)
def test_past_a_limit_the_refusal_states_it(shop, make, limit):
    notice = refusal(shop.write({"products.csv": make()}).products)
    assert notice.kind == "too large"
    assert limit in notice.message


def test_a_huge_file_is_refused_by_its_size_alone(shop):
    with (shop.folder / "inputs/products.csv").open("ab") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "bytes in a file" in refusal(shop.products).message


def test_formatting_far_from_the_table_is_harmless(shop):
    def format_far_cell(sheet):
        sheet.cell(100_000, 16_384).number_format = "0.00"

    assert len(shop.write({"products.xlsx": workbook([["sku"], ["A1"]], format_far_cell)}).products().table) == 1
