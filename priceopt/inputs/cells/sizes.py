"""Pack sizes such as `0,75 l`, `500g` or `6 x 330 ml`.

A size only feeds the unit price on a tag, so one that cannot be read is a warning and leaves the tag without it.
"""

import re
import unicodedata
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from priceopt.inputs.cells.number_notation import NumberParts, decimal_mark, split_number
from priceopt.inputs.column import NO_VALUE
from priceopt.inputs.sheet import Sheet

_SPELLINGS = {
    ("g", 1.0): "g gr grs gm gram grams gramm gramme grammes г",
    ("g", 0.001): "mg",
    ("kg", 1.0): "kg kgs kilo kilos kilogram kilograms kilogramm кг",
    ("ml", 1.0): "ml millilitre millilitres milliliter milliliters мл",
    ("ml", 10.0): "cl",
    ("ml", 100.0): "dl",
    ("l", 1.0): "l lt ltr litre litres liter liters litro litros л",
    ("oz", 1.0): "oz ounce ounces",
    ("lb", 1.0): "lb lbs pound pounds",
    ("fl oz", 1.0): "floz fluidounce fluidounces",
    ("piece", 1.0): "piece pieces pc pcs ea each ct count pk pack unit units st stk stück stuks szt шт rolls",
    ("piece", 12.0): "dozen doz",
    ("m", 1.0): "m metre metres meter meters",
    ("m", 0.01): "cm",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_SIZE = re.compile(
    r"(?:(?P<packs>[0-9]{1,4}) ?[x×*] ?)?(?P<amount>[0-9.,][0-9.,' ]*(?:e[-+]?[0-9]+)?) ?(?P<unit>[^0-9×*]*?)"
    r"(?: ?[x×*] ?(?P<times>[0-9]{1,4}))?"
)


def parse_sizes(sheet: Sheet) -> tuple[pa.DoubleArray, pa.StringArray]:
    """The size of the whole pack and its unit, from the `size` and `unit` columns."""
    cells, units = sheet.column("size").distinct, sheet.column("unit").distinct
    written = [unicodedata.normalize("NFKC", text).casefold() for text in cells.texts.to_pylist()]
    packs = [_Pack.parse(text) for text in written]
    amounts = [pack.amount for pack, typed in zip(packs, cells.typed, strict=True) if pack and not typed]
    mark = decimal_mark(sheet.reading, "size", amounts, "plain")
    beside = [text.casefold() for text in units.texts.to_pylist()]

    pairs = list(zip(cells.codes.tolist(), units.codes.tolist(), strict=True))
    measured = {
        (code, unit): pack.measure(beside[unit], "." if cells.typed[code] else mark)
        for code, unit in set(pairs)
        if (pack := packs[code])
    }
    found = [measured.get(pair) for pair in pairs]
    given = cells.rows_where(np.array([text not in NO_VALUE for text in written], np.bool_))
    unread = given & np.array([size is None for size in found], np.bool_)
    message = "the tag will have no unit price: write it like 500 g, 0.75 l or 6 x 330 ml, or fill in the unit column"
    sheet.flag(unread, "size", "unreadable size", message, "warning")
    return (
        pa.array([size and size[0] for size in found], pa.float64()),
        pa.array([size and size[1] for size in found], pa.string()),
    )


@dataclass(frozen=True)
class _Pack:
    count: int
    amount: NumberParts
    unit: str

    @classmethod
    def parse(cls, text: str) -> Self | None:
        match = _SIZE.fullmatch("1 each" if text == "each" else text) if len(text) < 100 else None
        if match is None or (amount := split_number(match["amount"].strip())) is None:
            return None
        return cls(int(match["packs"] or 1) * int(match["times"] or 1), amount, match["unit"])

    def measure(self, unit_column: str, column_mark: str | None) -> tuple[float, str] | None:
        known = _UNITS.get(re.sub(r"[.\s_℮]", "", self.unit or unit_column))
        if known is None:
            return None
        unit, factor = known
        mark = column_mark or "."
        if len(self.amount.marks) == 1:
            mark = self.amount.marks
        elif self.amount.is_ambiguous and (self.unit or column_mark is None):
            # No grocer sells 1.5 ml or 1,500 litres, so the unit is better evidence than a column typed by hand.
            own, other = ".," if "." in self.amount.digits else ",."
            mark = other if unit in ("g", "ml", "piece") and factor == 1 else own
        size = self.amount.value(mark) * self.count * factor
        return (round(size, 9), unit) if 1e-9 <= size < 1e9 else None
