"""A line in any script to placed outlines: the Unicode bidirectional algorithm orders it, and HarfBuzz shapes it.

Outlines serve PDF and ZPL alike, whatever the kind of font. Lengths are for text of size 1, with y upwards.
"""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np
import uharfbuzz as hb
from bidi import algorithm as bidi

from priceopt.arrays import Floats
from priceopt.errors import InputError, Notice

_CURVE_STEPS = np.linspace(0, 1, 7)[1:, None]
"""A curve becomes six straight pieces, which no printer can tell from it at the size of a tag's letters."""


@dataclass(frozen=True, eq=False)
class Glyph:
    contours: list[Floats]
    """Closed polygons of shape (points, 2), filled by the non-zero winding rule."""


@dataclass(frozen=True)
class Line:
    glyphs: list[tuple[Glyph, float, float]]
    """From left to right, each with its origin."""
    width: float


class Shaper:
    def __init__(self, regular: bytes, bold: bytes, files: Sequence[tuple[str, bytes]]) -> None:
        faces = [_face(path, data) for path, data in files]
        self._fonts = {
            heavy: [_font(face, 700 if heavy else 400) for face in (hb.Face(first), *faces)]
            for heavy, first in ((False, regular), (True, bold))
        }
        self.line = lru_cache(maxsize=4096)(self._line)
        self._glyph = lru_cache(maxsize=None)(_outline)

    def has_glyph(self, char: str) -> bool:
        return any(font.get_nominal_glyph(ord(char)) for font in self._fonts[True])

    def _line(self, text: str, bold: bool, right_to_left: bool) -> Line:
        glyphs, x = [], 0.0
        for run, font, backwards in _runs(text, self._fonts[bold], right_to_left):
            buffer = hb.Buffer()
            buffer.add_str(run)
            # Left to itself, HarfBuzz takes the language of the machine.
            buffer.direction, buffer.language = "rtl" if backwards else "ltr", "und"
            buffer.guess_segment_properties()
            hb.shape(font, buffer)
            em = font.face.upem
            for info, place in zip(buffer.glyph_infos, buffer.glyph_positions, strict=True):
                glyphs.append((self._glyph(font, info.codepoint), x + place.x_offset / em, place.y_offset / em))
                x += place.x_advance / em
        return Line([placed for placed in glyphs if placed[0].contours], x)


def _face(path: str, data: bytes) -> hb.Face:
    face = hb.Face(data)
    if not face.unicodes or not {"glyf", "CFF ", "CFF2"} & set(face.table_tags):
        message = f"feeds.font names {path!r}, which is no font with outlines: give a .ttf, .otf or .ttc file"
        raise InputError(Notice("bad font", message))
    return face


def _font(face: hb.Face, weight: int) -> hb.Font:
    font = hb.Font(face)
    font.set_variations({"wght": weight})  # A font of one weight ignores it.
    return font


def _runs(text: str, fonts: list[hb.Font], right_to_left: bool) -> Iterator[tuple[str, hb.Font, bool]]:
    """From left to right, the stretches of one font and direction, each in the order in which it is written."""
    chosen: list[hb.Font] = []
    for char in text:
        # A mark or a joiner belongs with its letter.
        attached = chosen[-1:] if unicodedata.category(char) in ("Mn", "Mc", "Cf") else []
        chosen.append(
            next((font for font in (*attached, *fonts) if font.get_nominal_glyph(ord(char))), (attached or fonts)[0])
        )
    for (level, font), run in groupby(_visual_order(text, right_to_left), lambda at: (at[1], chosen[at[0]])):
        yield "".join(text[index] for index, _ in sorted(run)), font, bool(level % 2)


def _visual_order(text: str, right_to_left: bool) -> list[tuple[int, int]]:
    """Each character's index and embedding level."""
    storage = bidi.get_empty_storage() | {"base_level": int(right_to_left), "base_dir": "LR"[right_to_left]}
    # The algorithm drops joiners, so it is shown a mark in their place.
    bidi.get_embedding_levels(
        "".join("\u0300" if unicodedata.category(char) == "Cf" else char for char in text), storage
    )
    for index, entry in enumerate(storage["chars"]):
        entry["index"] = index
    steps = (bidi.resolve_weak_types, bidi.resolve_neutral_types, bidi.resolve_implicit_levels)
    for step in (bidi.explicit_embed_and_overrides, *steps, bidi.reorder_resolved_levels):
        step(storage, False)
    return [(entry["index"], entry["level"]) for entry in storage["chars"]]


def _outline(font: hb.Font, glyph: int) -> Glyph:
    contours: list[list[Floats]] = []

    def curve_to(*arguments: float) -> None:
        points = [contours[-1][-1], *np.reshape(arguments[:-1], (-1, 2))]
        while len(points) > 1:  # De Casteljau's algorithm.
            points = [start + _CURVE_STEPS * (end - start) for start, end in pairwise(points)]
        contours[-1].extend(points[0])

    pen = hb.DrawFuncs()
    pen.set_move_to_func(lambda x, y, _: contours.append([np.array([x, y])]))
    pen.set_line_to_func(lambda x, y, _: contours[-1].append(np.array([x, y])))
    pen.set_quadratic_to_func(curve_to)
    pen.set_cubic_to_func(curve_to)
    font.draw_glyph(glyph, pen, None)
    return Glyph([np.array(points) / font.face.upem for points in contours])


def coverage(line: Line, size: int, above: int, below: int) -> Floats:
    """How much of each pixel a line covers at `size` pixels, with `above` and `below` rows around its baseline."""
    fine = 4
    height, width = (above + below) * fine, (int(line.width * size) + 2) * fine
    winding = np.zeros((height, width + 1), np.int32)
    rows = np.arange(height)[:, None] + 0.5
    for glyph, x, y in line.glyphs:
        for contour in glyph.contours:
            x0, y0 = (contour[:, 0] + x) * size * fine, (above - (contour[:, 1] + y) * size) * fine
            x1, y1 = np.roll(x0, -1), np.roll(y0, -1)
            row, edge = np.nonzero((y0 <= rows) != (y1 <= rows))
            crossing = x0[edge] + (row + 0.5 - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
            np.add.at(
                winding, (row, np.clip(np.rint(crossing), 0, width).astype(np.intp)), np.where(y1 > y0, 1, -1)[edge]
            )
    inside = winding.cumsum(axis=1)[:, :-1] != 0
    return np.asarray(inside.reshape(height // fine, fine, width // fine, fine).mean(axis=(1, 3)))
