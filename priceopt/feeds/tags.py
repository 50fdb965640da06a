"""A batch's rows as every format takes them: with pack sizes and unit prices, in hanging order.

Sizes and unit prices use exact arithmetic, so that a half cent rounds the same way on every machine.
"""

import json
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, Self

from priceopt.feeds.batch import TagBatch
from priceopt.feeds.font import has_glyph
from priceopt.feeds.text import one_line, without_markup
from priceopt.inputs.cells.gtins import Gtin, read_gtin
from priceopt.measures import MEASURES, split_measure
from priceopt.money import Currency
from priceopt.settings.feeds import FeedSettings
from priceopt.storage import checksum

# The unit that unit prices are usually given for, where it is not the pack's own.
_USUAL = {"g": "kg", "ml": "l"}


@dataclass(frozen=True)
class Quantity:
    """An amount of one of the units of `MEASURES`, such as 330 ml."""

    amount: Decimal
    unit: str

    @classmethod
    def of(cls, size: float | None, unit: str | None) -> Self | None:
        """A product's pack size, if it has a usable one."""
        if size is None or unit not in MEASURES or not 0 < size < math.inf:
            return None
        # Twelve digits undo the noise of floats: 6 x 0.33 l arrives as 1.9800000000000002.
        return cls(Decimal(f"{size:.12g}"), unit)

    @classmethod
    def parse(cls, measure: str) -> Self:
        """From a measure such as "100 g" or "fl oz"."""
        amount, unit = split_measure(measure)
        return cls(Decimal(amount), unit)

    @property
    def kind(self) -> str:
        return MEASURES[self.unit].kind

    @property
    def in_base_units(self) -> Fraction:
        return Fraction(self.amount) * MEASURES[self.unit].in_base_units


@dataclass(frozen=True)
class UnitPrice:
    """The price by which a shopper compares packs, in major units: 3.24 per 1 l."""

    amount: Decimal
    per: Quantity


@lru_cache(maxsize=1 << 14)
def unit_price(price: int, size: Quantity, currency: Currency, measures: tuple[Quantity, ...]) -> UnitPrice:
    """The price for the first measure of the pack's kind, or for the pack's usual unit, with halves rounded up."""
    usual = Quantity(Decimal(1), _USUAL.get(size.unit, size.unit))
    per = next((measure for measure in measures if measure.kind == size.kind), usual)
    exact = price * per.in_base_units / size.in_base_units
    # Two significant digits at least, or napkins at 0.006 and at 0.014 would both cost a cent.
    extra = 0
    while 0 < exact * 10**extra < Fraction(19, 2):
        extra += 1
    rounded = math.floor(exact * 10**extra + Fraction(1, 2))
    return UnitPrice(currency.amount(rounded).scaleb(-extra), per)


@dataclass(frozen=True)
class Tag:
    """The facts on one product's tag, in no language yet. Prices and deposits are in minor units."""

    sku: str
    price: int
    previous_price: int | None
    description: str
    category: str
    brand: str
    gtin: Gtin
    plu: str
    size: Quantity | None
    """For goods sold by weight, what the price is for."""
    size_text: str
    """As it was written."""
    drained: Quantity | None
    by_weight: bool
    deposit: int
    deposit_in_price: int
    unit_price: UnitPrice | None


def tags_to_hang(batch: TagBatch, settings: FeedSettings) -> list[Tag]:
    return sorted((tag_of(row, batch.currency, settings) for row in batch.tags.to_pylist()), key=_hanging_order)


def tag_of(row: Mapping[str, Any], currency: Currency, settings: FeedSettings) -> Tag:
    """From a row of TAGS, which may lack the columns that an earlier release did not have."""
    sold_by = row.get("sold_by")
    unit = row.get("unit")
    size = Quantity.parse(sold_by) if sold_by else Quantity.of(row.get("size"), unit)
    drained = None if sold_by else Quantity.of(row.get("drained_size"), unit)
    own = settings.categories.get(row.get("category") or "")
    measures = _measures((*(own.unit_price_per if own else ()), *settings.unit_price_per))
    goods = row["price"] - (row.get("deposit_in_price") or 0)
    amount = drained or size
    return Tag(
        sku=row["sku"],
        price=row["price"],
        previous_price=row.get("previous_price"),
        description=without_markup(row.get("description")),
        category=without_markup(row.get("category")),
        brand=without_markup(row.get("brand")),
        gtin=read_gtin(row.get("gtin")),
        plu=one_line(row.get("plu")),
        size=size,
        size_text=one_line(row.get("size_text")),
        drained=drained,
        by_weight=bool(sold_by),
        deposit=row.get("deposit") or 0,
        deposit_in_price=row.get("deposit_in_price") or 0,
        unit_price=unit_price(goods, amount, currency, measures) if amount and goods > 0 else None,
    )


def tag_style(row: Mapping[str, Any], currency: Currency, settings: FeedSettings) -> str:
    """A digest of the settings that decide what this product's tag says. Its recipe is stored, and must not change."""
    tag = tag_of(row, currency, settings)
    parts: list[object] = [tag.unit_price and f"{tag.unit_price.per.amount} {tag.unit_price.per.unit}"]
    if settings.prints_tags:
        foreign = not all(map(has_glyph, tag.description + tag.brand + ("" if tag.size else tag.size_text)))
        parts += [settings.locale, settings.unit_names, settings.phrases, foreign and settings.font]
    return checksum(json.dumps(parts, sort_keys=True).encode())[:12]


@cache
def _measures(names: tuple[str, ...]) -> tuple[Quantity, ...]:
    return tuple(map(Quantity.parse, names))


def _hanging_order(tag: Tag) -> tuple[object, ...]:
    """Shelves are laid out by category and, within one, in blocks by brand. Products without a category come last."""
    names = [_alphabetical(name) for name in (tag.category, tag.brand, tag.description)]
    return not tag.category, *names, tag.size.in_base_units if tag.size else 0, tag.sku


@lru_cache(maxsize=4096)
def _alphabetical(name: str) -> str:
    """Ignores case and accents, and puts "Aisle 2" before "Aisle 10"."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name.casefold()))
    return re.sub("[0-9]+", lambda number: number[0].zfill(12), plain)
