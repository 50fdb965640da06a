"""This week's shelf prices: `inputs/WEEK/baseline.*`.

The `Baseline` has a row for each region and product, and the week's other tables become further columns of it. A till's
export has a few odd prices, such as multi-buys and zeros. Those products are held, and the rest are priced.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.arrays import Codes, Flags, Floats, Indices
from priceopt.errors import InputError, Notice
from priceopt.inputs import layouts
from priceopt.inputs.cells.dates import NO_DAY, parse_dates
from priceopt.inputs.cells.identifiers import (
    BLANK,
    UNKNOWN,
    KnownNames,
    commonest_spellings,
    fold_name,
    look_up,
    parse_identifiers,
    parse_yes_no,
    sort_and_encode,
    unique_rows,
)
from priceopt.inputs.cells.numbers import parse_numbers, parse_numbers_or_shares, whole_minor_units
from priceopt.inputs.discovery import SALES_FOLDER, demand_folders, find_required
from priceopt.inputs.formats import open_table
from priceopt.inputs.notice_log import NoticeLog, quoted_list, suggestion
from priceopt.inputs.schemas import SHELF
from priceopt.inputs.sheet import Sheet
from priceopt.inputs.tables.products import LifeSpans, require_rows
from priceopt.inputs.unread_columns import refuse_other_currencies
from priceopt.money import Currency
from priceopt.settings import Settings
from priceopt.storage import safe_name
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
    """Named and typed as in SHELF. The price is null for a product that is due for its first."""
    unpriced: Mapping[str, list[str]]
    """For each region, the SKUs whose rows have no price and are left out."""

    def highest_prices(self, money: Currency) -> Floats:
        """For each SKU, in major units; NaN where no region has a price."""
        prices = np.full(len(self.skus.names), np.nan)
        np.fmax.at(prices, self.sku_codes, self.columns["price"].to_numpy(zero_copy_only=False) / money.scale)
        return prices


def parse_baseline(
    log: NoticeLog,
    week: Week,
    settings: Settings,
    skus: KnownNames | None,
    stores: Mapping[str, str],
    lives: LifeSpans | None = None,
) -> Baseline:
    """Without a readable product list the baseline's own SKUs stand in, so that the other files can be checked."""
    file = find_required(log.root, f"inputs/{week}", "baseline")
    with open_table(log, file, layouts.BASELINE, settings) as sheet:
        require_rows(sheet)
        refuse_other_currencies(sheet)
        is_one_shop = sheet.column("region").distinct.equal("").all()
        regions, region_codes = (_only_region if is_one_shop else _regions)(log, sheet, stores)
        skus = skus or KnownNames(sort_and_encode(sheet.columns["sku"].distinct.texts)[0], "the baseline")
        sku_codes = look_up(sheet, "sku", skus)
        sheet.flag(sku_codes == UNKNOWN, "sku", "unknown SKU", "it is not in the product list: add it there")
        lives = lives or LifeSpans(*np.zeros((3, len(skus.names)), np.bool_))
        known = (region_codes >= 0) & (sku_codes >= 0)
        prices = parse_shelf_prices(sheet, region_codes, known & np.isin(sku_codes, np.flatnonzero(lives.is_dated)))
        values = {"price": prices.price} | _limits(sheet) | _min_change(sheet)
        message = "it is over half the price, which then cannot change: write a share with its sign, as 5%"
        sheet.flag(values["min_change"] > prices.price / 2, "min_change", "another scale", message, "doubt")
        changed = parse_dates(sheet, "last_changed").days
        values["last_changed"] = np.where(changed == NO_DAY, np.nan, changed)
        values["locked"] = parse_yes_no(sheet, "locked").astype(np.float64)
        keys = {"region": region_codes, "sku": sku_codes}
        key = region_codes.astype(np.int64) * len(skus.names) + sku_codes
        due = prices.awaited & np.isin(sku_codes, np.flatnonzero(lives.is_on_sale))
        due[due] = ~np.isin(key[due], key[prices.price > 0])
        rows = unique_rows(sheet, known & ((prices.price > 0) | due), keys, values)
    columns = {name: shelf_column(name, column[rows]) for name, column in values.items()}
    for name, text in (("hold_rule", "multi_buy"), ("hold_reason", "its price is a multi-buy")):
        columns[name] = pc.if_else(prices.multi_buy[rows], text, None)
    unpriced = np.setdiff1d(key[known & np.isnan(prices.price)], key[rows]) if len(rows) < len(sheet) else key[:0]
    lacking: dict[str, list[str]] = defaultdict(list)
    for region, sku in zip(*np.divmod(unpriced, max(1, len(skus.names))), strict=True):
        lacking[regions.names[region].as_py()].append(skus.names[sku].as_py())
    baseline = Baseline(regions, skus, region_codes[rows], sku_codes[rows], columns, dict(lacking))
    unlisted = lives.is_on_sale & ~lives.is_replaced
    unlisted[sku_codes[known]] = False
    return _in_every_region(baseline, np.flatnonzero(unlisted)) if unlisted.any() else baseline


def _in_every_region(baseline: Baseline, skus: Indices) -> Baseline:
    """With a row for each of these products in each region, which is empty and not locked."""
    regions = np.arange(len(baseline.regions.names))
    region_codes = np.append(baseline.region_codes, np.repeat(regions, len(skus))).astype(np.int32)
    sku_codes = np.append(baseline.sku_codes, np.tile(skus, len(regions))).astype(np.int32)
    order = np.lexsort((sku_codes, region_codes))
    rows = pa.array(order, mask=order >= len(baseline.sku_codes))
    columns = {name: column.take(rows) for name, column in baseline.columns.items()}
    columns["locked"] = columns["locked"].fill_null(False)
    return replace(baseline, region_codes=region_codes[order], sku_codes=sku_codes[order], columns=columns)


def shelf_column(name: str, values: Floats) -> pa.Array:
    """Floats, with NaN for none, as the type that SHELF has for them."""
    array = pa.array(values, mask=np.isnan(values))
    kind = SHELF.field(name).type
    return (array.cast(pa.int32()) if kind == pa.date32() else array).cast(kind, safe=False)


def _only_region(log: NoticeLog, sheet: Sheet, stores: Mapping[str, str]) -> tuple[KnownNames, Codes]:
    """A price list without regions is one region's, which takes its name from the stores or from supplied demand."""
    names = sorted(set(stores.values()) or set(filter(None, demand_folders(log.root))) or [ONLY_REGION])
    if len(names) > 1:
        message = f"add it, since the root has several regions: {quoted_list(names)}"
        raise InputError(Notice("missing column", message, file=sheet.reading.path, column="region"))
    sheet.reading.notes.append(f"one region, {names[0]!r}")
    return KnownNames(pa.array(names), "the baseline"), np.zeros(len(sheet), np.int32)


def _regions(log: NoticeLog, sheet: Sheet, stores: Mapping[str, str]) -> tuple[KnownNames, Codes]:
    cells = parse_identifiers(sheet, "region")
    written: list[str] = cells.texts.to_pylist()
    counts: Counter[str] = Counter()
    for name, count in zip(written, np.bincount(cells.codes).tolist(), strict=True):
        counts[name] += count
    spelling = commonest_spellings(counts)
    meant = [spelling[name] for name in written]
    respelt = cells.rows_where(np.not_equal(meant, written))
    sheet.flag(respelt, "region", "other spelling", lambda at: f"read as {meant[cells.codes[at]]!r}", "warning")
    names, positions = sort_and_encode(pa.array(meant))
    listed = {fold_name(name) for name in (*stores.values(), *demand_folders(log.root)) if name}
    if len(names) > 1 and listed and not listed & {fold_name(own(name)) for name in meant for own in (str, safe_name)}:
        message = (
            f"its regions, {quoted_list(names.to_pylist())}, match neither the stores nor the demand. Name them "
            f"alike, or if the column means something else, such as an origin, {sheet.ignoring('region')}"
        )
        # Sales may yet have these regions.
        sheet.reading.note("unknown region", message, "doubt" if log.root.names(SALES_FOLDER) else "error", "region")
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


_MULTI_BUY = re.compile(
    r"(?i)(?P<count>[2-9]|[1-9][0-9]) ?(/|for|für|pour|por|per|voor|för|za) ?[^\w\s]? ?"
    r"(?P<total>[0-9]{1,6}([.,][0-9]{1,2})?) ?[^\w\s]?"
)
# More odd prices than both of these in a region point to a shifted column or a broken export.
_FEW_ROWS = 5
_FEW_SHARE = 0.1


@dataclass(frozen=True)
class ShelfPrices:
    price: Floats
    """In minor units; NaN where the row has none."""
    multi_buy: Flags
    """Where the price is one item's share of an offer such as 2/$5."""
    awaited: Flags
    """Where it is empty and that is no fault."""


def parse_shelf_prices(sheet: Sheet, regions: Codes, may_wait: Flags) -> ShelfPrices:
    """A few odd cells are warnings. Many are errors, and so is a region that has nothing else.

    The rows that `may_wait` are of products with a first_week, whose price may be empty.
    """
    money = sheet.reading.settings.money
    amounts = parse_numbers(sheet, "price", "shelf price", allow_text=True)
    price = whole_minor_units(amounts, money)
    odd, multi_buy = ~(price > 0), np.zeros(len(sheet), np.bool_)
    if not odd.any():
        return ShelfPrices(price, multi_buy, odd)
    price[odd] = np.nan
    # A column whose format is in doubt has been reported, and its unread cells are not odd in themselves.
    unread = np.isnan(amounts) & (not sheet.reading.has_error_in("price"))
    words = sheet.filled("price", unread)
    if words.any():
        shares = sheet.columns["price"].distinct.per_row(_share_of_multi_buy)
        multi_buy = words & (shares > 0)
        price[multi_buy] = np.ceil(np.round(shares[multi_buy] * money.scale, 6))
    awaited = unread & ~words & may_wait & np.isin(regions, np.unique(regions[~odd]))

    decimals = f"a shelf price in {money.code} has at most {money.decimals} decimals"
    faults = [
        (multi_buy, "multi-buy price", "give the price of a single item"),
        (words & ~multi_buy, "not a number", "write a number such as 1.99"),
        (unread & ~words & ~awaited, "missing value", "the row has no price: fill it in or remove the row"),
        (amounts <= 0, "non-positive price", "a shelf price must be above zero: correct or remove the row"),
        (odd & (amounts > 0), "fractional price", f"{decimals}: round it, or set currency or currency_decimals"),
    ]
    too_many = _in_crowded_regions(sheet, np.logical_or.reduce([rows for rows, _, _ in faults]), regions)
    for rows, kind, advice in faults:
        sheet.flag(rows & too_many, "price", kind, advice)
        sheet.flag(rows & ~too_many, "price", kind, f"the product is held and the rest are priced; {advice}", "warning")
    return ShelfPrices(price, multi_buy, awaited)


def _share_of_multi_buy(text: str) -> float:
    match = _MULTI_BUY.fullmatch(text)
    return float(match["total"].replace(",", ".")) / int(match["count"]) if match else np.nan


def _in_crowded_regions(sheet: Sheet, odd: Flags, regions: Codes) -> Flags:
    """The rows of regions with too many odd prices. Rows without a region count as one more."""
    groups = regions - regions.min()
    rows, faulty = np.bincount(groups), np.bincount(groups, odd)
    crowded = faulty > np.maximum(_FEW_ROWS, _FEW_SHARE * rows)
    if crowded.any():
        message = (
            f"{faulty[crowded].sum():,.0f} of {rows[crowded].sum():,} rows have no usable price, which is too many to "
            "hold one by one: check that the export is whole and that this is the right column"
        )
        sheet.reading.note("many odd prices", message, "error", "price")
    return np.asarray((crowded | (faulty == rows))[groups])


_LARGEST_MULTIPLE = 5
"""Of the price, for a deposit that the till adds. A crate's may be above the price of its water, but not so far."""
_FEWEST_PRODUCTS = 3


def join_deposits(baseline: Baseline, products: pa.Table, settings: Settings) -> list[Notice]:
    """Fill in `deposit_in_price`, and hold the products whose price and deposit cannot both be right."""
    columns, included = baseline.columns, settings.reading.deposit_in_price
    if products["deposit"].null_count == len(products):
        return []
    deposits, vat_rates = (products[name].combine_chunks().take(baseline.sku_codes) for name in ("deposit", "vat_rate"))
    price, deposit = columns["price"].to_numpy(zero_copy_only=False), deposits.fill_null(0).to_numpy()
    if not included:
        held = deposit > _LARGEST_MULTIPLE * price
        return _hold(baseline, held, "its deposit is many times its price", "")

    columns["deposit_in_price"] = deposits
    costs = columns["unit_cost"].to_numpy(zero_copy_only=False) if "unit_cost" in columns else np.nan
    cost = costs * (1 + vat_rates.to_numpy()) * settings.money.scale
    losing = (price - deposit < cost) & (cost <= price)
    advice = "If the till adds the deposits, set deposit_in_price = false under [reading]"
    if (impossible := deposit >= price).any():
        return _hold(baseline, impossible | losing, "its price does not cover its deposit and its cost", f". {advice}")
    if len(skus := _skus(baseline, losing)) >= _FEWEST_PRODUCTS and 2 * losing.sum() > np.count_nonzero(deposit):
        message = f"most products with a deposit sell below cost once it is taken off the price: {quoted_list(skus)}"
        return [Notice("doubtful price", f"{message}. {advice}", "doubt", column="deposit")]
    return []


def _hold(baseline: Baseline, rows: Flags, reason: str, advice: str) -> list[Notice]:
    if not rows.any():
        return []
    for name, text in (("hold_rule", "deposit"), ("hold_reason", reason)):
        baseline.columns[name] = pc.if_else(rows, text, baseline.columns[name])
    message = (
        f"each of these is held, because {reason}: {quoted_list(_skus(baseline, rows))}. "
        f"Write the deposit of one pack like its price, as in 0.25{advice}"
    )
    return [Notice("doubtful price", message, "doubt", column="deposit")]


def _skus(baseline: Baseline, rows: Flags) -> list[str]:
    return list(baseline.skus.names.take(np.unique(baseline.sku_codes[rows])).to_pylist())


def region_codes_of(sheet: Sheet, baseline: Baseline, required: bool) -> Codes:
    """Each row's region. One that the baseline lacks is reported once."""
    codes = look_up(sheet, "region", baseline.regions, required)

    def advice(index: int) -> str:
        found = suggestion(sheet.columns["region"].text(index), baseline.regions.names.to_pylist())
        if not required and not (codes >= 0).any():
            found += f". If the column means something else, {sheet.ignoring('region')}"
        return f"the baseline has no such region, so its rows are left out: {found}"

    sheet.flag_each_value(codes == UNKNOWN, "region", "unknown region", advice, "warning")
    return codes


def sku_codes_of(sheet: Sheet, name: str, baseline: Baseline) -> Codes:
    """Each row's product. An unknown one is only a warning, since products come and go."""
    codes = look_up(sheet, name, baseline.skus)
    message = f"it is not in {baseline.skus.source}, and is left out"
    sheet.flag(codes == UNKNOWN, name, "unknown SKU", message, "warning")
    return codes


def values_on_shelves(baseline: Baseline, regions: Codes, skus: Codes, values: Floats) -> Floats:
    """A value for each row of the baseline, or NaN. A region's own value beats one whose region is BLANK.

    The given rows are sorted by region and SKU, with no pair twice.
    """
    products, chain_wide = len(baseline.skus.names), regions == BLANK
    for_chain = np.full(products, np.nan)
    for_chain[skus[chain_wide]] = values[chain_wide]
    found = for_chain[baseline.sku_codes]
    if not chain_wide.all():
        given = regions.astype(np.int64) * products + skus
        wanted = baseline.region_codes.astype(np.int64) * products + baseline.sku_codes
        at = np.minimum(np.searchsorted(given, wanted), len(given) - 1)
        found = np.where(given[at] == wanted, values[at], found)
    return found


def group_medians(groups: Codes | Indices, values: Floats, size: int, at_least: int = 1) -> Floats:
    """The median of each of `size` numbered groups; NaN for one with fewer than `at_least` values."""
    ordered = values[np.lexsort((values, groups))]
    counts = np.bincount(groups, minlength=size)
    enough = counts >= at_least
    starts, counts = (np.cumsum(counts) - counts)[enough], counts[enough]
    medians = np.full(size, np.nan)
    medians[enough] = (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2
    return medians
