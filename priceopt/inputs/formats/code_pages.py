"""Which legacy code page a file is in, from where the chain trades and from the words that each would give."""

import re
from collections import Counter

from priceopt.settings import Settings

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
