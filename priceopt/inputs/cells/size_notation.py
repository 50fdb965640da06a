"""One pack size, such as `0,75 l`, `6 x 330 ml`, `1/2 GAL`, `1 LB 4 OZ` or `400 g (240 g drained)`."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace

from priceopt.inputs.cells.number_notation import split_number
from priceopt.inputs.cells.unit_names import CONTAINER, PACKS, Size, UnitNames, unit_key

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
