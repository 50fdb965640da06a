"""What head office did in the weeks of history, and what it knows this week."""

from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Flags, Floats, Integers
from priceopt.sample.catalogue import STAPLES, Catalogue
from priceopt.weeks import Week


@dataclass(frozen=True)
class Trading:
    """Arrays have a column for each line. Tables have a row for each week, and the last is the week to price."""

    season: Floats
    """Multiplies units."""
    fashion: Floats
    """A slow drift in appeal that no input shows."""
    price_level: Floats
    """The log of the regular price over today's."""
    discount: Floats
    display: Floats
    """What a promotion adds to appeal besides its discount; 0 in other weeks."""
    listed: Flags
    steady: Flags
    """Never repriced or promoted."""
    locked: Flags
    elasticity: Floats
    unit_cost: Floats


def make_trading(catalogue: Catalogue, weeks: list[Week], rng: np.random.Generator) -> Trading:
    shape = (len(weeks), catalogue.lines)
    # 2% of the lines are new, 4% more never move and 2% are locked: at least one of each among a dozen.
    lot = rng.permutation(catalogue.lines)
    few = max(catalogue.lines // 50, int(catalogue.lines >= 12))
    new, steady = lot < few, lot < 3 * few
    locked, ordinary = ~steady & (lot < 4 * few), lot >= 4 * few

    season = _season(catalogue, weeks)
    discount, display = _promotions(season, ~steady, rng)
    elasticity = np.clip(catalogue.trait("elasticity") * rng.lognormal(0, 0.16, catalogue.lines), -3.5, -1.3)
    fashion = np.cumsum(rng.normal(0, 0.012, shape), axis=0)
    launch = np.where(new, len(weeks) - 1 - rng.integers(1, 5, catalogue.lines), 0)
    return Trading(
        season=season,
        fashion=fashion - fashion[-1],
        price_level=price_walk(len(weeks), ~steady, rng, chance=1 / 30, rises=0.68),
        discount=discount,
        display=display,
        listed=np.arange(len(weeks))[:, None] >= launch,
        steady=steady,
        locked=locked,
        elasticity=elasticity,
        unit_cost=_costs(catalogue, elasticity, ordinary, rng),
    )


def price_walk(weeks: int, moving: Flags, rng: np.random.Generator, *, chance: float, rises: float) -> Floats:
    """Log prices that end at 0. With `chance` each week but the last they move 3% to 11%, `rises` of them upward."""
    shape = (weeks, len(moving))
    moves = (rng.random(shape) < chance) & moving
    moves[-1] = False
    steps = np.zeros(shape)
    steps[moves] = rng.uniform(0.03, 0.11, moves.sum()) * np.where(rng.random(moves.sum()) < rises, 1, -1)
    level = np.cumsum(steps, axis=0)
    return np.asarray(level - level[-1])


def ending_in_nine(prices: Floats) -> Integers:
    """The nearest price in cents that ends in 9."""
    return np.asarray(np.maximum(np.rint(prices * 10 + 0.1), 2) * 10 - 1, dtype=np.int64)


def _season(catalogue: Catalogue, weeks: list[Week]) -> Floats:
    number = np.array([week.monday.isocalendar().week for week in weeks])[:, None]
    year = np.exp(catalogue.trait("swing") * np.cos(2 * np.pi * (number - catalogue.trait("peak_week")) / 52))
    festive = np.select([number == 50, number == 51, number == 52], [0.3, 0.8, 1.0])
    return np.asarray(year * catalogue.trait("christmas") ** festive)


def _promotions(season: Floats, promoted: Flags, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Promotions favour the high season and mostly come with a price cut: both tempt a fit to overrate price."""
    weeks, lines = season.shape
    habit = rng.beta(1.2, 12, lines) * (rng.random(lines) < 0.75) * promoted
    starts = rng.random(season.shape) < habit * season
    depth = rng.choice([0, 0.1, 0.15, 0.2, 0.25, 0.33], season.shape, p=[0.1, 0.15, 0.2, 0.25, 0.2, 0.1]) * starts
    display = rng.lognormal(np.log(0.2), 0.4, lines) * rng.lognormal(0, 0.3, season.shape) * starts
    runs_on = np.zeros(season.shape, dtype=bool)
    runs_on[1:] = starts[:-1] & (rng.random((weeks - 1, lines)) < 0.35)
    depth, display = (np.where(runs_on, np.roll(table, 1, axis=0), table) for table in (depth, display))
    depth[-1] = display[-1] = 0
    return depth, display


def _costs(catalogue: Catalogue, elasticity: Floats, ordinary: Flags, rng: np.random.Generator) -> Floats:
    """Margins lean the way that elasticities suggest, as a good buyer's would, but are far from optimal."""
    lines = catalogue.lines
    margin = np.clip(0.23 - 0.18 / elasticity + 0.05 * catalogue.own_label + rng.normal(0, 0.06, lines), 0.2, 0.45)
    cost_change = np.where(rng.random(lines) < 0.08, rng.uniform(-0.06, 0.08, lines), 0)
    cost_share = (1 - margin) * (1 + cost_change)

    # A few suppliers have raised their prices so far that the shelf price must follow.
    flavours = np.bincount(catalogue.line)
    staple = np.asarray(catalogue.kinds["category"])[catalogue.kind] == STAPLES
    candidates = np.flatnonzero(ordinary & ~staple & (flavours == 1))
    squeezed = candidates[np.argsort(margin[candidates], kind="stable")][: max(1, lines // 100)]
    cost_share[squeezed] = rng.uniform(0.95, 0.98, len(squeezed))

    net_price = ending_in_nine(catalogue.list_price) / 100 / (1 + catalogue.trait("vat_rate"))
    return np.asarray(np.round(net_price * cost_share, 3))
