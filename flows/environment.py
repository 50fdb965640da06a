"""What a flow takes from its environment. None of it is a flow parameter, so the UI can neither see nor set it."""

import os

from priceopt.errors import InputError, Notice
from priceopt.storage import Root

ROOT = "PRICEOPT_ROOT"
SCHEDULER = "PRICEOPT_SCHEDULER"
WORKERS = "PRICEOPT_WORKERS"
CLUSTER_TIMEOUT = "PRICEOPT_CLUSTER_TIMEOUT"
REPORT_URL = "PRICEOPT_REPORT_URL"
WEBHOOK = "PRICEOPT_WEBHOOK_URL"

_QUIET = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}


def prepare(root: Root, scheduler: str | None, workers: int | None) -> None:
    """Set up this process and its children for flows on a root. Call it before importing Prefect."""
    os.environ[ROOT] = root.location
    if scheduler:
        os.environ[SCHEDULER] = scheduler
    if workers:
        os.environ[WORKERS] = str(workers)
    for name, value in _QUIET.items():
        os.environ.setdefault(name, value)


def root() -> Root:
    if ROOT not in os.environ:
        raise InputError(Notice("no root", "start flows with `priceopt run ROOT` or `priceopt serve ROOT`"))
    return Root.at(os.environ[ROOT])


def whole_number(name: str, default: int) -> int:
    text = os.environ.get(name) or str(default)
    if not text.isdecimal() or not int(text):
        raise InputError(Notice("bad setting", f"{name} is {text!r}: write a whole number above 0"))
    return int(text)
