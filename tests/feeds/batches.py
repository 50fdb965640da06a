"""Batches of tags for the tests, and readers that share no code with the feeds."""

import csv
import io
import re

import pyarrow as pa
import pypdfium2
import zplkit
import zxingcpp
from PIL import Image

from priceopt.feeds import TAGS, TagBatch, render_feeds
from priceopt.money import Currency
from priceopt.settings.feeds import FeedSettings
from priceopt.weeks import Week


def table(*rows):
    filled = [{"sku": f"S{index:04d}", "price": 199, "description": "Tea"} | row for index, row in enumerate(rows)]
    return pa.Table.from_pylist(filled, TAGS)


def batch(*rows, currency="EUR", region="North", stores=(), revision=1, week="2026-W52"):
    return TagBatch(Week.parse(week), revision, region, tuple(stores), Currency.of(currency), table(*rows))


def render(tags, format, **settings):
    """The only file of a batch without stores."""
    (file,) = render_feeds(tags, FeedSettings(formats=[format], **settings))
    return file.data


def zpl_text(data):
    """The text fields, with their escapes undone as ^FH does."""
    fields = re.findall(r"\^FH\^FD(.*?)\^FS", data.decode())
    return "\n".join(re.sub("_([0-9A-F]{2})", lambda code: chr(int(code[1], 16)), field) for field in fields)


def words(tags, format, **settings):
    return " ".join((pdf_text if format == "pdf" else zpl_text)(render(tags, format, **settings)).split())


def csv_rows(data, encoding="utf-8", separator=","):
    return list(csv.DictReader(io.StringIO(data.decode(encoding), newline=""), delimiter=separator))


def pdf_text(data):
    return "\n".join(page.get_textpage().get_text_bounded() for page in pypdfium2.PdfDocument(data))


def pdf_images(data, dpi=300):
    return [page.render(scale=dpi / 72, grayscale=True).to_pil() for page in pypdfium2.PdfDocument(data)]


def zpl_images(data, dpi=203):
    """zplkit has only the ASCII part of the printer's font, so give it dollars and plain names, or graphics."""
    rasters = [label.rasterize() for label in zplkit.render(data, zplkit.Options(dpi=dpi)).labels]
    return [Image.frombytes("L", (raster.width, raster.height), raster.pixels) for raster in rasters]


def scan(image):
    """What a scanner reads, as 14 digits so that a UPC-A equals the EAN-13 with the same bars."""
    return sorted(barcode.text.zfill(14) for barcode in zxingcpp.read_barcodes(image))


def with_check_digit(digits):
    total = sum(int(digit) * (3 if place % 2 == 0 else 1) for place, digit in enumerate(reversed(digits)))
    return f"{digits}{-total % 10}"
