"""One sales file to validated rows, a batch at a time.

Rows are not added up here, since only all files together show which are copies. A `RegionProfile` says in brief what a
file holds of a region, so that it can be compared with other tables without its rows.
"""

import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel, Field

from priceopt.arrays import Codes, Flags, Floats
from priceopt.errors import Notice
from priceopt.inputs.cells.dates import NO_DAY, parse_dates
from priceopt.inputs.cells.identifiers import parse_identifiers, place_key, yes_no_values
from priceopt.inputs.cells.numbers import are_placeholders, parse_numbers, parse_numbers_or_shares
from priceopt.inputs.formats import read_sheets
from priceopt.inputs.sheet import DistinctCells, FileReading, Sheet, compact_codes, has_repeats

BATCH_ROWS = 1_500_000
_UNLISTED_SHARE = 0.1
"""With more rows that lack a SKU, the column has probably been filled in only where it changes."""
_USUAL_COST_SHARE = 0.65
"""Of the price paid."""
_FARTHEST_COST = 5
"""A cost of more times the price paid is a case's, or in cents. So is the price, at the square of this."""
_LACKING = {"sku": "no SKU", "units": "no units"}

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
    """Has the ROWS schema, whose stores and SKUs are positions in the two lists. Optional columns follow."""
    stores: pa.StringArray
    skus: pa.StringArray


@dataclass
class FileTotals:
    """What a file's batches add up to."""

    skus: pa.StringArray = field(default_factory=lambda: pa.array([], pa.string()))
    numeric_skus: set[str] = field(default_factory=set)
    numeric_regions: set[str] = field(default_factory=set)
    dates: set[int] = field(default_factory=set)
    bare_weeks: bool = False
    lacks_regions: bool = False
    marked: bool = False
    """Whether rows have shared their date, store and SKU, so that the other columns must tell them apart."""
    left_out: Counter[str] = field(default_factory=Counter)
    first_left_out: dict[str, int] = field(default_factory=dict)


def validated_batches(
    reading: FileReading, data: bytes, regions_of_stores: Mapping[str, str], tally: FileTotals
) -> Iterator[dict[str, CodedRows]]:
    """For each batch, the rows of each region as it is spelt in the file or for its store; "" for the rest."""
    for sheet in read_sheets(reading, data, BATCH_ROWS):
        if len(sheet):
            yield _validate(sheet, regions_of_stores, tally)
    # A cell that could not be read is an error already, and is not said to be missing as well.
    for name, count in () if reading.has_errors else tally.left_out.items():
        lacking = _LACKING.get(name, "a price that is missing, zero or negative")
        message = f"rows with {lacking} are left out: {count:,} in all, and this is the first"
        reading.add(Notice("sales left out", message, "warning", reading.path, tally.first_left_out[name], name))


def _validate(sheet: Sheet, regions_of_stores: Mapping[str, str], tally: FileTotals) -> dict[str, CodedRows]:
    dated = parse_dates(sheet, "week", required=True, weekly=True)
    # A till also rings up amounts that belong to no product, such as a bag or a department's key.
    from_till = "revenue" in sheet.columns or len({day % 7 for day in dated.dates}) > 1
    skus = sheet.columns["sku"].distinct
    unlisted = skus.rows_where(skus.equal(""))
    parse_identifiers(sheet, "sku", required=not from_till or unlisted.mean() > _UNLISTED_SHARE)
    regions, stores = (parse_identifiers(sheet, name, required=False) for name in ("region", "store"))
    (price, units, idle), promo = _prices_and_units(sheet), _promo(sheet)
    if regions.equal("").any():
        regions, tally.lacks_regions = _placed(regions, stores, regions_of_stores), True

    usable = (dated.days != NO_DAY) & ~idle
    priced = "price" if "price" in sheet.columns else "revenue"
    for name, present in (("sku", ~unlisted), (priced, (price > 0) | idle), ("units", ~np.isnan(units))):
        if not present.all():
            tally.left_out[name] += int(np.count_nonzero(~present))
            tally.first_left_out.setdefault(name, int(sheet.rows[int(np.argmin(present))]))
            usable &= present
    if not usable.any():
        return {}
    tally.dates |= dated.dates
    tally.bare_weeks |= dated.bare_weeks
    tally.skus = pc.unique(pa.chunked_array([tally.skus, skus.texts])) if len(tally.skus) else skus.texts
    tally.numeric_skus.update(skus.texts.filter(skus.typed).to_pylist())
    tally.numeric_regions.update(regions.texts.filter(regions.typed).to_pylist())

    columns = [pa.array(dated.days).view(pa.date32()), stores.codes, skus.codes, price, units, promo]
    table = pa.Table.from_arrays(columns, schema=ROWS)
    if "regular_price" in sheet.columns:
        regular = parse_numbers(sheet, "regular_price", "money", allow_text=True)
        table = table.append_column("regular_price", [np.where(regular > 0, regular, np.nan)])
    if "unit_cost" in sheet.columns:
        table = table.append_column("unit_cost", [_unit_costs(sheet, price, units)])
    days = dated.days if usable.all() else np.where(usable, dated.days, dated.days[np.argmax(usable)])
    if (marks := _marks(sheet, days, [regions, stores, skus], tally)) is not None:
        table = table.append_column("mark", [marks])
    tables = _by_region(table, regions, usable)
    return {region: CodedRows(table, stores.texts, skus.texts) for region, table in tables.items()}


def _prices_and_units(sheet: Sheet) -> tuple[Floats, Floats, Flags]:
    """Also the rows with neither units nor revenue, which say no more than a missing row."""
    price = parse_numbers(sheet, "price", "money")
    if "revenue" not in sheet.columns or not np.isnan(price).any():
        return price, parse_numbers(sheet, "units", "quantity"), np.zeros(len(sheet), np.bool_)
    revenue, units = parse_numbers(sheet, "revenue", "money"), parse_numbers(sheet, "units", "quantity")
    # Rounding keeps 889.95 for 255 at the 3.49 of other weeks.
    paid = np.round(revenue / np.where(units == 0, np.nan, units), 6)
    return np.where(np.isnan(price), paid, price), units, np.isnan(price) & (units == 0) & (np.nan_to_num(revenue) == 0)


def _unit_costs(sheet: Sheet, price: Floats, units: Floats) -> Floats:
    """NaN for a placeholder or a cost that is far from the price paid, and throughout for a column of rows' totals."""
    costs = parse_numbers(sheet, "unit_cost", "money", allow_text=True)
    given = (costs > 0) & (price > 0) & ~are_placeholders(costs, price, sheet.reading.settings.money)
    share = np.where(given, costs, np.nan) / np.where(given, price, 1)
    # Only a row of several units, or of a fraction of one, shows which of the two its cost is for.
    telling = given & (units > 0) & ((units >= 2) | (units <= 0.5))
    distance, count = np.log(share[telling] / _USUAL_COST_SHARE), np.log(units[telling])
    totals = np.abs(distance - count) < np.abs(distance)
    # A shop with very low costs has them at any number of units, whereas totals follow the units.
    follows = count.size < 2 or np.ptp(count) < 0.5 or np.std(distance - count) < np.std(distance)
    far = (share > _FARTHEST_COST) | (share < 1 / _FARTHEST_COST**2)
    if follows and 2 * totals.sum() > len(totals):
        message = "it seems to hold the cost of all the units of each row, and is not used: divide it by the units"
    elif 2 * far.sum() > given.sum():
        message = "most costs are far from the prices paid, and none is used: give the cost of one item, like its price"
    else:
        return np.where(given & ~far, costs, np.nan)
    sheet.reading.add(Notice("costs not used", message, "warning", sheet.reading.path, column="unit_cost"))
    return np.full(len(sheet), np.nan)


def _placed(regions: DistinctCells, stores: DistinctCells, regions_of_stores: Mapping[str, str]) -> DistinctCells:
    """The regions, with an empty one filled in from the row's store where that is listed."""
    loosely = {place_key(store): region for store, region in regions_of_stores.items()}
    placed = [regions_of_stores.get(store) or loosely.get(place_key(store), "") for store in stores.texts.to_pylist()]
    codes = np.where(regions.rows_where(regions.equal("")), len(regions.texts) + stores.codes, regions.codes)
    typed = np.append(regions.typed, np.zeros(len(placed), np.bool_))
    return DistinctCells(pa.concat_arrays([regions.texts, pa.array(placed)]), typed, codes.astype(np.int32))


def _marks(sheet: Sheet, days: Codes, names: list[DistinctCells], tally: FileTotals) -> Floats | None:
    """A digest of what each row has beyond its figures, such as a receipt or a time. None where it is not needed."""
    header, dates = sheet.reading.header, sheet.columns["week"].distinct
    timed = bool(pc.any(pc.match_substring(dates.texts, ":")).as_py())
    if not (timed or (header and header.unused)):
        return None
    if not tally.marked:
        key = np.zeros(len(sheet), np.int64)
        for codes in (days, *map(_codes_of_any_spelling, names)):
            # Days are numbered without gaps, since a week's step would leave the keys too sparse for a quick test.
            numbered, used = compact_codes(codes - codes.min(), int(np.ptp(codes)) + 1)
            key = key * np.count_nonzero(used) + numbered
        tally.marked = has_repeats(key)
    if not tally.marked:
        return None
    marks = np.zeros(len(sheet), np.uint64)
    for cells in [dates] * timed + [column.distinct for column in sheet.ignored().values()]:
        digests = np.array([zlib.crc32(text.encode()) for text in cells.texts.to_pylist()], np.uint64)
        marks = marks * np.uint64(1_000_003) + digests[cells.codes]
    return (marks % np.uint64(2**52) + np.uint64(1)).astype(np.float64)


def _codes_of_any_spelling(cells: DistinctCells) -> Codes:
    """Rows whose names differ in case or leading zeros may come to share a key later."""
    folded = pc.ascii_ltrim(pc.utf8_lower(pc.replace_substring(cells.texts, " ", "")), "0").dictionary_encode()
    return cells.codes if len(folded.dictionary) == len(cells.texts) else folded.indices.to_numpy()[cells.codes]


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
    names = pc.unique(regions.texts).sort()
    positions = pc.index_in(regions.texts, names).to_numpy()
    if len(regions.texts) == len(names) == 1 and usable.all():
        return {names[0].as_py(): table}
    # NumPy sorts small integers by radix, in linear time. Rows to leave out go to the end.
    codes = positions.astype(np.min_scalar_type(len(names))).take(regions.codes)
    codes[~usable] = len(names)
    order = np.argsort(codes, kind="stable")
    ends = np.searchsorted(codes, np.arange(len(names) + 1, dtype=codes.dtype), sorter=order)
    return {
        name: pc.take(table, order[start:end], boundscheck=False)
        for name, start, end in zip(names.to_pylist(), ends, ends[1:], strict=False)
        if end > start
    }


_SAMPLE_ROWS = 64


class RegionProfile(BaseModel):
    days: dict[int, int] = Field(default_factory=dict)
    """The number of rows of each day since 1970."""
    stores: list[str] = Field(default_factory=list)
    latest: list[tuple[int, str, float, float]] = Field(default_factory=list)
    """The day, SKU, price and units of some of the latest rows that are off promotion."""

    @classmethod
    def of(cls, table: pa.Table, stores: pa.StringArray, skus: pa.StringArray) -> "RegionProfile":
        """`table` has the ROWS schema and at least one row."""
        day = table["day"].cast(pa.int32()).to_numpy()
        first = int(day.min())
        counts = np.bincount(day - first)
        days = np.flatnonzero(counts)
        if len(stores) > 1:
            stores = stores.filter(np.bincount(table["store"].to_numpy(), minlength=len(stores)) > 0)

        recent = np.cumsum(counts[days[::-1]]) >= min(_SAMPLE_ROWS, len(day))
        rows = np.flatnonzero(day >= first + days[::-1][np.argmax(recent)])
        rows = rows[:: max(1, len(rows) // _SAMPLE_ROWS)]
        rows = rows[table["promo"].to_numpy()[rows] == 0]
        values = (table[name].to_numpy()[rows].tolist() for name in ("price", "units"))
        latest = zip(day[rows].tolist(), skus.take(table["sku"].to_numpy()[rows]).to_pylist(), *values, strict=True)
        return cls.model_construct(
            days=dict(zip((days + first).tolist(), counts[days].tolist(), strict=True)),
            stores=sorted(filter(None, stores.to_pylist())),
            latest=sorted(latest)[-_SAMPLE_ROWS:],
        )

    @classmethod
    def joined(cls, profiles: list["RegionProfile"]) -> "RegionProfile":
        if len(profiles) == 1:
            return profiles[0]
        days: Counter[int] = Counter()
        for profile in profiles:
            days.update(profile.days)
        return cls.model_construct(
            days=dict(days),
            stores=sorted({store for profile in profiles for store in profile.stores}),
            latest=sorted(row for profile in profiles for row in profile.latest)[-_SAMPLE_ROWS:],
        )

    @property
    def rows(self) -> int:
        return sum(self.days.values())
