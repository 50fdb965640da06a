"""From a ShelfState and its demand to the solver's problem, and from the solution to prices with reasons.

`shelf/` applies the rules for single prices, which gives each product or family its choices. `formulation` adds the tag
budget, the price gaps and the basket guards, and `conflicts` lets those give way that cannot all be kept. `table` turns
a solution into the price table, with figures from `evaluation` and words from `reasons`. `verification` then checks the
prices again, with none of that code. See docs/reference/rules.md.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from priceopt.rules.explanation import explain
from priceopt.rules.shelf.notices import shelf_notices

if TYPE_CHECKING:
    from priceopt.rules.chain import allot_budget, chain_budget
    from priceopt.rules.control_stores import control_prices
    from priceopt.rules.formulation import Formulation, formulate
    from priceopt.rules.notices import plan_notices
    from priceopt.rules.table import price_table
    from priceopt.rules.verification import verify_prices
    from priceopt.rules.what_if import budget_curve, rule_costs

__all__ = [
    "Formulation",
    "allot_budget",
    "budget_curve",
    "chain_budget",
    "control_prices",
    "explain",
    "formulate",
    "plan_notices",
    "price_table",
    "rule_costs",
    "shelf_notices",
    "verify_prices",
]

_MODULES = ("formulation", "chain", "table", "notices", "what_if", "verification", "control_stores")


def __getattr__(name: str) -> object:
    # On first use, so that `priceopt check` does not wait for Numba and SciPy.
    if name in __all__:
        return next(
            getattr(found, name) for each in _MODULES if hasattr(found := import_module(f"{__name__}.{each}"), name)
        )
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
