"""This week's shelf prices: `inputs/WEEK/baseline.*`."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Codes, Floats
from priceopt.errors import InputError, Notice
from priceopt.inputs import layouts
from priceopt.inputs.cells.dates import NO_DAY, parse_dates
from priceopt.inputs.cells.identifiers import (
    UNKNOWN,
    KnownNames,
    commonest_spellings,
    look_up,
    parse_identifiers,
    sort_and_encode,
    unique_rows,
)
from priceopt.inputs.cells.numbers import parse_numbers, parse_numbers_or_shares
from priceopt.inputs.cells.text import parse_yes_no
from priceopt.inputs.discovery import demand_folders, find_required
from priceopt.inputs.formats.reader import open_table
from priceopt.inputs.notice_log import NoticeLog, quoted_list
from priceopt.inputs.schemas import SHELF
from priceopt.inputs.sheet import Sheet
from priceopt.inputs.tables.products import require_rows
from priceopt.inputs.tables.shelf_prices import parse_shelf_prices
from priceopt.settings import Settings
from priceopt.weeks import Week

ONLY_REGION = "Main"
"""The name of a single shop's region, where no table gives one."""


@dataclass(frozen=True)
class Baseline:
    """Every region's shelf, sorted by region and SKU."""

    regions: KnownNames
    skus: KnownNames
    region_codes: Codes
    sku_codes: Codes
    columns: dict[str, pa.Array]
    """Named and typed as in SHELF."""
    unpriced: Mapping[str, list[str]]
    """For each region, the SKUs whose rows have no price and are left out."""


def parse_baseline(
    log: NoticeLog, week: Week, settings: Settings, skus: KnownNames | None, stores: Mapping[str, str]
) -> Baseline:
    """Without a readable product list the baseline's own SKUs stand in, so that the other files can be checked."""
    file = find_required(log.root, f"inputs/{week}", "baseline")
    with open_table(log, file, layouts.BASELINE, settings) as sheet:
        require_rows(sheet)
        regions, region_codes = _regions(sheet) if _names_regions(sheet) else _only_region(log, sheet, stores)
        skus = skus or KnownNames(sort_and_encode(sheet.columns["sku"].distinct.texts)[0], "the baseline")
        sku_codes = look_up(sheet, "sku", skus)
        sheet.flag(sku_codes == UNKNOWN, "sku", "unknown SKU", "it is not in the product list: add it there")
        prices = parse_shelf_prices(sheet, region_codes)
        values = {"price": prices.price} | _limits(sheet) | _min_change(sheet)
        changed = parse_dates(sheet, "last_changed").days
        values["last_changed"] = np.where(changed == NO_DAY, np.nan, changed)
        values["locked"] = parse_yes_no(sheet, "locked").astype(np.float64)
        keys = {"region": region_codes, "sku": sku_codes}
        known = (region_codes >= 0) & (sku_codes >= 0)
        rows = unique_rows(sheet, known & (prices.price > 0), keys, values)
    columns = {name: shelf_column(name, column[rows]) for name, column in values.items()}
    for name, text in (("hold_rule", "multi_buy"), ("hold_reason", "its price is a multi-buy")):
        columns[name] = pc.if_else(prices.multi_buy[rows], text, None)
    key = region_codes.astype(np.int64) * len(skus.names) + sku_codes
    unpriced = np.setdiff1d(key[known & np.isnan(prices.price)], key[rows]) if len(rows) < len(sheet) else key[:0]
    lacking: dict[str, list[str]] = defaultdict(list)
    for region, sku in zip(*np.divmod(unpriced, max(1, len(skus.names))), strict=True):
        lacking[regions.names[region].as_py()].append(skus.names[sku].as_py())
    return Baseline(regions, skus, region_codes[rows], sku_codes[rows], columns, dict(lacking))


def shelf_column(name: str, values: Floats) -> pa.Array:
    """Floats, with NaN for none, as the type that SHELF has for them."""
    array = pa.array(values, mask=np.isnan(values))
    kind = SHELF.field(name).type
    return (array.cast(pa.int32()) if kind == pa.date32() else array).cast(kind, safe=False)


def _names_regions(sheet: Sheet) -> bool:
    return not sheet.column("region").distinct.equal("").all()


def _only_region(log: NoticeLog, sheet: Sheet, stores: Mapping[str, str]) -> tuple[KnownNames, Codes]:
    """A price list without regions is one region's, which takes its name from the stores or from supplied demand."""
    names = sorted(set(stores.values()) or set(filter(None, demand_folders(log.root))) or [ONLY_REGION])
    if len(names) > 1:
        message = f"add it, since the root has several regions: {quoted_list(names)}"
        raise InputError(Notice("missing column", message, file=sheet.reading.path, column="region"))
    sheet.reading.notes.append(f"one region, {names[0]!r}")
    return KnownNames(pa.array(names), "the baseline"), np.zeros(len(sheet), np.int32)


def _regions(sheet: Sheet) -> tuple[KnownNames, Codes]:
    cells = parse_identifiers(sheet, "region")
    written: list[str] = cells.texts.to_pylist()
    counts: Counter[str] = Counter()
    for name, count in zip(written, np.bincount(cells.codes).tolist(), strict=True):
        counts[name] += count
    spelling = commonest_spellings(counts)
    respelt = cells.rows_where(np.array([spelling[name] != name for name in written]))
    sheet.flag(
        respelt, "region", "other spelling", lambda at: f"read as {spelling[written[cells.codes[at]]]!r}", "warning"
    )
    names, positions = sort_and_encode(pa.array([spelling[name] for name in written]))
    return KnownNames(names, "the baseline"), positions[cells.codes]


def _limits(sheet: Sheet) -> dict[str, Floats]:
    floor, ceiling = (_scaled(sheet, parse_numbers(sheet, name, "shelf price")) for name in ("min_price", "max_price"))
    sheet.flag(floor < 0, "min_price", "non-positive price", "it cannot be negative: leave it empty for no floor")
    sheet.flag(ceiling <= 0, "max_price", "non-positive price", "it must be above zero: leave it empty for no ceiling")
    # A limit between two minor units allows the same prices as the whole one inside it.
    return {"min_price": np.ceil(floor), "max_price": np.floor(ceiling)}


def _min_change(sheet: Sheet) -> dict[str, Floats]:
    change, percent = parse_numbers_or_shares(sheet, "min_change", "money")
    if "%" in sheet.reading.headers.get("min_change", ""):
        unclear = ~percent & (change > 0) & (change < 1)
        sheet.flag(unclear, "min_change", "ambiguous number", "under a header with %, write it with its sign, as 5%")
        change, percent = np.where(percent, change, change / 100), np.ones_like(percent)
    sheet.flag(change < 0, "min_change", "negative value", "write an amount such as 0.10 or a share such as 5%")
    return {
        "min_change": np.where(percent, np.nan, np.ceil(_scaled(sheet, change))),
        "min_change_share": np.where(percent, change, np.nan),
    }


def _scaled(sheet: Sheet, amounts: Floats) -> Floats:
    """In minor units, without the noise of floats."""
    return np.round(amounts * sheet.reading.settings.money.scale, 3)
