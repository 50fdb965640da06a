"""This week's inputs beside what was published before: reference prices, holds, decisions, sanity limits.

See docs/safeguards.md. Nothing here needs demand or the solver, so `priceopt check` can ask it all.
"""

from priceopt.safeguards.check import check_week
from priceopt.safeguards.decisions import approved_decisions, rows_of, standing_decisions
from priceopt.safeguards.hand_prices import absurd_prices, broken_product_rules, broken_rule_notices, unlawful_today
from priceopt.safeguards.history import RegionHistory, read_history
from priceopt.safeguards.holds import with_given_values
from priceopt.safeguards.region_medians import trusted_medians, with_medians
from priceopt.safeguards.sanity import chain_violations, plan_violations
from priceopt.safeguards.screening import pricing_inputs, screen
from priceopt.safeguards.snapshot import replaced

__all__ = [
    "RegionHistory",
    "absurd_prices",
    "approved_decisions",
    "broken_product_rules",
    "broken_rule_notices",
    "chain_violations",
    "check_week",
    "plan_violations",
    "pricing_inputs",
    "read_history",
    "replaced",
    "rows_of",
    "screen",
    "standing_decisions",
    "trusted_medians",
    "unlawful_today",
    "with_given_values",
    "with_medians",
]
