"""Names that need the user's font. Each glyph of the test's font is a bar whose height names it."""

import io

import numpy as np
import pytest
from fontTools.feaLib.builder import addOpenTypeFeaturesFromString
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen

from priceopt.errors import InputError
from priceopt.feeds import render_feeds, tag_notices
from priceopt.settings.feeds import FeedSettings
from priceopt.storage import Root
from tests.feeds.batches import batch, csv_rows, pdf_images, pdf_text, render, zpl_images

LETTERS = {"alef": "א", "bet": "ב", "beh": "ب", "milk": "乳", "nonu": "น", "saraaa": "า", "nikhahit": "ํ", "saraam": "ำ"}
BARS = ["alef", "bet", "beh.init", "beh.medi", "beh.fina", "beh", "milk", "nonu", "saraaa"]
JOINING = "languagesystem arab dflt;" + "".join(
    f"feature {form} {{ sub beh by beh.{form}; }} {form};" for form in ("init", "medi", "fina")
)


@pytest.fixture(scope="module")
def font(tmp_path_factory):
    names, glyphs = [".notdef", *BARS, "nikhahit", "saraam"], {}
    for name in names:
        pen = TTGlyphPen(None)
        if name in BARS:
            height = 100 * (BARS.index(name) + 1)
            pen.moveTo((200, 0))
            for point in ((200, height), (800, height), (800, 0)):
                pen.lineTo(point)
            pen.closePath()
        glyphs[name] = pen.glyph()
    builder = FontBuilder(1000)
    builder.setupGlyphOrder(names)
    builder.setupCharacterMap({ord(char): name for name, char in LETTERS.items()})
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics({name: (1000, 200) if name in BARS else (0, 0) for name in names})
    builder.setupHorizontalHeader()
    addOpenTypeFeaturesFromString(builder.font, JOINING)
    saved, path = io.BytesIO(), tmp_path_factory.mktemp("fonts") / "bars.ttf"
    builder.save(saved)
    path.write_bytes(saved.getvalue())
    return path


def ink_above_the_price(name, format, font):
    """At 600 dpi, for a tag of the size that it is designed at."""
    size = {"width_mm": 54, "height_mm": 32}
    data = render(
        batch({"description": name}, currency="USD"), format, font=str(font), pdf=size, zpl=size | {"dpi": 600}
    )
    if format == "zpl":
        return np.asarray(zpl_images(data, 600)[0])[:240] < 128
    page = np.asarray(pdf_images(data, 600)[0])
    left, top = (round(600 / 25.4 * margin) for margin in ((210 - 3 * 54) / 2, (297 - 8 * 32) / 2))
    return page[top + 5 : top + 240, left + 5 : left + 1270] < 128


def marks(ink):
    """From left to right, each bar's name, or ? for any other shape. A name of one line has letters of 4 mm."""
    heights = ink.sum(axis=0)
    edges = np.flatnonzero(np.diff(np.r_[0, heights > 0, 0])).reshape(-1, 2)
    tenth = 0.4 * 600 / 25.4
    return [
        BARS[round(np.median(heights[start:end]) / tenth) - 1] if abs(end - start - 6 * tenth) < 3 else "?"
        for start, end in edges
    ]


@pytest.mark.parametrize("format", ["pdf", "zpl"])
@pytest.mark.parametrize(
    ("name", "from_the_left"),
    [
        ("אבב", ["bet", "bet", "alef"]),
        ("ببب ب", ["beh", "beh.fina", "beh.medi", "beh.init"]),
        ("ب\u200cب", ["beh", "beh"]),
        ("I א 乳น ב", ["bet", "milk", "nonu", "alef", "?"]),
        ("乳 I นำ", ["milk", "?", "nonu", "saraaa"]),  # Shaping splits the Thai vowel in two.
    ],
)
def test_letters_are_shaped_and_in_the_right_order(font, format, name, from_the_left):
    assert marks(ink_above_the_price(name, format, font)) == from_the_left


@pytest.mark.parametrize("format", ["pdf", "zpl"])
def test_a_name_without_spaces_wraps_at_full_size(font, format):
    ink = ink_above_the_price("乳" * 20, format, font)
    assert marks(ink[:130]) + marks(ink[130:]) == ["milk"] * 20


def test_a_font_in_the_root_silences_the_warning_and_the_sheet_can_be_searched(font):
    tags, root = batch({"description": "乳น"}), Root.at(font.parent)
    settings = FeedSettings(formats=["pdf"], font=font.name)
    assert tag_notices(tags.tags, settings, root=root) == []
    first, second = (next(render_feeds(tags, settings, root)).data for _ in range(2))
    assert ("乳น" in pdf_text(first), first == second) == (True, True)
    assert "'水'" in tag_notices(batch({"description": "乳水"}).tags, settings, root=root)[0].message


@pytest.mark.parametrize("name", ["missing.ttf", "notes.txt"])
def test_a_font_that_is_none_is_refused(tmp_path, name):
    (tmp_path / "notes.txt").write_text("no font")
    with pytest.raises(InputError, match=r"feeds\.font names"):
        next(render_feeds(batch({}), FeedSettings(formats=["zpl"], font=name), Root.at(tmp_path)))


def test_a_csv_feed_in_a_narrow_encoding_leaves_out_what_it_cannot_respell():
    tags = batch({"description": "Молоко חלב 1L"})
    assert csv_rows(render(tags, "csv", csv={"encoding": "ascii"}))[0]["description"] == "Moloko 1L"
