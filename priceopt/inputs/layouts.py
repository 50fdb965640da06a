"""The columns of each table, and how a file's header is matched to them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from priceopt.errors import Finding, InputError
from priceopt.inputs import limits
from priceopt.inputs.finding_log import closest_name, quoted_list
from priceopt.settings import Settings
from priceopt.settings.reading import ColumnName

HEADER_ROWS = 100
"""How far down a header is looked for."""
IDENTIFIERS = ("region", "store", "sku", "price_sku", "other_sku")


@dataclass(frozen=True)
class TableLayout:
    name: str
    required: tuple[ColumnName, ...]
    optional: tuple[ColumnName, ...] = ()
    most_rows: int = limits.ROWS

    @property
    def columns(self) -> tuple[ColumnName, ...]:
        return self.required + self.optional

    @property
    def keys(self) -> tuple[ColumnName, ...]:
        """The identifiers that every row of data has."""
        return tuple(name for name in self.required if name in IDENTIFIERS)


PRODUCTS = TableLayout(
    "products",
    ("sku",),
    (
        *("description", "category", "brand", "gtin", "size", "unit", "vat_rate", "family"),
        *("size_group", "tier_group", "tier", "key_item", "deposit", "sold_by", "plu", "drained_size"),
    ),
    limits.PRODUCT_ROWS,
)
STORES = TableLayout("stores", ("store", "region"))
SALES = TableLayout(
    "sales", ("week", "region", "sku", "price", "units"), ("store", "promo", "regular_price", "year"), limits.SALES_ROWS
)
BASELINE = TableLayout(
    "baseline", ("region", "sku", "price"), ("min_price", "max_price", "min_change", "locked", "last_changed")
)
COSTS = TableLayout("costs", ("sku", "unit_cost"), ("region", "case_size"))
COMPETITOR = TableLayout("competitor", ("sku", "price"), ("region", "competitor"))
GAPS = TableLayout("gaps", ("sku", "other_sku"), ("min_ratio", "max_ratio"))
PROMOTIONS = TableLayout("promotions", ("sku", "from_week", "to_week"), ("region",))
CONTROL_STORES = TableLayout("control_stores", ("store", "from_week", "to_week"))
DECISIONS = TableLayout("decisions", ("sku", "price"), ("region", "note"))
INTERCEPTS = TableLayout("intercepts", ("sku", "intercept"))
SLOPES = TableLayout("slopes", ("sku", "price_sku", "slope"))
ELASTICITIES = TableLayout("elasticities", ("sku", "elasticity", "base_units"), ("price_sku",))

# Headers that are likely to mean a column, but not surely enough to be read as it.
_LOOKALIKES = {
    "gtin": ("ean", "upc", "barcode"),
    "vat_rate": ("vat", "tax", "taxrate", "mwst", "tva", "iva", "btw"),
    "min_price": ("floor", "pricefloor"),
    "max_price": ("ceiling", "priceceiling"),
    "promo": ("promotion", "onpromotion"),
    "store": ("shop", "branch"),
    "region": ("zone", "pricezone"),
    "week": ("date",),
    "units": ("qty", "quantity"),
    "unit_cost": ("cost",),
}


@lru_cache(maxsize=1024)
def _header_key(header: str) -> str:
    letters = unicodedata.normalize("NFKC", header).casefold().replace("¢", "cents")
    return "".join(filter(str.isalnum, letters))


@dataclass(frozen=True)
class Header:
    """One row of a file, taken as the header of a layout."""

    layout: TableLayout
    cells: Sequence[str]
    places: Mapping[str, Sequence[int]]
    """For each column that was recognised, every position that claims to be it."""

    @classmethod
    def match(cls, cells: Sequence[str], layout: TableLayout, settings: Settings) -> "Header":
        # "Price (EUR)" is the price; "Price (cents)" and "Price (net)" are something else.
        money = re.compile(rf"[\s_]*[(\[]?\s*(in )?(?<![a-z]){settings.currency}\s*[)\]]?\s*$", re.IGNORECASE)
        cells = [cell[:200] for cell in cells]
        exact = [_header_key(cell) for cell in cells]
        loose = [_header_key(money.sub("", cell)) for cell in cells]
        places: dict[str, list[int]] = {}
        # The retailer's own names go first: a file may use one of priceopt's names for something else.
        wanted = [(name, own) for name in layout.columns for own in settings.columns.get(name, ())]
        for name, spelling in [*wanted, *((name, name) for name in layout.columns)]:
            taken = {place for found in places.values() for place in found}
            plain = _header_key(spelling)
            for written in (exact, loose):
                found = [place for place, cell in enumerate(written) if cell and cell == plain and place not in taken]
                if found and name not in places:
                    places[name] = found
        return cls(layout, cells, places)

    @property
    def missing(self) -> list[str]:
        return [name for name in self.layout.required if name not in self.places]

    @property
    def fit(self) -> tuple[int, int]:
        """Greater for the row that is more likely the header."""
        return -len(self.missing), len(self.places)

    @property
    def is_certain(self) -> bool:
        """One matching cell could be part of a title, such as "Sorted by, SKU"."""
        return not self.missing and len(self.places) > 1

    @property
    def ignored(self) -> list[str]:
        used = {place for found in self.places.values() for place in found}
        return [cell.strip() for place, cell in enumerate(self.cells) if place not in used and cell.strip()]

    def positions(self, path: str, row: int | None) -> dict[str, int]:
        """Where each column is, from left to right, or an InputError with all that is wrong with the header."""
        problems = [Finding("missing column", self._advice(name), "error", path, row, name) for name in self.missing]
        for name, found in self.places.items():
            if len(found) > 1:
                message = f"columns {' and '.join(str(place + 1) for place in found)} both have this name: keep one"
                problems.append(Finding("repeated column", message, "error", path, row, name))
        if problems:
            raise InputError(*problems)
        return {name: self.places[name][0] for name in sorted(self.places, key=lambda name: self.places[name][0])}

    def near_misses(self, path: str, row: int | None) -> list[Finding]:
        """Warnings about ignored columns that look like optional ones: a misspelt `locked` must not pass unseen."""
        absent = [name for name in self.layout.optional if name not in self.places]
        return [
            Finding(
                "ignored column",
                f'if it holds {name}, set {name} = "{cell}" under [columns]',
                "warning",
                path,
                row,
                cell,
            )
            for name in absent
            if (cell := self._lookalike(name, cutoff=0.8))
        ]

    def _lookalike(self, name: str, cutoff: float) -> str | None:
        for cell in self.ignored:
            if (
                _header_key(cell) in _LOOKALIKES.get(name, ())
                or _header_key(name) in _header_key(cell)[: len(name) + 4]
            ):
                return cell
        return closest_name(name, self.ignored, cutoff)

    def _advice(self, name: str) -> str:
        written = [cell.strip() for cell in self.cells if cell.strip()]
        if len(written) == 1 and name in re.split(r"\W+", written[0].casefold()):
            return f"the whole header is in one cell, {written[0]!r}: save the table with a cell for each column"
        own = self._lookalike(name, cutoff=0.6) or "your header"
        found = quoted_list(written, 12) or "nothing"
        return (
            f"the {self.layout.name} table needs this column, and the header has {found}. "
            f'Add or rename it, or set {name} = "{own}" under [columns]'
        )


def find_header(rows: Sequence[Sequence[str]], layout: TableLayout, settings: Settings) -> tuple[int, Header]:
    """The first of the rows that fit the layout best, with its index."""
    best = 0, Header(layout, [], {})
    for index, cells in enumerate(rows):
        header = Header.match(cells[: limits.COLUMNS + 1], layout, settings)
        if header.fit > best[1].fit or (not best[1].places and len(header.ignored) > len(best[1].ignored)):
            best = index, header
        if header.is_certain:
            break
    return best
