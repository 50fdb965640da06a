"""How much a product's price buys: the columns size, unit, pack_count, drained_size and sold_by.

`SizeReader` reads one size, such as `0,75 l`, `6 x 330 ml`, `1/2 GAL` or `400 g (240 g drained)`, and `parse_sizes`
weighs it against the row's other cells. A wrong unit price on a tag is worse than none, so a size with two readings is
not guessed: it gets a warning, and the tag shows it as written.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from priceopt.arrays import Integers
from priceopt.inputs.cells.identifiers import ANSWERS
from priceopt.inputs.cells.numbers import decimal_mark, split_number
from priceopt.inputs.sheet import NO_VALUE, Sheet
from priceopt.inputs.unit_names import CONTAINER, PACKS, Size, UnitNames, normalise, unit_key

NUMBER = r"(?:[0-9]+(?:[.,'][0-9]+)*|[.,][0-9]+)(?:e[-+]?[0-9]+)?"

_TERM = re.compile(
    rf"(?P<joint>[×/() ,;]*?)(?P<number>{NUMBER})(?P<word>(?:(?![.,][0-9])[^0-9×/(),;]|\.(?<=[^ 0-9].))*)"
)
_TIMES = re.compile(r"(?<!bo)[xх](?= ?[0-9.,])|(?<=[0-9] )[xх]$|(?<=[0-9])[xх]$|[*@]| [àa] (?=[0-9])")
_NET = re.compile(r"\b(net w(eigh)?t|netto(gewicht)?|poids net|peso neto|inhalt|füllmenge)\b[.: ]*|^net ")
_DRAINED = re.compile(
    r"\b(dr(ained)?\.? w(eigh)?t|drained|abtropf\w*|atg|[ée]goutt[ée]|(peso )?(escurrido|sgocciolato|escorrido)"
    r"|uitlek\w*|avrunnen( vikt)?|po odsączeniu)\b[.: ]*"
)
_FRACTION = re.compile(r"(?<![0-9.,/])(?:([0-9]{1,2})[ -])?([1-7])/([2348])(?![0-9]|[.,][0-9])(?P<word>[^0-9×/(]*)")
_IN_WORDS = [
    (re.compile(rf"^(?:l[ae] )?{CONTAINER}\.? (?:(?:of|de|da) )?(?={NUMBER} ?(?:×|[^\W\d]))"), ""),
    (re.compile(rf"(?<=[0-9]) {CONTAINER} (?:of|de|da|van|zu) (?=[0-9])"), "×"),
    (re.compile(r"^(?:pack|lot|paquete) (?:of|de) ([0-9]+)"), r"\1 pack"),
    (re.compile(r"^× ?([0-9]+)$|^([0-9]+) ?×$"), r"\1\2 pack"),
]
"""How to restate `botella 1,5 l`, `4 pots de 125 g`, `pack of 4` and `x6`."""
_UNIT_FIRST = re.compile(rf"([a-z]{{2,}}|g)\.? ?({NUMBER})( ?× ?[0-9]+)?")
"""As Italian lists write `GR.250`. A lone L or M is no unit there, but the size of eggs."""
_WITH_TOTAL = re.compile(r"([^(=]+)[(=]([^()=]+)\)?")
_ONE_OF = re.compile("each|ea|piece|pièce|stück|stk|stuk|unidad|dozen|pint|quart|gallon|halfgallon")
_LARGEST_CASE = 48
"""The most packs that a number before a slash is taken to count: `400/240 g` is two weights."""
_SAME_SIZE = 0.03
"""How far two statements of one size may differ, as `16 oz (450 g)` do."""


class UnclearSize(ValueError):
    """The message says what to write instead."""


_UNREAD = "write it like 500 g, 0.75 l or 6 x 330 ml, fill in the unit column, or set unit_spellings under [reading]"


def _two_readings(first: str, second: str) -> UnclearSize:
    return UnclearSize(f"it could be {first} or {second}, so write the one that is meant")


@dataclass(frozen=True)
class _Term:
    """A number, with the sign before it and the word after it."""

    joint: str
    number: str
    word: str


@dataclass(frozen=True)
class SizeReader:
    units: UnitNames
    decimal_mark: str | None
    """The column's, where it is known."""
    unit_column: str = ""
    """Normalised. It gives the unit of a bare number, and tells fluid ounces from ounces."""
    pack_count: int = 1
    """How many items another column says that the pack holds. A size that counts them itself must agree."""

    def read(self, text: str) -> tuple[Size, float | None]:
        """The size of the whole pack in a normalised text, and its drained weight in the same unit."""
        if len(text) > 100:
            raise UnclearSize(_UNREAD)
        text, drained = _DRAINED.subn("", _TIMES.sub("×", _NET.sub("", text)))
        if not drained and (total := self._stated_twice(text)):
            return total, None
        counts, measures = self._split(self._terms(text))
        count = math.prod(counts)
        if counts and self.pack_count not in (1, count):
            raise UnclearSize(f"it counts {count:g} items and pack_count has {self.pack_count}, so correct one of them")
        if not counts and measures != [Size(self.pack_count, "piece")]:
            count = self.pack_count
        if drained:
            return _with_drained_weight(measures, count)
        size = _combined(measures).times(count)
        if not 1e-9 <= size.amount < 1e9:
            raise UnclearSize(_UNREAD)
        if size.kind == "count" and round(size.amount, 6) % 1 and not any(map(str.isalpha, text)):
            raise UnclearSize("it is no whole number of pieces, so write its unit beside it, as in 0.75 l")
        return size, None

    def _stated_twice(self, text: str) -> Size | None:
        """A multipack beside its total, as in `250 g (2 x 125 g)` or `4 x 100 g = 400 g`."""
        if "×" in text and (parts := _WITH_TOTAL.fullmatch(text)):
            with suppress(UnclearSize):
                return _combined([replace(self, pack_count=1).read(part.strip())[0] for part in parts.groups()])
        return None

    def _terms(self, text: str) -> list[_Term]:
        if _ONE_OF.fullmatch(unit_key(text)):
            text = f"1 {text}"
        first = _UNIT_FIRST.fullmatch(text)
        if first and (unit := self.units.find(first[1])) and (unit.kind != "count" or first[1] == "pz"):
            text = f"{first[2]} {first[1]}{first[3] or ''}"
        for pattern, restated in _IN_WORDS:
            text = pattern.sub(restated, text)
        # A space groups thousands only where the first number cannot count packs of the second.
        text = re.sub(r"(?<![0-9.,])(1(?= [0-9]{3})|[0-9]{1,3}(?= 0[0-9]{2})) (?=[0-9]{3}(?![0-9]))", r"\1", text)
        text = _FRACTION.sub(self._as_decimal, text).strip(" ()")
        found = list(_TERM.finditer(text))
        if not found or "".join(term[0] for term in found) != text:
            raise UnclearSize(_UNREAD)
        return [_Term(term["joint"].strip(), term["number"], term["word"].strip()) for term in found]

    def _as_decimal(self, fraction: re.Match[str]) -> str:
        """American lists write both half a gallon and six cans with a slash: `1/2 GAL`, `6/12 OZ`."""
        whole, top, bottom = (int(part or 0) for part in fraction.groups()[:3])
        if top >= bottom or math.gcd(top, bottom) > 1:
            return fraction[0]
        unit = self.units.find(fraction["word"] or self.unit_column)
        small = unit is not None and unit.amount == 1 and unit.unit in ("oz", "fl oz", "piece")
        if (whole > 1 and not small and unit is not None and unit.unit == "fl oz") or (
            not whole and (small or (top > 1 and bottom != 4))
        ):
            raise _two_readings(
                f"{whole + top / bottom:.3g}", f"{whole} x {top / bottom:.3g}" if whole else f"{top} x {bottom}"
            )
        return f"{whole + top / bottom:.9f}{fraction['word']}"

    def _split(self, terms: list[_Term]) -> tuple[list[float], list[Size]]:
        """The numbers that count packs, and the measures of one pack."""
        if not any(term.word for term in terms):
            measured = terms[-1]
        else:
            worded = [term for term in terms if term.word]
            measured = next((term for term in worded if self._unit(term).kind != "count"), worded[-1])
        counts, measures = [], []
        for place, term in enumerate(terms):
            if term is measured or (term.word and self._unit(term).kind != "count"):
                measures.append(self._measure(term))
                if len(measures) > 1 and term.joint == "×":
                    raise UnclearSize(_UNREAD)
            else:
                before = place < next(at for at, other in enumerate(terms) if other is measured)
                joint = terms[place + 1].joint if before else term.joint
                counts.append(self._count(term, joint, before, measured))
        return counts, measures

    def _count(self, term: _Term, joint: str, before: bool, measured: _Term) -> float:
        size = self._measure(measured)
        if not term.number.isdigit():
            raise UnclearSize(_UNREAD)
        count, each = int(term.number), f"{measured.number} {measured.word or self.unit_column}"
        if size.kind == "length" and size.amount_in("m") < 10:
            raise UnclearSize("it looks like a width and a length: give the number of pieces instead")
        if joint == "×" or unit_key(term.word) in PACKS or (term.word and count == 1):
            return count * (self._unit(term).amount if term.word else 1)
        if term.word:
            raise _two_readings(f"{count} x {each}", f"{each} in all")
        # Shrimps are graded as 16/20 ct.
        graded = size.kind == "count" and count < size.amount
        if before and joint == "/" and count <= _LARGEST_CASE and not graded:
            return count
        if before and not joint and len(measured.number) == 3:
            raise _two_readings(f"{count} x {each}", f"{count}{each}")
        raise UnclearSize(_UNREAD)

    def _unit(self, term: _Term) -> Size:
        unit, beside = self.units.find(term.word or self.unit_column), self.units.find(self.unit_column)
        if unit is None:
            raise UnclearSize(_UNREAD)
        return replace(unit, unit="fl oz") if unit.unit == "oz" and beside and beside.kind == "volume" else unit

    def _measure(self, term: _Term) -> Size:
        unit, number = self._unit(term), split_number(term.number)
        if number is None:
            raise UnclearSize(_UNREAD)
        if not number.is_ambiguous:
            return unit.times(number.value(number.marks[0]))
        if self.decimal_mark and not term.word:
            return unit.times(number.value(self.decimal_mark))
        # One mark with three digits after it. No grocer sells 1,500 litres, 500 kg or one and a half pieces.
        written, other = ".," if "." in number.digits else ",."
        if unit.amount != 1 or unit.unit not in ("g", "ml", "piece") or number.value(written) >= 100:
            return unit.times(number.value(written))
        if self.decimal_mark == written and unit.unit != "piece":
            raise _two_readings(*(f"{number.value(mark):g} {unit.unit}" for mark in (written, other)))
        return unit.times(number.value(other))


def _combined(measures: list[Size]) -> Size:
    """`1 lb 4 oz` adds up, and `16 oz (454 g)` says one thing twice."""
    first, *others = measures
    if others and (first.unit, others[0].unit) == ("lb", "oz") and others[0].amount < 16 and first.amount % 1 == 0:
        first = Size(first.amount * 16 + others.pop(0).amount, "oz")
    for other in others:
        if first.unit == "oz" and other.kind == "volume":
            first = replace(first, unit="fl oz")
        if other.kind != first.kind or not math.isclose(other.amount_in(first.unit), first.amount, rel_tol=_SAME_SIZE):
            raise UnclearSize(_UNREAD)
    return first


def _with_drained_weight(measures: list[Size], count: float) -> tuple[Size, float]:
    weights = sorted((size for size in measures if size.kind == "weight"), key=lambda size: size.amount_in("g"))
    if not weights or len(measures) > 2 or weights[0].amount <= 0:
        raise UnclearSize(_UNREAD)
    # A tin that is given by its volume has no weight but the drained one.
    whole = weights[-1] if count == 1 or len(weights) == 1 else measures[0]
    drained = weights[0] if count == 1 or len(weights) == 1 else measures[1]
    amount = drained.amount_in(whole.unit)
    # Beside 3 x 80 g, 52 g is drained from each tin and 156 g from all.
    amount *= count if amount <= whole.amount else 1
    if amount > whole.amount * count:
        raise UnclearSize(_UNREAD)
    return whole.times(count), amount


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
_BY_WEIGHT = re.compile("(by )?weight(ed)?|weighed|scale|loose|gewicht|poids|peso|waga")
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
    settings = sheet.reading.settings
    names = UnitNames.of(settings)
    columns = [sheet.column(name).distinct for name in _COLUMNS]
    texts: list[list[str]] = [column.texts.to_pylist() for column in columns]
    written = (text for text, typed in zip(texts[0], columns[0].typed, strict=True) if not typed)
    numbers = [parts for text in written for number in re.findall(NUMBER, text) if (parts := split_number(number))]
    mark = decimal_mark(sheet.reading, "size", numbers, "plain")

    in_header = {name: names.split_header(sheet.reading.headers.get(name, ""))[1] for name in _COLUMNS}
    american = settings.currency == "USD" if settings.feeds.locale == "en" else settings.feeds.locale.endswith("_US")
    usual = in_header["sold_by"] or ("lb" if american else "kg")

    def read(row: int) -> _Pack:
        size, unit, drained, sold_by, count = (own[cells.codes[row]] for own, cells in zip(texts, columns, strict=True))
        reader = SizeReader(names, "." if columns[0].typed[columns[0].codes[row]] else mark, normalise(unit))
        # A header's unit is that of its bare numbers, whatever the unit column says that the product is sold in.
        size = f"{size} {in_header['size']}" if in_header["size"] and size[-1:].isdigit() else size
        drained = (
            f"{drained} {in_header['drained_size']}".strip() if re.fullmatch(".*[1-9][0.,]*", drained) else drained
        )
        pack = _with_drained(_pack(size, unit, reader), drained, reader)
        return _with_sold_by(_with_count(pack, size, count, reader), sold_by, reader, usual)

    # Each combination of the cells is read once, and `codes` gives each row's.
    codes = columns[0].codes.astype(np.int64)
    for column in (column for column in columns[1:] if len(column.texts) > 1):
        codes = np.unique(codes * len(column.texts) + column.codes, return_inverse=True)[1]
    examples = np.zeros(codes.max() + 1, np.intp)
    examples[codes] = np.arange(len(codes))
    packs = [read(row) for row in examples.tolist()]
    if not any(texts[3]):
        packs, codes = _infer_weighed_goods(sheet, packs, codes, names)
    problems = [pack.problem or ("", "", "") for pack in packs]
    for name, kind in sorted({pack.problem[:2] for pack in packs if pack.problem}):
        faulty = np.array([problem[:2] == (name, kind) for problem in problems])
        sheet.flag(faulty[codes], name, kind, lambda row: problems[codes[row]][2], "warning")
    found = {
        "size": pa.array([pack.size and round(pack.size.amount, 9) for pack in packs], pa.float64()),
        "unit": pa.array([pack.size and pack.size.unit for pack in packs], pa.string()),
        "size_text": pa.array([pack.text for pack in packs], pa.string()),
        "drained_size": pa.array([pack.drained and round(pack.drained, 9) for pack in packs], pa.float64()),
        "sold_by": pa.array([pack.sold_by for pack in packs], pa.string()),
    }
    return {name: values.take(codes) for name, values in found.items()}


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


def _with_sold_by(pack: _Pack, cell: str, reader: SizeReader, usual: str) -> _Pack:
    """A plain yes means by the measure in the size or the unit column, or else by the `usual` one."""
    text = normalise(cell)
    counted = text in ("item", "quantity") or reader.units.find(re.sub(f"^{_PER}", "", text)) == Size(1, "piece")
    if counted or ANSWERS.get(text) == 0:
        return pack
    yes = ANSWERS.get(text) == 1 or _BY_WEIGHT.fullmatch(text)
    for measure in (reader.unit_column, pack.sold_by or normalise(pack.text or ""), usual) if yes else (text,):
        if weighed := _sold_by(pack, measure, reader.units):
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
