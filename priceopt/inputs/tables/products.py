"""The product list: `inputs/products.*`."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from priceopt.arrays import Floats
from priceopt.errors import Finding, InputError
from priceopt.inputs import layouts
from priceopt.inputs.cells.identifiers import KnownNames, parse_identifiers, sort_and_encode, unique_rows
from priceopt.inputs.cells.numbers import parse_numbers_or_shares
from priceopt.inputs.cells.sizes import parse_sizes
from priceopt.inputs.cells.text import parse_text
from priceopt.inputs.discovery import find_required
from priceopt.inputs.finding_log import FindingLog
from priceopt.inputs.formats.reader import open_table
from priceopt.inputs.schemas import PRODUCTS
from priceopt.inputs.sheet import Sheet
from priceopt.settings import Settings
from priceopt.storage import Root

# No country has a higher rate, and no tax code numbered from 1 goes as high as the lowest usual top rate.
_HIGHEST_VAT = 0.5
_LOWEST_TOP_PERCENTAGE = 5


@dataclass(frozen=True)
class Products:
    table: pa.Table
    """Has the PRODUCTS schema, and is sorted by SKU."""
    findings: tuple[Finding, ...]
    checksum: str

    @property
    def known_skus(self) -> KnownNames:
        return KnownNames(self.table["sku"].combine_chunks(), "the product list")


def read_products(root: Root, settings: Settings) -> Products:
    log = FindingLog(root)
    with log.collecting_errors():
        products = parse_products(log, settings)
    log.warnings_or_raise()
    return products


def parse_products(log: FindingLog, settings: Settings) -> Products:
    """Bad cells go to the log, and the rest of the table is still given."""
    file = find_required(log.root, "inputs", "products")
    with open_table(log, file, layouts.PRODUCTS, settings) as sheet:
        require_rows(sheet)
        skus = parse_identifiers(sheet, "sku")
        names, positions = sort_and_encode(skus.texts)
        codes = positions[skus.codes]
        size, unit = parse_sizes(sheet)
        columns = {name: parse_text(sheet, name) for name in ("description", "category", "brand", "gtin", "family")}
        columns |= {"size": size, "unit": unit, "vat_rate": pa.array(_vat_rates(sheet))}
        rows = unique_rows(sheet, codes >= 0, {"sku": codes}, columns)
    table = pa.table({"sku": names} | {name: column.take(rows) for name, column in columns.items()}, PRODUCTS)
    return Products(table, tuple(sheet.reading.findings), log.checksums[file.path])


def require_rows(sheet: Sheet) -> None:
    if not len(sheet):
        raise InputError(Finding("empty table", "it has a header and no rows: fill it in", file=sheet.reading.path))


def _vat_rates(sheet: Sheet) -> Floats:
    rates, percent = parse_numbers_or_shares(sheet, "vat_rate")
    bare = ~percent & (rates > 0)
    if bare.any() and rates[bare].min() >= 1 and rates[bare].max() >= _LOWEST_TOP_PERCENTAGE:
        rates = np.where(bare, rates / 100, rates)
        sheet.reading.formats["vat_rate"] = "percentages"
    sheet.flag((rates < 0) | (rates > _HIGHEST_VAT), "vat_rate", "bad VAT rate", "write a rate such as 0.19 or 19%")
    if (rates > 0).any():
        cells = sheet.columns["vat_rate"].distinct
        empty = cells.rows_where(~cells.matching("[0-9]")) & np.isnan(rates)
        sheet.flag(empty, "vat_rate", "no VAT rate", "taken as 0, though other products have a rate", "warning")
    return np.where(np.isnan(rates), 0, rates).round(9)
