"""The CSV feed, for label software, tills and electronic labels."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

from priceopt.feeds.batch import TagBatch, change_id_end, change_id_start
from priceopt.feeds.tags import Quantity, Tag
from priceopt.feeds.text import can_encode, respell
from priceopt.settings.feeds import Column, CsvFeed

# What differs between stores. No user's text can hold a lone surrogate, as it comes from UTF-8.
_STORE, _ID_START = "\ud800", "\ud801"


@dataclass(frozen=True)
class CsvTemplate:
    """A region's rows, written once, with gaps for what differs between its stores."""

    batch: TagBatch
    settings: CsvFeed
    text: str

    @classmethod
    def of(cls, batch: TagBatch, tags: Sequence[Tag], settings: CsvFeed) -> Self:
        cells = (_cells(tag, batch, settings) for tag in tags)
        rows = [[row[column] for column in settings.columns] for row in cells]
        return cls(batch, settings, _lines([settings.header, *rows] if settings.header_row else rows, settings))

    def for_store(self, store: str) -> bytes:
        cell = _lines([[key_cell(store, self.settings)]], self.settings).removesuffix("\r\n") if store else ""
        text = self.text.replace(_ID_START, change_id_start(self.batch, store)).replace(_STORE, cell)
        return text.encode(self.settings.encoding)


def key_cell(key: str, settings: CsvFeed) -> str:
    """A SKU, store or region. Respelling could turn it into another one, so what the encoding lacks is escaped."""
    if not can_encode(key, settings.encoding):
        key = key.encode("ascii", "backslashreplace").decode()
    return _as_text(key, settings)


def _prose_cell(text: str, settings: CsvFeed) -> str:
    if not can_encode(text, settings.encoding):
        text = respell(text, lambda char: can_encode(char, settings.encoding))
    return _as_text(text, settings)


def _as_text(text: str, settings: CsvFeed) -> str:
    is_formula = text.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{text}" if is_formula and settings.escape_formulas else text


def _cells(tag: Tag, batch: TagBatch, settings: CsvFeed) -> dict[Column, str]:
    def number(value: Decimal) -> str:
        return f"{value:f}".replace(".", settings.decimal)

    def quantity(value: Quantity) -> str:
        return f"{number(value.amount)} {value.unit}"

    return {
        "change_id": _ID_START + change_id_end(tag.sku, tag.price),
        "revision": str(batch.revision),
        "region": key_cell(batch.region, settings),
        "store": _STORE,
        "sku": key_cell(tag.sku, settings),
        "gtin": tag.gtin.digits,
        "description": _prose_cell(tag.description, settings),
        "size": quantity(tag.size) if tag.size else _prose_cell(tag.size_text, settings),
        "price": number(batch.currency.amount(tag.price)),
        "unit_price": number(tag.unit_price.amount) if tag.unit_price else "",
        "unit_price_unit": quantity(tag.unit_price.per).removeprefix("1 ") if tag.unit_price else "",
        "currency": batch.currency.code,
        "effective_date": batch.week.monday.isoformat(),
        "week": str(batch.week),
        "category": _prose_cell(tag.category, settings),
        "brand": _prose_cell(tag.brand, settings),
        "previous_price": "" if tag.previous_price is None else number(batch.currency.amount(tag.previous_price)),
        "deposit": number(batch.currency.amount(tag.deposit)) if tag.deposit else "",
        "deposit_in_price": number(batch.currency.amount(tag.deposit_in_price)) if tag.deposit else "",
        "sold_by": quantity(tag.size).removeprefix("1 ") if tag.size and tag.by_weight else "",
        "plu": key_cell(tag.plu, settings),
        "drained_size": quantity(tag.drained) if tag.drained else "",
    }


def _lines(rows: Iterable[Sequence[str]], settings: CsvFeed) -> str:
    out = io.StringIO()
    csv.writer(out, delimiter=settings.separator).writerows(rows)
    return out.getvalue()
