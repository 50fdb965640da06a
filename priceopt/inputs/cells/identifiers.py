"""Columns of words: identifiers, free text, and yes or no.

SKUs, regions and stores are always text. One table defines them as `KnownNames`, and the others are matched to those
when they are read, only where the match is certain. Later stages therefore compare names exactly.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Codes, Flags, Floats, Indices
from priceopt.errors import Severity
from priceopt.inputs.sheet import NO_VALUE, DistinctCells, Sheet, as_mask

BLANK = -1
UNKNOWN = -2
REFUSED = -3

_EXPONENT = r"^[0-9]([.,][0-9]+)?[eE]\+[0-9]+$"


def fold_name(name: str) -> str:
    """What is left of a name without its case and spaces."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _without_leading_zeros(name: str) -> str | None:
    """A name made of digits, as a number would keep it."""
    match = re.fullmatch(r"0*([0-9]+?)(\.0+)?", name)
    return match[1] if match else None


def place_key(name: str) -> str:
    """The same for all spellings of one store: 007 in one file is 7 in another."""
    return _without_leading_zeros(name) or fold_name(name)


def parse_identifiers(sheet: Sheet, name: str, required: bool = True) -> DistinctCells:
    cells = sheet.column(name).distinct
    if required:
        sheet.flag(cells.rows_where(cells.equal("")), name, "missing value", "every row needs one: fill it in")
    lost = cells.words_matching(_EXPONENT)
    if cells.typed.any() and not pa.types.is_integer(sheet.column(name).cells.type):
        lost |= cells.typed & cells.matching("^[0-9]{16,}$")  # A float keeps 15 digits.
    message = "a spreadsheet turned it into a number and lost digits: export the column again, formatted as text"
    sheet.flag(cells.rows_where(lost), name, "lost digits", message)
    return cells


@dataclass(frozen=True)
class NameMismatch:
    """What became of a name that is not simply one of the known."""

    position: int
    kind: str
    message: str
    severity: Severity


@dataclass(frozen=True)
class KnownNames:
    """The names that one table defines and others refer to."""

    names: pa.StringArray
    source: str
    """Where they are listed, in words."""

    @cached_property
    def _list(self) -> list[str]:
        return list(self.names.to_pylist())

    @cached_property
    def _by_fold(self) -> Mapping[str | None, list[int]]:
        return _grouped(map(fold_name, self._list))

    @cached_property
    def _by_number(self) -> Mapping[str | None, list[int]]:
        return _grouped(map(_without_leading_zeros, self._list))

    def match(self, written: pa.StringArray, typed: Flags) -> tuple[Codes, dict[int, NameMismatch]]:
        """The position of each written name, or BLANK, UNKNOWN or REFUSED; and what there is to say about it."""
        positions = np.array(pc.index_in(written, self.names).fill_null(UNKNOWN), np.int32)
        positions[as_mask(pc.equal(written, ""))] = BLANK
        mismatches = {}
        # A number that matches exactly is still in doubt if the same digits exist with zeros before them.
        padded = typed.any() and pc.any(pc.starts_with(self.names, "0")).as_py()
        if (doubtful := np.flatnonzero((positions == UNKNOWN) | (typed & bool(padded)))).size:
            texts = written.to_pylist()
            present = set(texts)
            keeps_zeros = any(
                text.startswith("0") and _without_leading_zeros(text) not in (None, text) for text in present
            )
            for code in doubtful.tolist():
                if mismatch := self._resolve(texts[code], bool(typed[code]), present, keeps_zeros):
                    mismatches[code] = mismatch
                    positions[code] = mismatch.position
        return positions, mismatches

    def _resolve(self, text: str, typed: bool, present: Collection[str], keeps_zeros: bool) -> NameMismatch | None:
        number = _without_leading_zeros(text)
        twins = self._by_number.get(number, []) if number else []
        # A twin that the file also spells out is accounted for, and this is another product.
        rivals = [self._list[twin] for twin in twins if self._list[twin] not in present]
        if rivals and typed and len(twins) == 1 and len(rivals[0]) > len(text):
            message = f"stored as a number, it lost its leading zeros; read as {rivals[0]!r} of {self.source}"
            return NameMismatch(twins[0], "lost zeros", message, "warning")
        if len(twins) == 1 and rivals == [text.partition(".")[0]]:
            return NameMismatch(twins[0], "other spelling", f"read as {rivals[0]!r} of {self.source}", "warning")
        if rivals:
            message = (
                f"{self.source} has {rivals[0]!r}, which differs only in leading zeros. If a spreadsheet lost the "
                "zeros, format the column as text and export it again"
            )
            if keeps_zeros and not typed and len(text) < len(rivals[0]):
                return NameMismatch(UNKNOWN, "lost zeros", message, "warning")
            return NameMismatch(REFUSED, "lost zeros", message, "error")

        alike = self._by_fold.get(fold_name(text), [])
        if not alike or any(self._list[position] == text for position in alike):
            return None
        if len(alike) == 1:
            message = f"read as {self._list[alike[0]]!r} of {self.source}"
            return NameMismatch(alike[0], "other spelling", message, "warning")
        message = f"it could be {' or '.join(repr(self._list[at]) for at in alike)} of {self.source}: spell it exactly"
        return NameMismatch(REFUSED, "ambiguous name", message, "error")


def _grouped(keys: Iterable[str | None]) -> dict[str | None, list[int]]:
    groups = defaultdict(list)
    for position, key in enumerate(keys):
        groups[key].append(position)
    return dict(groups)


def look_up(sheet: Sheet, name: str, known_names: KnownNames, required: bool = True) -> Codes:
    """Each row's position in the known names. All is reported but UNKNOWN, which each table weighs for itself."""
    cells = parse_identifiers(sheet, name, required)
    positions, mismatches = known_names.match(cells.texts, cells.typed)
    for kind, severity in sorted({(mismatch.kind, mismatch.severity) for mismatch in mismatches.values()}):
        codes = [code for code, found in mismatches.items() if (found.kind, found.severity) == (kind, severity)]
        rows = np.isin(cells.codes, codes)
        sheet.flag(rows, name, kind, lambda index: mismatches[int(cells.codes[index])].message, severity)
    return positions[cells.codes]


def commonest_spellings(counts: Mapping[str, int]) -> dict[str, str]:
    """For names of regions that differ only in case or spaces, the commonest spelling of each."""
    chosen: dict[str, str] = {}
    for name in sorted(counts, key=lambda name: (-counts[name], name)):
        chosen.setdefault(fold_name(name), name)
    return {name: chosen[fold_name(name)] for name in counts}


def store_spellings(written: Collection[str], known: Collection[str]) -> dict[str, str]:
    """The one spelling of each written store: that of the known stores, or else the first of its own."""
    chosen = {place_key(name): name for names in (written, known) for name in sorted(names, reverse=True)}
    return {name: name if name in known else chosen[place_key(name)] for name in written}


def sort_and_encode(names: pa.StringArray) -> tuple[pa.StringArray, Codes]:
    """The names sorted, without repeats or the empty one, and each given name's position among them or BLANK."""
    ordered = pc.unique(names.filter(pc.not_equal(names, ""))).sort()
    return ordered, np.asarray(pc.index_in(names, ordered).fill_null(BLANK), np.int32)


def unique_rows(
    sheet: Sheet,
    usable: Flags,
    keys: Mapping[str, Codes],
    values: Mapping[str, Floats | pa.Array],
    warn_of_repeats: bool = True,
) -> Indices:
    """The usable rows in the order of their keys, one for each. Rows that repeat a key must agree in every value."""
    key = np.zeros(len(sheet), np.int64)
    for part in keys.values():
        key = key * (int(part.max(initial=0)) + 1 - REFUSED) + part - REFUSED
    rows = np.flatnonzero(usable)
    rows = rows[np.argsort(key[rows], kind="stable")]
    leads = np.diff(key[rows], prepend=-1) != 0
    if leads.all():
        return rows

    first = np.arange(len(sheet))
    first[rows] = rows[leads][np.cumsum(leads) - 1]
    agreeing = first != np.arange(len(sheet))
    for name, column in values.items():
        codes = pc.dictionary_encode(pa.array(column, from_pandas=True), "encode").indices.to_numpy()
        differs = agreeing & (codes != codes[first])
        agreeing &= ~differs

        def conflict(index: int, name: str = name) -> str:
            other = sheet.column(name).text(first[index])
            same = " and ".join(f"{key} {text!r}" for key in keys if (text := sheet.column(key).text(index)))
            return f"row {sheet.rows[first[index]]} has {other!r} for the same {same}: keep one of the two rows"

        sheet.flag(differs, name, "conflicting rows", conflict)
    message = "it is there twice, and counts once"
    sheet.flag(agreeing & warn_of_repeats, sheet.reading.layout.keys[-1], "repeated row", message, "warning")
    return np.compress(leads, rows)


_YES = "1 1.0 1,0 1.00 -1 y yes t true on x ✓ ✔ j ja wahr waar oui vrai si sí sì sim verdadero vero tak ano да locked"
_NO = "0 0.0 0,0 0.00 n no f false off nein falsch nee onwaar non faux não nao falso nej nei nie ne нет unlocked"
ANSWERS = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys([*_NO.split(), *NO_VALUE], 0.0)


def parse_text(sheet: Sheet, name: str) -> pa.StringArray:
    """Null where a cell is empty, or holds what a database or a failed look-up leaves."""
    cells = sheet.column(name).distinct
    # "None" may be a brand, but products whose family is "n/a" must not come to share one price.
    if name in ("family", "gtin", "plu", "size_group", "tier_group", "tier"):
        empty = pc.is_in(pc.utf8_lower(cells.texts), pa.array(sorted(NO_VALUE)))
    else:
        empty = pc.is_in(cells.texts, pa.array(["", "NULL", "\\N", "#N/A"]))
    return pc.if_else(empty, None, cells.texts).take(cells.codes)


def yes_no_values(sheet: Sheet, name: str) -> Floats:
    """1 for yes, 0 for no or nothing, NaN for anything else."""
    return sheet.column(name).distinct.per_row(lambda text: ANSWERS.get(text.casefold(), np.nan))


def parse_yes_no(sheet: Sheet, name: str) -> Flags:
    found = yes_no_values(sheet, name)
    sheet.flag(np.isnan(found), name, "not yes or no", "write yes or no, true or false, or 1 or 0")
    return np.equal(found, 1)
