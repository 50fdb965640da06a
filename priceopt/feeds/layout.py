"""Where everything goes on a printed tag, in millimetres from its top left corner. PDF and ZPL share it."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from priceopt.feeds.text import is_right_to_left
from priceopt.feeds.wording import Wording

# The tag is designed at this size and scaled to the one that is asked for.
_WIDTH, _HEIGHT = 54, 32
_MARGIN = 2
# A name takes the first of these that holds it: the size of its letters, and the baselines of its lines.
_NAME_STYLES = [
    (4.0, [5.2, 9.2]),
    (3.5, [5.0, 8.8]),
    (3.0, [4.8, 8.2]),
    (2.5, [4.0, 6.6, 9.2]),
    (2.1, [3.2, 5.4, 7.6, 9.8]),
]
# An EAN-13 is 95 modules wide, and needs 11 blank ones before it and 7 after it. Its digits go below the bars.
_QUIET_MODULES, _BARCODE_MODULES, _DIGIT_MODULES = 11, 113, 11
_NOMINAL_MODULE = 0.33
# A line may end at a space, and after any character of Chinese or Japanese, unless what follows clings to it.
_CJK = "\u2e80-\u9fff\uf900-\ufaff\uff00-\uffef\U00020000-\U0003ffff"
_CLINGING = "、。，．）」』】！？ー・ゃゅょっァィゥェォャュョッ"
_WORD = re.compile(rf"( ?)([（「『【]?(?:[{_CJK}]|[^ {_CJK}]+)[{_CLINGING}]*)")


@dataclass(frozen=True)
class Text:
    text: str
    x: float
    baseline: float
    size: float
    bold: bool = False
    right_to_left: bool = False


@dataclass(frozen=True)
class Frame:
    x: float
    y: float
    width: float
    height: float


@dataclass(frozen=True)
class Barcode:
    digits: str
    x: float
    """Of the first bar."""
    y: float
    height: float
    module: float
    """The width of the thinnest bar."""


Mark = Text | Frame | Barcode


@dataclass(frozen=True)
class Layout:
    """Turns a tag's wording into marks for a label of this size, which a format then only has to draw."""

    width: float
    height: float
    measure: Callable[[str, bool], float]
    """The width of a text of size 1, bold or not."""
    dot: float
    """The printer's resolution. A bar that is no whole number of dots wide may not scan."""

    def marks(self, tag: Wording) -> Iterator[Mark]:
        name, price = self._name(tag.name), self._price(tag)
        yield from name
        # The brand takes the line that a short name leaves free, or else what room is left after the size.
        brand_line = len(name) == 1
        if brand_line:
            yield from self._small_print(tag.brand, self._right - self._left, 8.8)
        yield from price
        room = min(text.x for text in price) - self._left - 1.5 * self._scale
        details = [tag.size, tag.plu if tag.barcode else "", "" if brand_line else tag.brand]
        yield from self._small_print(" · ".join(filter(None, details)), room, 14.2)
        yield from self._unit_price(tag, room)
        yield from self._foot(tag)

    def holds(self, name: str) -> bool:
        """Whether a name is printed to its end."""
        return not any(line.text.endswith("...") and not name.endswith("...") for line in self._name(name))

    @property
    def _scale(self) -> float:
        return min(self.width / _WIDTH, self.height / _HEIGHT)

    @property
    def _left(self) -> float:
        return _MARGIN * self._scale

    @property
    def _right(self) -> float:
        return self.width - self._left

    def _y(self, designed: float) -> float:
        return designed * self.height / _HEIGHT

    def _name(self, name: str) -> list[Text]:
        for designed, baselines in _NAME_STYLES:
            size = designed * self._scale
            room = (self._right - self._left) / size
            lines = self._wrap(name, room)
            # Rather than break a word or leave it out, go on to smaller letters.
            if len(lines) <= len(baselines) and all(self.measure(line, True) <= room for line in lines):
                break
        else:
            lines = self._break(name, room, len(baselines))
        backwards = is_right_to_left(name)
        starts = [self._right - size * self.measure(line, True) if backwards else self._left for line in lines]
        return [
            Text(line, x, self._y(y), size, True, backwards)
            for line, x, y in zip(lines, starts, baselines, strict=False)
        ]

    def _wrap(self, text: str, room: float) -> list[str]:
        lines: list[str] = []
        free, space = 0.0, self.measure(" ", True)
        for gap, word in _WORD.findall(text):
            width = self.measure(word, True)
            if lines and len(gap) * space + width <= free:
                lines[-1] += gap + word
                free -= len(gap) * space + width
            else:
                lines.append(word)
                free = room - width
        return lines

    def _break(self, name: str, room: float, count: int) -> list[str]:
        """Fill `count` lines to the brim, whatever the words."""
        rest, full = name, []
        for _ in range(count - 1):
            full.append(self._start_of(rest, room, True))
            rest = rest[len(full[-1]) :].lstrip()
        return [line for line in (*full, self._shorten(rest, room, True)) if line]

    def _start_of(self, text: str, room: float, bold: bool) -> str:
        whole = room
        for index, char in enumerate(text):
            room -= self.measure(char, bold)
            if room < 0:
                # Joined letters may be wider than they are alone, and a mark stays with its letter.
                while index and (
                    unicodedata.category(text[index])[0] == "M" or self.measure(text[:index], bold) > whole
                ):
                    index -= 1
                return text[:index]
        return text

    def _shorten(self, text: str, room: float, bold: bool) -> str:
        if self.measure(text, bold) <= room:
            return text
        return self._start_of(text, room - self.measure("...", bold), bold).rstrip() + "..."

    def _fit(self, text: str, designed: float, room: float, bold: bool = False) -> float:
        """The designed size, or the smaller one at which the text fits. Figures shrink, and are never cut."""
        size, width = designed * self._scale, self.measure(text, bold)
        return size if size * width <= room else room / width

    def _price(self, tag: Wording) -> list[Text]:
        small, gap = 0.45, 0.08
        number = self.measure(tag.price, True)
        symbol = small * self.measure(tag.currency, True) + gap
        room = 0.56 * (self._right - self._left)
        size = min((9.5 if tag.note else 12) * self._scale, room / (number + symbol))
        left, baseline = self._right - size * (number + symbol), self._y(17.8 if tag.note else 20.2)
        notes = [self._flush_right(tag.note, self._fit(tag.note, 2.5, room, True), 21.7, True)] if tag.note else []
        if tag.currency_first:
            raised = baseline - 0.72 * (1 - small) * size  # Level with the top of the digits.
            return [
                Text(tag.currency, left, raised, small * size, True),
                Text(tag.price, left + size * symbol, baseline, size, True),
                *notes,
            ]
        return [
            Text(tag.price, left, baseline, size, True),
            Text(tag.currency, left + size * (number + gap), baseline, small * size, True),
            *notes,
        ]

    def _flush_right(self, text: str, size: float, baseline: float, bold: bool = False) -> Text:
        return Text(
            text, self._right - size * self.measure(text, bold), self._y(baseline), size, bold, is_right_to_left(text)
        )

    def _small_print(self, text: str, room: float, baseline: float) -> Iterator[Text]:
        if text:
            smallest = 2.2 * self._scale
            text = self._shorten(text, room / smallest, False)
            yield Text(text, self._left, self._y(baseline), self._fit(text, 2.8, room), False, is_right_to_left(text))

    def _unit_price(self, tag: Wording, room: float) -> Iterator[Mark]:
        if tag.unit_price:
            padding = 0.8 * self._scale
            size = self._fit(tag.unit_price, 3.0, room - 2 * padding, True)
            frame = Frame(
                self._left, self._y(15.8), size * self.measure(tag.unit_price, True) + 2 * padding, self._y(4.4)
            )
            yield frame
            yield Text(tag.unit_price, frame.x + padding, frame.y + frame.height / 2 + 0.36 * size, size, True)

    def _foot(self, tag: Wording) -> Iterator[Mark]:
        widest = min(_NOMINAL_MODULE, 0.6 * self.width / _BARCODE_MODULES)
        module = widest // self.dot * self.dot
        start = self._left / 2
        if tag.barcode:
            top, bottom = self._y(22.4), self.height - start - _DIGIT_MODULES * module
            yield Barcode(tag.barcode, start + _QUIET_MODULES * module, top, bottom - top, module)
        elif tag.plu:
            yield Text(
                tag.plu, self._left, self._y(29), self._fit(tag.plu, 5, (_BARCODE_MODULES - 4) * module, True), True
            )
        room = self._right - start - (_BARCODE_MODULES + 4) * module
        for text, y in ((self._shorten(tag.sku, room / 1.5, False), 26.4), (tag.date, 29.8)):
            if text:
                yield self._flush_right(text, self._fit(text, 2.4, room), y)
