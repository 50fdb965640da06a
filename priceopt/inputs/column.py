"""One column of a file, as cells that have not been parsed yet."""

import re
import string
import unicodedata
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Codes, Flags

NO_VALUE = frozenset({"", "-", "–", "—", "na", "n/a", "#n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "\\n"})
"""How exports write a missing number or date. Never applied to names: NA is a fine region."""

_CODE_LETTERS = string.ascii_letters + "-_./"
_NEEDS_TIDYING = r"""^[ '=]| $|  |[^ -~]"""
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'([0-9]+|[-=+@＝＋－＠].*)""")


def tidy(text: str) -> str:
    """A cell without what a reader of it cannot see, and without the wrappers that keep Excel from changing it."""
    text = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())
    wrapped = _KEPT_AS_TEXT.fullmatch(text)
    return (wrapped[1] or wrapped[2] or "").strip() if wrapped else text


@dataclass(frozen=True)
class DistinctCells:
    """A column's cells, each spelling once, so that the cost of parsing does not grow with the rows."""

    texts: pa.StringArray
    """Tidied; "" for an empty cell. Two spellings may tidy to the same text."""
    typed: Flags
    """Which were stored as numbers: their point is a decimal point, and any leading zeros are gone."""
    codes: Codes
    """For each row, its place in `texts`."""

    def rows_where(self, chosen: Flags) -> Flags:
        return rows_where(chosen, self.codes)

    def equal(self, text: str) -> Flags:
        return as_mask(pc.equal(self.texts, text))

    def matching(self, pattern: str) -> Flags:
        return as_mask(pc.match_substring_regex(self.texts, pattern))

    def words_matching(self, pattern: str) -> Flags:
        """Like `matching` for a pattern that no code such as `A-417` can match, and several times quicker."""
        found = np.zeros(len(self.texts), np.bool_)
        if self._words.any():
            found[self._words] = as_mask(pc.match_substring_regex(self.texts.filter(self._words), pattern))
        return found

    @cached_property
    def _words(self) -> Flags:
        return ~_made_of(self.texts, _CODE_LETTERS + string.digits) | _made_of(self.texts, _CODE_LETTERS)


@dataclass(frozen=True)
class Column:
    cells: pa.ChunkedArray
    typed: Flags | None = None
    """For a workbook's column, which mixes numbers and text: the dictionary entries that are numbers."""

    @cached_property
    def distinct(self) -> DistinctCells:
        cells = self.cells if pa.types.is_dictionary(self.cells.type) else self.cells.dictionary_encode()
        encoded = cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
        values, indices = encoded.dictionary, encoded.indices.cast(pa.int32())
        numeric = any(test(values.type) for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal))
        typed = np.full(len(values), numeric) if self.typed is None else self.typed
        texts = _as_text(values).fill_null("")
        if indices.null_count:
            typed, texts = np.append(typed, False), pa.concat_arrays([texts, pa.array([""])])
            indices = indices.fill_null(len(values))
        codes, used = compact_codes(indices.to_numpy(), len(texts))
        return DistinctCells(_tidied(texts.filter(used)), typed[used], codes)

    def keep(self, wanted: Flags) -> "Column":
        return Column(self.cells.filter(wanted), self.typed)

    def text(self, index: int) -> str:
        return tidy(_as_text(self.cells.slice(index, 1).combine_chunks())[0].as_py() or "")


def rows_where(chosen: Flags, codes: Codes) -> Flags:
    """The rows whose codes are chosen. Usually none is, and then the rows need not be visited."""
    return chosen[codes] if chosen.any() else np.zeros(len(codes), np.bool_)


def compact_codes(codes: Codes, size: int) -> tuple[Codes, Flags]:
    """Renumber codes below `size` without gaps, and say which of the old ones occur."""
    used = np.zeros(size, np.bool_)
    # A sample nearly always shows that every code occurs, at a small part of the cost.
    for sample in (codes[: 4 * size], codes[::101], codes):
        used[sample.astype(np.intp)] = True
        if used.all():
            return codes, used
    return (np.cumsum(used, dtype=np.int32) - 1).take(codes), used


def as_mask(array: pa.BooleanArray) -> Flags:
    return np.asarray(array.to_numpy(zero_copy_only=False), np.bool_)


def _as_text(values: pa.Array) -> pa.StringArray:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_floating(values.type):
        # Arrow writes 4006381333931.0 with an exponent. NumPy gives float32 its own shortest digits, too.
        numbers = values.to_numpy(zero_copy_only=False)
        return pa.array(["" if np.isnan(n) else np.format_float_positional(n, trim="-") for n in numbers], pa.string())
    return values.cast(pa.string())


def _made_of(texts: pa.StringArray, characters: str) -> Flags:
    return as_mask(pc.equal(pc.binary_length(pc.ascii_ltrim(texts, characters)), 0))


def _tidied(texts: pa.StringArray) -> pa.StringArray:
    if _made_of(texts, _CODE_LETTERS + string.digits).all():
        return texts
    untidy = pc.match_substring_regex(texts, _NEEDS_TIDYING)
    tidied = [tidy(text) for text in texts.filter(untidy).to_pylist()]
    return pc.replace_with_mask(texts, untidy, pa.array(tidied, pa.string()))


def constant_column(text: str, rows: int) -> Column:
    return Column(pa.chunked_array([pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [text], safe=False)]))
