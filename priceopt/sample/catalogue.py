"""What the synthetic grocer sells.

A kind (Fruit Yoghurt, in `kinds.csv`) comes in lines: one brand in one size. A line's flavours are the products,
and they form a family with one price.
"""

from dataclasses import dataclass
from importlib.resources import files
from itertools import cycle, product
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv
from stdnum import ean

from priceopt.arrays import Flags, Floats, Integers

STAPLES = "Milk & eggs"
"""The category by which shoppers judge the chain, and whose prices may not rise this week."""

_OWN_LABEL = "Daily Basket"
_MAKERS = (
    "Aldermere Brackwell Corvano Dunholt Elvano Farrowby Gildcombe Haskett Iskar Jorvel Kestwick Larkhaven Marlino "
    "Nettlefold Orrin's Pellara Quillby Ruskett Sorrelle Tarnbrook Umberley Vellano Wickmoor Yarrowdale Zellberg "
    "Thistlemoor Bramwyn Osierholt Fennby Solvéne Nordvål Calvessa Hollin's Merrowby Tessaro Ålmark"
)
_RANGES = ("", " Select", " Organic", " Classic", " Reserve", " Everyday", " Heritage", " Pure", " Gold")
_PRODUCTS_PER_KIND = 8
_OWN_LABEL_PRICE = 0.78
"""As a share of the kind's usual price."""
_SIZE_EXPONENT = 0.8
"""A pack twice the size costs 2 ** 0.8 times as much: 13% less a unit."""
_LOWEST_PRICE = 0.69
_NO_SEASONS = ("swing", 0.0), ("christmas", 1.0)
_VALUE_PRICE = 0.84
"""A brand is of the value tier, which no gap binds, if the own label costs more than this share of its price."""
_KEY_POPULARITY = 2.0
"""The leading brand of a kind that is at least this popular is a key item."""


@dataclass(frozen=True)
class Catalogue:
    """Products are in SKU order, which keeps every line, kind and category together."""

    products: pa.Table
    """The columns of `inputs/products.csv`."""
    kinds: pa.Table
    line: Integers
    """Each product's line."""
    kind: Integers
    """Each line's row in `kinds`."""
    list_price: Floats
    """Each line's usual shelf price, before rounding."""
    own_label: Flags
    """For each line."""

    @property
    def lines(self) -> int:
        return len(self.kind)

    def trait(self, name: str) -> Floats:
        """A column of `kinds.csv`, for each line."""
        return np.asarray(self.kinds[name], dtype=np.float64)[self.kind]


def make_catalogue(products: int, rng: np.random.Generator, seasons: bool = True) -> Catalogue:
    """A small chain has fewer kinds, not thinner ones, so that its products still have rivals."""
    kinds = csv.read_csv(pa.BufferReader(files(__package__).joinpath("kinds.csv").read_bytes()))
    kinds = kinds.slice(0, max(1, products // _PRODUCTS_PER_KIND))
    for name, value in () if seasons else _NO_SEASONS:
        kinds = kinds.set_column(kinds.column_names.index(name), name, pa.repeat(value, len(kinds)))
    brands = [f"{maker}{name}" for name, maker in product(_RANGES, rng.permutation(_MAKERS.split()))]
    shelves = np.array_split(np.arange(products), len(kinds))
    categories = kinds["category"].unique().to_pylist()

    lines: list[_Line] = []
    for row, (kind, shelf) in enumerate(zip(kinds.to_pylist(), shelves, strict=True)):
        first_brand = 2 * categories.index(kind["category"]) + int(rng.integers(2))
        lines += _lines(row, kind, len(shelf), brands[first_brand:] + brands[:first_brand], rng)
    return Catalogue(
        products=_product_table(lines, kinds.to_pylist()),
        kinds=kinds,
        line=np.repeat(np.arange(len(lines)), [len(line.flavours) for line in lines]),
        kind=np.array([line.kind for line in lines]),
        list_price=np.array([line.price for line in lines]),
        own_label=np.array([line.brand == _OWN_LABEL for line in lines]),
    )


@dataclass(frozen=True)
class _Line:
    kind: int
    brand: str
    size: float
    flavours: list[str]
    price: float
    tier: str


def _lines(row: int, kind: dict[str, Any], products: int, brands: list[str], rng: np.random.Generator) -> list[_Line]:
    flavours = kind["flavours"].split("|")
    sizes = [float(size) for size in kind["sizes"].split("|")]
    lines: list[_Line] = []
    # The second brand on the shelf is the chain's own. Every other brand has a second size.
    shelf = enumerate(cycle([brands[0], _OWN_LABEL, *brands[1:]]))
    while products:
        place, brand = next(shelf)
        price_position = _OWN_LABEL_PRICE if brand == _OWN_LABEL else rng.lognormal(0.06, 0.14)
        for size in [sizes[0], float(rng.choice(sizes[1:]))][: 1 + place % 2]:
            count = min(products, int(rng.integers(1, len(flavours) + 1)))
            price, own_price = (
                max(_LOWEST_PRICE, kind["price"] * position * (size / sizes[0]) ** _SIZE_EXPONENT)
                for position in (price_position, _OWN_LABEL_PRICE)
            )
            tier = "own" if brand == _OWN_LABEL else "value" if own_price > _VALUE_PRICE * price else "brand"
            lines.append(_Line(row, brand, size, flavours[:count], price, tier))
            products -= count
            if not products:
                break
    return lines


def _product_table(lines: list[_Line], kinds: list[dict[str, Any]]) -> pa.Table:
    first_sku = 10 ** max(5, len(str(sum(len(line.flavours) for line in lines)))) + 1
    rows: list[dict[str, object]] = []
    leaders = {line.kind: line for line in reversed(lines)}
    for line in lines:
        kind = kinds[line.kind]
        family = f"F{first_sku + len(rows)}" if len(line.flavours) > 1 else None
        for flavour in line.flavours:
            sku = first_sku + len(rows)
            # GS1 keeps the prefix 20 for use inside one company, so no real product has this number.
            number = f"20{sku:010d}"
            variety = kind["kind"] + (f", {flavour}" if flavour else "")
            rows.append(
                {
                    "sku": str(sku),
                    "description": f"{line.brand} {variety}",
                    "category": kind["category"],
                    "brand": line.brand,
                    "gtin": number + ean.calc_check_digit(number),
                    "size": line.size,
                    "unit": kind["unit"],
                    "vat_rate": kind["vat_rate"],
                    "family": family,
                    "size_group": f"{line.brand} {variety}",
                    "tier_group": f"{variety}, {line.size:g} {kind['unit']}",
                    "tier": line.tier,
                    "key_item": line is leaders[line.kind] and kind["popularity"] >= _KEY_POPULARITY,
                }
            )
    return pa.Table.from_pylist(rows)
