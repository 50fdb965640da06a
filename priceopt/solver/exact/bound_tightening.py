"""Bound tightening: shrinking a box around the answers in which every price is a best response, or nearly.

The neighbours' ranges give a range for each field. A best response falls as the field rises, so it lies between the
responses at the two ends. This holds for substitutes and complements alike, and needs no convexity.
"""

import math

import numpy as np
from numpy.typing import NDArray

from priceopt.arrays import Floats
from priceopt.kernels import kernel, subroutine
from priceopt.solver.model.best_response import adjacent_moves, change_cost, continuous, gain, links, nearest_move
from priceopt.solver.model.layout import HIGH, LOW, STAY, Graph, OptimalityCondition, Product

Marks = NDArray[np.uint8]
_STALE, _DECIDED = 1, 2
_PADDING = 1e-12
"""A field's range is widened by this share of its terms, so that neither rounding nor a tie can cut off an answer."""
_KNOWN = 1e-7
"""A continuous change that is certain, and known to this share, is fixed. The objective errs by about its square."""
_PROGRESS = 0.97
"""Neighbours are looked at again only after a range has shrunk to this share of its width."""
_MAX_SWEEPS = 300
"""Continuous ranges can shrink for ever. Stopping early leaves a wider box, which is still valid."""
_STEPS_PER_PRODUCT, _STEPS_PER_LINK = 12, 2
"""The work charged for tightening one product."""


@subroutine
def width(box: Floats, i: int) -> float:
    """The length of the interval that holds `x[i]`: 0 once the price is decided."""
    return float(max(box[i, HIGH], -box[i, STAY]) - min(box[i, LOW], box[i, STAY]))


@subroutine
def field_range(graph: Graph, g: Floats, box: Floats, i: int) -> tuple[float, float, float]:
    """The least and the greatest `g[i] + sum(S[i, j] * x[j])` over the box, and the size of its terms."""
    least = greatest = g[i]
    size = abs(g[i])
    for entry in range(graph.indptr[i], graph.indptr[i + 1]):
        j = graph.indices[entry]
        left = graph.data[entry] * min(box[j, LOW], box[j, STAY])
        right = graph.data[entry] * max(box[j, HIGH], -box[j, STAY])
        least += min(left, right)
        greatest += max(left, right)
        size += abs(left) + abs(right)
    return least, greatest, size


@subroutine
def _response_range(
    product: Product,
    rungs: Floats,
    row: tuple[float, float, float],
    least: float,
    greatest: float,
    condition: OptimalityCondition,
) -> tuple[float, float, float]:
    """The part of one row of a box that meets the condition for some field from `least` to `greatest`.

    Best responses lie between the moves nearest to `-greatest / own` and `-least / own`. A move at distance d from such
    a target costs `own * d**2 / 2`, which says how far the slack reaches beyond them.
    """
    low, high, stay = row
    if low > high:
        return low, high, stay
    own = product.own
    needed = max(change_cost(product, condition.min_charge) - condition.slack, change_cost(product, condition.min_gain))
    if stay == 0 and max(least * least, greatest * greatest) < 2 * own * needed:  # Not even a free move would pay.
        return np.inf, -np.inf, stay
    left, right = -greatest / own, -least / own
    lowest, highest = nearest_move(product, rungs, left, low, high), nearest_move(product, rungs, right, low, high)
    new_low, new_high = lowest, highest
    if condition.move_slack > 0:
        reach = 2 * condition.move_slack / own
        left -= math.sqrt((lowest - left) ** 2 + reach) * (1 + _PADDING)
        right += math.sqrt((highest - right) ** 2 + reach) * (1 + _PADDING)
        new_low = adjacent_moves(product, rungs, min(max(left, low), lowest))[1]
        new_high = adjacent_moves(product, rungs, max(min(right, high), highest))[0]
    if stay > 0:
        return new_low, new_high, stay

    # A rise gains least at the greatest field and most at the least; a cut the other way round.
    guaranteed_gain = (
        gain(own, greatest, lowest) if lowest > 0 else gain(own, least, highest) if highest < 0 else -np.inf
    )
    if guaranteed_gain > change_cost(product, condition.max_charge) + condition.slack:
        stay = np.inf
    cut, rise = adjacent_moves(product, rungs, 0.0) if new_low < 0 < new_high else (new_high, new_low)
    cuts = new_low < 0 and gain(own, greatest, min(lowest, cut)) >= needed
    rises = new_high > 0 and gain(own, least, max(highest, rise)) >= needed
    if not (cuts or rises):
        return np.inf, -np.inf, stay
    return new_low if cuts else rise, new_high if rises else cut, stay


@subroutine
def tighten(
    graph: Graph,
    g: Floats,
    domain: Floats,
    box: Floats,
    first: int,
    last: int,
    condition: OptimalityCondition,
    marks: Marks,
    root: bool,
) -> tuple[bool, int]:
    """Shrink a range of rows of `box` to responses chosen from `domain`. Return whether any are left, and the work.

    Both have shape (n, 3), and `marks` (n,) is scratch. At the `root` the two are one array, so a decided product needs
    no second look and nothing can become empty.
    """
    for i in range(first, last):
        marks[i] = _STALE
    work = 0
    for _ in range(_MAX_SWEEPS):
        again = False
        for i in range(first, last):
            if marks[i] != _STALE:
                continue
            product, before = graph.products[i], width(box, i)
            least, greatest, size = field_range(graph, g, box, i)
            work += _STEPS_PER_PRODUCT + _STEPS_PER_LINK * links(graph, i, i + 1)
            least, greatest = least - _PADDING * size, greatest + _PADDING * size
            row = domain[i, LOW], domain[i, HIGH], domain[i, STAY]
            low, high, stay = _response_range(product, graph.rungs, row, least, greatest, condition)
            low, high, stay = max(low, box[i, LOW]), min(high, box[i, HIGH]), max(stay, box[i, STAY])
            known = greatest - least < _KNOWN * product.own * abs(low) and low * high > 0
            if low > high:
                if stay > 0:
                    return False, work
                low, high = np.inf, -np.inf
            elif root and known and stay > 0 and condition.move_slack == 0 and continuous(product):
                low = high = 0.5 * (low + high)
            box[i, LOW], box[i, HIGH], box[i, STAY] = low, high, stay
            marks[i] = _DECIDED if root and width(box, i) == 0 else 0
            if width(box, i) < _PROGRESS * before:
                again = True
                for entry in range(graph.indptr[i], graph.indptr[i + 1]):
                    marks[graph.indices[entry]] |= _STALE
        if not again:
            break
    return True, work


@kernel
def tighten_all(graph: Graph, g: Floats, box: Floats, condition: OptimalityCondition, marks: Marks) -> int:
    """Tighten a whole box in place, and return the work done. `marks` (n,) is scratch."""
    return tighten(graph, g, domain=box, box=box, first=0, last=len(g), condition=condition, marks=marks, root=True)[1]
