"""`priceopt check`: every problem of a week at once."""

from dataclasses import dataclass, field

from priceopt.errors import Finding
from priceopt.inputs.finding_log import FindingLog, cap_findings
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
    findings: tuple[Finding, ...]
    """Errors and warnings."""
    readings: tuple[str, ...]
    """A line for each file on how it was read."""
    inputs: WeekInputs | None = field(default=None, compare=False, repr=False)
    """As much of the week as could be read, in spite of any errors. None without a product list or a baseline."""


def check_root(root: Root, week: Week) -> CheckReport:
    """Read all that pricing the week would read, without stopping at an error and without writing."""
    log = FindingLog(root)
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
    return CheckReport(cap_findings(log.findings), tuple(log.file_summaries), inputs)


def _check_sales(
    log: FindingLog, week: Week, settings: Settings, found: PartialWeek, inputs: WeekInputs | None, regions: list[str]
) -> None:
    before = len(log.findings)
    skus = found.products.known_skus if found.products else None
    sales = parse_sales(log, skus, settings, serial_map, False, regions)
    if any(finding.severity == "error" for finding in log.findings[before:]):
        return  # A region may look empty only because its file could not be read.
    log.findings += inputs.reconcile(sales) if inputs else ()
    for region in sorted(set(regions) - found.supplied):
        if region not in sales.regions:
            log.findings.append(no_sales(region, sales.regions))
            continue
        table, findings = sales.region(region).read()
        log.findings += findings
        if not any(monday < week.monday for monday in table["week"].unique().to_pylist()):
            message = f"region {region!r} has no sales of listed products before {week}, so demand cannot be fitted"
            log.findings.append(Finding("no sales", message, file="inputs/sales"))
