"""A week from its files to its plan, in steps that a thread or a cluster can take. Nothing here publishes."""

from priceopt.planning.approval import Approval, Rehearsal, approve, rehearse, reject
from priceopt.planning.plan_analysis import budget_frontiers, region_prices
from priceopt.planning.pruning import prune
from priceopt.planning.region import RegionJob, finish, finish_packed, prepare, price_region, try_start
from priceopt.planning.sales_analysis import fitted_elasticities, review_week
from priceopt.planning.week import Assignment, RunInputs, assemble, assign, plan_week, read_run_inputs

__all__ = [
    "Approval",
    "Assignment",
    "RegionJob",
    "Rehearsal",
    "RunInputs",
    "approve",
    "assemble",
    "assign",
    "budget_frontiers",
    "finish",
    "finish_packed",
    "fitted_elasticities",
    "plan_week",
    "prepare",
    "price_region",
    "prune",
    "read_run_inputs",
    "region_prices",
    "rehearse",
    "reject",
    "review_week",
    "try_start",
]
