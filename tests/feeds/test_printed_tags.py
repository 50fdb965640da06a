import re
from itertools import combinations

import pypdfium2
import pytest
import zplkit.parse
from hypothesis import example, given, settings
from hypothesis import strategies as st
from PIL import ImageOps
from reportlab.pdfbase.ttfonts import TTFontFile

from priceopt.feeds import font, tag_notices
from priceopt.settings.feeds import FeedSettings
from tests.feeds.batches import batch, pdf_text, render, scan, words, zpl_images

WINE = {"description": "Rioja", "brand": "Alba", "gtin": "4006381333931", "size": 0.75, "unit": "l", "price": 1048}
LONG = "Organic free range corn fed chicken breast fillets with lemon, thyme and cracked black pepper, family pack"
CROWDED = [
    WINE | {"description": LONG, "brand": LONG, "sku": "W" * 60},
    WINE | {"description": "W" * 400, "price": 123456789, "size": 0.001},
    WINE | {"description": "Jumpy gypsy piggy jelly, gypsy piggy jelly gypsy", "price": 99},
    WINE | {"description": "Щи Жигулёвские шашлычные " * 3, "price": 1},
    WINE | {"description": LONG, "deposit": 25, "drained_size": 0.5, "plu": "94011", "price": 199},
]


@pytest.mark.parametrize("format", ["pdf", "zpl"])
class TestWording:
    @pytest.mark.parametrize(
        ("currency", "locale", "expected"),
        [
            ("EUR", "en", ["Rioja", "Alba", "10.48", "0.75 L", "1 L = €13.97", "Dec 21, 2026"]),
            ("EUR", "de-DE", ["10,48", "0,75 L", "1 L = 13,97 €", "21.12.2026"]),
            ("JPY", "ja_JP", ["1,048", "1 L = ¥1,397", "2026/12/21"]),
            ("KWD", "en", ["1.048", "1 L = KWD 1.397"]),
            ("THB", "th_TH", ["1 L = THB 13.97", "2026-12-21"]),  # The font has no Thai.
        ],
    )
    def test_amounts_and_dates_follow_the_locale(self, format, currency, locale, expected):
        text = words(batch(WINE, currency=currency), format, locale=locale)
        assert [piece for piece in expected if piece not in text] == []

    def test_whole_yen_have_no_decimals_and_the_old_price_is_not_shown(self, format):
        text = words(batch({"price": 298, "previous_price": 348}, currency="JPY"), format)
        assert "298" in text
        assert "298." not in text
        assert "348" not in text

    def test_units_can_be_renamed(self, format):
        tags = batch({"size": 6, "unit": "piece"})
        assert "1 Stück = €0.33" in words(tags, format, unit_names={"piece": "Stück"})

    @pytest.mark.parametrize("name", [LONG, "Tea ^XZ~JR", "_5E <x> =1+1", "(a) Tj ET Q", "Crème brûlée"])
    def test_names_print_whole_and_as_text(self, format, name):
        assert name in words(batch({"description": name}), format)

    @pytest.mark.parametrize(
        ("name", "shown"), [("Tea チャイ", "Tea 1.99"), ("北海道牛乳 1L", "A7 1.99"), ("น้ำปลา", "A7 1.99")]
    )
    def test_words_without_glyphs_are_left_out_and_reported(self, format, name, shown):
        tags = batch({"sku": "A7", "description": name})
        assert words(tags, format).replace("€ ", "").startswith(shown)
        (notice,) = tag_notices(tags.tags, FeedSettings(formats=[format]))
        assert (notice.kind, notice.column) == ("unprintable text", "description")
        assert tag_notices(tags.tags, FeedSettings(formats=["csv"])) == []


@pytest.mark.parametrize("name", ["Żółć ğış phở", "Γιαούρτι στραγγιστό", "Їжак молоко", "Cafe\u0301 noir \\&"])
def test_accents_greek_and_cyrillic_print(name):
    tags = batch({"description": name}, currency="USD")
    assert tag_notices(tags.tags) == []
    assert name.replace("e\u0301", "é") in words(tags, "pdf")
    # As a graphic, which needs no font in the printer.
    (label,) = zpl_images(render(tags, "zpl"))
    left, _, right, _ = ImageOps.invert(label.crop((0, 0, label.width, 60))).getbbox()
    assert right - left > 100


def test_missing_glyphs_are_those_that_the_fonts_do_not_map():
    mapped = set(TTFontFile(font.BOLD).charToGlyph) & set(TTFontFile(font.REGULAR).charToGlyph)
    sample = [chr(code) for code in range(0xA1, 0x3100, 7) if chr(code).isprintable()]
    assert [char for char in sample if font.has_glyph(char) != (ord(char) in mapped)] == []


@settings(derandomize=True, deadline=None, database=None, max_examples=80)
@given(st.text(st.sampled_from("^~_\\,\x02\x03\x0f\x10\x1e\n XZJRFSж")) | st.text())
def test_no_text_becomes_a_printer_command(text):
    data = render(batch({"sku": text or "A", "description": text, "brand": f"B{text}"}), "zpl")
    commands = [bytes(element)[:3].decode() for element in zplkit.parse.parse(data).elements]
    assert (commands[0], commands[-1]) == ("^XA", "^XZ")
    assert set(commands[1:-1]) <= {"^CI", "^PW", "^LL", "^LH", "^FT", "^A0", "^FH", "^FD", "^FS", "^FX", "^FO", "^GF"}


@settings(derandomize=True, deadline=None, database=None, max_examples=30)
@given(st.text(min_size=1))
@example("\u0301")  # An accent alone has no width.
def test_no_text_keeps_a_price_off_a_sheet(text):
    assert "1.99" in words(batch({"sku": text, "description": text[::-1], "brand": f"{text}B"}, region=text), "pdf")


@pytest.mark.parametrize(("width", "height"), [(65, 38), (50, 30), (150, 30), (50, 110)])
@pytest.mark.parametrize("row", CROWDED)
def test_nothing_overlaps_or_leaves_a_pdf_tag(row, width, height):
    data = render(batch(row), "pdf", pdf={"width_mm": width, "height_mm": height}, locale="de")
    page = pypdfium2.PdfDocument(data)[0]
    outline, *shapes = [shape.get_bounds() for shape in page.get_objects([pypdfium2.raw.FPDF_PAGEOBJ_PATH])]
    *texts, _caption = [text.get_bounds() for text in page.get_objects([pypdfium2.raw.FPDF_PAGEOBJ_TEXT])]
    for left, bottom, right, top in shapes + texts:
        assert outline[0] < left < right < outline[2]
        assert outline[1] < bottom < top < outline[3]
    for a, b in combinations(texts, 2):
        assert min(a[2], b[2]) <= max(a[0], b[0]) or min(a[3], b[3]) <= max(a[1], b[1])


def test_crowded_labels_keep_their_margins_and_scan():
    data = render(batch(*CROWDED, currency="USD"), "zpl").replace("·".encode(), b".")
    for label in zpl_images(data):
        left, top, right, bottom = ImageOps.invert(label).getbbox()
        assert min(left, top, label.width - right, label.height - bottom) >= 6
        assert scan(label) == ["04006381333931"]


@pytest.mark.parametrize(("paper", "points", "pages"), [("A4", (595.3, 841.9), 2), ("Letter", (612, 792), 3)])
def test_sheets_have_their_paper_size_and_every_tag_once_in_order(paper, points, pages):
    data = render(batch(*[WINE] * 42), "pdf", pdf={"paper": paper})
    assert [page.get_size() for page in pypdfium2.PdfDocument(data)] == [pytest.approx(points, abs=0.1)] * pages
    assert re.findall(r"S[0-9]{4}", pdf_text(data)) == [f"S{index:04d}" for index in range(42)]
    assert f"{pages}/{pages} · 2026-W52 r1 · North" in pdf_text(data)
