"""From bounds, minimum changes, steps and ladders to the moves that they allow, and from moves back to prices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from priceopt.arrays import Floats, Integers
from priceopt.solver.arguments import numbers
from priceopt.solver.model.layout import HIGH, LOW, PRODUCT, STAY
from priceopt.solver.model.quadratic import ROUNDING, hold

_VISIBLE_SHARE, _VISIBLE_AT_ZERO = 1e-15, 1e-100
"""A move must show in the price, so even without a minimum change it is a few units in the last place."""


@dataclass(frozen=True, eq=False)
class PriceRules:
    """What each product's new price must obey. Comparisons forgive rounding: 2.09 is 0.10 above 1.99."""

    baseline: Floats
    min_change: Floats
    lower: Floats
    upper: Floats
    step: Floats


@dataclass(frozen=True, eq=False)
class Ladders:
    """The rungs that obey the rules, sorted by product and then by price."""

    products: Integers
    """Those that were given a ladder, even an empty one."""
    owners: Integers
    prices: Floats


def read_ladders(ladders: Sequence[ArrayLike | None] | None, rules: PriceRules) -> Ladders:
    """Check the caller's ladders, and drop the rungs that break a bound or the minimum change."""
    if ladders is not None and len(ladders) != len(rules.baseline):
        raise ValueError(
            f"ladders has {len(ladders)} entries; give one, or None, for each of the {len(rules.baseline)} products"
        )
    given = {i: _ladder(i, ladder) for i, ladder in enumerate(() if ladders is None else ladders) if ladder is not None}
    products = np.fromiter(given, np.int64, len(given))
    owners = np.repeat(products, [len(ladder) for ladder in given.values()]) if given else products
    prices = np.concatenate([np.empty(0), *given.values()])
    if not np.isfinite(prices).all():
        raise ValueError(f"the ladder of product {owners[np.argmin(np.isfinite(prices))]} must hold finite prices")
    if ((np.diff(prices) < 0) & (np.diff(owners) == 0)).any():
        prices = prices[np.lexsort((prices, owners))]
    baseline = rules.baseline[owners]
    size, tolerance = np.abs(prices - baseline), ROUNDING * np.maximum(np.abs(baseline), np.abs(prices))
    keep = (size > tolerance) & (size >= rules.min_change[owners] - tolerance)
    keep &= (prices >= rules.lower[owners] - tolerance) & (prices <= rules.upper[owners] + tolerance)
    return Ladders(products, owners[keep], prices[keep])


def _ladder(product: int, ladder: ArrayLike) -> Floats:
    prices = numbers(f"the ladder of product {product}", ladder)
    if prices.ndim != 1:
        raise ValueError(f"the ladder of product {product} has shape {prices.shape}; it must be a list of prices")
    return prices


def allowed_moves(rules: PriceRules, ladders: Ladders) -> tuple[NDArray[np.void], Floats, Floats]:
    """The PRODUCT records (n,) with their moves, the rungs, and a box (n, 3) in which every price may stay."""
    magnitude = np.abs(rules.baseline)
    tolerance = ROUNDING * (magnitude + rules.min_change)
    least = np.maximum(rules.min_change, _VISIBLE_SHARE * magnitude + _VISIBLE_AT_ZERO)
    low, high = rules.lower - rules.baseline, rules.upper - rules.baseline
    if (on := np.flatnonzero(rules.step > 0)).size:
        step = rules.step[on]
        least[on] = np.maximum(np.ceil((least[on] - tolerance[on]) / step), 1) * step
        low[on] = np.ceil((low[on] - tolerance[on]) / step) * step
        high[on] = np.floor((high[on] + tolerance[on]) / step) * step
    threshold = np.maximum(least - tolerance, 0.5 * least)
    box = np.empty((len(low), 3))
    box[:, LOW] = low = np.where(low <= -threshold, np.minimum(low, -least), np.maximum(low, least))
    box[:, HIGH] = high = np.where(high >= threshold, np.maximum(high, least), np.minimum(high, -least))
    box[:, STAY] = 0.0
    hold(box, np.flatnonzero(low > high))
    products = np.zeros(len(low), PRODUCT)
    products["down"], products["up"], products["step"] = -least, least, rules.step
    rungs = ladders.prices - rules.baseline[ladders.owners]
    _apply_ladders(ladders, rungs, products, box)
    return products, rungs, box


def _apply_ladders(ladders: Ladders, rungs: Floats, products: NDArray[np.void], box: Floats) -> None:
    """A ladder takes the place of its product's step."""
    on = ladders.products
    first, last = np.searchsorted(ladders.owners, on), np.searchsorted(ladders.owners, on, side="right")
    products["down"][on] = products["up"][on] = products["step"][on] = 0.0
    products["first"][on], products["last"][on] = first, last
    hold(box, on)
    some = first < last
    box[on[some], LOW], box[on[some], HIGH] = rungs[first[some]], rungs[last[some] - 1]


def prices_after(rules: PriceRules, ladders: Ladders, x: Floats) -> Floats:
    """`baseline + x`, without the rounding that would leave a price just off its rung, bound or minimum change."""
    changed = np.flatnonzero(x != 0)
    move, baseline, lower, upper = x[changed], rules.baseline[changed], rules.lower[changed], rules.upper[changed]
    new = baseline + move
    short = (np.abs(new - baseline) < rules.min_change[changed]) & (rules.step[changed] == 0)
    new[short] = np.nextafter(new[short], move[short] * np.inf)
    prices = rules.baseline.copy()
    prices[changed] = np.where(
        move <= lower - baseline, lower, np.where(move >= upper - baseline, upper, new.clip(lower, upper))
    )
    taken = ladders.prices - rules.baseline[ladders.owners] == x[ladders.owners]
    prices[ladders.owners[taken]] = ladders.prices[taken]
    return prices
