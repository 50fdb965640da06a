"""Users' text, made fit for a line of a file or a tag."""

import html
import re
import unicodedata
from collections.abc import Callable

from anyascii import anyascii

_MARKUP = re.compile(r"</?(?:p|br|b|i|u|em|strong|span|div|ul|ol|li|h[1-6]|a|font|img|sup|sub)(?:\s[^<>]*)?/?>", re.I)
_ENTITY = re.compile(r"&(?:[a-zA-Z]{2,8}|#[0-9]{2,5}|#x[0-9a-fA-F]{2,4});")
# In Persian and in the scripts of India, these two change the shapes of the letters around them.
_JOINERS = "\u200c\u200d"
_RESPELLABLE = re.compile("(FULLWIDTH )?(LATIN|GREEK|CYRILLIC|COMBINING|MODIFIER|MICRO|MASCULINE|FEMININE|SCRIPT)")


def one_line(text: str | None) -> str:
    """With accents composed, single spaces for any white space, and no control or invisible characters."""
    spaced = " ".join(unicodedata.normalize("NFC", text or "").split())
    if spaced.isprintable():
        return spaced
    kept = (
        char
        for before, char in zip(f" {spaced}", spaced, strict=False)
        if unicodedata.category(char) not in ("Cc", "Cf") or (char in _JOINERS and "\u0600" <= before <= "\u0dff")
    )
    return " ".join("".join(kept).split())


def without_markup(text: str | None) -> str:
    """On one line, and without the HTML of a web shop."""
    if text and ("<" in text or "&" in text):
        text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), _MARKUP.sub(" ", text))
    return one_line(text)


def respell(text: str, available: Callable[[str], bool]) -> str:
    """Put the nearest ASCII in place of each character that is not available, and leave out words that have none.

    Letter by letter, Arabic, Hebrew, Thai or Japanese comes out as nonsense. A few letters that are left mean nothing.
    """
    if text.isascii():
        return text
    words = text.split(" ")
    kept = [word for word in words if all(available(char) or can_respell(char) for char in word)]
    spelt = " ".join(
        filter(None, ("".join(char if available(char) else _nearest(char) for char in word) for word in kept))
    )
    return spelt if len(kept) == len(words) or re.search(r"[^\W\d]{3}", spelt) else ""


def can_respell(char: str) -> bool:
    return unicodedata.category(char)[0] not in "LM" or bool(_RESPELLABLE.match(unicodedata.name(char, "")))


def _nearest(char: str) -> str:
    spelt = anyascii(char)
    return "" if len(spelt) > 2 and spelt[0] == spelt[-1] == ":" else spelt or "?"  # An emoji gets its name in colons.


def is_right_to_left(text: str) -> bool:
    """A name with any Arabic or Hebrew in it is, even where it begins with a brand in Latin letters."""
    return not text.isascii() and any(unicodedata.bidirectional(char) in ("R", "AL") for char in text)


def can_encode(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeError:
        return False
    return True
