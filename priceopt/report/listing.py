"""The rows of the searchable tables, as the data that `report.js` reads.

Only a page of rows is ever in the document, and a region's data is parsed when it is first shown. Regions mostly sell
the same products for the same few reasons, so each product and each phrase is stored once and referred to by position.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.money import Currency
from priceopt.results import RegionPlan, uplifts

Positions = dict[Hashable, int]


@dataclass(frozen=True)
class Listings:
    products: list[Hashable]
    """SKU, description, size, category, brand and GTIN."""
    regions: list[dict[str, object]]


def listings(regions: Sequence[RegionPlan], currency: Currency) -> Listings:
    products: Positions = {}
    data = [_region(region, products, currency) for region in regions]
    return Listings(list(products), data)


def _region(region: RegionPlan, products: Positions, currency: Currency) -> dict[str, object]:
    phrases: Positions = {}

    def columns(table: pa.Table) -> dict[str, Sequence[object]]:
        names = zip(
            *_lists(table, "sku", "description"),
            _sizes(table),
            *_lists(table, "category", "brand", "gtin"),
            strict=True,
        )
        cost = pc.multiply(pc.multiply(table["unit_cost"], pc.add(table["vat_rate"], 1)), currency.scale)
        return {
            "product": _positions(list(names), products),
            "reason": _positions(table["reason"].to_pylist(), phrases),
            "evidence": _positions(table["evidence"].to_pylist(), phrases),
            "oldPrice": table["old_price"].to_pylist(),
            "newPrice": table["new_price"].to_pylist(),
            "costWithVat": _rounded(cost, 2),
            "unitsBefore": _rounded(table["units_before"], 1),
            "unitsAfter": _rounded(table["units_after"], 1),
            "contribution": _rounded(uplifts(table), currency.decimals),
            "avoidedLoss": _rounded(table["avoided_loss"].fill_null(0.0), currency.decimals),
            "elasticity": _rounded(table["elasticity"], 1),
            "standardError": _rounded(table["standard_error"], 1),
            "forced": pc.equal(table["outcome"], "forced").cast(pa.int8()).to_pylist(),
        }

    held = region.prices.filter(pc.field("outcome") == "held")
    return {"changes": columns(region.changes), "held": columns(held), "phrases": list(phrases)}


def _lists(table: pa.Table, *names: str) -> list[list[Any]]:
    return [table[name].to_pylist() for name in names]


def _sizes(table: pa.Table) -> list[str | None]:
    return [
        None if size is None else f"{size:g} {'pack' if unit == 'piece' else unit or ''}".rstrip()
        for size, unit in zip(*_lists(table, "size", "unit"), strict=True)
    ]


def _positions(values: Sequence[Hashable], seen: Positions) -> list[int]:
    return [seen.setdefault(value, len(seen)) for value in values]


def _rounded(column: pa.ChunkedArray, decimals: int) -> list[float | None]:
    """JSON has no NaN."""
    values = column.to_numpy().round(decimals).tolist()
    return [value if math.isfinite(value) else None for value in values]
