"""Plans that keep earning far less than they promise. The next one then waits for approval."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from priceopt.errors import Notice
from priceopt.inputs.schemas import RegionInputs
from priceopt.weeks import Week

_MISSES = 3
"""In a row. After one or two, the next plan is the correction, and should not be held up."""
_RECENT_WEEKS = 13
"""Misses that are older stop no run."""
_SHORT_BY = 1.645
"""In standard errors. Each week must show it alone, since an error in the forecast of units lasts for weeks."""


def missed_plans(track_record: pa.Table | None, inputs: RegionInputs) -> Iterator[Notice]:
    """If each of the region's last plans earned clearly less than half of its promise. See TRACK_RECORD."""
    hangs_tags = inputs.settings.limits.missing_changes.share < 1
    reviewed = [
        row
        for row in (track_record.to_pylist() if track_record else ())
        if row["realised"] is not None
        and row["promised"] > 0
        and Week.parse(row["week"]) + _RECENT_WEEKS >= inputs.week
        and (hangs_tags or not row["not_applied"])
    ][-_MISSES:]
    if len(reviewed) < _MISSES:
        return
    promised, realised, error, not_applied = (
        np.array([row[name] for row in reviewed]) for name in ("promised", "realised", "standard_error", "not_applied")
    )
    if not ((realised < promised / 2) & (promised - realised > _SHORT_BY * error)).all():
        return
    money = inputs.settings.money
    advice = (
        f"{not_applied.sum():,} of their changes still sold at the old price: check that the tags are hung"
        if not_applied.any()
        else "Check the costs and sales, and what competitors have done"
    )
    message = (
        f"in region {inputs.region}, the plans of {', '.join(row['week'] for row in reviewed)} together promised "
        f"{promised.sum():,.{money.decimals}f} {money.code} a week and earned about "
        f"{realised.sum():z,.{money.decimals}f} {money.code}. {advice}. `priceopt review` shows the weeks"
    )
    yield Notice("plans keep missing", message, "approval")
