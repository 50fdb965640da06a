"""The fonts of printed tags: Roboto for the Latin, Greek and Cyrillic scripts, and the user's own for others."""

from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from font_roboto import font_files

from priceopt.errors import InputError, Notice
from priceopt.feeds.text import one_line, respell
from priceopt.settings.feeds import FeedSettings
from priceopt.storage import Root

if TYPE_CHECKING:
    from PIL.ImageFont import FreeTypeFont

    from priceopt.feeds.shaping import Line

REGULAR: str = font_files["Roboto"]
BOLD: str = font_files["RobotoBold"]


class Fonts:
    """Each character comes from the first font that has it, beginning with Roboto."""

    def __init__(self, files: Sequence[tuple[str, bytes]] = ()) -> None:
        self._shaper = None
        if files:
            from priceopt.feeds.shaping import Shaper  # Most shops need no more than Roboto.

            self._shaper = Shaper(Path(REGULAR).read_bytes(), Path(BOLD).read_bytes(), files)

    def has_glyph(self, char: str) -> bool:
        return has_glyph(char) or (self._shaper is not None and self._shaper.has_glyph(char))

    def printable(self, text: str) -> str:
        """The text as a tag can show it."""
        return respell(one_line(text), self.has_glyph)

    def shaped(self, text: str, bold: bool, right_to_left: bool = False) -> "Line | None":
        """The outlines of a printable text; None if Roboto alone sets it, letter after letter."""
        if self._shaper is None or text.isascii() or all(map(has_glyph, text)):
            return None
        return self._shaper.line(text, bold, right_to_left)


def read_fonts(settings: FeedSettings, root: Root | None) -> Fonts:
    """A relative path lies in the root."""
    files = []
    for path in settings.font if settings.prints_tags else ():
        try:
            files.append(
                (path, Path(path).read_bytes() if root is None or Path(path).is_absolute() else root.read(path))
            )
        except OSError as error:
            advice = "give a path in the root, or one that every worker has"
            message = f"feeds.font names {path!r}, which cannot be read ({error.strerror or 'no such file'}): {advice}"
            raise InputError(Notice("bad font", message)) from None
    return _fonts(tuple(files))


@lru_cache(maxsize=1)
def _fonts(files: tuple[tuple[str, bytes], ...]) -> Fonts:
    return Fonts(files)


@cache
def has_glyph(char: str) -> bool:
    """In Roboto."""
    # Pillow does not show a font's character map, but draws all that is missing from it as it draws a non-character.
    return char.isascii() or _drawn(char) != _drawn("\uffff")


@cache
def bold_at(pixels: int) -> "FreeTypeFont":
    from PIL import ImageFont  # Not needed for CSV.

    # The basic engine is in every build of Pillow, so that all machines space letters alike.
    return ImageFont.truetype(BOLD, pixels, layout_engine=ImageFont.Layout.BASIC)


def _drawn(char: str) -> tuple[float, bytes]:
    font = bold_at(24)
    return font.getlength(char), bytes(font.getmask(char))
