import random

import pytest
import zxingcpp
from PIL import Image, ImageOps

from priceopt.feeds import tag_notices
from priceopt.inputs.cells.gtins import read_gtin
from tests.feeds.batches import batch, csv_rows, pdf_images, render, scan, table, with_check_digit, zpl_images

GOOD = [
    # As written, in the CSV feed, and as scanned.
    ("4006381333931", "4006381333931", "4006381333931"),
    ("036000291452", "036000291452", "036000291452"),
    ("96385074", "96385074", "96385074"),
    ("36000291452", "036000291452", "036000291452"),
    ("0036000291452", "0036000291452", "036000291452"),
    ("04006381333931", "04006381333931", "4006381333931"),
    ("00000096385074", "00000096385074", "96385074"),
    ("2123530000000", "2123530000000", "2123530000000"),  # A scale's code, with zeros for the price.
    ("04252614", "042100005264", "042100005264"),
    ("4 006381 333931", "4006381333931", "4006381333931"),
    ("4006381333931.0", "4006381333931", "4006381333931"),
    ("4.006381333931E+12", "4006381333931", "4006381333931"),
]
BAD = [
    ("4.00638E+12", "digits are lost"),
    ("4,00638E+12", "digits are lost"),
    ("4006330000000", "digits are lost"),  # Its check digit happens to match.
    ("2123440000000", "write 2123440000008"),
    ("4006381333932", "check digit"),
    ("36000291453", "11 digits"),
    ("1234567895", "10 digits"),  # A valid UPC-A after two zeros, but also a common way to write one without its check.
    ("0000000000000", "not a GTIN"),
    ("٤٠٠٦٣٨١٣٣٣٩٣١", "not a GTIN"),
    ("n/a", "not a GTIN"),
    ("14006381333938", "case"),
    ("01234565", "UPC-E and as EAN-8"),
]


def printed(tags, format):
    return (pdf_images if format == "pdf" else zpl_images)(render(tags, format))[0]


@pytest.mark.parametrize(("written", "in_csv", "scanned"), GOOD)
def test_a_good_gtin_scans_back_as_itself(written, in_csv, scanned):
    tags = batch({"gtin": written}, currency="USD")
    assert csv_rows(render(tags, "csv"))[0]["gtin"] == in_csv
    assert scan(printed(tags, "pdf")) == scan(printed(tags, "zpl")) == [scanned.zfill(14)]
    assert not [notice for notice in tag_notices(tags.tags) if notice.kind == "bad GTIN"]


@pytest.mark.parametrize(("written", "reason"), BAD)
def test_a_bad_gtin_gives_a_warning_and_no_barcode(written, reason):
    tags = batch({"sku": "A1", "gtin": written}, currency="USD")
    (notice,) = tag_notices(tags.tags)
    assert (notice.severity, notice.column, notice.value) == ("warning", "gtin", written)
    assert "A1" in notice.message
    assert reason in notice.message
    assert scan(printed(tags, "pdf")) == scan(printed(tags, "zpl")) == []


def test_the_csv_feed_holds_only_valid_gtins():
    rows = csv_rows(render(batch({"gtin": "4.00638E+12"}, {"gtin": "14006381333938"}), "csv"))
    assert [row["gtin"] for row in rows] == ["", "14006381333938"]


def test_a_restored_zero_is_reported_and_a_missing_gtin_is_not():
    (notice,) = tag_notices(table({"gtin": "36000291452"}, {"gtin": None}, {"gtin": " "}))
    assert notice.kind == "restored GTIN"
    assert "036000291452" in notice.message


@pytest.mark.parametrize("body", ["0654320", "0654321", "0654322", "0654323", "0654324"])
def test_upc_e_expands_as_a_scanner_expands_it(body):
    symbol = zxingcpp.create_barcode(body, zxingcpp.BarcodeFormat.UPCE).to_image(scale=3)
    (upc_a,) = scan(ImageOps.expand(Image.fromarray(symbol), 30, 255))
    gtin = read_gtin(body + upc_a[-1])
    assert upc_a[2:] in (gtin.barcode or gtin.problem)


def random_gtins():
    """Every first digit of an EAN-13 has its own pattern."""
    rng = random.Random(1)
    bodies = [f"{first}{rng.randrange(10**10, 10**11)}" for first in range(1, 10)]
    bodies += [str(rng.randrange(10 ** (length - 1), 10**length)) for length in (7, 11) for _ in range(8)]
    return [with_check_digit(body) for body in bodies]


@pytest.mark.parametrize(
    "sheet",
    [{"paper": "A4"}, {"paper": "Letter"}, {"width_mm": 50, "height_mm": 30}, {"width_mm": 105, "height_mm": 74}],
)
def test_every_barcode_on_full_sheets_scans(sheet):
    gtins = random_gtins()
    pages = pdf_images(render(batch(*({"gtin": gtin} for gtin in gtins)), "pdf", pdf=sheet))
    assert sorted(code for page in pages for code in scan(page)) == sorted(gtin.zfill(14) for gtin in gtins)


@pytest.mark.parametrize("dpi", [203, 300, 600])
@pytest.mark.parametrize("size", [{}, {"width_mm": 50, "height_mm": 30}])
def test_labels_scan_at_every_resolution(dpi, size):
    gtins = random_gtins()[::6]
    data = render(batch(*({"gtin": gtin} for gtin in gtins), currency="USD"), "zpl", zpl={"dpi": dpi, **size})
    labels = zpl_images(data, dpi)
    assert [scan(label) for label in labels] == [[gtin.zfill(14)] for gtin in gtins]
    assert labels[0].width / dpi * 25.4 == pytest.approx(size.get("width_mm", 57), abs=0.1)


def test_a_whole_bad_column_is_counted_and_not_listed():
    notices = tag_notices(table(*[{"gtin": "n/a"}] * 500))
    assert len(notices) == 51
    assert "450 more" in notices[-1].message
