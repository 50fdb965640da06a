"""The regular price of each week, apart from deals and from the mix of prices paid.

A deal is a dip that comes back. The regular price is therefore the morphological closing of the weekly prices, which
fills short dips, followed by an opening, which removes short peaks. Flagged promotions are left out first.
"""

import numpy as np

from priceopt.arrays import Floats
from priceopt.kernels import kernel, subroutine

DEAL_DEPTH = 0.05
"""In logs. A shallower dip is no deal of the kind that gets a display."""
PROMOTED = 0.5
"""The share of a region's stores from which a week counts as promoted."""
SAME_PRICE = 0.002
"""In logs. Below the smallest real change, and above what a missing store does to a region's mean price."""
_DEAL_WEEKS = 6
"""The longest dip that is a deal, and not a lasting cut followed by a rise."""
_LASTING_WEEKS = 3
_LASTING_DEPTH = 0.1
"""A price that is held this long is a regular one, unless it is a dip of this depth or more."""
_DEEP_CUT = 0.17
"""Just over 15%, the default limit of a cut. In the last weeks a deeper one is a deal, though it has yet to end."""
_SELDOM, _OFTEN = 0.15, 0.35
"""Shares of a product's weeks or dips."""
_RETURN = 0.05
"""A dip has come back if the highs on its two sides differ by less than this share of its depth."""
_MIX_WIDTH = 2.0
"""Where the price paid wavers, the regular price has moved once it is this many mean weekly changes from its level."""


def regular_prices(log_price: Floats, promo: Floats) -> Floats:
    """The log regular price of every week. All are (products, weeks), and `log_price` is NaN in a week without one."""
    log_price, regular = np.ascontiguousarray(log_price), np.empty(log_price.shape)
    _infer(log_price, np.ascontiguousarray(promo), np.empty((3, log_price.shape[1])), regular)
    return regular


@kernel
def _infer(log_price: Floats, promo: Floats, scratch: Floats, regular: Floats) -> None:
    """`scratch` (3, weeks) holds one product's prices off promotion, without gaps, and the working on them."""
    price, level, work = scratch[0], scratch[1], scratch[2]
    weeks = log_price.shape[1]
    for i in range(log_price.shape[0]):
        # A product that was always promoted has only those prices to go by.
        most, count = PROMOTED, _collect(log_price[i], promo[i], PROMOTED, price)
        if count == 0:
            most, count = np.inf, _collect(log_price[i], promo[i], np.inf, price)
        if count == 0:
            for t in range(weeks):
                regular[i, t] = np.nan
            continue
        _envelope(price[:count], level[:count], work[:count])
        j = 0
        for t in range(weeks):
            if log_price[i, t] == log_price[i, t] and promo[i, t] <= most:
                regular[i, t], j = level[j], j + 1
            else:
                regular[i, t] = level[max(j - 1, 0)]


@subroutine
def _collect(log_price: Floats, promo: Floats, most: float, price: Floats) -> int:
    count = 0
    for t in range(len(log_price)):
        if log_price[t] == log_price[t] and promo[t] <= most:
            price[count], count = log_price[t], count + 1
    return count


@subroutine
def _envelope(price: Floats, level: Floats, work: Floats) -> None:
    for j in range(len(price)):
        level[j] = price[j]
    if _floats(price):
        return
    _close(level, work, _DEAL_WEEKS, 1.0)
    _keep_lasting_cuts(price, level)
    _judge_edge(price, level)
    _judge_edge(price[::-1], level[::-1])
    _close(level, work, _LASTING_WEEKS - 1, -1.0)
    _flatten_mix(price, level)


@subroutine
def _floats(price: Floats) -> bool:
    """Whether the shelf price moves all the time and returns to no level, as that of produce does.

    Then every price is a regular one. Small changes in every single week are the mix of prices paid instead.
    """
    count, moves, distance, held, run = len(price), 0, 0.0, 0, 1
    for j in range(1, count):
        step = abs(price[j] - price[j - 1])
        moves, distance = moves + (step > SAME_PRICE), distance + step
        run = 1 if step > SAME_PRICE else run + 1
        held += run if run == _LASTING_WEEKS else run > _LASTING_WEEKS
    if held > _SELDOM * count or (moves > (1 - _OFTEN) * count and distance < DEAL_DEPTH * moves):
        return False
    dips = returning = 0.0
    for j in range(1, count - 1):
        before = after = price[j]
        for k in range(1, _DEAL_WEEKS + 1):
            before, after = max(before, price[max(j - k, 0)]), max(after, price[min(j + k, count - 1)])
        depth = min(before, after) - price[j]
        dips += depth * depth
        returning += depth * depth * (abs(before - after) < _RETURN * depth)
    return returning <= _OFTEN * dips


@subroutine
def _close(level: Floats, work: Floats, width: int, sign: float) -> None:
    """Fill every dip of up to `width` weeks that has both its sides. With a `sign` of -1, cut such peaks instead."""
    count = len(level)
    for j in range(count):
        high = sign * level[j]
        for k in range(1, min(width, j) + 1):
            high = max(high, sign * level[j - k])
        work[j] = high
    high = -np.inf
    for j in range(count - 1, -1, -1):
        # A window that runs past the last week holds only the weeks from here on.
        high = max(high, sign * level[j])
        low = high if j + width >= count else work[j + width]
        for k in range(j, min(j + width, count)):
            low = min(low, work[k])
        level[j] = sign * low


@subroutine
def _keep_lasting_cuts(price: Floats, level: Floats) -> None:
    start = 0
    for end in range(1, len(price) + 1):
        if end == len(price) or abs(price[end] - price[start]) > SAME_PRICE:
            if end - start >= _LASTING_WEEKS and level[start] - price[start] < _LASTING_DEPTH:
                for j in range(start, end):
                    level[j] = price[j]
            start = end


@subroutine
def _judge_edge(price: Floats, level: Floats) -> None:
    """A dip in the last weeks is a deal if it is deep, or if it is fresh and like the product's earlier dips."""
    count = len(price)
    first = max(count - _DEAL_WEEKS, 1)
    for j in range(first, count):
        depth = level[j - 1] - level[j]
        if depth <= SAME_PRICE:
            continue
        held = 1
        while j + held < count and abs(price[j + held] - price[j]) <= SAME_PRICE:
            held += 1
        alike = 0
        for k in range(j):
            alike += depth / 2 < level[k] - price[k] < depth * 2
        if depth > _DEEP_CUT or (held < _LASTING_WEEKS and alike >= 2):
            level[j] = level[j - 1]


@subroutine
def _flatten_mix(price: Floats, level: Floats) -> None:
    """Where the price paid wavers from week to week, replace each stretch of similar levels by its mean."""
    pairs, moves, distance = 0, 0, 0.0
    for j in range(1, len(price)):
        if max(abs(level[j] - price[j]), abs(level[j - 1] - price[j - 1])) < DEAL_DEPTH:
            step = abs(price[j] - level[j] - price[j - 1] + level[j - 1])
            pairs, moves, distance = pairs + 1, moves + (step > SAME_PRICE), distance + step
    if moves <= _OFTEN * pairs:
        return
    start, total = 0, 0.0
    for end in range(len(price) + 1):
        mean = total / max(end - start, 1)
        if end == len(price) or (end > start and abs(level[end] - mean) > _MIX_WIDTH * distance / moves):
            for j in range(start, end):
                level[j] = mean
            start, total = end, 0.0
        if end < len(price):
            total += level[end]
