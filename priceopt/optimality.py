"""The optimality gap: how it is measured, when it counts as closed, and how it is put into words."""

import math

OPTIMAL_GAP = 1e-6
"""A plan whose proven gap is at most this is called optimal."""


def relative_gap(value: float, bound: float) -> float:
    """`(bound - value) / max(|bound|, |value|)` for an uplift and an upper bound on it; infinite without a bound."""
    return math.inf if math.isinf(bound) else max(bound - value, 0.0) / (max(abs(bound), abs(value)) or 1.0)


def gap_percent(gap: float) -> str:
    """Rounded up to a hundredth of a percent, so that a gap never looks smaller than it is."""
    return f"{math.ceil(round(gap * 10_000, 9)) / 100 or 0.01:g}%"


def describe_gap(gap: float | None) -> str:
    """What is proven of a plan. None, or a gap of 100% or more, says nothing about its uplift."""
    if gap is None or gap >= 1:
        return "not proven optimal"
    return "proven optimal" if gap <= OPTIMAL_GAP else f"within {gap_percent(gap)} of the best"
