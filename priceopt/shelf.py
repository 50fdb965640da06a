"""The facts about a region's products in a week: what the files say, and what the history adds to that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Flags, Floats
from priceopt.inputs.schemas import SHELF, RegionInputs


class Doubt(StrEnum):
    """Why a product's given price or cost is not believed. A doubtful cost is named before a doubtful price."""

    COST = "doubtful_cost"
    PRICE = "doubtful_price"
    OFFER = "probable_offer"


class FirstSource(StrEnum):
    """Where a first price comes from. Only one from FAMILY moves within the week, and then with its family."""

    FAMILY = "family"
    NEAR_FAMILY = "near_family"
    """The family has several prices, or one that the product's own floor, ceiling or margins forbid."""
    EARLIER = "earlier"
    PREDECESSOR = "predecessor"
    LIKE_PRODUCTS = "like_products"
    TARGET_MARGIN = "target_margin"
    CATEGORY = "category"
    DECISION = "decision"


# The columns of SHELF hold what the plan goes by: `price` and `unit_cost` as trusted, `last_changed` as the files or
# the history have it, `region_median` of the trusted prices, and
# `competitor_price` of the competitor that the product's settings name.
STATE = pa.schema(
    [
        *SHELF,
        ("given_price", pa.int64()),  # What the shelf showed when the week began.
        ("given_cost", pa.float64()),
        ("doubt", pa.string()),  # A Doubt; null where both are believed.
        ("column_shifted", pa.bool_()),  # The doubtful value is a neighbouring product's.
        ("on_promotion", pa.bool_()),
        ("reference_price", pa.float64()),  # In minor units, moved with cost, VAT and deposit. Null is `price`.
        ("reference_units", pa.float64()),  # In the stores that get the prices. Null is today's units.
        ("cost_when_set", pa.float64()),  # When the price was last set, or else the earliest known.
        ("vat_when_set", pa.float64()),
        ("deposit_when_set", pa.int64()),
        ("decided_price", pa.int64()),  # Set by hand; equal to `price` means keep it.
        ("decision_note", pa.string()),
        ("first_source", pa.string()),  # A FirstSource where the shelf has no price yet, and `price` is the proposal.
        ("priced_from", pa.list_(pa.string())),  # The SKUs that it rests on.
        ("first_limit", pa.string()),  # The rule of the catalogue that has moved it from what they suggest.
    ]
)


@dataclass(frozen=True)
class ShelfState(RegionInputs):
    """All that is known of a region's products before demand is. It is built once, and no later stage rewrites it.

    `shelf` has the STATE schema: a row for each product, sorted by SKU, and a column for each fact. No fact hides
    another, so a product may be locked, on promotion and in doubt at once. The rules decide which of those counts, and
    `rule` and `reason` in the price table only tell a person.

    A product in doubt is priced as if it still had its last trusted price and cost. A cost of ten times the price would
    otherwise have its substitutes cut to draw sales away from it, and an offer would make room under an index cap.
    """

    @classmethod
    def of(cls, inputs: RegionInputs, **facts: object) -> Self:
        """The inputs with these columns of STATE. Without any, it is the state of a shop that has no history."""
        shelf = inputs.shelf
        columns = {name: shelf[name] for name in shelf.column_names}
        columns |= {"given_price": shelf["price"], "given_cost": shelf["unit_cost"]}
        columns["on_promotion"] = on_promotion(inputs)
        parts = {field.name: getattr(inputs, field.name) for field in fields(RegionInputs)}
        return cls(**parts | {"shelf": table_of(STATE, columns | facts)})

    def supposing(self, rows: Sequence[int] | None = None, **facts: object) -> Self:
        """Another shelf, for a what-if or a control store: these rows, or all, with other values in some columns."""
        shelf = self.shelf if rows is None else self.shelf.take(pa.array(rows, pa.int64()))
        return replace(self, shelf=with_columns(shelf, **facts))


def is_first(state: ShelfState) -> Flags:
    """The products that get a first price. Their tags are outside the budget, and their moves are no rises."""
    return flags(state.shelf["first_source"].is_valid())


def has_ended(inputs: RegionInputs) -> Flags:
    """The products whose `last_week` has passed. They get no tags, and count in no index or gap."""
    return weeks_left(inputs) < 1


def weeks_left(inputs: RegionInputs) -> Floats:
    """From the priced week to each product's `last_week`, both included. NaN for a product that has none."""
    return np.asarray(
        1 + (inputs.shelf["last_week"].to_numpy() - np.datetime64(inputs.week.monday)) / np.timedelta64(7, "D")
    )


def cost_plus_prices(table: pa.Table, price: str = "price") -> Floats:
    """The price that would give each product the margin that it had when its price was set. NaN if that is unknown."""
    then = floats(table["cost_when_set"]) * (1 + floats(table["vat_when_set"]))
    now = floats(table["unit_cost"]) * (1 + floats(table["vat_rate"]))
    goods = floats(table[price]) - floats(table["deposit_when_set"].fill_null(0))
    costs = np.divide(now, then, out=np.full(len(table), np.nan), where=(then > 0) & (now > 0))
    return np.asarray(goods * costs + floats(table["deposit_in_price"].fill_null(0)))


def on_promotion(inputs: RegionInputs) -> Flags:
    return flags(pc.less_equal(inputs.shelf["promotion_from"], pa.scalar(inputs.week.monday)))


def floats(column: pa.ChunkedArray) -> Floats:
    """A copy, with NaN for null."""
    return np.array(column.to_numpy(), np.float64)


def flags(column: pa.ChunkedArray) -> Flags:
    """With False for null."""
    return np.asarray(column.fill_null(False).to_numpy())


def rows_of(table: pa.Table, skus: Sequence[str]) -> list[int]:
    return list(pc.index_in(pa.array(skus, pa.string()), table["sku"].combine_chunks()).to_pylist())


def same_products(shelf: pa.Table, then: pa.Table) -> pa.ChunkedArray:
    """The row of `then` for each product of the shelf. A barcode passes from a SKU that is gone to one that is new."""
    rows = pc.index_in(shelf["sku"], then["sku"].combine_chunks())
    if not rows.null_count:
        return rows
    gone = pc.invert(pc.is_in(then["sku"], shelf["sku"].combine_chunks()))
    theirs, ours = _sole_barcodes(then, gone), _sole_barcodes(shelf, rows.is_null())
    return pc.coalesce(rows, pc.index_in(ours, theirs, skip_nulls=True))


def _sole_barcodes(table: pa.Table, among: pa.ChunkedArray) -> pa.Array:
    """Without leading zeros, and null for any that several of these products have."""
    codes = pc.if_else(among, pc.utf8_ltrim(table["gtin"], "0"), None).combine_chunks()
    counts = pc.value_counts(codes)
    shared = counts.field("values").filter(pc.greater(counts.field("counts"), 1))
    return pc.if_else(pc.or_kleene(pc.is_in(codes, shared), pc.equal(codes, "")), None, codes)


def table_of(schema: pa.Schema, columns: Mapping[str, object]) -> pa.Table:
    """The schema's columns, from arrays or lists. NaN is null, and so is a column that is None or left out."""
    size = len(columns["sku"])  # type: ignore[arg-type]

    def column(field: pa.Field) -> pa.Array | pa.ChunkedArray:
        values = columns.get(field.name)
        if values is None:
            return pa.nulls(size, field.type)
        given = values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values, from_pandas=True)
        return given.cast(field.type)

    return pa.table([column(field) for field in schema], schema=schema)


def with_columns(table: pa.Table, **columns: object) -> pa.Table:
    return table_of(table.schema, dict(zip(table.column_names, table.columns, strict=True)) | columns)
