"""One tag budget for the whole chain, shared among its regions."""

import math
from bisect import bisect_left
from collections.abc import Sequence

from priceopt.rules.formulation import Formulation
from priceopt.rules.shelf.terms import tag_budget
from priceopt.settings import Settings
from priceopt.solver import Allocation, InfeasibleError, share_budget


def chain_budget(settings: Settings, products: int) -> int | None:
    """The tags that the regions share, if they do. `products` counts the prices of all regions."""
    budget = settings.chain.max_changes
    return None if budget is None else tag_budget(budget, products)


def allot_budget(formulations: Sequence[Formulation], max_changes: int, work_limit: float | None = None) -> Allocation:
    """Each region's part, to pass to `formulate`: the most urgent forced changes first, then what earns most."""
    if sum(formulation.forced_tags for formulation in formulations) > max_changes:
        granted = _granted(formulations, max_changes)
        spare = max_changes - sum(granted)
        formulations = [
            region.with_budget(min(tags + spare, region.max_changes))
            for region, tags in zip(formulations, granted, strict=True)
        ]
    try:
        return share_budget([region.problem for region in formulations], max_changes, work_limit)
    except InfeasibleError:
        return Allocation(_rationed(formulations, max_changes, work_limit), math.inf)


def _granted(formulations: Sequence[Formulation], max_changes: int) -> list[int]:
    """The tags that each region's forced changes win against those of the others."""
    changes = [(change, place) for place, region in enumerate(formulations) for change in region.forced]
    granted, left = [0] * len(formulations), max_changes
    for change, place in sorted(changes, key=lambda pair: pair[0].priority):
        if change.tags <= min(left, formulations[place].max_changes - granted[place]):
            granted[place] += change.tags
            left -= change.tags
    return granted


def _rationed(formulations: Sequence[Formulation], max_changes: int, work_limit: float | None) -> tuple[int, ...]:
    """A split where none meets every region's gaps and guards.

    The regions that need the fewest tags to meet theirs come first. Those that cannot meet theirs then get tags to
    come nearer, and what is left goes where it earns most.
    """
    left, needs = max_changes - sum(region.forced_tags for region in formulations), list(map(_needs, formulations))
    regions = list(formulations)
    for place in sorted(
        range(len(regions)), key=lambda place: (needs[place] > left, bool(regions[place].misses), needs[place])
    ):
        if needs[place] > left:
            regions[place] = regions[place].with_budget(regions[place].forced_tags + left)
        left -= min(needs[place], left)
    return share_budget([region.problem for region in regions], max_changes, work_limit).budgets


def _needs(region: Formulation) -> int:
    """The fewest tags beyond the forced ones with which the region comes as near to its gaps and guards as it can."""

    def shortfall(formulation: Formulation) -> tuple[int, float]:
        return len(formulation.misses), round(
            sum(miss.reached for miss in formulation.misses if not miss.label.skus), 9
        )

    if region.start is None:
        return 0
    enough = int(region.problem.tags[region.feasible_moves != 0].sum())
    budgets = range(region.forced_tags, enough)
    return bisect_left(budgets, True, key=lambda tags: shortfall(region.with_budget(tags)) <= shortfall(region))
