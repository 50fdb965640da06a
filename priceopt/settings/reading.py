"""How input files are read: `[reading]` and `[columns]`."""

import codecs
import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from priceopt.measures import UNITS
from priceopt.settings.values import CountOrShare, Percent, Section, Share

DateOrder = Literal["day-first", "month-first", "year-first"]

ColumnName = Literal[
    "base_units",
    "brand",
    "case_size",
    "category",
    "competitor",
    "deposit",
    "description",
    "drained_size",
    "elasticity",
    "family",
    "first_week",
    "from_week",
    "gtin",
    "intercept",
    "key_item",
    "last_changed",
    "last_week",
    "locked",
    "max_price",
    "max_ratio",
    "min_change",
    "min_price",
    "min_ratio",
    "note",
    "other_sku",
    "pack_count",
    "plu",
    "price",
    "price_sku",
    "promo",
    "region",
    "regular_price",
    "replaces",
    "revenue",
    "run",
    "size",
    "size_group",
    "sku",
    "slope",
    "sold_by",
    "store",
    "supplier",
    "tier",
    "tier_group",
    "to_week",
    "unit",
    "unit_cost",
    "units",
    "vat_rate",
    "week",
    "year",
]


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError('write the name of a text encoding, such as "cp1252"') from None
    return codecs.lookup(name).name


def _size(text: str) -> str:
    match = re.fullmatch(r"(?:([0-9]{1,9}(?:\.[0-9]+)?) )?([a-z ]+)", text)
    if match is None or match[2] not in UNITS or float(match[1] or 1) == 0:
        units = ", ".join(unit for unit in UNITS if not unit[0].isdigit())
        raise ValueError(f'write a unit, or a size such as "750 ml", in one of {units}')
    return text


def _vat_rate(rate: Percent) -> Percent:
    if rate.share > 0.5:
        raise ValueError('write a VAT rate such as "19%"')
    return rate


class ReadingSettings(Section):
    """The first three settle an ambiguous file, and never overrule one that shows its own format."""

    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    max_missing_costs: CountOrShare = Field("20%")  # type: ignore[assignment]
    """How many of a region's products may lack a cost before the week is refused. A share is rounded up."""
    deposit_in_price: bool = True
    """Whether shelf prices include the products' deposits. If not, the till adds them."""
    gtin_check_digit: bool = True
    """Whether the product list's GTINs end in their check digit. If not, it is added."""
    eight_digit_gtins: Literal["upc-e", "ean-8"] | None = None
    """What a code is that is valid as both. By default, the list's other codes decide."""
    vat_codes: dict[str, Annotated[Share, AfterValidator(_vat_rate)]] = Field(default_factory=dict)
    """The rate of each tax code that the vat_rate column may hold."""
    unit_spellings: dict[str, Annotated[str, AfterValidator(_size)]] = Field(default_factory=dict)
    """More words for units in sizes, each with the unit or the size that it stands for."""


def _headers(value: object) -> object:
    return (value,) if isinstance(value, str) else value


Columns = dict[Literal[ColumnName, "ignore"], Annotated[tuple[str, ...], BeforeValidator(_headers)]]
"""For each of priceopt's columns, the retailer's own headers.

Under `ignore`, the headers that are not to be read, as "Status" for any table or "baseline.region" for one.
"""
