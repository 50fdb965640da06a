"""Weeks in which a product sold little because the shelf was empty, and products that have been cleared.

Sales show no stock, so a stock-out is a run of weeks that sold far less than chance or price can explain. The measure
is the quasi-Poisson deviance of the run's units `y` from the units `m` that the weeks on both sides suggest:

    2 * (y * log(y / m) - y + m) / dispersion
"""

import numpy as np

from priceopt.arrays import Flags, Floats
from priceopt.demand.groups import ratio
from priceopt.demand.history.offers import Offer
from priceopt.demand.history.rows import Rows
from priceopt.kernels import kernel, subroutine

MIN_ELASTICITY = -10.0
"""No grocery elasticity is lower. A steeper fall in sales has another cause."""
_MIN_DEVIANCE = 14.0
"""Chance gives more in about one run of 5,000."""
_EMPTY, _SHORT, _PARTLY_SHORT = 0.1, 0.5, 0.7
"""Shares of the expected units: an empty shelf, a shortage, and a week in which a shelf ran out or was filled."""
_SHORTAGE_WEEKS, _OPEN_SHORTAGE_WEEKS = 8, 4
"""A longer spell of low sales is a new level. The second is for one that has not ended."""
_SIDE_WEEKS = 4
_MEDIAN_CHI_SQUARE = 0.455
_MIN_DISPERSION = 0.01
"""As a share of a typical week's units: no week is known to within less than 10%."""
_SLOW_SHARE = 2 / 3
"""A product that sells one unit a week, at random, sells in a little under this share of the weeks."""
_MARKDOWN, _MARKDOWN_WEEKS = 0.22, 13
"""A clearance is 20% or more under the highest regular price of this many weeks before the last sale."""
_CHANCE_OF_SILENCE = 0.05


def sells_slowly(units: Floats, exposure: Floats) -> Flags:
    """Under one unit a week. Counting the weeks with sales too keeps what is sold by the tonne from looking slow."""
    weeks = np.count_nonzero(exposure, axis=1)
    slow = np.asarray(units.sum(axis=1) < weeks)
    slow[slow] = np.count_nonzero(units[slow], axis=1) < _SLOW_SHARE * weeks[slow]
    return slow


def stock_outs(units: Floats, exposure: Floats, offer: Offer) -> Flags:
    """The weeks out of stock or short of it. All are (products, weeks)."""
    rate, out = ratio(units, exposure, np.nan), np.zeros(units.shape, dtype=np.bool_)
    typical = _median(np.where((rate > 0) & ~offer.deal, rate, np.nan))
    # A slow product's weeks without sales are no news.
    rows = np.flatnonzero((rate < _SHORT * typical[:, None]).any(axis=1) & ~sells_slowly(units, exposure))
    rate, exposure, typical, found = rate[rows], exposure[rows], typical[rows], out[rows]
    # Two neighbouring weeks differ by chance alone, whatever the level does, and the median ignores the odd jump.
    size = 2 * ratio(exposure[:, 1:] * exposure[:, :-1], exposure[:, 1:] + exposure[:, :-1])
    pearson = ratio(np.diff(rate) ** 2 * size, rate[:, 1:] + rate[:, :-1], np.nan)
    dispersion = np.fmax(_median(pearson) / _MEDIAN_CHI_SQUARE, _MIN_DISPERSION * typical * exposure.max(axis=1))
    _find_runs(rate, exposure, offer.regular[rows], offer.deal[rows], typical, dispersion, found)
    out[rows] = found
    return out


def clearances(units: Floats, exposure: Floats, offer: Offer) -> Flags:
    """The last weeks of each product that was marked down and has run out, as (products, weeks)."""
    cleared, weeks = np.zeros(units.shape, dtype=np.bool_), units.shape[1]
    last = weeks - 1 - np.argmax(units[:, ::-1] > 0, axis=1)
    before = np.maximum(last[:, None] - np.arange(_MARKDOWN_WEEKS), 0)
    ceiling = np.take_along_axis(offer.regular, before, axis=1).max(axis=1) - _MARKDOWN
    rows = np.arange(len(last))
    rows = rows[(offer.log_price[rows, last] < ceiling) & ~(offer.log_price[rows, last - 1] >= ceiling)]
    rows = rows[~sells_slowly(units[rows], exposure[rows])]
    lately, silent = ratio(units[rows[:, None], before[rows]], exposure[rows[:, None], before[rows]]), weeks - 1 - last
    # Two weeks without sales mean that a product is gone only if it seldom had any.
    ended = (silent[rows] >= 2) & (np.mean(lately == 0, axis=1) ** silent[rows] < _CHANCE_OF_SILENCE)
    ending = ended | ((lately[:, 0] < _SHORT * lately.max(axis=1)) & (lately[:, 1] > 0))
    for i, gone in zip(rows[ending], ended[ending], strict=True):
        sold = np.flatnonzero(units[i])
        at_full_price = sold[offer.log_price[i, sold] >= ceiling[i]]
        if not len(at_full_price) or len(marked_down := sold[sold > at_full_price[-1]]) < 2:
            continue
        rate = ratio(units[i], exposure[i])
        dwindled = rate[last[i]] < _SHORT * min(rate[marked_down].max(), np.median(rate[at_full_price]))
        if dwindled or gone:
            cleared[i, marked_down[0] :] = True
    return cleared


def store_stock_outs(rows: Rows, weight: Floats, units: Floats, exposure: Floats) -> Flags:
    """The rows in runs of 0 units that the other stores' sales make improbable.

    `weight` is each row's store weight. `units` and `exposure` are the weekly sums of the rows' units and weights.
    """
    out, sold = np.zeros(len(weight), dtype=np.bool_), rows.units > 0
    if sold.all():
        return out
    # Pearson's statistic among the stores that sold, which an empty shelf does not inflate.
    pearson = ratio(rows.weekly(rows.units**2 / weight) * rows.weekly(weight * sold), units) - units
    freedom = np.maximum(rows.weekly(sold.astype(np.float64)) - 1, 0)
    dispersion = np.maximum(ratio(pearson.sum(axis=1), freedom.sum(axis=1)), 1)
    order = rows.series[0]
    place = np.flatnonzero(~sold[order])
    empty = order[place]
    run = np.cumsum((np.diff(place, prepend=-1) > 1) | (np.diff(rows.pair[empty], prepend=-1) != 0))
    deviance = 2 * weight[empty] * ratio(units, exposure).take(rows.cell[empty]) / dispersion[rows.product[empty]]
    out[empty] = np.bincount(run, deviance)[run] > _MIN_DEVIANCE
    return out


def _median(table: Floats) -> Floats:
    """Of each row's numbers, or NaN where it has none. Sorts in place, which puts NaN last."""
    table.sort(axis=1)
    return np.asarray(table[np.arange(len(table)), np.count_nonzero(~np.isnan(table), axis=1) // 2])


@kernel
def _find_runs(
    rate: Floats, exposure: Floats, regular: Floats, deal: Flags, typical: Floats, dispersion: Floats, out: Flags
) -> None:
    """Mark empty shelves, then shortages. `typical` and `dispersion` are (products,), the rest (products, weeks)."""
    weeks = rate.shape[1]
    for i in range(rate.shape[0]):
        for share in (_EMPTY, _SHORT):
            start = 0
            while start < weeks:
                end, sold, stores, price = start, 0.0, 0.0, -np.inf
                while end < weeks and (
                    (end > start and exposure[i, end] == 0) or (rate[i, end] <= share * typical[i] and not out[i, end])
                ):
                    if exposure[i, end] > 0:
                        sold, stores = sold + rate[i, end] * exposure[i, end], stores + exposure[i, end]
                    price, end = max(price, regular[i, end]), end + 1
                # A dip straight after a deal is demand: shoppers have stocked up.
                longest = _SHORTAGE_WEEKS if end < weeks else _OPEN_SHORTAGE_WEEKS
                if end > start and (
                    share == _EMPTY or (end - start <= longest and start > 0 and not deal[i, start - 1])
                ):
                    expected = min(
                        _rate_beside(rate[i], regular[i], deal[i], out[i], range(start - 1, -1, -1), price),
                        _rate_beside(rate[i], regular[i], deal[i], out[i], range(end, weeks, 1), price),
                    )
                    if sold < share * expected * stores < np.inf and _improbable(
                        sold, expected * stores, dispersion[i]
                    ):
                        for t in range(max(start - 1, 0), min(end + 1, weeks)):
                            out[i, t] |= start <= t < end or (share == _EMPTY and rate[i, t] < _PARTLY_SHORT * expected)
                start = max(end, start + 1)


@subroutine
def _rate_beside(rate: Floats, regular: Floats, deal: Flags, out: Flags, weeks: range, price: float) -> float:
    """The mean rate of the first ordinary `weeks`, less the most that a rise to `price` could take; else infinity."""
    total, count = 0.0, 0
    for t in weeks:
        if rate[t] >= 0 and not deal[t] and not out[t]:
            total, count = total + rate[t] * np.exp(MIN_ELASTICITY * max(price - regular[t], 0.0)), count + 1
            if count == _SIDE_WEEKS:
                break
    return total / count if count else np.inf


@subroutine
def _improbable(sold: float, expected: float, dispersion: float) -> bool:
    deviance = 2 * (expected - sold + (sold * np.log(sold / expected) if sold > 0 else 0.0))
    return bool(deviance > _MIN_DEVIANCE * dispersion)
