"""`priceopt check`: every problem of a week at once."""

from dataclasses import dataclass

from priceopt.errors import Finding
from priceopt.inputs.journal import Journal, capped
from priceopt.inputs.sales import gather_sales, no_sales
from priceopt.inputs.settings_file import gather_settings
from priceopt.inputs.supplied import gather_supplied
from priceopt.inputs.week import Gathered, gather_week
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


def check_root(root: Root, week: Week) -> CheckReport:
    """Read all that pricing the week would read, without stopping at an error and without writing."""
    journal = Journal(root)
    settings = Settings()
    with journal.carrying_on():
        settings = gather_settings(journal, {}, missing_ok=False)
    found = gather_week(journal, week, settings)
    regions: list[str] = []
    if baseline := found.baseline:
        regions = baseline.regions.names.to_pylist()
        for code, region in enumerate(regions):
            if region in found.supplied:
                with journal.carrying_on():
                    shelf = baseline.skus.names.take(baseline.sku_codes[baseline.region_codes == code])
                    gather_supplied(journal, region, shelf, settings)
    if set(regions) - found.supplied or (not regions and root.names("inputs/sales")):
        with journal.carrying_on():
            _check_sales(journal, week, settings, found, regions)
    return CheckReport(capped(journal.findings), tuple(journal.readings))


def _check_sales(journal: Journal, week: Week, settings: Settings, found: Gathered, regions: list[str]) -> None:
    before = len(journal.findings)
    skus = found.products.catalogue if found.products else None
    sales = gather_sales(journal, skus, settings, serial_map, False, regions)
    if any(finding.severity == "error" for finding in journal.findings[before:]):
        return  # A region may look empty only because its file could not be read.
    for region in sorted(set(regions) - found.supplied):
        if region not in sales.regions:
            journal.findings.append(no_sales(region, sales.regions))
            continue
        table, findings = sales.region(region).read()
        journal.findings += findings
        if not any(monday < week.monday for monday in table["week"].unique().to_pylist()):
            message = f"region {region!r} has no sales of listed products before {week}, so demand cannot be fitted"
            journal.findings.append(Finding("no sales", message, file="inputs/sales"))
