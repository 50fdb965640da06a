"""Columns of numbers, amounts and percentages.

`1,299` may be just over one or well over a thousand, so the decimal mark is decided once for a column and never for a
cell: by its other cells, else by the file's main column, its separator or the settings. What stays open is an error.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from babel import Locale, UnknownLocaleError
from babel.core import get_global
from babel.numbers import get_currency_name, get_currency_symbol, is_currency

from priceopt.arrays import Flags, Floats
from priceopt.inputs.sheet import NO_VALUE, FileReading, Sheet
from priceopt.inputs.unit_names import UnitNames
from priceopt.money import Currency
from priceopt.settings import Settings

NumberKind = Literal["shelf price", "money", "quantity", "measure", "plain"]
"""A quantity may be written as `3 pcs`, and a measure also as `0.523 kg`."""
MONEY = ("shelf price", "money")

DECIMAL_MARKS = {".": "decimal point", ",": "decimal comma"}
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])? ?(?P<before>[^-+\d.,() ][^-+\d,() ]{0,7})? ?(?P<inner>-)?"
    r"(?P<digits>[0-9][0-9.,' ]*?|[.,][0-9]+)(?:[.,]--?)?(?P<exponent>[eE][-+]?[0-9]{1,3})?"
    r" ?(?P<after>[^-+\d.,() ][^-+\d,() ]{0,7})?(?P<last>-)?(?(open)\))"
)
# Groups of three, or the Indian two and then three.
_FITS = {
    mark: re.compile(rf"([0-9]*|[1-9][0-9]{{0,2}}([{group}' ])([0-9]{{2,3}}\2)*[0-9]{{3}})([{mark}][0-9]*)?")
    for mark, group in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "—": "-", "’": "'", "٫": ".", "٬": ","})


@dataclass(frozen=True)
class NumberParts:
    """A number taken apart, before its decimal mark is known."""

    digits: str
    exponent: str = ""
    negative: bool = False
    label: str = ""

    @cached_property
    def marks(self) -> str:
        """The decimal marks under which the digits make sense."""
        if self.exponent:
            return "".join(mark for mark in DECIMAL_MARKS if self.digits.replace(mark, "", 1).isdigit())
        return "".join(mark for mark in DECIMAL_MARKS if _FITS[mark].fullmatch(self.digits))

    @property
    def is_ambiguous(self) -> bool:
        return len(self.marks) == 2 and any(mark in self.digits for mark in DECIMAL_MARKS)

    def value(self, mark: str) -> float:
        plain = re.sub(f"[^0-9{mark}]", "", self.digits).replace(",", ".")
        return float(f"{'-' * self.negative}{plain}{self.exponent}")


def split_number(text: str) -> NumberParts | None:
    text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    match = _NUMBER.fullmatch(text) if len(text) < 400 else None
    if match is None or (match["before"] and match["after"]):
        return None
    minuses = [match["open"], match["sign"] == "-", match["inner"], match["last"]]
    label = match["before"] or match["after"] or ""
    written = NumberParts(match["digits"].strip(), match["exponent"] or "", any(minuses), label)
    return written if written.marks and sum(map(bool, minuses)) <= 1 else None


def decimal_mark(reading: FileReading, name: str, parts: Sequence[NumberParts], kind: NumberKind) -> str | None:
    """A column's decimal mark, given its distinct numbers. None if they could be read either way."""
    if name in reading.formats:
        return next(mark for mark, words in DECIMAL_MARKS.items() if words == reading.formats[name])
    votes = [part.marks for part in parts if len(part.marks) == 1]
    if not votes and not any(part.is_ambiguous for part in parts):
        return "."
    mark = max(DECIMAL_MARKS, key=votes.count) if votes else _mark_from_context(reading, parts, kind)
    if mark:
        reading.formats[name] = DECIMAL_MARKS[mark]
    return mark


def _mark_from_context(reading: FileReading, parts: Sequence[NumberParts], kind: NumberKind) -> str | None:
    """For a column in which every mark has exactly three digits after it."""
    settings = reading.settings
    seen = {mark for part in parts for mark in DECIMAL_MARKS if mark in part.digits}
    if len(seen) > 1:
        return settings.reading.decimal
    # Only a table's main column is trusted to speak for the file: a size or a rate is often typed by hand.
    for mark, words in DECIMAL_MARKS.items():
        if words in map(reading.formats.get, ("price", "revenue", "elasticity")):
            return mark
    (mark,) = seen
    if mark == "." and reading.separator == ",":
        return mark
    if settings.reading.decimal:
        return settings.reading.decimal
    if kind in MONEY and settings.money.decimals == 3 and all(mark in part.digits for part in parts):
        return mark
    if kind == "shelf price" and settings.money.decimals == 0 and any(part.value(mark) % 1 for part in parts):
        return "," if mark == "." else "."
    return None


_EITHER_WAY = r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$"
_COUNTED = frozenset({"pc", "pcs", "piece", "pieces", "unit", "units", "ea", "each", "ct", "pk", "st", "stk", "stück"})
_MINOR_UNIT = re.compile(r"(?i)(?<![a-z])(?<!per )(cents?|pence|øre|öre|rappen)(?![a-z])|¢|[(\[](p|ct?)[)\]]")
_LARGEST = 1e15
_FILLERS = [
    99,
    999,
    *(int(digit * length) for digit in "189" for length in range(4, 15)),
    *(10**n for n in range(3, 15)),
]


def parse_numbers(
    sheet: Sheet, name: str, kind: NumberKind = "plain", required: bool = False, allow_text: bool = False
) -> Floats:
    """A column's values: NaN where a cell is empty, or bad and reported.

    With `allow_text`, a cell such as "sold out" is NaN too, and left for the caller to report. A cell that puts the
    whole column in doubt, by its decimal mark or its currency, is an error all the same.
    """
    return _read(sheet, name, kind, required, percentages=False, allow_text=allow_text)[0]


def parse_numbers_or_shares(
    sheet: Sheet, name: str, kind: NumberKind = "plain", allow_text: bool = False
) -> tuple[Floats, Flags]:
    """Like `parse_numbers`, with "19%" as 0.19, and which rows have a percent sign or, for a measure, a unit."""
    return _read(sheet, name, kind, required=False, percentages=True, allow_text=allow_text)


def whole_minor_units(amounts: Floats, money: Currency) -> Floats:
    """NaN where an amount has more decimals than the currency."""
    scaled = amounts * money.scale
    whole = np.rint(scaled)
    # The slack takes in a price that has been through float32.
    return np.where(np.abs(scaled - whole) > np.minimum(0.01, 1e-7 * np.abs(scaled) + 1e-9), np.nan, whole)


def are_placeholders(amounts: Floats, prices: Floats, money: Currency) -> Flags:
    """Which costs or competitors' prices only fill a field that must not be empty, such as 0, 0.01 or 9999.

    Each is compared with the product's own price, also in major units: a bag may well cost a cent, and a whisky 999.
    A product without a price is compared with the others'.
    """
    if np.isnan(prices).any() and (prices > 0).any():
        prices = np.where(np.isnan(prices), np.nanmedian(prices), prices)
    tiny = (amounts <= 1 / money.scale) & (10 * amounts < prices)
    token = ((amounts == 1) | (amounts == 0.1)) & (20 * amounts < prices)
    huge = amounts > 5 * prices
    huge[huge] = np.isin(np.floor(amounts[huge]), _FILLERS)
    return np.asarray((amounts == 0) | (amounts > 0) & (tiny | token | huge))


def _read(
    sheet: Sheet, name: str, kind: NumberKind, required: bool, *, percentages: bool, allow_text: bool
) -> tuple[Floats, Flags]:
    percent = bad = np.zeros(len(sheet), np.bool_)
    if name not in sheet.columns:
        return np.full(len(sheet), np.nan), percent
    values = _plain_floats(sheet, name)
    if values is None:
        values, percent, bad = _parse_column(sheet, name, kind, percentages, allow_text)
    if kind in MONEY and _MINOR_UNIT.search(sheet.reading.headers.get(name, name)):
        values = np.where(percent, values, values / sheet.reading.settings.money.scale)
    if len(values) and not -_LARGEST < values.min() <= values.max() < _LARGEST:
        huge = np.abs(values) >= _LARGEST
        sheet.flag(huge, name, "not a number", "it is too large to be meant")
        values = np.where(huge, np.nan, values)
        if required:
            sheet.flag(np.isnan(values) & ~bad & ~huge, name, "missing value", "every row needs one: fill it in")
    return values, percent


def _plain_floats(sheet: Sheet, name: str) -> Floats | None:
    """The fast path: stored numbers, and text that Arrow can cast and that can mean nothing else."""
    cells, reading = sheet.columns[name].cells, sheet.reading
    if pa.types.is_integer(cells.type) or pa.types.is_float64(cells.type):
        return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy())
    if not pa.types.is_string(cells.type) or DECIMAL_MARKS[","] in reading.formats.values():
        return None
    top = cells.slice(0, 1000)
    points = pc.and_not(pc.match_substring(top, "."), pc.match_substring_regex(top, _EITHER_WAY))
    settled = pc.any(points).as_py()
    if not (settled or reading.separator == "," or name in reading.formats):
        return None
    try:
        floats = cells.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    if settled:
        reading.formats[name] = DECIMAL_MARKS["."]
    return np.asarray(floats.to_numpy())


def _parse_column(
    sheet: Sheet, name: str, kind: NumberKind, percentages: bool, allow_text: bool
) -> tuple[Floats, Flags, Flags]:
    cells = sheet.columns[name].distinct
    texts: list[str] = cells.texts.to_pylist()
    parts = [split_number(text) for text in texts]
    mark = _column_mark(
        sheet, name, [None if typed else part for part, typed in zip(parts, cells.typed, strict=True)], kind
    )

    values = np.full(len(texts), np.nan)
    percent = np.zeros(len(texts), np.bool_)
    problems: dict[int, str] = {}
    for code, (text, part) in enumerate(zip(texts, parts, strict=True)):
        own = "." if cells.typed[code] else mark or "."
        if part is None:
            if not allow_text and text.casefold() not in NO_VALUE:
                problems[code] = "write a number such as 1.99"
        elif own not in part.marks:
            problems[code] = f"the rest of the column has a {DECIMAL_MARKS[own]}: write all its numbers the same way"
        elif percentages and part.label == "%" and kind != "measure":
            values[code], percent[code] = round(part.value(own) / 100, 14), True
        elif problem := _wrong_label(part.label, kind, sheet.reading.settings):
            if not allow_text or _names_a_currency(part.label):
                problems[code] = problem
        elif mark or cells.typed[code] or not part.is_ambiguous:
            values[code], percent[code] = part.value(own), kind == "measure" and bool(part.label)

    wrong = cells.rows_where(np.isin(np.arange(len(texts)), list(problems)))
    sheet.flag(wrong, name, "not a number", lambda index: problems[int(cells.codes[index])])
    unsettled = cells.rows_where(np.isnan(values) & np.array([part is not None for part in parts], np.bool_))
    return values[cells.codes], cells.rows_where(percent), wrong | unsettled


def _column_mark(sheet: Sheet, name: str, parts: list[NumberParts | None], kind: NumberKind) -> str | None:
    """Given a part for each distinct cell that is text. None, and an error, if nothing settles the mark."""
    cells = sheet.columns[name].distinct
    mark = decimal_mark(sheet.reading, name, [part for part in parts if part], kind)
    doubtful = np.array([part is not None and part.is_ambiguous for part in parts], np.bool_)
    if mark is None:
        rows = cells.rows_where(doubtful)
        part = parts[cells.codes[np.argmax(rows)]]
        assert part is not None
        low, high = sorted((part.value("."), part.value(",")), key=abs)
        message = (
            f"ambiguous: it could be {low:g} or {high:.0f}, and no other value in the column settles the decimal "
            'separator. Set decimal = "," or decimal = "." under [reading]'
        )
        sheet.flag_first(rows, name, "ambiguous number", message)
    elif kind in MONEY and any(part and mark in part.digits for part in parts):
        grouped = doubtful & np.array([part is not None and mark not in part.digits for part in parts])
        message = f"read as thousands, because the rest of the column has a {DECIMAL_MARKS[mark]}"
        sheet.flag(cells.rows_where(grouped), name, "thousands separator", message, "warning")
    return mark


def _wrong_label(label: str, kind: NumberKind, settings: Settings) -> str | None:
    plain, currency = label.casefold().rstrip("."), settings.currency
    if not plain or (kind in ("quantity", "measure") and plain in _COUNTED):
        return None
    if kind == "measure" and (unit := UnitNames.of(settings).find(plain)) and unit.kind != "count":
        return None
    if kind not in MONEY or label == "%":
        return f"write the number without {label!r}"
    if plain == currency.casefold() or plain in _signs(currency):
        return None
    return f"{label!r} is not a sign of {currency}: remove it, or set currency to what the prices are in"


def _names_a_currency(label: str) -> bool:
    return is_currency(label) or any(unicodedata.category(letter) == "Sc" for letter in label)


@cache
def _signs(currency: str) -> frozenset[str]:
    """How a currency is written, in English and where it is spent."""
    locales = [Locale("en")]
    for territory, currencies in get_global("territory_currencies").items():
        if any(code == currency and end is None for code, _, end, _ in currencies):
            try:
                locales.append(Locale.parse(f"und_{territory}"))
            except (UnknownLocaleError, ValueError):
                continue
    signs = {get_currency_symbol(currency, locale) for locale in locales}
    signs |= {get_currency_name(currency, count, "en").split()[-1] for count in (1, 2)}
    signs |= {"CHF": {"Fr", "SFr"}, "INR": {"Rs"}, "JPY": {"円"}, "CNY": {"元"}, "KRW": {"원"}}.get(currency, set())
    return frozenset(unicodedata.normalize("NFKC", sign).casefold().rstrip(".") for sign in signs)
