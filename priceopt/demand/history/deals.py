"""The regular price of each week, apart from deals and from the mix of prices paid.

A deal is a dip that comes back. The regular price is therefore the morphological closing of the weekly prices, which
fills short dips, followed by an opening, which removes short peaks. Flagged promotions are left out first.
"""

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.kernels import kernel, subroutine

DEAL_DEPTH = 0.05
"""In logs. A shallower dip is no deal of the kind that gets a display."""
PROMOTED = 0.5
"""The share of a region's stores from which a week counts as promoted."""
SAME_PRICE = 0.002
"""In logs. Below the smallest real change, and above what a missing store does to a region's mean price."""
_DEAL_WEEKS, _LONG_DEAL_WEEKS = 6, 12
"""The longest dip that is a deal, and not a lasting cut and a rise; and the longest if it ends at the price it left."""
_RUN_WEEKS = 30
"""The longest run of deals that follow each other without a week at the regular price."""
_WEEKS_IN_RUN = 4
"""The longest that one of those stands. Prices that stand longer, one after another, are regular ones."""
_HABIT, _ALIKE, _HABITUAL_WEEKS = 3, 0.3, 20
"""So many brief dips, as deep as another to within this share, make that one a deal if it lasts up to so long."""
LASTING_WEEKS = 3
_LASTING_DEPTH = 0.1
"""A price that is held this long is a regular one, unless it is a dip of this depth or more."""
_DEEP_CUT = 0.17
"""Just over 15%, the default limit of a cut. In the last weeks a deeper one is a deal, though it has yet to end."""
_SELDOM, _OFTEN = 0.15, 0.35
"""Shares of a product's weeks or dips."""
_RETURN = 0.05
"""A dip has come back if the highs on its two sides differ by less than this share of its depth."""
_SKEWED_SDS = 2.5
"""Standard errors of the skewness of normal data, from which it is no chance."""
_MIX_WIDTH = 2.0
"""Where the price paid wavers, the regular price has moved once it is this many mean weekly changes from its level."""


def regular_prices(log_price: Floats, promo: Floats, edges: Integers | None = None) -> Floats:
    """The log regular price of every week, from tables (products, weeks) in which NaN is a week without a price.

    With `edges`, the tables are flat instead, and series `i` runs from `edges[i]` to `edges[i + 1]`.
    """
    if edges is None:
        edges = np.arange(len(log_price) + 1) * log_price.shape[1]
    regular = np.empty(log_price.shape)
    scratch = np.empty((2, np.diff(edges).max(initial=0)))
    _infer(log_price.ravel(), promo.ravel(), edges, scratch, regular.ravel())
    return regular


@kernel
def _infer(log_prices: Floats, promos: Floats, edges: Integers, scratch: Floats, regulars: Floats) -> None:
    """`scratch` (2, longest series) holds one series' prices off promotion, without gaps, and their regular ones."""
    price, level = scratch[0], scratch[1]
    for i in range(len(edges) - 1):
        first, end = edges[i], edges[i + 1]
        log_price, promo, regular = log_prices[first:end], promos[first:end], regulars[first:end]
        # A product that was always promoted has only those prices to go by.
        most, count = PROMOTED, _collect(log_price, promo, PROMOTED, price)
        if count == 0:
            most, count = np.inf, _collect(log_price, promo, np.inf, price)
        level[0], j = np.nan, 0
        _envelope(price[:count], level[:count])
        for t in range(len(regular)):
            j += log_price[t] == log_price[t] and promo[t] <= most
            regular[t] = level[max(j - 1, 0)]


@subroutine
def _collect(log_price: Floats, promo: Floats, most: float, price: Floats) -> int:
    count = 0
    for t in range(len(log_price)):
        if log_price[t] == log_price[t] and promo[t] <= most:
            price[count], count = log_price[t], count + 1
    return count


@subroutine
def _envelope(price: Floats, level: Floats) -> None:
    """Write the regular price of each of these weeks to `level`."""
    held, run, moves, distance = 0, 0, 0, 0.0
    for j in range(len(price)):
        level[j], step = price[j], abs(price[j] - price[max(j - 1, 0)])
        run, moves, distance = 1 if step > SAME_PRICE else run + 1, moves + (step > SAME_PRICE), distance + step
        held += run if run == LASTING_WEEKS else run > LASTING_WEEKS
    # Small changes in nearly every week are the mix of prices paid.
    wavers = moves > (1 - _OFTEN) * len(price) and distance < DEAL_DEPTH * moves
    if distance == 0 or (held <= _SELDOM * len(price) and not wavers and _floats(price)):
        return
    _close(level, _DEAL_WEEKS, 1.0)
    _keep_held_prices(price, level)
    _fill_returning_dips(price, level)
    _fill_returning_dips(price[::-1], level[::-1])
    _fill_runs_of_deals(price, level)
    _fill_runs_of_deals(price[::-1], level[::-1])
    _judge_edge(price, level)
    _judge_edge(price[::-1], level[::-1])
    _close(level, LASTING_WEEKS - 1, -1.0)
    if moves > _SELDOM * len(price):
        _flatten_mix(price, level)


@subroutine
def _floats(price: Floats) -> bool:
    """Whether a price that is seldom held has no ceiling, as that of produce. Then every week's is a regular price.

    Under a ceiling, dips come back to the price that they left, or the deviations from the local mean skew downward.
    """
    count, dips, returning, squares, cubes = len(price), 0.0, 0.0, 0.0, 0.0
    for j in range(count):
        before = after = total = price[j]
        for k in range(1, _DEAL_WEEKS + 1):
            earlier, later = price[max(j - k, 0)], price[min(j + k, count - 1)]
            before, after, total = max(before, earlier), max(after, later), total + earlier + later
        depth, deviation = min(before, after) - price[j], price[j] - total / (2 * _DEAL_WEEKS + 1)
        dips, returning = dips + depth**2, returning + depth**2 * (abs(before - after) < _RETURN * depth)
        squares, cubes = squares + deviation**2, cubes + deviation**3
    skewness = cubes / count / (squares / count) ** 1.5
    return returning <= _OFTEN * dips and not skewness < -_SKEWED_SDS * np.sqrt(6 / count)


@subroutine
def _close(level: Floats, width: int, sign: float) -> None:
    """Fill every dip of up to `width` weeks that has both its sides. With a `sign` of -1, cut such peaks instead."""
    for start in range(1, len(level)):
        if sign * level[start] < sign * level[start - 1]:
            # The dip ends at the first week that is back at its left side, or else at the highest within reach.
            end = start
            for j in range(start + 1, min(start + width + 1, len(level))):
                if sign * level[end] < min(sign * level[j], sign * level[start - 1]):
                    end = j
            height = sign * min(sign * level[start - 1], sign * level[end])
            for j in range(start, end):
                level[j] = height


@subroutine
def _keep_held_prices(price: Floats, level: Floats) -> None:
    """A price that is held for some weeks is a regular one, unless it is a deep dip."""
    start = 0
    for end in range(1, len(price) + 1):
        if end == len(price) or abs(price[end] - price[start]) > SAME_PRICE:
            if end - start >= LASTING_WEEKS and level[start] - price[start] < _LASTING_DEPTH:
                for j in range(start, end):
                    level[j] = price[j]
            start = end


@subroutine
def _fill_returning_dips(price: Floats, level: Floats) -> None:
    """A longer dip that ends at the very price it left is a deal, if that price is the usual one around it.

    It is one too if the product often has brief dips of its depth. Those may also explain a dip that has yet to end.
    """
    count = len(price)
    for start in range(1, count - LASTING_WEEKS + 1):
        high, end, highest = price[start - 1], start, -np.inf
        while end < count and end - start <= _HABITUAL_WEEKS and price[end] < high - SAME_PRICE:
            end, highest = end + 1, max(highest, price[end])
        weeks, depth = end - start, high - highest
        if not LASTING_WEEKS <= weeks <= _HABITUAL_WEEKS or (end < count and abs(price[end] - high) > SAME_PRICE):
            continue
        at_high = above = brief = 0
        for j in range(max(start - 2 * weeks, 0), min(end + 2 * weeks, count)):
            at_high, above = at_high + (abs(price[j] - high) <= SAME_PRICE), above + (price[j] > high + SAME_PRICE)
        for j in range(1, count - LASTING_WEEKS):
            if abs(price[j - 1] - price[j] - depth) < _ALIKE * depth:
                brief += min(abs(price[j + 1] - price[j - 1]), abs(price[j + 2] - price[j - 1])) <= SAME_PRICE
        least = DEAL_DEPTH if weeks <= _DEAL_WEEKS else _LASTING_DEPTH
        usual = weeks <= _LONG_DEAL_WEEKS and depth >= least and at_high > 2 * weeks
        habitual = brief >= _HABIT and above == 0 and at_high > weeks
        # An open dip of a size that priceopt might choose is left to `_judge_edge`.
        if (usual or habitual) if end < count else (habitual and depth > _DEEP_CUT):
            for j in range(start, end):
                level[j] = max(level[j], high)


@subroutine
def _fill_runs_of_deals(price: Floats, level: Floats) -> None:
    """Deals may follow each other. Deep dips that each stand only briefly are deals, however long they last together.

    The run ends where the price is back near the one it left, or where a price lasts. A run that has yet to end counts
    if the product has had many deals.
    """
    count, deal_weeks = len(price), 0
    for j in range(count):
        deal_weeks += level[j] - price[j] >= _LASTING_DEPTH
    for start in range(1, count):
        high = level[start - 1]
        if high - price[start] < _LASTING_DEPTH or abs(price[start - 1] - high) > SAME_PRICE:
            continue
        end = since = start
        while end < count and price[end] < high - DEAL_DEPTH and end - since <= _WEEKS_IN_RUN:
            end += 1
            if end < count and abs(price[end] - price[since]) > SAME_PRICE and end - since <= _WEEKS_IN_RUN:
                since = end
        if end - since > _WEEKS_IN_RUN:
            end = since
        if end - start > _RUN_WEEKS or (end == count and deal_weeks < _SELDOM * count):
            continue
        height, lowest = high if end == count else min(high, price[end]), high
        for j in range(start, end):
            lowest = min(lowest, price[j])
        for j in range(start, end):
            if height - lowest >= _LASTING_DEPTH and height - price[j] >= DEAL_DEPTH:
                level[j] = max(level[j], height)


@subroutine
def _judge_edge(price: Floats, level: Floats) -> None:
    """A dip in the last weeks is a deal if it is deep, or like the product's earlier dips and not yet lasting."""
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
        if depth > _DEEP_CUT or (alike >= 2 and (held < LASTING_WEEKS or depth >= _LASTING_DEPTH)):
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
