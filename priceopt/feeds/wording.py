"""What a printed tag says, with amounts and dates as the locale writes them."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import get_args

from babel import Locale
from babel.dates import format_date
from babel.numbers import format_decimal, get_currency_symbol

from priceopt.feeds.batch import TagBatch
from priceopt.feeds.font import Fonts, has_glyph
from priceopt.feeds.tags import Quantity, Tag
from priceopt.feeds.text import one_line
from priceopt.settings.feeds import FeedSettings, Phrase

# In the order of `Phrase`: the measure of a price, a deposit in it, a deposit beside it, and the drained weight.
_PHRASES = {
    "en": ("per {}", "incl. {} deposit", "+ {} deposit", "{} drained"),
    "da": ("pr. {}", "inkl. {} pant", "+ {} pant", "drænet vægt {}"),
    "de": ("je {}", "inkl. {} Pfand", "zzgl. {} Pfand", "Abtropfgewicht {}"),
    "es": ("por {}", "incl. {} de depósito", "+ {} de depósito", "peso escurrido {}"),
    "fi": ("/ {}", "sis. pantin {}", "+ pantti {}", "valutettu paino {}"),
    "fr": ("/ {}", "dont {} de consigne", "+ {} de consigne", "poids égoutté {}"),
    "it": ("/ {}", "incl. {} di cauzione", "+ {} di cauzione", "peso sgocciolato {}"),
    "nb": ("per {}", "inkl. {} pant", "+ {} pant", "avrent vekt {}"),
    "nl": ("per {}", "incl. {} statiegeld", "+ {} statiegeld", "uitlekgewicht {}"),
    "pl": ("za {}", "w tym kaucja {}", "+ kaucja {}", "po odsączeniu {}"),
    "pt": ("por {}", "incl. {} de depósito", "+ {} de depósito", "peso escorrido {}"),
    "sv": ("per {}", "inkl. {} pant", "+ {} pant", "avrunnen vikt {}"),
}


def _phrases(settings: FeedSettings) -> dict[Phrase, str]:
    """English for a language that is not listed, unless the settings have words of their own."""
    language = settings.locale.partition("_")[0]
    usual = _PHRASES.get("nb" if language in ("no", "nn") else language, _PHRASES["en"])
    return dict(zip(get_args(Phrase), usual, strict=True)) | settings.phrases


# In a sans-serif font, "1 l" reads as eleven.
_UNIT_NAMES = {"piece": "pc", "l": "L"}
_LONGEST_SIZE = 20
"""In characters. A longer one would be cut short."""


@dataclass(frozen=True)
class Wording:
    """The texts of one printed tag. Every character has a glyph in a font, and what a product lacks is empty."""

    name: str
    brand: str
    size: str
    price: str
    """Without the currency, which is printed smaller."""
    currency: str
    currency_first: bool
    note: str
    """What stands under the price: its measure, a deposit or the drained weight."""
    unit_price: str
    barcode: str | None
    plu: str
    sku: str
    date: str


def word_tags(batch: TagBatch, tags: list[Tag], settings: FeedSettings, fonts: Fonts) -> list[Wording]:
    locale = Locale.parse(settings.locale)
    printable = fonts.printable
    symbol = _if_printable(get_currency_symbol(batch.currency.code, locale), batch.currency.code, fonts.has_glyph)
    pattern = locale.currency_formats["standard"].pattern
    currency_first = pattern.index("¤") < pattern.index("0")
    day = _if_printable(format_date(batch.week.monday, "medium", locale), str(batch.week.monday), fonts.has_glyph)
    unit_names = _UNIT_NAMES | {str(unit): printable(name) or unit for unit, name in settings.unit_names.items()}
    english = _phrases(FeedSettings())
    words = {name: text if "{}" in printable(text) else english[name] for name, text in _phrases(settings).items()}

    def quantity(value: Quantity) -> str:
        return f"{_number(f'{value.amount:f}', locale)} {unit_names.get(value.unit, value.unit)}"

    def money(amount: Decimal) -> str:
        number = _number(f"{amount:f}", locale)
        return f"{symbol}{' ' * symbol[-1].isalpha()}{number}" if currency_first else f"{number} {symbol}"

    def notes(tag: Tag) -> Iterator[str]:
        if tag.size and tag.by_weight:
            yield words["per"].replace("{}", quantity(tag.size).removeprefix("1 "))
        if tag.deposit:
            deposit = words["deposit_included" if tag.deposit_in_price else "deposit_added"]
            yield deposit.replace("{}", money(batch.currency.amount(tag.deposit)))
        if tag.drained:
            yield words["drained"].replace("{}", quantity(tag.drained))

    def unit_price(tag: Tag) -> str:
        if tag.unit_price is None or (tag.by_weight and tag.unit_price.per == tag.size and not tag.deposit):
            return ""
        return f"{quantity(tag.unit_price.per)} = {money(tag.unit_price.amount)}"

    def size(tag: Tag) -> str:
        if tag.size is None:
            return printable(tag.size_text)
        converted = _is_converted(tag.size, tag.size_text) and not tag.drained
        short = len(tag.size_text) <= _LONGEST_SIZE and all(map(fonts.has_glyph, tag.size_text))
        return tag.size_text if converted and short else quantity(tag.size)

    def key(text: str) -> str:
        """A code must not lose a part, or it could be taken for another."""
        plain = one_line(text)
        return plain if all(map(fonts.has_glyph, plain)) else plain.encode("ascii", "backslashreplace").decode()

    return [
        Wording(
            name=printable(tag.description) or key(tag.sku),
            brand="" if _names_brand(tag) else printable(tag.brand),
            size="" if tag.by_weight else size(tag),
            price=_number(f"{batch.currency.amount(tag.price):f}", locale),
            currency=symbol,
            currency_first=currency_first,
            note=printable(" · ".join(notes(tag))),
            unit_price=unit_price(tag),
            barcode=tag.gtin.barcode,
            plu=f"PLU {key(tag.plu)}" if tag.plu else "",
            sku=key(tag.sku),
            date=day,
        )
        for tag in tags
    ]


def _is_converted(size: Quantity, written: str) -> bool:
    """Whether a size was worked out from other figures. A shopper looks for 6 x 330 ml or 4 pints, as on the pack."""
    amount, figures = (re.sub(r"\D", "", text).strip("0") for text in (f"{size.amount:f}", written))
    return figures not in ("", amount)


def _names_brand(tag: Tag) -> bool:
    """Whether the description has the brand already. "Jasmine rice" does not have the brand "Ja"."""
    brand, name = tag.brand.casefold(), tag.description.casefold()
    return brand in name and (not brand or re.search(rf"(?<![a-z]){re.escape(brand)}(?![a-z])", name) is not None)


@lru_cache(maxsize=4096)
def _number(digits: str, locale: Locale) -> str:
    """With as many decimals as `digits` has. It is text because 2.5 and 2.50 would share a place in the cache."""
    decimals = len(digits.partition(".")[2])
    pattern = f"#,##0.{'0' * decimals}" if decimals else "#,##0"
    return _if_printable(format_decimal(Decimal(digits), pattern, locale), digits, has_glyph)


def _if_printable(text: str, otherwise: str, available: Callable[[str], bool]) -> str:
    plain = one_line(unicodedata.normalize("NFKC", text))  # The Japanese locale's yen sign is a wide form of ¥.
    return plain if plain and all(map(available, plain)) else otherwise
