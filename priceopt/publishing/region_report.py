"""One region's report, made from its stored run. The report of a very large run lists only the first lines of each."""

from priceopt.errors import InputError, Notice
from priceopt.inputs.notice_log import suggestion
from priceopt.publishing.records import Manifest
from priceopt.publishing.runs import read_region
from priceopt.report import Stamp, render_report, stamped
from priceopt.results import Plan
from priceopt.settings import Settings
from priceopt.storage import Root
from priceopt.weeks import Week


def region_report(root: Root, run: Manifest, region: str) -> str:
    if region not in run.regions:
        message = f"run {run.run} has no region {region!r}: {suggestion(region, list(run.regions))}"
        raise InputError(Notice("unknown region", message))
    settings = Settings.model_validate(run.settings)
    page = render_report(Plan(Week.parse(run.week), settings, (read_region(root, run, region, settings),)))
    return stamped(page.encode(), Stamp(run.run, "As planned", is_part=True)).decode()
