"""One sales file to validated rows, a batch at a time.

Rows are not added up here, since only all files together show which are copies. A `RegionProfile` says in brief what a
file holds of a region, so that it can be compared with other tables without its rows.
"""

import json
import re
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel, Field

from priceopt.arrays import Codes, Flags, Floats, Integers
from priceopt.inputs.cells.dates import NO_DAY, parse_dates
from priceopt.inputs.cells.identifiers import parse_identifiers, place_key, yes_no_values
from priceopt.inputs.cells.numbers import are_placeholders, parse_numbers, parse_numbers_or_shares
from priceopt.inputs.layouts import LOOKALIKES, header_key
from priceopt.inputs.notice_log import quoted_list
from priceopt.inputs.sheet import DistinctCells, Sheet, compact_codes, has_repeats
from priceopt.inputs.tables.baseline import group_medians
from priceopt.inputs.unit_names import UnitNames, normalise
from priceopt.inputs.unread_columns import labelled, refuse_other_currencies, returned_rows, void_rows
from priceopt.measures import UNITS
from priceopt.storage import checksum

_UNLISTED_SHARE = 0.1
"""With more rows that lack a SKU, the column has probably been filled in only where it changes."""
_USUAL_COST_SHARE = 0.65
"""Of the price paid."""
_FARTHEST_COST = 5
"""A cost of more times the price paid is a case's, or in cents. So is the price, at the square of this."""
_SAME_PRICE = 0.01
"""The share by which rounding may part a price from the revenue over the units."""
_NET_OF_VAT = 0.78
"""The least share of a price that is left without its VAT, at Hungary's 27%."""
_USUAL = {"g": "kg", "oz": "lb", "ml": "l"}
_RECEIPT = (
    "(receipt|ticket|transaction|trans|txn|order|invoice|basket|(kassen)?bon|beleg|till|register|terminal|pos|lane"
    "|kasse|caisse|caja)(id|no|nr|num|number|nummer|ref)?|time|uhrzeit|zeit|heure|hora"
)
RECEIPTS_OF_A_KIND = 2**40


@dataclass(frozen=True)
class CodedRows:
    """Some of one region's rows from one file."""

    table: pa.Table
    """The day, store, sku, price, units and promo of `SalesRows`, and those of its other columns that the file has.

    Stores and SKUs are positions in the two lists. Returns have negative units, and are netted later.
    """
    stores: pa.StringArray
    skus: pa.StringArray


@dataclass(frozen=True)
class Listings:
    """What some files need of other tables before they can be read."""

    regions: Mapping[str, str]
    """Of each store."""
    sold_by: Mapping[str, str]
    """Of each weighed product."""

    @cached_property
    def digest(self) -> str:
        return checksum(json.dumps([self.regions, self.sold_by], sort_keys=True).encode())[:16]


@dataclass
class FileTotals:
    """What a file's batches add up to."""

    skus: pa.StringArray = field(default_factory=lambda: pa.array([], pa.string()))
    numeric_skus: set[str] = field(default_factory=set)
    numeric_regions: set[str] = field(default_factory=set)
    dates: set[int] = field(default_factory=set)
    bare_weeks: bool = False
    needs_listings: bool = False
    marked: bool = False
    """Whether rows have shared their date, store and SKU, so that the other columns must tell them apart."""


def validate(sheet: Sheet, listings: Listings, totals: FileTotals) -> dict[str, CodedRows]:
    """A batch's rows of each region, as it is spelt in the file or for its store; "" for the rest."""
    dated = parse_dates(sheet, "week", required=True, weekly=True)
    # A till also rings up amounts that belong to no product, such as a bag or a department's key.
    from_till = "revenue" in sheet.columns or len({day % 7 for day in dated.dates}) > 1
    skus = sheet.columns["sku"].distinct
    unlisted = skus.rows_where(skus.equal(""))
    parse_identifiers(sheet, "sku", required=not from_till or unlisted.mean() > _UNLISTED_SHARE)
    regions, stores = (parse_identifiers(sheet, name, required=False) for name in ("region", "store"))
    if regions.equal("").any():
        regions, totals.needs_listings = _placed(regions, stores, listings.regions), True
    refuse_other_currencies(sheet)
    figures, usable = _figures(sheet, listings, totals)

    priced = "price" if "price" in sheet.columns else "revenue"
    for name, present, lack in (
        ("sku", ~unlisted, "no SKU"),
        (priced, figures["price"] > 0, "a price that is missing, zero or negative"),
        ("units", ~np.isnan(figures["units"]), "no units"),
    ):
        # A cell that could not be read is an error already, and is not said to be missing as well.
        if (lacking := usable & ~present).any() and not sheet.reading.has_errors:
            message = f"rows with {lack} are left out: {lacking.sum():,} in all, and this is the first"
            sheet.flag_first(lacking, name, "sales left out", message, "warning")
        usable &= present
    usable &= dated.days != NO_DAY
    if not usable.any():
        return {}
    totals.dates |= dated.dates
    totals.bare_weeks |= dated.bare_weeks
    totals.skus = pc.unique(pa.chunked_array([totals.skus, skus.texts])) if len(totals.skus) else skus.texts
    totals.numeric_skus.update(skus.texts.filter(skus.typed).to_pylist())
    totals.numeric_regions.update(regions.texts.filter(regions.typed).to_pylist())

    days = dated.days if usable.all() else np.where(usable, dated.days, dated.days[np.argmax(usable)])
    figures |= _marks(sheet, days, [regions, stores, skus], usable, totals)
    keys = {"day": pa.array(dated.days).view(pa.date32()), "store": stores.codes, "sku": skus.codes}
    table = pa.table(keys | figures)
    tables = _by_region(table.cast(pa.schema(own.with_nullable(False) for own in table.schema)), regions, usable)
    return {region: CodedRows(own, stores.texts, skus.texts) for region, own in tables.items()}


def _figures(sheet: Sheet, listings: Listings, totals: FileTotals) -> tuple[dict[str, Floats], Flags]:
    """The columns of figures, and the rows that are sales. A row with neither units nor revenue says nothing."""
    reading, listed = sheet.reading, parse_numbers(sheet, "price", "money")
    if "revenue" not in sheet.columns:
        price, units = listed, _units(sheet, listings, totals)
        real, regular = np.ones(len(sheet), np.bool_), None
        _warn_of_discounts(sheet)
    else:
        revenue = parse_numbers(sheet, "revenue", "money", allow_text="price" in sheet.columns)
        units = _units(sheet, listings, totals)
        real = ~(np.isnan(listed) & (units == 0) & (np.nan_to_num(revenue) == 0))
        # Rounding keeps 889.95 for 255 at the 3.49 of other weeks.
        paid = np.round(revenue / np.where(units == 0, np.nan, units), 6)
        discounted = _discounted_prices(sheet, listed, paid, units)
        price = np.where(np.isnan(listed), paid, np.fmin(listed, discounted))
        regular = np.where(np.isnan(discounted), np.nan, listed) if (discounted > 0).any() else None
        own = tuple(header_key(name) for name in ("revenue", *reading.settings.columns.get("revenue", ())))
        used = regular is not None or (np.isnan(listed) & (paid > 0)).any()
        if used and not header_key(header := reading.headers["revenue"]).startswith(own):
            advice = f"{reading.header.naming('revenue', header)} to confirm it"
            reading.note("guessed column", f"read as what shoppers paid, with VAT: {advice}", column=header)
    if (returned := returned_rows(sheet, units)).any():
        price, units = np.where(returned, np.abs(price), price), np.where(returned, -units, units)

    figures = {"price": price, "units": units, "promo": _promo(sheet)}
    if "regular_price" in sheet.columns:
        stated = parse_numbers(sheet, "regular_price", "money", allow_text=True)
        believed = (stated > 0) & ~are_placeholders(stated, price, reading.settings.money)
        regular = np.where(believed, stated, np.nan if regular is None else regular)
    if regular is not None:
        figures["regular_price"] = regular
    if "unit_cost" in sheet.columns:
        figures["unit_cost"] = _unit_costs(sheet, price, units)
    return figures, real & ~void_rows(sheet, units)


def _units(sheet: Sheet, listings: Listings, totals: FileTotals) -> Floats:
    """In what each product's price is for, where a cell, a unit column or the header says that they are a measure."""
    units, measured = parse_numbers_or_shares(sheet, "units", "measure")
    names = UnitNames.of(sheet.reading.settings)
    in_header = names.split_header(sheet.reading.headers["units"])[1]
    # Beside a size, a unit column belongs to that.
    beside = [] if sheet.reading.header.lookalike("size") else [*sheet.unread(LOOKALIKES["unit"]).columns.values()]
    if not (measured.any() or beside or in_header):
        return units

    def amount(text: str, in_usual: bool = False) -> float:
        """Of the unit in a text: in grams, millilitres or metres, or else in the usual measure of its kind."""
        unit = names.find(normalise(re.sub(r"^[^\w]*[0-9][0-9.,' ]*", "", text)))
        if unit is None or unit.kind == "count":
            return np.nan
        base = _USUAL.get(unit.unit, unit.unit) if in_usual else None
        return unit.amount_in(base) if base else unit.amount * float(UNITS[unit.unit].in_base_units)

    totals.needs_listings = True
    weighed = {place_key(sku): float(UNITS[measure].in_base_units) for sku, measure in listings.sold_by.items()}
    measures = sheet.columns["sku"].distinct.per_row(lambda sku: weighed.get(place_key(sku), np.nan))
    factors = (beside[0].distinct.per_row(amount) if beside else amount(in_header)) / measures
    if measured.any():
        cells = sheet.columns["units"].distinct
        usual = cells.per_row(partial(amount, in_usual=True))
        factors = np.where(measured, np.where(np.isnan(measures), usual, cells.per_row(amount) / measures), factors)
        message = "the product has no sold_by, so its price is taken to be for a kg, a lb or a litre: fill that in"
        sheet.flag_first(np.isnan(measures) & (usual > 0), "units", "sold by weight", message, "warning")
    return np.where(np.isnan(factors), units, np.round(units * factors, 9))


def _discounted_prices(sheet: Sheet, listed: Floats, paid: Floats, units: Floats) -> Floats:
    """The price paid where the revenue shows that `price` was only the list price; NaN in the other rows."""
    known = (listed > 0) & (paid > 0)
    if not known.any():
        return np.full(len(sheet), np.nan)
    ratios = np.where(known, paid, np.nan) / np.where(known, listed, 1)
    skus, off = sheet.columns["sku"].distinct, np.abs(ratios - 1)
    steps = np.unique(np.round(ratios[(off > _SAME_PRICE) & (ratios > _NET_OF_VAT)], 2), return_counts=True)[1]
    # One ratio in many rows is a tax or a currency. A discount then shows against the product's other rows.
    if steps.max(initial=0) >= max(4, 0.2 * known.sum()) or not 0.3 < np.nanmedian(ratios) < 1 + _SAME_PRICE:
        usual = group_medians(skus.codes[known], ratios[known], len(skus.texts))[skus.codes]
        # A product that mostly sells at a discount still has rows at its list price.
        usual[np.isin(skus.codes, skus.codes[off <= _SAME_PRICE / 2])] = 1
        ratios = ratios / usual
        if np.mean(np.abs(usual[known] - 1) > _SAME_PRICE) > 0.2:
            message = (
                "it is seldom the price times the units, as if one of them were net of VAT, so the price is taken as "
                f"paid. If this is what was paid, {sheet.ignoring('price')}"
            )
            sheet.reading.note("two columns for one figure", message, column=sheet.reading.headers["revenue"])
            ratios[:] = ratios if np.mean(np.abs(ratios[known] - 1) <= _SAME_PRICE) > 0.5 else np.nan
    saved = (1 - ratios) * listed * np.abs(units) * sheet.reading.settings.money.scale
    # A total that is also far above the list price is for a weight, where the units count the weighings.
    lower = (1 - ratios > _SAME_PRICE) & (saved > 1) & ~np.isin(skus.codes, skus.codes[ratios > 1 / _NET_OF_VAT])
    return np.where(lower, np.round(listed * ratios, 6), np.nan)


def _warn_of_discounts(sheet: Sheet) -> None:
    others = sheet.unread("(line|total|item)?(discount|rabatt|remise|descuento|sconto|korting)(s|amount|percent|pct)?")
    for name, column in others.columns.items():
        message = (
            "it is not taken off the price. If the price is before it, add a revenue column with what was paid. "
            f"If not, {sheet.ignoring(name)}"
        )
        given = column.distinct.rows_where(column.distinct.matching("[1-9]"))
        others.flag_first(given, name, "discounts", message, "doubt")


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
    sheet.reading.note("costs not used", message, column="unit_cost")
    return np.full(len(sheet), np.nan)


def _placed(regions: DistinctCells, stores: DistinctCells, regions_of_stores: Mapping[str, str]) -> DistinctCells:
    """The regions, with an empty one filled in from the row's store where that is listed."""
    loosely = {place_key(store): region for store, region in regions_of_stores.items()}
    placed = [regions_of_stores.get(store) or loosely.get(place_key(store), "") for store in stores.texts.to_pylist()]
    codes = np.where(regions.rows_where(regions.equal("")), len(regions.texts) + stores.codes, regions.codes)
    typed = np.append(regions.typed, np.zeros(len(placed), np.bool_))
    return DistinctCells(pa.concat_arrays([regions.texts, pa.array(placed)]), typed, codes.astype(np.int32))


def _marks(
    sheet: Sheet, days: Codes, names: list[DistinctCells], usable: Flags, totals: FileTotals
) -> dict[str, Floats]:
    """Digests of what each row has beyond its figures, where they are needed.

    `receipt` is of its time, receipt and till, and tells the sales of two files apart. Its highest digits are of those
    columns' headers, since only like exports can be compared. `mark` is of all columns, and tells a file's rows apart.
    """
    dates, headers, found = sheet.columns["week"].distinct, sheet.reading.header.named(_RECEIPT), {}
    receipts = [column.distinct for _, column in sorted(sheet.unread(_RECEIPT).columns.items())]
    if timed := bool(dates.matching(":").any()):
        # To the minute and on a clock of twelve hours, which is what survives being saved by a spreadsheet.
        times = pc.replace_substring_regex(dates.texts, "^.*?([0-9]{1,2}:[0-9]{2}).*", r"\1").dictionary_encode()
        clock = [re.sub("^[0-9]+(?=:)", lambda hour: str(int(hour[0]) % 12), at) for at in times.dictionary.to_pylist()]
        codes = times.indices.to_numpy()[dates.codes]
        receipts += [replace(dates, texts=pa.array(clock), codes=codes)] * (len(clock) > 1)
    if receipts:
        kind = zlib.crc32(repr([len(receipts), *sorted(map(header_key, headers.values()))]).encode()) % 4095 + 1
        found["receipt"] = kind * float(RECEIPTS_OF_A_KIND) + _digest(sheet, receipts) % RECEIPTS_OF_A_KIND
    if not totals.marked and (timed or sheet.reading.header.unused):
        key = np.zeros(len(sheet), np.int64)
        for codes in (days, *map(_codes_of_any_spelling, names)):
            # Days are numbered without gaps, since a week's step would leave the keys too sparse for a quick test.
            numbered, used = compact_codes(codes - codes.min(), int(np.ptp(codes)) + 1)
            key = key * np.count_nonzero(used) + numbered
        totals.marked = has_repeats(key[usable])
        if totals.marked and not receipts:
            _name_splitting_column(sheet, key, usable)
    if totals.marked:
        others = [column.distinct for column in sheet.other_columns.values()]
        found["mark"] = _digest(sheet, [dates] * timed + others) + 1
    return found


def _digest(sheet: Sheet, columns: list[DistinctCells]) -> Floats:
    digests = np.zeros(len(sheet), np.uint64)
    for cells in columns:
        own = cells.per_row(lambda text: zlib.crc32(text.lstrip("0").encode()))
        digests = digests * np.uint64(1_000_003) + own.astype(np.uint64)
    return (digests % np.uint64(2**52)).astype(np.float64)


def _name_splitting_column(sheet: Sheet, key: Integers, usable: Flags) -> None:
    """Rows that differ in one label may be channels, which add up, or actual and planned sales, which do not."""
    for name, column in labelled(sheet).columns.items():
        cells = column.distinct
        if cells.matching(r"\pL").any() and not has_repeats((key * len(cells.texts) + cells.codes)[usable]):
            message = (
                f"rows that differ only in this column are added up: {quoted_list(cells.texts.to_pylist())}. "
                f"Remove those that are no sales, or repeat others. If all count, {sheet.ignoring(name)}"
            )
            sheet.reading.note("repeated sales", message, "doubt", name)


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
        """`table` is that of `CodedRows`, and has at least one row."""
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
