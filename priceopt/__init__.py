"""Weekly shelf prices for grocers. The names here are the public Python API; every submodule is private."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from priceopt.planning.notebook import WeekPlan, compare, plan_week
    from priceopt.solver import (
        FrontierPoint,
        InfeasibleError,
        Limit,
        LocalLimits,
        Problem,
        Solution,
        Start,
        Status,
        UnboundedError,
        frontier,
        solve,
    )

__all__ = [
    "FrontierPoint",
    "InfeasibleError",
    "Limit",
    "LocalLimits",
    "Problem",
    "Solution",
    "Start",
    "Status",
    "UnboundedError",
    "WeekPlan",
    "compare",
    "frontier",
    "plan_week",
    "solve",
]


def __getattr__(name: str) -> object:
    # On first use, so that commands that solve nothing do not wait for Numba and SciPy.
    if name in __all__:
        module = "planning.notebook" if name in ("compare", "plan_week", "WeekPlan") else "solver"
        return getattr(import_module(f"priceopt.{module}"), name)
    raise AttributeError(f"module 'priceopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
