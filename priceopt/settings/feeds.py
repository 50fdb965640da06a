"""What is sent to the stores: `[feeds]`."""

import re
from typing import Annotated, Literal, Self, TypeVar, get_args

from babel import Locale, UnknownLocaleError
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from priceopt.measures import MEASURES, split_measure
from priceopt.settings.values import Section
from priceopt.storage.names import foreign_path_advice, sftp_address

FeedFormat = Literal["csv", "zpl", "pdf"]
Unit = Literal["g", "kg", "ml", "l", "oz", "lb", "fl oz", "pt", "qt", "gal", "piece", "m", "ft", "sq m", "sq ft"]
Phrase = Literal["per", "deposit_included", "deposit_added", "drained"]
_DefaultColumn = Literal[
    "change_id",
    "revision",
    "region",
    "store",
    "sku",
    "gtin",
    "description",
    "size",
    "price",
    "unit_price",
    "unit_price_unit",
    "currency",
    "effective_date",
]
Column = Literal[
    _DefaultColumn,
    "week",
    "category",
    "brand",
    "previous_price",
    "deposit",
    "deposit_in_price",
    "sold_by",
    "plu",
    "drained_size",
]

_Item = TypeVar("_Item")


def _distinct(items: tuple[_Item, ...]) -> tuple[_Item, ...]:
    for item in items:
        if items.count(item) > 1:
            raise ValueError(f"name {item!r} only once")
    return items


def _one_of_each_kind(measures: tuple[str, ...]) -> tuple[str, ...]:
    kinds = [MEASURES[split_measure(measure)[1]].kind for measure in measures]
    if len(set(kinds)) < len(kinds):
        raise ValueError('name at most one weight, one volume and one count, such as ["100 g", "100 ml"]')
    return measures


def _with_a_gap(phrase: str) -> str:
    if phrase.count("{}") != 1:
        raise ValueError('write {} where the amount goes, as in "incl. {} deposit"')
    return phrase


def _one_or_more(value: object) -> object:
    return (value,) if isinstance(value, str) else value


def _drop(location: str) -> str:
    # Settings are copied into every manifest, so an address that could hold a password is refused here.
    remote = re.fullmatch(r"s3://[A-Za-z0-9._-]+(/[^?]*)?", location) or sftp_address(location)
    if not location.strip() or not location.isprintable() or ("://" in location and not remote):
        raise ValueError(
            "give a folder, s3://bucket/prefix or sftp://user@host/folder, with credentials in the AWS variables or "
            "the PRICEOPT_SFTP variables"
        )
    if advice := foreign_path_advice(location):
        raise ValueError(advice)
    return location


def known_locale(name: str) -> str:
    """The name as Babel spells it."""
    try:
        return str(Locale.parse(name.replace("-", "_")))
    except (ValueError, UnknownLocaleError):
        raise ValueError('write a locale such as "en_GB" or "de_DE"') from None


def shows_deposit_apart(locale: str) -> bool:
    """Whether the locale is Germany's, where PAngV section 7 wants a deposit beside the price and not in it."""
    parsed = Locale.parse(locale)
    return parsed.territory == "DE" or (parsed.language == "de" and parsed.territory is None)


def _encoding(name: str) -> str:
    try:
        "sku".encode(name, "backslashreplace")
    except (LookupError, ValueError):
        raise ValueError('write a text encoding such as "utf-8", "utf-8-sig" or "windows-1252"') from None
    return name


def _one_line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("write some text, on one line")
    return text


_Line = Annotated[str, AfterValidator(_one_line)]
_Measures = Annotated[tuple[str, ...], BeforeValidator(_one_or_more), AfterValidator(_one_of_each_kind)]


class Feed(Section):
    drop: Annotated[str, AfterValidator(_drop)] | None = None
    """A folder, S3 prefix or SFTP folder that also gets the files. A relative folder lies in the root."""


class CsvFeed(Feed):
    columns: Annotated[tuple[Column, ...], AfterValidator(_distinct), Field(min_length=1)] = get_args(_DefaultColumn)
    headers: dict[Column, _Line] = Field(default_factory=dict)
    """Other names for the columns."""
    header_row: bool = True
    separator: Literal[",", ";", "\t", "|"] = ","
    decimal: Literal[".", ","] = "."
    encoding: Annotated[str, AfterValidator(_encoding)] = "utf-8"
    escape_formulas: bool = True
    """Put an apostrophe before text that a spreadsheet would calculate."""

    @property
    def header(self) -> tuple[str, ...]:
        return tuple(self.headers.get(column, column) for column in self.columns)

    @model_validator(mode="after")
    def _usable_header(self) -> Self:
        for column in self.headers:
            if column not in self.columns:
                raise ValueError(f"headers renames {column!r}, which is not among the columns")
        for name in _distinct(self.header):
            try:
                name.encode(self.encoding)
            except UnicodeError:
                raise ValueError(f"{self.encoding} cannot hold the header {name!r}: change one of them") from None
        return self


class ZplFeed(Feed):
    dpi: Literal[203, 300, 600] = 203
    # The narrowest label leaves the thinnest bar two dots at 203 dpi; on the widest, a line at 600 dpi fits a graphic.
    width_mm: float = Field(57, ge=50, le=110)
    height_mm: float = Field(32, ge=30, le=110)


class PdfFeed(Feed):
    paper: Literal["A4", "Letter"] = "A4"
    width_mm: float = Field(65, ge=50, le=150)
    height_mm: float = Field(38, ge=30, le=110)


class CategoryFeed(Section):
    unit_price_per: _Measures = ()
    """They go before those for all products."""


class FeedSettings(Section):
    formats: Annotated[tuple[FeedFormat, ...], AfterValidator(_distinct)] = ("csv",)
    locale: Annotated[str, AfterValidator(known_locale)] = "en"
    """How printed tags write amounts and dates."""
    unit_price_per: _Measures = ()
    """One measure of each kind, such as weight, in place of the measure that suits each product's unit."""
    unit_names: dict[Unit, _Line] = Field(default_factory=dict)
    """What printed tags call the units."""
    phrases: dict[Phrase, Annotated[_Line, AfterValidator(_with_a_gap)]] = Field(default_factory=dict)
    """The words of printed tags, in place of those of the locale."""
    font: Annotated[tuple[_Line, ...], BeforeValidator(_one_or_more)] = ()
    """Font files for the characters that Roboto lacks. A relative path lies in the root."""
    categories: dict[str, CategoryFeed] = Field(default_factory=dict)

    csv: CsvFeed = Field(default_factory=CsvFeed)
    zpl: ZplFeed = Field(default_factory=ZplFeed)
    pdf: PdfFeed = Field(default_factory=PdfFeed)

    @property
    def prints_tags(self) -> bool:
        return "zpl" in self.formats or "pdf" in self.formats

    def drop(self, format: FeedFormat) -> str | None:
        """The place that also gets this feed's files, if any."""
        return {"csv": self.csv, "zpl": self.zpl, "pdf": self.pdf}[format].drop
