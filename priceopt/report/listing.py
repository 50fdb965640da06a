"""The rows of the searchable tables, as the data that `rows.js` reads.

Only a page of rows is ever in the document, and a region's data is parsed when it is first wanted. Regions mostly sell
the same products for the same few reasons, so each product and each phrase is stored once and referred to by position.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Floats
from priceopt.money import Currency
from priceopt.report.figures import repriced
from priceopt.report.review import review_order
from priceopt.results import Basis, RegionPlan, first_prices, uplifts
from priceopt.rules.cost_moves import unanswered_cost_moves
from priceopt.rules.evaluation import evaluate
from priceopt.rules.shelf.catalogue import FORCING, LOWER, UPPER, named
from priceopt.rules.shelf.gaps import required_gaps
from priceopt.rules.shelf.terms import Terms, shelf_terms
from priceopt.shelf import flags, is_first, rows_of

Positions = dict[Any, int]
Columns = dict[str, Sequence[object]]
_MOST_URGENT = 15


class Listings:
    """It takes the regions one by one, and keeps only what they share."""

    def __init__(self, currency: Currency, most_rows: int) -> None:
        self._currency = currency
        self._most_rows = most_rows
        self._products: Positions = {}
        self._skus: set[str] = set()
        self._flagged: dict[str, tuple[float, int, int]] = {}
        self._regions_changing = Counter[str]()
        self.is_abridged = False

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

    def add(self, position: int, region: RegionPlan) -> tuple[int, dict[str, object]]:
        """How many of the region's products are listed, and their data: a `Packed` of `rows.js`."""
        changes = review_order(repriced(region.prices))
        self._note_urgent(position, changes)
        cost_moves = unanswered_cost_moves(region.prices, self._currency)
        rows = self._listed(region.prices, changes, first_prices(region.prices), cost_moves)
        table = region.prices.take(rows)
        phrases: Positions = {None: 0}
        decimals = self._currency.decimals
        names = zip(
            *_lists(table, "sku", "description"),
            _sizes(table),
            *_lists(table, "category", "brand", "gtin", "family"),
            strict=True,
        )
        cost = pc.multiply(pc.multiply(table["unit_cost"], pc.add(table["vat_rate"], 1)), self._currency.scale)
        concerns = _beside(table, changes)["concerns"]
        cost_moves = _beside(table, cost_moves)
        is_new = is_first(region.basis.state)[rows] if region.basis else np.zeros(len(rows))
        columns: Columns = {
            "reason": _positions(table["reason"].to_pylist(), phrases),
            "evidence": _positions(table["evidence"].to_pylist(), phrases),
            "oldPrice": table["old_price"].to_pylist(),
            "step": pc.subtract(table["new_price"], table["old_price"]).to_pylist(),
            "costWithVat": _rounded(cost, 2),
            "unitsBefore": _rounded(table["units_before"], 1),
            "unitsAfter": _rounded(table["units_after"], 1),
            "contribution": _rounded(uplifts(table), decimals),
            "avoidedLoss": _rounded(table["avoided_loss"].fill_null(0.0), decimals),
            "elasticity": _rounded(table["elasticity"], 1),
            "standardError": _rounded(table["standard_error"], 1),
            "deposit": table["deposit_in_price"].fill_null(0).to_pylist(),
            "concerns": concerns.fill_null(0).to_pylist(),
            "costMoved": _ones(cost_moves["sku"].is_valid()),
            "marginThen": _rounded(pc.multiply(cost_moves["margin_then"].fill_null(0.0), 100), 1),
            "weeklyCost": _rounded(cost_moves["weekly_cost"].fill_null(0.0), decimals),
            "held": _ones(pc.equal(table["outcome"], "held")),
            "isNew": is_new.astype(int).tolist(),
        }
        terms: list[Terms] = []
        endings: Positions = {}
        if basis := region.basis:
            terms = [own.for_decision for own in shelf_terms(basis.state.supposing(rows, decided_price=None))]
            ranges = [own.endings.ranges for own in terms]
            columns |= {
                **{name: _significant(values[rows]) for name, values in _responses(basis, region.prices).items()},
                "minChange": [own.min_change for own in terms],
                "endings": _positions(ranges, endings),
                "lock": _positions([own.lock and f"{own.lock.words} ({own.lock.rule})" for own in terms], phrases),
            }
        columns = {name: values for name, values in columns.items() if any(value != 0 for value in values)}
        return len(rows), {
            "columns": {"product": _positions(list(names), self._products), **columns},
            "editable": basis is not None,
            "limits": list(_limits(terms)),
            "endings": [[(run.start, run.stop, run.step) for run in ranges] for ranges in endings],
            "gaps": list(_gaps(basis, rows, phrases)) if basis else [],
            "phrases": list(phrases),
        }

    def _listed(self, prices: pa.Table, *leading: pa.Table) -> list[int]:
        """The rows of the leading tables in their order, and then the other products by their sales.

        Beyond `most_rows` come only those that no earlier region has listed, so that each product can be found.
        """
        skus = prices["sku"].to_pylist()
        first = rows_of(prices, [sku for table in leading for sku in table["sku"].to_pylist()])
        by_sales = np.argsort(-prices["units_after"].to_numpy(), kind="stable").tolist()
        order = list(dict.fromkeys([*first, *by_sales]))
        rows = order[: self._most_rows] + [row for row in order[self._most_rows :] if skus[row] not in self._skus]
        self._skus.update(skus)
        self.is_abridged |= len(rows) < len(order)
        return rows

    def _note_urgent(self, region: int, changes: pa.Table) -> None:
        self._regions_changing.update(changes["sku"].to_pylist())
        first = changes.select(["sku", "urgency", "concerns"])[: min(_MOST_URGENT, self._most_rows)]
        for position, row in enumerate(first.to_pylist()):
            if row["concerns"]:
                place = (-row["urgency"], region, position)
                self._flagged[row["sku"]] = min(place, self._flagged.get(row["sku"], place))


def _responses(basis: Basis, prices: pa.Table) -> dict[str, Floats]:
    """What the page needs to follow a typed price, for each product. Rates are for one minor unit."""
    figures = evaluate(basis.state, basis.demand, prices["new_price"].to_numpy())
    scale = basis.state.settings.money.scale
    return {
        "profitSlope": figures.profit_slopes(),
        "unitSlope": basis.demand.slopes.diagonal() / scale,
        "netShare": figures.unit_profit.rate * scale,
        "doubtOffset": np.subtract(basis.state.shelf["price"].to_numpy(), prices["old_price"].to_numpy()),
    }


def _limits(terms: Sequence[Terms]) -> Iterator[dict[str, object]]:
    """Each rule that bounds some price, with its bound for every row."""
    required = {rule.name for rule in FORCING}
    for side, bounds in ((UPPER, [own.upper for own in terms]), (LOWER, [own.lower for own in terms])):
        for rule in dict.fromkeys(rule for own in bounds for rule in own):
            prices = [own.get(rule) for own in bounds]
            yield {"words": named(rule), "side": side, "required": rule in required, "prices": prices}


def _gaps(basis: Basis, rows: Sequence[int], phrases: Positions) -> Iterator[tuple[float, ...]]:
    """Those between two listed products."""
    places = {row: place for place, row in enumerate(rows)}
    for gap in required_gaps(basis.state):
        dear, cheap = gap.dear, gap.cheap
        if dear.row in places and cheap.row in places:
            words = _positions([gap.fault, gap.rule], phrases)
            yield places[dear.row], places[cheap.row], float(gap.ratio), dear.deposit, cheap.deposit, *words


def _beside(table: pa.Table, other: pa.Table) -> pa.Table:
    """The other table's row for each of this one's products, or nulls."""
    return other.take(pc.index_in(table["sku"], other["sku"].combine_chunks()))


def _ones(column: pa.ChunkedArray) -> list[int]:
    return list(flags(column).astype(int).tolist())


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
