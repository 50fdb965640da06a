"""All that a week's pricing reads, apart from demand.

The product list names the SKUs, and the baseline names the regions and what each stocks. Every other table is matched
to those two. `read_week` raises all errors at once. `check_root` lists them instead, and also reads the demand.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.errors import InputError, Notice
from priceopt.inputs.discovery import DEMAND_FOLDER, demand_folders, unread_tables
from priceopt.inputs.notice_log import NoticeLog, cap_notices, closest_name, suggestion
from priceopt.inputs.sales import reconciliation
from priceopt.inputs.sales.history import Sales, parse_sales
from priceopt.inputs.schemas import COMPETITORS, GAPS, SHELF, RegionInputs
from priceopt.inputs.settings_file import SETTINGS_FILE, find_settings, parse_settings
from priceopt.inputs.tables.baseline import Baseline, group_medians, join_deposits, parse_baseline, shelf_column
from priceopt.inputs.tables.control_stores import ControlStores, parse_control_stores
from priceopt.inputs.tables.costs import parse_costs
from priceopt.inputs.tables.decisions import Decisions, parse_decisions
from priceopt.inputs.tables.products import Products, parse_products
from priceopt.inputs.tables.rule_tables import parse_competitors, parse_gaps, parse_promotions
from priceopt.inputs.tables.stores import parse_stores, regions_of_stores
from priceopt.inputs.tables.supplied_demand import folder_of, model_files, parse_supplied
from priceopt.parallel import serial_map
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week


@dataclass(frozen=True)
class WeekInputs:
    week: Week
    settings: Settings
    products: Products
    regions: tuple[str, ...]
    """Those of the baseline, sorted."""
    stores: Mapping[str, tuple[str, ...]]
    """For each region that has any in `inputs/stores`."""
    supplied: frozenset[str]
    """The regions with a model under `inputs/demand`."""
    notices: tuple[Notice, ...]
    checksums: Mapping[str, str]
    _baseline: Baseline = field(repr=False)
    _gaps: pa.Table = field(repr=False)
    control_stores: ControlStores
    """Of every week, spelt as in `stores`."""
    decisions: Decisions
    _competitors: pa.Table | None = field(repr=False)

    def region(self, name: str) -> RegionInputs:
        if name not in self.regions:
            message = f"the baseline of {self.week} has no region {name!r}: {suggestion(name, self.regions)}"
            raise InputError(Notice("unknown region", message))
        shelf = _shelf(self._baseline, self.products.table, self.regions.index(name))
        stocked = [pc.is_in(self._gaps[column], shelf["sku"]) for column in ("sku", "other_sku")]
        gaps, unpriced = self._gaps.filter(pc.and_(*stocked)), tuple(self._baseline.unpriced.get(name, ()))
        competitors = COMPETITORS.empty_table()
        if self._competitors:
            own = pc.equal(self._competitors["region"], self.regions.index(name))
            competitors = self._competitors.filter(own).drop_columns("region")
        decisions = self.decisions.of_region(name)
        inputs = RegionInputs(name, self.week, self.settings, shelf, gaps, unpriced, decisions, competitors)
        products = self.products.table
        replaced = products.filter(pc.is_in(products["sku"], products["replaces"].drop_null().combine_chunks()))
        return replace(
            inputs, shelf=_priced(shelf), newcomers=shelf.filter(shelf["price"].is_null()), replaced=replaced
        )

    def reconcile(self, sales: Sales) -> tuple[Notice, ...]:
        """Warnings about sales that do not fit this week: their dates, stores, SKUs and level of prices."""
        regions = [region for region in self.regions if region in sales.regions and region not in self.supplied]
        notices = [
            *reconciliation.dates_that_do_not_fit(sales, self.week, regions),
            *reconciliation.stores_that_do_not_fit(sales, self.stores, regions),
            *reconciliation.skus_that_do_not_fit(sales, self.products.table),
        ]
        for name in regions:
            shelf = _priced(_shelf(self._baseline, self.products.table, self.regions.index(name)))
            notices += reconciliation.prices_that_do_not_fit(sales, name, shelf, self.week, self.settings.money)
        return cap_notices(notices)


def read_week(root: Root, week: Week, settings: Settings) -> WeekInputs:
    """Raises one InputError with every error. Sales are left to `load_sales`."""
    log = NoticeLog(root)
    if file := find_settings(root):
        log.fetch(file)
    inputs = log.read(_parse_week, week, settings)[0][0]
    assert inputs is not None
    return inputs


def _parse_week(
    log: NoticeLog, week: Week, settings: Settings
) -> tuple[WeekInputs | None, Products | None, Baseline | None]:
    """The week without its rows and tables that have errors, and the two tables that it cannot do without."""
    lasting = ("products", "stores", "gaps", "promotions", "control_stores", "groups")
    log.notices += unread_tables(log.root, "inputs", lasting)
    log.notices += unread_tables(log.root, f"inputs/{week}", ("baseline", "costs", "competitor", "decisions"))
    products = log.attempt(parse_products, settings)
    log.notices += _unknown_products(settings, products.table) if products else ()
    skus = products.known_skus if products else None
    lives = products.life_spans(week) if products else None
    baseline = log.attempt(parse_baseline, week, settings, skus, regions_of_stores(log.root, settings), lives)
    for name, parse in (("unit_cost", parse_costs), ("promotion_from", parse_promotions)):
        if (values := log.attempt(parse, week, settings, baseline)) is not None and baseline:
            baseline.columns[name] = shelf_column(name, values)
    competitors = log.attempt(parse_competitors, week, settings, baseline)
    gaps = log.attempt(parse_gaps, settings, baseline) or GAPS.empty_table()
    stores = log.attempt(parse_stores, settings, baseline) or {}
    controls = log.attempt(parse_control_stores, settings, {store for own in stores.values() for store in own})
    decisions = log.attempt(parse_decisions, week, settings, baseline)
    if baseline is None or products is None:
        return None, products, baseline

    regions = baseline.regions.names.to_pylist()
    log.notices += _unknown_regions(settings, regions)
    supplied = _supplied_regions(log, regions)
    baseline.columns["region_median"] = _region_medians(baseline)
    log.notices += join_deposits(baseline, products.table, settings)
    inputs = WeekInputs(
        week=week,
        settings=settings,
        products=products,
        regions=tuple(regions),
        stores=stores,
        supplied=supplied,
        notices=cap_notices(notice for notice in log.notices if notice.severity != "error"),
        checksums=dict(sorted(log.checksums.items())),
        _baseline=baseline,
        _gaps=gaps,
        control_stores=controls or ControlStores(),
        decisions=decisions or Decisions(),
        _competitors=competitors,
    )
    return inputs, products, baseline


def _region_medians(baseline: Baseline) -> pa.DoubleArray:
    """A product that is new in one region goes by the others, even if there is only one."""
    prices = np.asarray(baseline.columns["price"].to_numpy(zero_copy_only=False), np.float64)
    priced = prices > 0
    skus = baseline.sku_codes
    medians = group_medians(skus[priced], prices[priced], len(baseline.skus.names))[skus]
    alone = np.bincount(skus, priced)[skus] == priced
    return shelf_column("region_median", np.where(alone, np.nan, medians))


def _priced(shelf: pa.Table) -> pa.Table:
    return shelf.filter(shelf["price"].is_valid()) if shelf["price"].null_count else shelf


def _shelf(baseline: Baseline, products: pa.Table, region: int) -> pa.Table:
    start, end = np.searchsorted(baseline.region_codes, [region, region + 1])
    listed = products.take(baseline.sku_codes[start:end])
    # Taken and not sliced: a slice would pickle with every region's rows.
    rows = np.arange(start, end)
    columns = {field.name: pa.nulls(len(rows), field.type) for field in SHELF}
    columns |= {name: listed[name] for name in listed.column_names}
    columns |= {name: column.take(rows) for name, column in baseline.columns.items()}
    return pa.Table.from_arrays(list(columns.values()), schema=SHELF)


def _unknown_regions(settings: Settings, regions: list[str]) -> list[Notice]:
    return [
        Notice(
            "unknown region",
            f"[regions.{name}] is not in the baseline: {suggestion(name, regions)}",
            file=SETTINGS_FILE,
        )
        for name in settings.regions
        if name not in regions
    ]


def _unknown_products(settings: Settings, products: pa.Table) -> list[Notice]:
    """Only warnings, since products come and go; but a name that is off by its case is surely meant to apply."""
    notices = []
    for table, column in {"categories": "category", "suppliers": "supplier", "brands": "brand", "skus": "sku"}.items():
        names = settings.scopes[column]
        known = set(products[column].drop_null().to_pylist()) if names else set()
        for number, name in enumerate(name for name in names if name not in known):
            close = closest_name(name, sorted(known)) if number < 10 else None
            message = f"[{table}.{name}] matches no product" + (f": did you mean {close!r}?" if close else "")
            misspelt = close is not None and close.casefold() == name.casefold()
            notices.append(Notice("unused rules", message, "error" if misspelt else "warning", SETTINGS_FILE))
    return notices


def _supplied_regions(log: NoticeLog, regions: list[str]) -> frozenset[str]:
    folders = demand_folders(log.root)
    claimed = {region: folder for region in regions if (folder := folder_of(region, folders)) is not None}
    for folder in sorted(folders.keys() - claimed.values()):
        message = f"it is named after no region of the baseline, and is not read: {suggestion(folder, regions)}"
        log.notices.append(Notice("unknown region", message, "warning", f"{DEMAND_FOLDER}/{folder}"))
    for folder in claimed.values():
        log.attempt(lambda log, name: [*map(log.fetch, model_files(name, folders[name]).values())], folder)
    return frozenset(claimed)


@dataclass(frozen=True)
class CheckReport:
    notices: tuple[Notice, ...]
    """Errors and warnings."""
    readings: tuple[str, ...]
    """A line for each file on how it was read."""
    inputs: WeekInputs | None = field(default=None, compare=False, repr=False)
    """As much of the week as could be read, in spite of any errors. None without a product list or a baseline."""


def check_root(root: Root, week: Week) -> CheckReport:
    """Read all that pricing the week would read, without stopping at an error and without writing."""
    log = NoticeLog(root)
    settings = log.attempt(parse_settings, {}, missing_ok=False) or Settings()
    inputs, products, baseline = _parse_week(log, week, settings)
    regions: list[str] = baseline.regions.names.to_pylist() if baseline else []
    folders = demand_folders(root)
    fitted = [region for region in regions if folder_of(region, folders) is None]
    for code, region in enumerate(regions):
        if baseline and region not in fitted:
            shelf = baseline.skus.names.take(baseline.sku_codes[baseline.region_codes == code])
            log.attempt(parse_supplied, region, shelf, baseline.unpriced.get(region, ()), settings)
    if fitted or (not regions and root.names("inputs/sales")):
        before = len(log.notices)
        sales = log.attempt(parse_sales, products, settings, serial_map, False, regions)
        # After an error, a region may look empty only because its file could not be read.
        if sales and not any(notice.severity == "error" for notice in log.notices[before:]):
            log.notices += inputs.reconcile(sales) if inputs else ()
            for region in fitted:
                log.attempt(_check_sales, sales, region, week)
    return CheckReport(cap_notices(log.notices), tuple(log.file_summaries), inputs)


def _check_sales(log: NoticeLog, sales: Sales, region: str, week: Week) -> None:
    table, notices = sales.region(region).read()
    log.notices += notices
    if not any(monday < week.monday for monday in table["week"].unique().to_pylist()):
        message = f"region {region!r} has no sales of listed products before {week}, so demand cannot be fitted"
        log.notices.append(Notice("no sales", message, file="inputs/sales"))
