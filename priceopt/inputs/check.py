"""`priceopt check`: every problem of a week at once."""

from dataclasses import dataclass, field

from priceopt.errors import Notice
from priceopt.inputs.notice_log import NoticeLog, cap_notices
from priceopt.inputs.sales.history import no_sales, parse_sales
from priceopt.inputs.settings_file import parse_settings
from priceopt.inputs.tables.supplied_demand import parse_supplied
from priceopt.inputs.week import PartialWeek, WeekInputs, parse_week, week_inputs
from priceopt.parallel import serial_map
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week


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
    settings = Settings()
    with log.collecting_errors():
        settings = parse_settings(log, {}, missing_ok=False)
    found = parse_week(log, week, settings)
    inputs = week_inputs(log, week, settings, found)
    regions: list[str] = []
    if baseline := found.baseline:
        regions = baseline.regions.names.to_pylist()
        for code, region in enumerate(regions):
            if region in found.supplied:
                with log.collecting_errors():
                    shelf = baseline.skus.names.take(baseline.sku_codes[baseline.region_codes == code])
                    parse_supplied(log, region, shelf, baseline.unpriced.get(region, ()), settings)
    if set(regions) - found.supplied or (not regions and root.names("inputs/sales")):
        with log.collecting_errors():
            _check_sales(log, week, settings, found, inputs, regions)
    return CheckReport(cap_notices(log.notices), tuple(log.file_summaries), inputs)


def _check_sales(
    log: NoticeLog, week: Week, settings: Settings, found: PartialWeek, inputs: WeekInputs | None, regions: list[str]
) -> None:
    before = len(log.notices)
    skus = found.products.known_skus if found.products else None
    sales = parse_sales(log, skus, settings, serial_map, False, regions)
    if any(notice.severity == "error" for notice in log.notices[before:]):
        return  # A region may look empty only because its file could not be read.
    log.notices += inputs.reconcile(sales) if inputs else ()
    for region in sorted(set(regions) - found.supplied):
        if region not in sales.regions:
            log.notices.append(no_sales(region, sales.regions))
            continue
        table, notices = sales.region(region).read()
        log.notices += notices
        if not any(monday < week.monday for monday in table["week"].unique().to_pylist()):
            message = f"region {region!r} has no sales of listed products before {week}, so demand cannot be fitted"
            log.notices.append(Notice("no sales", message, file="inputs/sales"))
