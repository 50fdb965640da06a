"""How numbers are written. The decimal mark is decided once for a column, never for a cell."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from priceopt.inputs.sheet import FileReading

NumberKind = Literal["shelf price", "money", "quantity", "plain"]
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
