"""Bytes in whatever packing and encoding to UTF-8.

Text that is not Unicode does not say what its code page is. That is guessed from where the chain trades and from the
words that each code page would give, and a warning shows the result.
"""

import codecs
import gzip
import io
import re
import zlib
from collections import Counter
from dataclasses import dataclass

from priceopt.errors import InputError, Notice
from priceopt.inputs import limits
from priceopt.settings import Settings

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORD_WITH_HIGH_BYTE = re.compile(rb"[A-Za-z]{0,20}(?:[\x80-\xff][\x40-\x7e]{0,20}){1,40}")
_SAMPLE_BYTES = 200_000
_PIECE = 1 << 24


@dataclass(frozen=True)
class Decoded:
    utf8: bytes
    encoding: str
    guess: Notice | None = None
    """A warning, where the file does not say what its encoding is."""


def gunzip(path: str, data: bytes) -> bytes:
    """Undo gzip, a piece at a time so that a bomb is stopped early."""
    packed, unpacked = io.BytesIO(data), io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=packed) as stream:
            while piece := stream.read(_PIECE):
                unpacked.write(piece)
                limit = limits.unpacked_limit(packed.tell(), limits.FILE_BYTES)
                what = f"unpacked bytes for {packed.tell():,} packed ones"
                limits.enforce(path, unpacked.tell(), limit, what, "unpack or split it")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(Notice("unreadable file", f"damaged gzip ({error}): export it again", file=path)) from None
    return unpacked.getvalue()


def decode(path: str, data: bytes, settings: Settings | None = None) -> Decoded:
    if encoding := _wide_encoding(data):
        return Decoded(_recode(path, data, encoding), encoding.upper())
    data = data.removeprefix(codecs.BOM_UTF8)
    if _is_utf8(data):
        return Decoded(data, "UTF-8")
    if setting := settings and settings.reading.encoding:
        return Decoded(_recode(path, data, setting), setting)

    sample = _sample(data)
    if _mostly_utf8(sample):
        encoding, utf8 = "UTF-8 with stray cp1252 bytes", _repair_stray_bytes(data)
    else:
        encoding = code_page(sample, settings)
        utf8 = _recode(path, data, encoding)
    example = _sample(utf8).split(b"\n")[0].decode(errors="ignore")
    message = (
        f"it is not UTF-8 and was read as {encoding}, which gives {example!r}. "
        "If that is garbled, save it as UTF-8 or set encoding under [reading]"
    )
    return Decoded(utf8, encoding, Notice("guessed encoding", message, "warning", path))


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each Latin letter.
    even, odd = data[0:200:2], data[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _PIECE):
            decoder.decode(data[start : start + _PIECE], final=start + _PIECE >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _recode(path: str, data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).removeprefix("\ufeff").encode()
    except UnicodeError:
        message = f"it is not text in UTF-8 or {encoding}: save it as UTF-8, or set encoding under [reading]"
        raise InputError(Notice("unreadable file", message, file=path)) from None


def _sample(data: bytes) -> bytes:
    """Words that are not ASCII, one to a line: digits and separators would only dilute the evidence."""
    first = re.search(rb"[\x80-\xff]", data)
    start = max(0, first.start() - 20) if first else 0
    return b"\n".join(dict.fromkeys(_WORD_WITH_HIGH_BYTE.findall(data, start, start + _SAMPLE_BYTES)))


def _mostly_utf8(sample: bytes) -> bool:
    words = sample.split(b"\n")
    return 2 * sum(map(_is_utf8, words)) >= len(words)


def _repair_stray_bytes(data: bytes) -> bytes:
    def as_cp1252(stray: re.Match[str]) -> str:
        return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")

    return re.sub("[\udc80-\udcff]+", as_cp1252, data.decode(errors="surrogateescape")).encode()


_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950", "cp850", "mac_roman"]
# The locales, languages and currencies that point to each.
_LOCAL = {
    "cp1250": "pl cs sk hu ro hr sl bs sq sr_Latn PLN CZK HUF RON BAM",
    "cp1251": "ru uk be bg mk sr RUB UAH BYN BGN MKD",
    "cp1253": "el",
    "cp1254": "tr TRY",
    "cp1255": "he ILS",
    "cp1256": "ar fa ur",
    "cp1257": "lt lv et",
    "cp874": "th THB",
    "cp932": "ja JPY",
    "gb18030": "zh CNY",
    "cp949": "ko KRW",
    "cp950": "zh_Hant zh_TW zh_HK TWD",
}
_PAGE_OF = {name: page for page, names in _LOCAL.items() for name in names.split()}
# The letters beyond ASCII of the main languages that are written in each Latin code page.
_ALPHABETS = {
    "cp1252": "àâæçéèêëîïôœùûüÿ äöüß áéíñóúü àèéìòù áàâãçéêíóôõú æøåé åäöé áðéíóúýþæö äöõüšž",
    "cp1250": "čćđšž áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž ąćęłńóśźż ăâîşţ",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž",
    "cp1254": "çğıöşüİ",
}
_RARE_IN_THE_WEST = re.compile("[šžðþý]", re.IGNORECASE)
# What other scripts look like in cp1252: long runs of accents, or a symbol inside a word.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\x00-\x7f\xa0]{5}|[^\W\d][\x81-\x9f¡-¬¯-³µ¶¸¹»-¿ˆ˜†‡‰‚„ƒŸ][^\W\d]|\ufffd")


def code_page(sample: bytes, settings: Settings | None) -> str:
    """`sample` has the words that are not ASCII, one to a line. A short file says less than the settings do."""
    if settings:
        parts = settings.feeds.locale.split("_")
        names = ("_".join(parts[:2]), parts[0], settings.currency)
        local = next((_PAGE_OF[name] for name in names if name in _PAGE_OF), None)
        if local and "\ufffd" not in sample.decode(local, errors="replace"):
            return local
    western = sample.decode("cp1252", errors="replace")
    if 10 * len(_RARE_IN_THE_WEST.findall(western)) > western.count("\n"):
        fits = {page: _fit(sample.decode(page, errors="replace"), alphabets) for page, alphabets in _ALPHABETS.items()}
        if re.search(r"\wþ", western, re.IGNORECASE):
            del fits["cp1252"]  # Icelandic begins words with it, and inside one it is a Turkish or Baltic letter.
        if fits[best := max(fits, key=fits.__getitem__)] >= 0.9:
            return best
    if not _NOT_WESTERN.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes  # Slow to import, and seldom needed.

    found = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5).best()
    return found.encoding if found else "cp1252"


def _fit(text: str, alphabets: str) -> float:
    """The largest share of a text's characters beyond ASCII that one alphabet holds."""
    counts = Counter(char for char in text if not char.isascii() and char not in "€°–’\xa0")
    held = (sum(counts[char] for char in set(letters + letters.upper())) for letters in alphabets.split())
    return max(held) / max(1, counts.total())
