"""A region's tables and settings to a problem, and its solution to prices with reasons. See docs/rules.md."""

from priceopt.rules.chain import allot_budget, chain_budget
from priceopt.rules.explanation import explain
from priceopt.rules.formulation import Formulation, formulate
from priceopt.rules.settling import settle
from priceopt.rules.table import price_table
from priceopt.rules.verification import verify_prices

__all__ = [
    "Formulation",
    "allot_budget",
    "chain_budget",
    "explain",
    "formulate",
    "price_table",
    "settle",
    "verify_prices",
]
