"""Labels for Zebra printers.

Lines are broken and placed here, not with ^FB: a field block prints what overflows on top of its last line, and
reads backslashes in the text as commands.
"""

import base64
import binascii
import re
import unicodedata
import zlib
from collections.abc import Sequence
from functools import cache, lru_cache

from PIL import Image, ImageDraw

from priceopt.feeds.font import Fonts, bold_at
from priceopt.feeds.layout import Barcode, Frame, Layout, Mark, Text
from priceopt.feeds.text import can_encode
from priceopt.feeds.wording import Wording
from priceopt.settings.feeds import ZplFeed

# The widths of the printer's scalable font 0, as shares of its size, rounded up. Other characters count as "n" or "N".
_WIDTHS = {
    char: width
    for width, chars in {
        0.26: "ijl",
        0.30: " !'(),./:;I[]`ft·",
        0.39: "rz",
        0.45: "?Jcksvxy",
        0.50: '"#$*0123456789L\\aeo€£¥',
        0.56: "ABCKOPQSVXY",
        0.67: "w",
        0.76: "Mmæœжмфшщыю",
        0.91: "%+-=@WÆŒ×÷±¬¼½¾ЖМФШЩЫЮ",
        1.00: "<>~©®™…—‰",
    }.items()
    for char in chars
}
_BARCODES = {8: "^B8", 12: "^BU", 13: "^BE"}


def zpl_layout(settings: ZplFeed, fonts: Fonts) -> Layout:
    def measure(text: str, bold: bool) -> float:
        line = fonts.shaped(text, True)
        return _measure(text) if line is None else line.width

    return Layout(settings.width_mm, settings.height_mm, measure, 25.4 / settings.dpi)


def render_zpl(tags: Sequence[Wording], settings: ZplFeed, fonts: Fonts) -> bytes:
    layout = zpl_layout(settings, fonts)
    dot = layout.dot
    # Printers remember these from job to job, so each label sets them and can be sent on its own.
    start = f"^XA^CI28^PW{round(layout.width / dot)}^LL{round(layout.height / dot)}^LH0,0"
    labels = ("\n".join([start, *(_field(mark, dot, fonts) for mark in layout.marks(tag)), "^XZ\n"]) for tag in tags)
    return "".join(labels).encode()


def _field(mark: Mark, dot: float, fonts: Fonts) -> str:
    match mark:
        case Frame(x, y, width, height):
            line = round(0.25 / dot)
            return f"^FO{round(x / dot)},{round(y / dot)}^GB{round(width / dot)},{round(height / dot)},{line}^FS"
        case Barcode(digits, x, y, height, module):
            # The printer adds the check digit, and silently pads or cuts data of any other length.
            symbol = f"^BY{round(module / dot)}{_BARCODES[len(digits)]}N,{round(height / dot)},Y,N"
            return f"^FO{round(x / dot)},{round(y / dot)}{symbol}^FD{digits[:-1]}^FS"
        case Text(text, x, baseline, size, _, backwards):
            return _text(text, round(x / dot), round(baseline / dot), max(10, int(size / dot)), backwards, fonts)


@lru_cache(maxsize=4096)
def _text(text: str, x: int, baseline: int, size: int, right_to_left: bool, fonts: Fonts) -> str:
    # ^ and ~ start commands, and _ starts these escapes.
    escaped = re.sub(r"[\^~_]", lambda char: f"_{ord(char[0]):02X}", text)
    if can_encode(text, "cp1252") and "\\" not in text:
        return f"^FT{x},{baseline}^A0N,{size},{size}^FH^FD{escaped}^FS"
    # Font 0 shows a backslash as ¢, and what it holds beyond Western Europe depends on the printer, which leaves a
    # blank for what it lacks. The comment keeps the file searchable.
    if line := fonts.shaped(text, True, right_to_left):
        from priceopt.feeds.shaping import coverage

        above = min(baseline, size + size // 3)  # Thai stacks marks above its letters.
        image = Image.fromarray(coverage(line, size, above, size // 2) >= 0.4)
        return f"^FX{escaped}^FS^FO{x},{baseline - above}{_graphic(image)}^FS"
    return f"^FX{escaped}^FS^FO{x},{max(0, baseline - size)}{_graphic(_in_roboto(text, size))}^FS"


def _in_roboto(text: str, size: int) -> Image.Image:
    """The text as an image with its baseline `size` dots down, as wide as it would be in font 0."""
    font, height = bold_at(size), size + size // 3
    drawn = Image.new("L", (int(font.getlength(text)) + 2, height))
    ImageDraw.Draw(drawn).text((0, size), text, 255, font, "ls")
    width = max(1, min(drawn.width, round(size * _measure(text))))
    return drawn.resize((width, height)).convert("1", dither=Image.Dither.NONE)


def _graphic(image: Image.Image) -> str:
    bits, height = image.tobytes(), image.height
    data = base64.b64encode(zlib.compress(bits))
    return f"^GFA,{len(bits)},{len(bits)},{len(bits) // height},:Z64:{data.decode()}:{binascii.crc_hqx(data, 0):04X}"


def _measure(text: str) -> float:
    """Font 0 has one weight."""
    return sum(map(_width, text))


@cache
def _width(char: str) -> float:
    letter = unicodedata.normalize("NFD", char)[0]
    return _WIDTHS.get(letter, 0.62 if letter.isupper() else 0.51)
