"""Warnings about products whose tags will not come out as they were given, or would confuse a till."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import pyarrow as pa

from priceopt.errors import InputError, Notice
from priceopt.feeds.delimited import key_cell
from priceopt.feeds.font import Fonts, read_fonts
from priceopt.feeds.render import layouts
from priceopt.feeds.text import can_encode, can_respell, one_line, without_markup
from priceopt.inputs import WeekInputs
from priceopt.inputs.cells.gtins import Gtin, read_gtin
from priceopt.settings.feeds import CsvFeed, FeedSettings, shows_deposit_apart
from priceopt.storage import Root

# A whole column is often wrong in the same way; past this many, products are only counted.
_MOST_OF_A_KIND = 50
_FEW_PRODUCTS = 10
_LONG_NAME = 60
"""A name with fewer characters fits any tag."""
_GARBLED = re.compile("\ufffd|[ÃÐ][\x80-\xbf€‚„…‰œžŸ]|â€|[?]{3}")
"""What a wrong code page leaves: Ã© for é, or question marks."""

_Coded = Sequence[tuple[str, str, Gtin]]


def tag_notices(
    tags: pa.Table, settings: FeedSettings | None = None, places: Sequence[str] = (), root: Root | None = None
) -> list[Notice]:
    """Check a table of sku, description, gtin and any other columns of a tag, and the names of regions and stores.

    Only the formats of `settings` are checked; without it, all are, as they are by default. Its fonts lie in `root`.
    """
    settings = settings or FeedSettings(formats=("csv", "zpl", "pdf"))
    if not settings.formats:
        return []
    gtins = [(sku, text, read_gtin(text)) for sku, text in _cells(tags, "gtin")]
    kinds = [_bad_gtins(gtins), _restored_gtins(gtins), _shared_codes(tags, gtins)]
    kinds.append(_deposits_in_prices(tags, settings))
    if settings.prints_tags or "description" in settings.csv.columns:
        kinds += [_nameless(tags), _markup(tags), _garbled(tags)]
    if settings.prints_tags:
        fonts = read_fonts(settings, root)
        kinds += [_unprintable(tags, fonts), _cut_names(tags, settings, fonts)]
    if "csv" in settings.formats:
        kinds += [_unencodable(tags, settings.csv), _altered_keys(tags, places, settings.csv)]
        kinds.append(_columns_left_out(tags, settings.csv))
    return [notice for kind in kinds for notice in _first_few(kind)]


def product_notices(root: Root, inputs: WeekInputs) -> list[Notice]:
    """The same for the whole product list, whether or not a price changes. A font that cannot be read is an error."""
    places = [*inputs.regions, *(store for stores in inputs.stores.values() for store in stores)]
    products = inputs.products.table
    if inputs.settings.reading.deposit_in_price:
        products = products.append_column("deposit_in_price", products["deposit"])
    try:
        return tag_notices(products, inputs.settings.feeds, places, root)
    except InputError as error:
        return list(error.notices)


def _cells(tags: pa.Table, column: str) -> list[tuple[str, str]]:
    """The SKU and the text of each filled cell."""
    if column not in tags.column_names:
        return []
    return [pair for pair in zip(tags["sku"].to_pylist(), tags[column].to_pylist(), strict=True) if pair[1]]


def _bad_gtins(gtins: _Coded) -> Iterator[Notice]:
    for sku, text, gtin in gtins:
        if gtin.problem:
            yield _warning("bad GTIN", f"SKU {sku} gets no barcode: {gtin.problem}", "gtin", text)


def _restored_gtins(gtins: _Coded) -> Iterator[Notice]:
    for sku, text, gtin in gtins:
        if gtin.restored:
            message = f"SKU {sku} lost a zero and is read as {gtin.digits}, as the check digit confirms"
            yield _warning("restored GTIN", f"{message}; export the column as text", "gtin", text)


def _shared_codes(tags: pa.Table, gtins: _Coded) -> Iterator[Notice]:
    owners: dict[tuple[str, str], list[str]] = defaultdict(list)
    for sku, _, gtin in gtins:
        if gtin.digits:
            owners["gtin", gtin.barcode or gtin.digits].append(sku)
    for sku, plu in _cells(tags, "plu"):
        owners["plu", plu.lstrip("0")].append(sku)
    for (column, code), skus in owners.items():
        if len(skus) > 1:
            named = ", ".join(skus[:5]) + (f" and {len(skus) - 5:,} more" if len(skus) > 5 else "")
            message = f"SKUs {named} all have this code, and a till knows one price for it: give each its own"
            yield _warning("shared code", message, column, code)


def _deposits_in_prices(tags: pa.Table, settings: FeedSettings) -> Iterator[Notice]:
    if shows_deposit_apart(settings.locale) and (included := _cells(tags, "deposit_in_price")):
        which = f"SKU {included[0][0]}" + (f" and {len(included) - 1:,} more" if included[1:] else "")
        message = (
            f"the price on the tag of {which} includes the deposit, but German law (PAngV section 7) wants it beside "
            "the price: export prices without deposits, and set deposit_in_price = false under [reading]"
        )
        yield Notice("deposit in the price", message, "warning")


def _nameless(tags: pa.Table) -> Iterator[Notice]:
    named = {sku for sku, text in _cells(tags, "description") if without_markup(text)}
    advice = 'fill in the description, or name your column under [columns], as in description = "Item Name"'
    problems = [f"SKU {sku} has no name for its tag" for sku in tags["sku"].to_pylist() if sku not in named]
    if not named and len(problems) > _FEW_PRODUCTS:
        problems = [f"none of the {len(problems):,} products has a name for its tag"]
    for problem in problems:
        yield Notice("tag without a name", f"{problem}: {advice}", "warning", column="description")


def _markup(tags: pa.Table) -> Iterator[Notice]:
    for sku, text in _cells(tags, "description"):
        if ("<" in text or "&" in text) and (plain := without_markup(text)) != one_line(text):
            message = f"SKU {sku} is called {plain[:80]!r}, without its HTML: check that this is the column of names"
            yield _warning("markup in a name", message, "description", text)


def _garbled(tags: pa.Table) -> Iterator[Notice]:
    for sku, text in _cells(tags, "description"):
        if _GARBLED.search(text):
            message = f"the name of SKU {sku} seems to have been saved in the wrong encoding: export it again as UTF-8"
            yield _warning("garbled name", message, "description", text)


def _unprintable(tags: pa.Table, fonts: Fonts) -> Iterator[Notice]:
    sized = dict(_cells(tags, "size"))
    for sku, column, text, change in _lacking(tags, ["sku", "description", "brand", "size_text"], fonts.has_glyph):
        if column != "size_text" or sku not in sized:
            message = f"the tag of SKU {sku} {change}, which no font has; name one that does as font under [feeds]"
            yield _warning("unprintable text", message, column, text)


def _cut_names(tags: pa.Table, settings: FeedSettings, fonts: Fonts) -> Iterator[Notice]:
    long = [(sku, text) for sku, text in _cells(tags, "description") if len(text) > _LONG_NAME]
    designs = layouts(settings, fonts) if long else []
    for sku, text in long:
        if not all(layout.holds(fonts.printable(without_markup(text))) for layout in designs):
            yield _warning(
                "name cut short", f"the tag of SKU {sku} has no room for its whole name", "description", text
            )


def _unencodable(tags: pa.Table, settings: CsvFeed) -> Iterator[Notice]:
    columns = [column for column in ("description", "brand", "category") if column in settings.columns]
    for sku, column, text, change in _lacking(tags, columns, lambda char: can_encode(char, settings.encoding)):
        message = f"the CSV row of SKU {sku} {change}, which {settings.encoding} lacks"
        yield _warning("text outside the encoding", f'{message}; set feeds.csv.encoding = "utf-8"', column, text)


def _altered_keys(tags: pa.Table, places: Sequence[str], settings: CsvFeed) -> Iterator[Notice]:
    skus = tags["sku"].to_pylist() if "sku" in settings.columns else []
    for key in [*(places if {"region", "store"} & set(settings.columns) else ()), *skus]:
        if (cell := key_cell(key, settings)) != key:
            remedy = "escape_formulas = false" if can_encode(key, settings.encoding) else 'encoding = "utf-8"'
            message = f"the CSV feed writes {key} as {cell}, which a till will not know; set feeds.csv.{remedy}"
            yield Notice("altered SKU or place", message, "warning")


def _columns_left_out(tags: pa.Table, settings: CsvFeed) -> Iterator[Notice]:
    """Only where the columns are the default ones, which stay as they are for the programs that read them."""
    lacking = [column for column in ("deposit", "sold_by", "plu") if _cells(tags, column)]
    if lacking and settings.columns == CsvFeed().columns:
        message = (
            f"the CSV feed has no column for the products' {' or '.join(lacking)}, which label software needs for a "
            "whole tag: list the columns that you want as columns under [feeds.csv]"
        )
        yield Notice("column not in the feed", message, "warning")


def _lacking(
    tags: pa.Table, columns: Sequence[str], available: Callable[[str], bool]
) -> Iterator[tuple[str, str, str, str]]:
    """The SKU, the column, the text and what becomes of it, for each cell with characters that are not available."""
    for column in columns:
        for sku, text in _cells(tags, column):
            if not text.isascii():
                lacking = "".join(char for char in dict.fromkeys(one_line(text)) if not available(char))
                if lacking:
                    change = "respells" if all(map(can_respell, lacking)) else "leaves out the words with"
                    yield sku, column, text, f"{change} {lacking!r}"


def _first_few(notices: Iterator[Notice]) -> list[Notice]:
    first = list(islice(notices, _MOST_OF_A_KIND))
    if more := sum(1 for _ in notices):
        first.append(Notice(first[0].kind, f"and {more} more like these", "warning"))
    return first


def _warning(kind: str, message: str, column: str, value: str) -> Notice:
    return Notice(kind, message, "warning", column=column, value=value[:200])
