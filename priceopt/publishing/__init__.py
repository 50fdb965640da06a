"""Runs, revisions, the commit and the delivery of feeds."""

from priceopt.publishing.audit import audit, deliveries_given_up
from priceopt.publishing.changes import as_csv, changes_csv
from priceopt.publishing.commit import OvertakenError, Publication, is_live, publish, roll_back
from priceopt.publishing.delivery import DeliveryAnswer, deliver, deliver_all, later_delivered_week
from priceopt.publishing.packed import PackedRegion, Spool, pack
from priceopt.publishing.records import Manifest, Revision, RunContext
from priceopt.publishing.revisions import history, live_revision, published_weeks, require_live
from priceopt.publishing.runs import (
    StoredPrices,
    published_prices,
    read_manifest,
    read_plan,
    read_region,
    read_report,
    report_path,
    store_run,
    stored_runs,
)
from priceopt.publishing.transfer import Consent
from priceopt.publishing.verdicts import Verdict, store_verdict, verdicts

__all__ = [
    "Consent",
    "DeliveryAnswer",
    "Manifest",
    "OvertakenError",
    "PackedRegion",
    "Publication",
    "Revision",
    "RunContext",
    "Spool",
    "StoredPrices",
    "Verdict",
    "as_csv",
    "audit",
    "changes_csv",
    "deliver",
    "deliver_all",
    "deliveries_given_up",
    "history",
    "is_live",
    "later_delivered_week",
    "live_revision",
    "pack",
    "publish",
    "published_prices",
    "published_weeks",
    "read_manifest",
    "read_plan",
    "read_region",
    "read_report",
    "report_path",
    "require_live",
    "roll_back",
    "store_run",
    "store_verdict",
    "stored_runs",
    "verdicts",
]
