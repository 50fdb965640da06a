"""The rows of the searchable tables, as the data that `rows.js` reads.

Only a page of rows is ever in the document, and a region's data is parsed when it is first shown. Regions mostly sell
the same products for the same few reasons, so each product and each phrase is stored once and referred to by position.
"""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Floats
from priceopt.money import Currency
from priceopt.report.review import review_order
from priceopt.results import RegionPlan, uplifts
from priceopt.rules.evaluation import evaluate

Positions = dict[Hashable, int]
_MOST_URGENT = 15
_OFTEN_ZERO = ("avoidedLoss", "deposit", "doubtOffset", "concerns")
"""Such a column is left out where it has nothing else."""


class Listings:
    """It takes the regions one by one, and keeps only what they share."""

    def __init__(self, currency: Currency, most_rows: int) -> None:
        self._currency, self._most_rows = currency, most_rows
        self._products: Positions = {}
        self._flagged: dict[str, tuple[float, int, int]] = {}
        self._regions_changing = Counter[str]()

    @property
    def products(self) -> list[Hashable]:
        """SKU, description, size, category, brand, GTIN and family."""
        return list(self._products)

    @property
    def urgent(self) -> list[tuple[int, int, int]]:
        """The products that most need a look, each where it needs it most.

        Each is the position of the region, that of the row in it, and in how many other regions the product changes.
        """
        first = sorted(self._flagged, key=self._flagged.__getitem__)[:_MOST_URGENT]
        return [(*self._flagged[sku][1:], self._regions_changing[sku] - 1) for sku in first]

    def add(self, position: int, region: RegionPlan) -> dict[str, object]:
        """The region's data. Beyond `most_rows`, it has the most urgent changes and the best-selling held products."""
        prices, currency, responses = region.prices, self._currency, _responses(region)
        phrases: Positions = {}

        def columns(table: pa.Table) -> dict[str, Sequence[object]]:
            rows = pc.index_in(table["sku"], prices["sku"].combine_chunks()).to_numpy()
            names = zip(
                *_lists(table, "sku", "description"),
                _sizes(table),
                *_lists(table, "category", "brand", "gtin", "family"),
                strict=True,
            )
            cost = pc.multiply(pc.multiply(table["unit_cost"], pc.add(table["vat_rate"], 1)), currency.scale)
            packed: dict[str, Sequence[object]] = {
                "product": _positions(list(names), self._products),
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

        changes = review_order(prices)
        self._note_urgent(position, changes)
        held = prices.filter(pc.field("outcome") == "held").sort_by([("units_after", "descending")])
        tables = {"changes": columns(changes[: self._most_rows]), "held": columns(held[: self._most_rows])}
        return {"name": region.summary.region, "editable": bool(responses), **tables, "phrases": list(phrases)}

    def _note_urgent(self, region: int, changes: pa.Table) -> None:
        self._regions_changing.update(changes["sku"].to_pylist())
        first = changes.select(["sku", "urgency", "concerns"])[: min(_MOST_URGENT, self._most_rows)]
        for position, row in enumerate(first.to_pylist()):
            if row["concerns"]:
                place = (-row["urgency"], region, position)
                self._flagged[row["sku"]] = min(place, self._flagged.get(row["sku"], place))


def _responses(region: RegionPlan) -> dict[str, Floats]:
    """What the page needs to follow a typed price, for each product. Rates are for one minor unit."""
    if not (basis := region.basis):
        return {}
    figures = evaluate(basis.state, basis.demand, region.prices["new_price"].to_numpy())
    scale = basis.state.settings.money.scale
    return {
        "profitSlope": figures.profit_slopes(),
        "unitSlope": basis.demand.slopes.diagonal() / scale,
        "netShare": figures.unit_profit.rate * scale,
        "doubtOffset": np.subtract(basis.state.shelf["price"].to_numpy(), region.prices["old_price"].to_numpy()),
    }


def _lists(table: pa.Table, *names: str) -> list[list[Any]]:
    return [table[name].to_pylist() for name in names]


def _sizes(table: pa.Table) -> list[str | None]:
    """As the product list writes them, where the plan has that."""

    def label(sold_by: str | None, written: str | None, size: float | None, unit: str | None) -> str | None:
        if sold_by:
            return f"per {sold_by}"
        return written or (f"{size:g} {'pack' if unit == 'piece' else unit or ''}".rstrip() if size else None)

    return list(map(label, *_lists(table, "sold_by", "size_text", "size", "unit")))


def _positions(values: Sequence[Hashable], seen: Positions) -> list[int]:
    return [seen.setdefault(value, len(seen)) for value in values]


def _significant(values: Floats) -> list[float]:
    """Four digits of an estimate, and whole numbers as they are."""
    return values.tolist() if values.dtype.kind == "i" else [float(f"{value:.4g}") for value in values.tolist()]


def _rounded(column: pa.ChunkedArray, decimals: int) -> list[float | None]:
    """JSON has no NaN."""
    values = column.to_numpy().round(decimals).tolist()
    return [value if math.isfinite(value) else None for value in values]
