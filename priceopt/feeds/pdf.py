"""Sheets of tags for an office printer, with their barcodes."""

import io
import re
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from reportlab import rl_config
from reportlab.lib.pagesizes import A4, LETTER
from reportlab.lib.rl_accel import fp_str
from reportlab.lib.units import mm
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen.canvas import Canvas

from priceopt.feeds import font
from priceopt.feeds.font import Fonts
from priceopt.feeds.layout import Barcode, Frame, Layout, Mark, Text
from priceopt.feeds.wording import Wording
from priceopt.settings.feeds import PdfFeed

if TYPE_CHECKING:
    from priceopt.feeds.shaping import Glyph, Line

_PAPERS = {"A4": A4, "Letter": LETTER}
# In millimetres. Office printers leave up to 6 blank; above and below the tags there is also room for a caption.
_SIDE_MARGIN, _END_MARGIN = 6, 11
_DOT = 25.4 / 1200

_FONTS = {False: TTFont("TagRegular", font.REGULAR), True: TTFont("TagBold", font.BOLD)}
for _font in _FONTS.values():
    pdfmetrics.registerFont(_font)
# ASCII85 makes files a quarter larger and is slow, and ReportLab has no switch for one document.
rl_config.useA85 = False
# All documents read their glyphs through one file position in each font.
_ONE_AT_A_TIME = threading.Lock()
_ESCAPES = {code: f"\\{code:03o}" for code in (*range(32), *range(127, 256))} | {ord(c): f"\\{c}" for c in "()\\"}
_number = lru_cache(maxsize=4096)(fp_str)


def pdf_layout(settings: PdfFeed, fonts: Fonts) -> Layout:
    def measure(text: str, bold: bool) -> float:
        line = fonts.shaped(text, bold)
        return _measure(text, bold) if line is None else line.width

    return Layout(settings.width_mm, settings.height_mm, measure, _DOT)


def render_pdf(tags: Sequence[Wording], caption: str, settings: PdfFeed, fonts: Fonts) -> bytes:
    layout = pdf_layout(settings, fonts)
    paper = _PAPERS[settings.paper]
    corners = _corners(layout, paper[0] / mm, paper[1] / mm)
    pages = [tags[start : start + len(corners)] for start in range(0, len(tags), len(corners))]
    out = io.BytesIO()
    with _ONE_AT_A_TIME:
        # `invariant` leaves out the time and the random id, so that the same tags give the same bytes.
        canvas = Canvas(out, paper, invariant=True, initialFontName=_FONTS[False].fontName)
        writer = _TextWriter(canvas, fonts)
        canvas.setTitle(caption)
        canvas.setAuthor("priceopt")
        canvas.setViewerPreference("PrintScaling", "None")
        for number, page in enumerate(pages, 1):
            canvas.transform(mm, 0, 0, mm, 0, paper[1])
            for tag, (x, y) in zip(page, corners, strict=False):
                _draw_tag(writer, layout, tag, x, y)
            writer.write([Text(f"{number}/{len(pages)} · {caption}", corners[0][0], corners[0][1] - 2, 2.8)])
            canvas.showPage()
        canvas.save()
    return out.getvalue()


def _corners(layout: Layout, paper_width: float, paper_height: float) -> list[tuple[float, float]]:
    """The top left corner of each tag on a page, row by row. Tags touch, so that one cut parts two."""
    columns = int((paper_width - 2 * _SIDE_MARGIN) // layout.width)
    rows = int((paper_height - 2 * _END_MARGIN) // layout.height)
    left, top = (paper_width - columns * layout.width) / 2, (paper_height - rows * layout.height) / 2
    return [
        (left + column * layout.width, top + row * layout.height) for row in range(rows) for column in range(columns)
    ]


def _draw_tag(writer: "_TextWriter", layout: Layout, tag: Wording, x: float, y: float) -> None:
    canvas = writer.canvas
    # Shapes are written as PDF operators, because ReportLab's drawing calls spend most of their time on numbers.
    canvas.addLiteral(f"q 1 0 0 1 {x:.3f} {-y:.3f} cm 0.1 w 0.6 G 0 0 {layout.width:.3f} {-layout.height:.3f} re S")
    texts = []
    for mark in layout.marks(tag):
        texts += _draw_shape(canvas, mark)
    writer.write(texts)
    canvas.addLiteral("Q")


def _draw_shape(canvas: Canvas, mark: Mark) -> list[Text]:
    """Draw a mark's lines and bars, and return its texts."""
    match mark:
        case Frame(x, y, width, height):
            canvas.addLiteral(f"0.2 w 0 G {x:.3f} {-y:.3f} {width:.3f} {-height:.3f} re S")
            return []
        case Barcode(digits, x, y, height, module):
            depths = {False: f"{-height:.3f}", True: f"{-height - 5 * module:.3f}"}
            shapes = " ".join(f"{bar.start} 0 {bar.width} {depths[bar.is_guard]} re" for bar in _bars(digits))
            canvas.addLiteral(f"q {module:.5f} 0 0 1 {x:.3f} {-y:.3f} cm {shapes} f Q")
            size, baseline = 9 * module, y + height + 8.5 * module
            return [
                Text(group, x + middle * module - size * _measure(group, False) / 2, baseline, size)
                for group, middle in _digit_groups(digits)
            ]
        case Text():
            return [mark]


@dataclass
class _TextWriter:
    canvas: Canvas
    fonts: Fonts
    _forms: dict["Glyph", str] = field(default_factory=dict)
    """Each outline is stored once in a document."""

    def write(self, texts: Iterable[Text]) -> None:
        """As ReportLab's text object would, which spends most of its time on writing the same numbers again."""
        operators = ["BT 1 0 0 1 0 0 Tm"]
        document = self.canvas._doc
        for text in texts:
            if line := self.fonts.shaped(text.text, text.bold, text.right_to_left):
                self._draw_outlines(text, line)
                continue
            face = _FONTS[text.bold]
            size = f"{_number(text.size)} Tf {_number(text.size * 1.2)} TL"
            operators.append(f"1 0 0 1 {_number(text.x)} {_number(-text.baseline)} Tm")
            for subset, codes in face.splitString(text.text, document):
                escaped = codes.decode("latin-1").translate(_ESCAPES)
                operators.append(f"{face.getSubsetInternalName(subset, document)} {size} ({escaped}) Tj")
            operators.append("T*")
        self.canvas.addLiteral(" ".join([*operators, "ET"]))

    def _draw_outlines(self, text: Text, line: "Line") -> None:
        canvas = self.canvas
        canvas.addLiteral(f"q {text.size:.4f} 0 0 {text.size:.4f} {text.x:.3f} {-text.baseline:.3f} cm")
        for glyph, x, y in line.glyphs:
            form = self._form(glyph)
            canvas.addLiteral(f"q 1 0 0 1 {x:.3f} {y:.3f} cm")
            canvas.doForm(form)
            canvas.addLiteral("Q")
        # An invisible letter as wide as the line stands for its text, so that a sheet can be searched.
        canvas.addLiteral(f"/Span <</ActualText <FEFF{text.text.encode('utf-16-be').hex()}>>> BDC")
        pen = canvas.beginText(0, 0)
        pen.setFont(_FONTS[False].fontName, 1)
        pen.setTextRenderMode(3)
        pen.setHorizScale(100 * line.width / _measure("x", False))
        pen.textOut("x")
        canvas.drawText(pen)
        canvas.addLiteral("EMC Q")

    def _form(self, glyph: "Glyph") -> str:
        if glyph not in self._forms:
            self._forms[glyph] = f"g{len(self._forms)}"
            self.canvas.beginForm(self._forms[glyph], -4, -4, 12, 4)
            for contour in glyph.contours:
                steps = (f"{x:.3f} {y:.3f} {'l' if index else 'm'}" for index, (x, y) in enumerate(contour.tolist()))
                self.canvas.addLiteral(" ".join(steps))
            self.canvas.addLiteral("f")
            self.canvas.endForm()
        return self._forms[glyph]


@lru_cache(maxsize=4096)
def _measure(text: str, bold: bool) -> float:
    return float(_FONTS[bold].stringWidth(text, 1))


# The bars of EAN-13, UPC-A and EAN-8, after the GS1 General Specifications. ReportLab's own barcode widgets build an
# object for each bar, and take longer than all the rest of a tag.
_SET_A = ["0001101", "0011001", "0010011", "0111101", "0100011", "0110001", "0101111", "0111011", "0110111", "0001011"]
_SET_C = [code.translate(str.maketrans("01", "10")) for code in _SET_A]
_SETS = {"A": _SET_A, "B": [code[::-1] for code in _SET_C]}
# An EAN-13 has no bars for its first digit, which instead chooses the sets of the next six.
_LEFT_SETS = ["AAAAAA", "AABABB", "AABBAB", "AABBBA", "ABAABB", "ABBAAB", "ABBBAA", "ABABAB", "ABABBA", "ABBABA"]


class _Bar(NamedTuple):
    """Measured in modules, the width of the thinnest bar."""

    start: int
    width: int
    is_guard: bool


def _bars(digits: str) -> list[_Bar]:
    first, drawn = (int(digits[0]), digits[1:]) if len(digits) == 13 else (0, digits)
    half = len(drawn) // 2
    left = "".join(_SETS[name][int(digit)] for name, digit in zip(_LEFT_SETS[first], drawn[:half], strict=False))
    right = "".join(_SET_C[int(digit)] for digit in drawn[half:])
    runs = re.finditer("1+|G", f"G0G{left}0G0G0{right}G0G")
    return [_Bar(run.start(), len(run[0]), run[0] == "G") for run in runs]


def _digit_groups(digits: str) -> list[tuple[str, float]]:
    """The digits under the bars, in their customary groups, each with the module at its middle."""
    if len(digits) == 8:
        return [(digits[:4], 17.5), (digits[4:], 49.5)]
    if len(digits) == 12:
        return [(digits[0], -5), (digits[1:6], 26), (digits[6:11], 69), (digits[11], 100)]
    return [(digits[0], -5), (digits[1:7], 24.5), (digits[7:], 70.5)]
