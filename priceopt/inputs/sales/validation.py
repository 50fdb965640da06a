"""One sales file to validated rows, a batch at a time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Flags, Floats
from priceopt.errors import Finding
from priceopt.inputs.cells.dates import NO_DAY, parse_dates
from priceopt.inputs.cells.identifiers import parse_identifiers, sort_and_encode
from priceopt.inputs.cells.numbers import parse_numbers, parse_numbers_or_shares
from priceopt.inputs.cells.text import yes_no_values
from priceopt.inputs.column import DistinctCells
from priceopt.inputs.formats.reader import read_sheets
from priceopt.inputs.sheet import FileReading, Sheet

BATCH_ROWS = 1_500_000

ROWS = pa.schema(
    [
        pa.field("day", pa.date32(), nullable=False),
        pa.field("store", pa.int32(), nullable=False),
        pa.field("sku", pa.int32(), nullable=False),
        pa.field("price", pa.float64(), nullable=False),
        pa.field("units", pa.float64(), nullable=False),  # Negative for returns, which are netted later.
        pa.field("promo", pa.float64(), nullable=False),
    ]
)


@dataclass(frozen=True)
class CodedRows:
    """Some of one region's rows from one file."""

    table: pa.Table
    """Has the ROWS schema, whose stores and SKUs are positions in the two lists. May also have regular_price."""
    stores: pa.StringArray
    skus: pa.StringArray


@dataclass
class FileTotals:
    """What a file's batches add up to."""

    skus: pa.StringArray = field(default_factory=lambda: pa.array([], pa.string()))
    numeric_skus: set[str] = field(default_factory=set)
    numeric_regions: set[str] = field(default_factory=set)
    dates: set[int] = field(default_factory=set)
    span: list[int] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    first_left_out: dict[str, int] = field(default_factory=dict)


def validated_batches(reading: FileReading, data: bytes, tally: FileTotals) -> Iterator[dict[str, CodedRows]]:
    """For each batch, the rows of each region as it is spelt in the file."""
    for sheet in read_sheets(reading, data, BATCH_ROWS):
        if len(sheet):
            yield _validate(sheet, tally)
    for name, count in tally.left_out.items():
        lacking = "a price that is missing, zero or negative" if name == "price" else "no units"
        message = f"rows with {lacking} are left out: {count:,}, of which this is the first"
        reading.add(Finding("sales left out", message, "warning", reading.path, tally.first_left_out[name], name))


def _validate(sheet: Sheet, tally: FileTotals) -> dict[str, CodedRows]:
    regions, skus = parse_identifiers(sheet, "region"), parse_identifiers(sheet, "sku")
    stores = parse_identifiers(sheet, "store", required=False)
    dated = parse_dates(sheet, "week", required=True, weekly=True)
    price, units, promo = (
        parse_numbers(sheet, "price", "money"),
        parse_numbers(sheet, "units", "quantity"),
        _promo(sheet),
    )

    usable = dated.days != NO_DAY
    for name, present in (("price", price > 0), ("units", ~np.isnan(units))):
        if not present.all():
            tally.left_out[name] += int(np.count_nonzero(~present))
            tally.first_left_out.setdefault(name, int(sheet.rows[int(np.argmin(present))]))
            usable &= present
    if not usable.any():
        return {}
    kept_days = dated.days if usable.all() else dated.days[usable]
    tally.span += [int(kept_days.min()), int(kept_days.max())]
    tally.dates |= dated.dates
    tally.skus = pc.unique(pa.chunked_array([tally.skus, skus.texts])) if len(tally.skus) else skus.texts
    tally.numeric_skus.update(skus.texts.filter(skus.typed).to_pylist())
    tally.numeric_regions.update(regions.texts.filter(regions.typed).to_pylist())

    columns = [pa.array(dated.days).view(pa.date32()), stores.codes, skus.codes, price, units, promo]
    table = pa.Table.from_arrays(columns, schema=ROWS)
    if "regular_price" in sheet.columns:
        regular = parse_numbers(sheet, "regular_price", "money", allow_text=True)
        table = table.append_column("regular_price", [np.where(regular > 0, regular, np.nan)])
    tables = _by_region(table, regions, usable)
    return {region: CodedRows(table, stores.texts, skus.texts) for region, table in tables.items()}


def _promo(sheet: Sheet) -> Floats:
    if "promo" not in sheet.columns:
        return np.zeros(len(sheet))
    kind = sheet.columns["promo"].cells.type
    if not (pa.types.is_integer(kind) or pa.types.is_float64(kind)):
        flags = yes_no_values(sheet, "promo")
        if not np.isnan(flags).any():
            return flags
    shares = parse_numbers_or_shares(sheet, "promo")[0]
    if not 0 <= shares.min() <= shares.max() <= 1:
        advice = "write the share of the week on promotion, from 0 to 1, or yes or no throughout"
        sheet.flag((shares < 0) | (shares > 1 + 1e-9), "promo", "bad promotion share", advice)
        shares = np.minimum(np.nan_to_num(shares), 1)
    return shares


def _by_region(table: pa.Table, regions: DistinctCells, usable: Flags) -> dict[str, pa.Table]:
    names, positions = sort_and_encode(regions.texts)
    if len(regions.texts) == len(names) == 1 and usable.all():
        return {names[0].as_py(): table}
    # NumPy sorts small integers by radix, in linear time. Rows to leave out go to the end.
    codes = np.where(positions < 0, len(names), positions).astype(np.min_scalar_type(len(names))).take(regions.codes)
    codes[~usable] = len(names)
    order = np.argsort(codes, kind="stable")
    ends = np.searchsorted(codes, np.arange(len(names) + 1, dtype=codes.dtype), sorter=order)
    return {
        name: pc.take(table, order[start:end], boundscheck=False)
        for name, start, end in zip(names.to_pylist(), ends, ends[1:], strict=False)
        if end > start
    }
