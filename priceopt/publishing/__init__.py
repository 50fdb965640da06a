"""From a plan to the stores, so that no tag is lost or doubled.

    Plan -> run (`runs`) -> revision (`commit`) -> feeds/ and the drops (`delivery`)

A run is a stored plan, and never changes. A revision makes runs live by one conditional write. Its feeds are the
difference between what each store was last sent and what it should have (`shelves`). A delivery then takes the files to
each destination once, and keeps a journal so that it can be finished after a crash.
"""

from priceopt.publishing.audit import audit, deliveries_given_up, delivery_faults
from priceopt.publishing.changes import as_csv, changes_csv
from priceopt.publishing.commit import (
    OvertakenError,
    Publication,
    RegionPreview,
    catch_up,
    first_prices_left,
    is_live,
    live_changes,
    overtaken_by,
    preview,
    publish,
    roll_back,
)
from priceopt.publishing.delivery import (
    DeliveryAnswer,
    deliver,
    deliver_all,
    deliver_command,
    later_delivered_week,
    lost_revision,
    undelivered,
)
from priceopt.publishing.packed import PackedRegion, Spool, pack
from priceopt.publishing.records import LostFileError, Manifest, Revision, RunContext
from priceopt.publishing.revisions import (
    first_with,
    history,
    later_weeks,
    live_revision,
    published_weeks,
    require_live,
    weeks_in,
)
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
from priceopt.publishing.verdicts import Verdict, forms_of, store_verdict, verdicts

__all__ = [
    "Consent",
    "DeliveryAnswer",
    "LostFileError",
    "Manifest",
    "OvertakenError",
    "PackedRegion",
    "Publication",
    "RegionPreview",
    "Revision",
    "RunContext",
    "Spool",
    "StoredPrices",
    "Verdict",
    "as_csv",
    "audit",
    "catch_up",
    "changes_csv",
    "deliver",
    "deliver_all",
    "deliver_command",
    "deliveries_given_up",
    "delivery_faults",
    "first_prices_left",
    "first_with",
    "forms_of",
    "history",
    "is_live",
    "later_delivered_week",
    "later_weeks",
    "live_changes",
    "live_revision",
    "lost_revision",
    "overtaken_by",
    "pack",
    "preview",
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
    "undelivered",
    "verdicts",
    "weeks_in",
]
