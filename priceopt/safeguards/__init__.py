"""This week's inputs beside what was published before: reference prices, holds and sanity limits.

See docs/safeguards.md. Nothing here needs demand or the solver, so `priceopt check` can ask it all.
"""

from priceopt.safeguards.check import check_week
from priceopt.safeguards.history import RegionHistory, read_history
from priceopt.safeguards.holds import with_given_values
from priceopt.safeguards.sanity import chain_violations, plan_violations
from priceopt.safeguards.screening import pricing_inputs, screen

__all__ = [
    "RegionHistory",
    "chain_violations",
    "check_week",
    "plan_violations",
    "pricing_inputs",
    "read_history",
    "screen",
    "with_given_values",
]
