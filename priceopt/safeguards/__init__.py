"""This week's files beside what the shelves have shown before. See docs/reference/safeguards.md.

`records` finds each region's published weeks, and `history` lines them up with today's products. `state` builds the
ShelfState from the two, with the help of `doubts` and `decisions`, and `sanity` says when a whole plan needs a person.
Nothing here needs demand or the solver, so `priceopt check` can ask it all.
"""

from priceopt.safeguards.check import check_week
from priceopt.safeguards.records import RegionHistory, read_history
from priceopt.safeguards.sanity import chain_notices
from priceopt.safeguards.state import Screening, screen, trusted_medians

__all__ = [
    "RegionHistory",
    "Screening",
    "chain_notices",
    "check_week",
    "read_history",
    "screen",
    "trusted_medians",
]
