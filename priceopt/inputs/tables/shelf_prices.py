"""The baseline's price column, in which a till's export has a few odd cells: multi-buys, open prices and zeros."""

import re
from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Codes, Flags, Floats
from priceopt.errors import Notice, Severity
from priceopt.inputs.cells.numbers import parse_numbers, whole_minor_units
from priceopt.inputs.sheet import Sheet

_MULTI_BUY = re.compile(
    r"(?i)(?P<count>[2-9]|[1-9][0-9]) ?(/|for|für|pour|por|per|voor|för|za) ?[^\w\s]? ?"
    r"(?P<total>[0-9]{1,6}([.,][0-9]{1,2})?) ?[^\w\s]?"
)
# More odd prices than both of these in a region point to a shifted column or a broken export.
_FEW_ROWS = 5
_FEW_SHARE = 0.1


@dataclass(frozen=True)
class ShelfPrices:
    price: Floats
    """In minor units; NaN where the row has none."""
    multi_buy: Flags
    """Where the price is one item's share of an offer such as 2/$5."""


def parse_shelf_prices(sheet: Sheet, regions: Codes) -> ShelfPrices:
    """A few odd cells are warnings. Many are errors, and so is a region that has nothing else."""
    money = sheet.reading.settings.money
    amounts = parse_numbers(sheet, "price", "shelf price", allow_text=True)
    price = whole_minor_units(amounts, money)
    odd, multi_buy = ~(price > 0), np.zeros(len(sheet), np.bool_)
    if not odd.any():
        return ShelfPrices(price, multi_buy)
    price[odd] = np.nan
    # A column whose format is in doubt has been reported, and its unread cells are not odd in themselves.
    unread = np.isnan(amounts) & (not sheet.reading.has_error_in("price"))
    words = sheet.filled("price", unread)
    if words.any():
        cells = sheet.columns["price"].distinct
        shares = np.array([_share_of_multi_buy(text) for text in cells.texts.to_pylist()])[cells.codes]
        multi_buy = words & (shares > 0)
        price[multi_buy] = np.ceil(np.round(shares[multi_buy] * money.scale, 6))

    decimals = f"a shelf price in {money.code} has at most {money.decimals} decimals"
    faults = [
        (multi_buy, "multi-buy price", "give the price of a single item"),
        (words & ~multi_buy, "not a number", "write a number such as 1.99"),
        (unread & ~words, "missing value", "the row has no price: fill it in or remove the row"),
        (amounts <= 0, "non-positive price", "a shelf price must be above zero: correct or remove the row"),
        (odd & (amounts > 0), "fractional price", f"{decimals}: round it, or set currency or currency_decimals"),
    ]
    too_many = _in_crowded_regions(sheet, np.logical_or.reduce([rows for rows, _, _ in faults]), regions)
    for rows, kind, advice in faults:
        outcomes: list[tuple[Flags, str, Severity]] = [
            (too_many, advice, "error"),
            (~too_many, f"the product is held and the rest are priced; {advice}", "warning"),
        ]
        for where, message, severity in outcomes:
            sheet.flag(rows & where, "price", kind, message, severity)
    return ShelfPrices(price, multi_buy)


def _share_of_multi_buy(text: str) -> float:
    match = _MULTI_BUY.fullmatch(text)
    return float(match["total"].replace(",", ".")) / int(match["count"]) if match else np.nan


def _in_crowded_regions(sheet: Sheet, odd: Flags, regions: Codes) -> Flags:
    """The rows of regions with too many odd prices. Rows without a region count as one more."""
    groups = regions - regions.min()
    rows, faulty = np.bincount(groups), np.bincount(groups, odd)
    crowded = faulty > np.maximum(_FEW_ROWS, _FEW_SHARE * rows)
    if crowded.any():
        message = (
            f"{faulty[crowded].sum():,.0f} of {rows[crowded].sum():,} rows have no usable price, which is too many to "
            "hold one by one: check that the export is whole and that this is the right column"
        )
        sheet.reading.add(Notice("many odd prices", message, file=sheet.reading.path, column="price"))
    return np.asarray((crowded | (faulty == rows))[groups])
