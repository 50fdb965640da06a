"""The rows of the searchable tables, as the data that `rows.js` reads.

Only a page of rows is ever in the document, and a region's data is parsed when it is first shown. Regions mostly sell
the same products for the same few reasons, so each product and each phrase is stored once and referred to by position.
"""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Floats
from priceopt.money import Currency
from priceopt.report.review import review_order
from priceopt.results import RegionPlan, uplifts
from priceopt.rules.repricing import Repricing

Positions = dict[Hashable, int]
_MOST_URGENT = 15
_OFTEN_ZERO = ("avoidedLoss", "deposit", "doubtOffset", "concerns")
"""Such a column is left out where it has nothing else."""


@dataclass(frozen=True)
class Listings:
    products: list[Hashable]
    """SKU, description, size, category, brand, GTIN and family."""
    regions: list[dict[str, object]]
    urgent: list[tuple[int, int, int]]
    """The chain's changes that most need a look: the position of the region, that of the row in it, and in how many
    other regions the product changes."""


def listings(regions: Sequence[RegionPlan], currency: Currency) -> Listings:
    products: Positions = {}
    changes = [review_order(region.prices) for region in regions]
    data = [_region(region, own, products, currency) for region, own in zip(regions, changes, strict=True)]
    return Listings(list(products), data, _most_urgent(changes))


def _most_urgent(changes: Sequence[pa.Table]) -> list[tuple[int, int, int]]:
    """Each product stands once, for the region where it most needs a look."""
    flagged = sorted(
        (-row["urgency"], region, position, row["sku"])
        for region, own in enumerate(changes)
        for position, row in enumerate(own.select(["sku", "urgency", "concerns"]).slice(0, _MOST_URGENT).to_pylist())
        if row["concerns"]
    )
    places: dict[str, tuple[int, int]] = {}
    for _, region, position, sku in flagged:
        if len(places) < _MOST_URGENT:
            places.setdefault(sku, (region, position))
    wanted = pa.array(list(places), pa.string())
    regions = Counter(sku for own in changes for sku in own["sku"].filter(pc.is_in(own["sku"], wanted)).to_pylist())
    return [(*place, regions[sku] - 1) for sku, place in places.items()]


def _region(region: RegionPlan, changes: pa.Table, products: Positions, currency: Currency) -> dict[str, object]:
    phrases: Positions = {}
    responses = _responses(region)

    def columns(table: pa.Table) -> dict[str, Sequence[object]]:
        rows = pc.index_in(table["sku"], region.prices["sku"].combine_chunks()).to_numpy()
        names = zip(
            *_lists(table, "sku", "description"),
            _sizes(table),
            *_lists(table, "category", "brand", "gtin", "family"),
            strict=True,
        )
        cost = pc.multiply(pc.multiply(table["unit_cost"], pc.add(table["vat_rate"], 1)), currency.scale)
        packed: dict[str, Sequence[object]] = {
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
            "deposit": table["deposit_in_price"].fill_null(0).to_pylist(),
            "concerns": table["concerns"].to_pylist() if "concerns" in table.column_names else [],
            **{name: _significant(values[rows]) for name, values in responses.items()},
        }
        return {name: values for name, values in packed.items() if name not in _OFTEN_ZERO or any(values)}

    held = region.prices.filter(pc.field("outcome") == "held")
    tables = {"changes": columns(changes), "held": columns(held)}
    return {"name": region.summary.region, "editable": bool(responses), **tables, "phrases": list(phrases)}


def _responses(region: RegionPlan) -> dict[str, Floats]:
    """What the page needs to follow a typed price, for each product. Rates are for one minor unit."""
    if not (basis := region.basis):
        return {}
    repricing, scale = Repricing.of(basis, region.prices), basis.inputs.settings.money.scale
    return {
        "profitSlope": repricing.profit_slopes(),
        "unitSlope": basis.demand.slopes.diagonal() / scale,
        "netShare": repricing.profit_rate * scale,
        "doubtOffset": np.subtract(basis.inputs.shelf["price"].to_numpy(), region.prices["old_price"].to_numpy()),
    }


def _lists(table: pa.Table, *names: str) -> list[list[Any]]:
    return [table[name].to_pylist() for name in names]


def _sizes(table: pa.Table) -> list[str | None]:
    return [
        None if size is None else f"{size:g} {'pack' if unit == 'piece' else unit or ''}".rstrip()
        for size, unit in zip(*_lists(table, "size", "unit"), strict=True)
    ]


def _positions(values: Sequence[Hashable], seen: Positions) -> list[int]:
    return [seen.setdefault(value, len(seen)) for value in values]


def _significant(values: Floats) -> list[float]:
    """Four digits of an estimate, and whole numbers as they are."""
    return values.tolist() if values.dtype.kind == "i" else [float(f"{value:.4g}") for value in values.tolist()]


def _rounded(column: pa.ChunkedArray, decimals: int) -> list[float | None]:
    """JSON has no NaN."""
    values = column.to_numpy().round(decimals).tolist()
    return [value if math.isfinite(value) else None for value in values]
