"""The columns that say how much a product's price buys: size, unit, pack_count, drained_size and sold_by.

A size that cannot be read is a warning: the tag shows it as written, without a unit price.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from priceopt.arrays import Integers
from priceopt.inputs.cells.number_notation import decimal_mark, split_number
from priceopt.inputs.cells.size_notation import NUMBER, SizeReader, UnclearSize
from priceopt.inputs.cells.unit_names import Size, UnitNames, normalise
from priceopt.inputs.column import NO_VALUE
from priceopt.inputs.sheet import Sheet

_SOLD_BY = {
    "kg": Size(1, "kg"),
    "100 g": Size(100, "g"),
    "lb": Size(1, "lb"),
    "oz": Size(1, "oz"),
    "l": Size(1, "l"),
    "100 ml": Size(100, "ml"),
    "m": Size(1, "m"),
}
_PER = r"(?:\b(?:per|by(?: the)?|pro|je|le|au|al|por|el|za|pr\.?) |/ ?)"
_PRICED_PER = re.compile(rf"(?<![0-9]){_PER}((?:100 ?)?[^\W\d]+)")
_BY_WEIGHT = re.compile("(by )?weight(ed)?|weighed|scale|loose|gewicht|poids|peso|waga|yes|y|true|1|x|ja")
_BY_PIECE = frozenset({"no", "n", "false", "0", "nein", "item", "quantity", *NO_VALUE})
_COLUMNS = ("size", "unit", "drained_size", "sold_by", "pack_count")


@dataclass(frozen=True)
class _Pack:
    size: Size | None = None
    drained: float | None = None
    sold_by: str | None = None
    text: str | None = None
    problem: tuple[str, str, str] | None = None
    """The column, the kind and the message of a warning."""


def parse_sizes(sheet: Sheet) -> dict[str, pa.Array]:
    """The PRODUCTS columns size, unit, size_text, drained_size and sold_by."""
    names = UnitNames.of(sheet.reading.settings)
    columns = [sheet.column(name).distinct for name in _COLUMNS]
    texts: list[list[str]] = [column.texts.to_pylist() for column in columns]
    written = (text for text, typed in zip(texts[0], columns[0].typed, strict=True) if not typed)
    numbers = [parts for text in written for number in re.findall(NUMBER, text) if (parts := split_number(number))]
    mark = decimal_mark(sheet.reading, "size", numbers, "plain")

    def read(row: int) -> _Pack:
        size, unit, drained, sold_by, count = (own[cells.codes[row]] for own, cells in zip(texts, columns, strict=True))
        reader = SizeReader(names, "." if columns[0].typed[columns[0].codes[row]] else mark, normalise(unit))
        pack = _with_drained(_pack(size, unit, reader), drained, reader)
        return _with_sold_by(_with_count(pack, size, count, reader), sold_by, reader)

    # Each combination of the cells is read once, and `codes` gives each row's.
    codes = columns[0].codes.astype(np.int64)
    for column in (column for column in columns[1:] if len(column.texts) > 1):
        codes = np.unique(codes * len(column.texts) + column.codes, return_inverse=True)[1]
    examples = np.zeros(codes.max() + 1, np.intp)
    examples[codes] = np.arange(len(codes))
    packs = [read(row) for row in examples.tolist()]
    if not any(texts[3]):
        packs, codes = _infer_weighed_goods(sheet, packs, codes, names)
    for name, kind in sorted({pack.problem[:2] for pack in packs if pack.problem}):
        faulty = np.array([pack.problem is not None and pack.problem[:2] == (name, kind) for pack in packs])
        sheet.flag(faulty[codes], name, kind, lambda row: _message(packs[codes[row]]), "warning")
    found = {
        "size": pa.array([pack.size and round(pack.size.amount, 9) for pack in packs], pa.float64()),
        "unit": pa.array([pack.size and pack.size.unit for pack in packs], pa.string()),
        "size_text": pa.array([pack.text for pack in packs], pa.string()),
        "drained_size": pa.array([pack.drained and round(pack.drained, 9) for pack in packs], pa.float64()),
        "sold_by": pa.array([pack.sold_by for pack in packs], pa.string()),
    }
    return {name: values.take(codes) for name, values in found.items()}


def _message(pack: _Pack) -> str:
    return pack.problem[2] if pack.problem else ""


def _pack(size: str, unit: str, reader: SizeReader) -> _Pack:
    text = normalise(size)
    if text in NO_VALUE:
        return _sold_by(_Pack(), reader.unit_column, reader.units, needs_per=True) or _Pack()
    pack = _Pack(text=size if any(map(str.isalpha, size)) else f"{size} {unit}".strip())
    if weighed := _sold_by(pack, text, reader.units, needs_per=text.rstrip(".") not in ("kg", "lb")):
        return weighed
    try:
        found, drained = reader.read(text)
    except UnclearSize as error:
        return replace(pack, problem=("size", "unreadable size", f"the tag will have no unit price: {error}"))
    return replace(pack, size=found, drained=drained)


def _with_drained(pack: _Pack, cell: str, reader: SizeReader) -> _Pack:
    text = normalise(cell)
    if text in NO_VALUE or not text.strip("0.,") or pack.problem:
        return pack
    try:
        drained = replace(reader, unit_column=pack.size.unit if pack.size else reader.unit_column).read(text)[0]
    except UnclearSize:
        drained = None
    if drained and drained.kind == "weight":
        whole = pack.size if pack.size and pack.size.kind == "weight" else drained
        if drained.amount_in(whole.unit) <= whole.amount:
            return replace(pack, size=whole, drained=drained.amount_in(whole.unit))
    message = "the tag will have no unit price: write a weight such as 240 g, and no larger than the size"
    return replace(pack, size=None, drained=None, problem=("drained_size", "unreadable size", message))


def _with_count(pack: _Pack, size: str, cell: str, reader: SizeReader) -> _Pack:
    """The pack as so many items of its size, unless the size has counted them already."""
    if normalise(cell) in NO_VALUE or pack.size is None or pack.sold_by:
        return pack
    try:
        if not (written := re.fullmatch(r"([0-9]{1,4})([.,]0+)?[- ]?(x|[^\W\d]{2,})?", normalise(cell))):
            raise UnclearSize("write the number of items in the pack, such as 6")
        whole = replace(reader, pack_count=int(written[1]) or 1).read(normalise(size))[0]
        count = round(whole.amount / reader.read(normalise(size))[0].amount)
    except UnclearSize as error:
        problem = ("pack_count", "unreadable size", f"the tag will have no unit price: {error}")
        return _Pack(text=pack.text, problem=problem)
    text = pack.text if count == 1 else f"{count} x {pack.text}"
    return _Pack(pack.size.times(count), pack.drained and pack.drained * count, None, text)


def _with_sold_by(pack: _Pack, cell: str, reader: SizeReader) -> _Pack:
    text = normalise(cell)
    if text in _BY_PIECE or reader.units.find(re.sub(f"^{_PER}", "", text)) == Size(1, "piece"):
        return pack
    if weighed := _sold_by(pack, reader.unit_column if _BY_WEIGHT.fullmatch(text) else text, reader.units):
        return weighed
    if pack.sold_by:
        return pack
    message = f"the tag will not say what the price is for: write one of {', '.join(_SOLD_BY)}, or leave it empty"
    return replace(pack, size=None, drained=None, problem=("sold_by", "unknown unit", message))


def _sold_by(pack: _Pack, text: str, names: UnitNames, needs_per: bool = False) -> _Pack | None:
    """The pack as sold by the measure in a text such as `kg`, `per lb` or `/100g`, if it is one."""
    match = re.fullmatch(rf"({_PER})?(100|1)? ?([^0-9]+)", text)
    unit = names.find(match[3]) if match and (match[1] or not needs_per) else None
    size = unit.times(int(match[2] or 1)) if match and unit else None
    name = next((name for name, measure in _SOLD_BY.items() if measure == size), None)
    return _Pack(size, None, name, pack.text) if name else None


def _infer_weighed_goods(
    sheet: Sheet, packs: list[_Pack], codes: Integers, names: UnitNames
) -> tuple[list[_Pack], Integers]:
    """For a list without sold_by: products whose unit is kg or lb, with no size or a name that says "per lb"."""
    units = sheet.column("unit").distinct
    by_unit = [_sold_by(_Pack(), normalise(text), names) for text in units.texts.to_pylist()]
    weighing = np.array([pack is not None and pack.sold_by in ("kg", "lb", "100 g") for pack in by_unit], np.bool_)
    if not weighing.any():
        return packs, codes
    descriptions = sheet.column("description").distinct
    described: list[str] = descriptions.texts.to_pylist()
    named, sizeless, other_unit = np.zeros((3, len(codes)), np.bool_)
    for row in np.flatnonzero(units.rows_where(weighing)).tolist():
        pack, weighed = packs[codes[row]], by_unit[units.codes[row]]
        if weighed and weighed.size and not pack.sold_by:
            per = _PRICED_PER.findall(described[descriptions.codes[row]].casefold())
            named[row] = any(_sold_by(_Pack(), text, names) == weighed for text in per)
            sizeless[row] = pack.text is None
            other_unit[row] = pack.size is not None and pack.size.unit != weighed.size.unit and not named[row]

    # Beside sizes such as 500 g, the kg of a unit column may only be the measure of the unit price.
    inferred = named | (sizeless & (other_unit.sum() <= sizeless.sum()))
    message = (
        "the product is taken as sold by weight, and its price as the price for this unit. To settle it, add a "
        "sold_by column with the unit or with each, or name this column as sold_by under [columns]"
    )
    sheet.flag(inferred, "unit", "sold by weight", message, "warning")
    if (unsure := (other_unit | sizeless) & ~inferred).any():
        message = (
            f"{unsure.sum():,} products have a weight as their unit and another size or none, and are taken as sold by "
            "the pack. If any price is by weight, say so in a sold_by column"
        )
        sheet.flag_first(unsure, "unit", "sold by the pack", message, "warning")
    rows, codes = np.flatnonzero(inferred), codes.copy()
    added = [replace(by_unit[units.codes[row]] or _Pack(), text=packs[codes[row]].text) for row in rows.tolist()]
    codes[rows] = len(packs) + np.arange(len(rows))
    return packs + added, codes
