"""The chain's past: seasons, regular prices and promotions, and the costs that it faces this week."""

from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Flags, Floats, Integers
from priceopt.sample.catalogue import STAPLES, Catalogue
from priceopt.weeks import Week

ELASTICITY_RANGE = (-3.5, -1.3)
"""Of a product's own elasticity. All are elastic, so every product has a finite best price."""
_ELASTICITY_SPREAD = 0.16
"""The standard deviation of a line's log elasticity around its kind's."""
TASTE_DRIFT = 0.012
"""The standard deviation of a week's step in a line's utility."""

_REPRICING_CHANCE, _SHARE_OF_RISES = 1 / 30, 0.68
"""The chain reprices a line about every 30 weeks, and mostly upward."""
_PRICE_STEP = (0.03, 0.11)

_DISCOUNTS, _DISCOUNT_CHANCES = (0, 0.1, 0.15, 0.2, 0.25, 0.33), (0.1, 0.15, 0.2, 0.25, 0.2, 0.1)
_PROMOTED_SHARE = 0.75
"""Of the lines."""
_PROMOTION_RATE = (1.2, 12)
"""The beta distribution of a promoted line's chance to start a promotion in a week: 9% on average."""
_DISPLAY_UTILITY = 0.2
"""The median utility that a promotion adds besides its discount."""
_SECOND_WEEK_CHANCE = 0.35

_MARGIN_RANGE = (0.2, 0.45)
_COST_CHANGE_CHANCE, _COST_CHANGE = 0.08, (-0.06, 0.08)
"""Of a cost having moved since its shelf price was set, and by what share."""
_SQUEEZED_COST = (0.95, 0.98)
"""As a share of the net price: past the demo's least margin, so that the price is forced up."""


@dataclass(frozen=True)
class History:
    """Arrays are (lines,) or (weeks, lines). The last week is the one to price."""

    season: Floats
    """(weeks, lines). Multiplies units."""
    taste: Floats
    """(weeks, lines). A random walk in utility that no input shows. It ends at 0."""
    price_level: Floats
    """(weeks, lines). The log of the regular price over today's."""
    discount: Floats
    """(weeks, lines). A share of the regular price."""
    display: Floats
    """(weeks, lines). What a promotion adds to utility besides its discount; 0 in other weeks."""
    listed: Flags
    """(weeks, lines)."""
    steady: Flags
    """Never repriced or promoted."""
    locked: Flags
    elasticity: Floats
    unit_cost: Floats


def make_history(catalogue: Catalogue, weeks: list[Week], rng: np.random.Generator) -> History:
    shape = (len(weeks), catalogue.lines)
    # 2% of the lines are new, 4% more never move and 2% are locked: at least one of each among a dozen.
    lot = rng.permutation(catalogue.lines)
    few = max(catalogue.lines // 50, int(catalogue.lines >= 12))
    new, steady = lot < few, lot < 3 * few
    locked, ordinary = ~steady & (lot < 4 * few), lot >= 4 * few

    season = seasonality(catalogue, weeks)
    discount, display = promotions(season, ~steady, rng)
    elasticity = catalogue.trait("elasticity") * rng.lognormal(0, _ELASTICITY_SPREAD, catalogue.lines)
    elasticity = np.clip(elasticity, *ELASTICITY_RANGE)
    taste = np.cumsum(rng.normal(0, TASTE_DRIFT, shape), axis=0)
    launch = np.where(new, len(weeks) - 1 - rng.integers(1, 5, catalogue.lines), 0)
    return History(
        season=season,
        taste=taste - taste[-1],
        price_level=price_walk(len(weeks), ~steady, rng, chance=_REPRICING_CHANCE, rises=_SHARE_OF_RISES),
        discount=discount,
        display=display,
        listed=np.arange(len(weeks))[:, None] >= launch,
        steady=steady,
        locked=locked,
        elasticity=elasticity,
        unit_cost=_costs(catalogue, elasticity, ordinary, rng),
    )


def price_walk(weeks: int, moving: Flags, rng: np.random.Generator, *, chance: float, rises: float) -> Floats:
    """Log prices (weeks, lines) that end at 0. They step with `chance` each week but the last, `rises` of them up."""
    shape = (weeks, len(moving))
    moves = (rng.random(shape) < chance) & moving
    moves[-1] = False
    steps = np.zeros(shape)
    steps[moves] = rng.uniform(*_PRICE_STEP, moves.sum()) * np.where(rng.random(moves.sum()) < rises, 1, -1)
    level = np.cumsum(steps, axis=0)
    return np.asarray(level - level[-1])


def ending_in_nine(prices: Floats) -> Integers:
    """The nearest price in cents that ends in 9."""
    return np.asarray(np.maximum(np.rint(prices * 10 + 0.1), 2) * 10 - 1, dtype=np.int64)


def seasonality(catalogue: Catalogue, weeks: list[Week]) -> Floats:
    """(weeks, lines): exp(swing * cos(2 pi (week - peak) / 52)), times a Christmas lift that builds over 3 weeks."""
    number = np.array([week.monday.isocalendar().week for week in weeks])[:, None]
    year = np.exp(catalogue.trait("swing") * np.cos(2 * np.pi * (number - catalogue.trait("peak_week")) / 52))
    festive = np.select([number == 50, number == 51, number == 52], [0.3, 0.8, 1.0])
    return np.asarray(year * catalogue.trait("christmas") ** festive)


def promotions(season: Floats, promoted: Flags, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Discounts and display utilities, both (weeks, lines), with none in the last week.

    Promotions favour the high season and mostly come with a price cut: both tempt a fit to overrate price.
    """
    weeks, lines = season.shape
    rate = rng.beta(*_PROMOTION_RATE, lines) * (rng.random(lines) < _PROMOTED_SHARE) * promoted
    starts = rng.random(season.shape) < rate * season
    depth = rng.choice(_DISCOUNTS, season.shape, p=_DISCOUNT_CHANCES) * starts
    display = rng.lognormal(np.log(_DISPLAY_UTILITY), 0.4, lines) * rng.lognormal(0, 0.3, season.shape) * starts
    runs_on = np.zeros(season.shape, dtype=bool)
    runs_on[1:] = starts[:-1] & (rng.random((weeks - 1, lines)) < _SECOND_WEEK_CHANCE)
    depth, display = (np.where(runs_on, np.roll(table, 1, axis=0), table) for table in (depth, display))
    depth[-1] = display[-1] = 0
    return depth, display


def _costs(catalogue: Catalogue, elasticity: Floats, ordinary: Flags, rng: np.random.Generator) -> Floats:
    """Margins lean toward the Lerner rule, margin = -1 / elasticity, as a good buyer's would, but are far from it."""
    lines = catalogue.lines
    margin = 0.23 - 0.18 / elasticity + 0.05 * catalogue.own_label + rng.normal(0, 0.06, lines)
    margin = np.clip(margin, *_MARGIN_RANGE)
    cost_change = np.where(rng.random(lines) < _COST_CHANGE_CHANCE, rng.uniform(*_COST_CHANGE, lines), 0)
    cost_share = (1 - margin) * (1 + cost_change)

    # A few suppliers have raised their prices so far that the shelf price must follow.
    flavours = np.bincount(catalogue.line)
    staple = np.asarray(catalogue.kinds["category"])[catalogue.kind] == STAPLES
    candidates = np.flatnonzero(ordinary & ~staple & (flavours == 1))
    squeezed = candidates[np.argsort(margin[candidates], kind="stable")][: max(1, lines // 100)]
    cost_share[squeezed] = rng.uniform(*_SQUEEZED_COST, len(squeezed))

    net_price = ending_in_nine(catalogue.list_price) / 100 / (1 + catalogue.trait("vat_rate"))
    return np.asarray(np.round(net_price * cost_share, 3))
