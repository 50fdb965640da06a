"""Searching the blocks in which a minimiser of the Lagrangian breaks a local limit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from priceopt.arrays import Flags, Floats
from priceopt.solver.heuristics.gpa import least_change
from priceopt.solver.heuristics.repair import assembled, block_values
from priceopt.solver.local.block_search import ROUNDING, Guess, search
from priceopt.solver.local.decomposition import search_parts, split_blocks
from priceopt.solver.model.local_rows import LocalRows
from priceopt.solver.model.quadratic import Model, movable
from priceopt.solver.parameters import Blocks, Dual
from priceopt.solver.work import Work


@dataclass(frozen=True, eq=False)
class BlockAnswers:
    x: Floats
    """It keeps the local limits in every block for which such an answer was found."""
    error: float
    """By how much the least value under the local limits may be lower; -inf if nothing keeps them."""
    multipliers: Floats
    """Of the caps."""
    mixed: tuple[Floats, Floats, float]
    """If only the roots were solved, the best mixture: its mean, the share in which each price changes, its value."""


def solve_blocks(
    model: Model,
    local: LocalRows,
    x: Floats,
    guesses: tuple[Sequence[Floats], Floats | None],
    *,
    tolerance: float,
    allowance: float,
    work: Work,
) -> BlockAnswers:
    """Minimise the value of `model` under the local limits alone. `x` is its minimiser without them.

    The `guesses` are any answers, and multipliers for the caps.
    """
    broken, answers = local.broken_blocks(x), [least_change(model), *guesses[0][-Blocks.guesses :]]
    guess = _guess(
        local, assembled(local, answers, block_values(model, local, answers, work).argmin(axis=0)), guesses[1]
    )
    tolerance, parts, bounds = tolerance / _free_products(model, local, broken), None, np.zeros(local.block_count)
    if allowance > 0 and _has_coupled_caps(local, broken, guess.multipliers):
        parts = split_blocks(model, local, *guess)
        work.spend(50 * model.entries, calls=40)
    plain, mixtures = x, np.full(local.block_count, np.nan)
    if parts is None:
        blocks, items, multipliers = search(model, local, broken, guess, tolerance, allowance, work)
        best, bounds[broken], mixtures[broken] = items["best"], blocks["bound"], blocks["mixed"]
    else:
        with work.part(allowance) as part:
            (best, multipliers), bounds = search_parts(
                model, local, parts, broken, guess, tolerance=tolerance, work=part
            )

    x = np.where((broken & ~local.broken_blocks(best))[local.labels], best, plain)
    values = local.by_block(model.terms(x))
    errors = (values - bounds)[broken]
    errors[np.abs(errors) <= 2 * ROUNDING * local.by_block(model.term_ceilings())[broken]] = 0.0
    error = min(float(errors.sum()), max(model.value(x) - model.value(plain), 0.0))
    mixture = x, (x != 0).astype(np.float64), float(np.where(np.isfinite(mixtures), mixtures, values).sum())
    if (mixed := np.isfinite(mixtures)[local.labels]).any():
        mixture = np.where(mixed, items["mean"], x), np.where(mixed, items["changed"], x != 0), mixture[2]
    return BlockAnswers(x, error, multipliers * broken[local.homes[local.gap_count :]], mixture)


def box_within(model: Model, local: LocalRows, guess: tuple[Floats, Floats | None], slack: float, work: Work) -> Floats:
    """The part of the box that holds every answer that keeps the local limits and is within `slack` of the best such.

    `guess` is an answer and multipliers for the caps. The better they are, the smaller the box.
    """
    every = np.ones(local.block_count, np.bool_)
    tolerance = Dual.finer * slack / _free_products(model, local, every)
    items = search(model, local, every, _guess(local, *guess), tolerance, 0.0, work, slack=slack).items
    return model.box_between(items["root_low"], items["root_high"])


def _guess(local: LocalRows, x: Floats, multipliers: Floats | None) -> Guess:
    return Guess(x, np.zeros(len(local.at_most) - local.gap_count) if multipliers is None else multipliers)


def _free_products(model: Model, local: LocalRows, blocks: Flags) -> int:
    return max(int(np.count_nonzero(movable(model.box) & blocks[local.labels])), 1)


def _has_coupled_caps(local: LocalRows, blocks: Flags, multipliers: Floats) -> bool:
    """Whether several caps bind in one of these blocks, and it is large enough to be cut."""
    binding = np.bincount(local.homes[local.gap_count :][multipliers > 0], minlength=local.block_count)
    return bool((blocks & (binding > 1) & (np.bincount(local.labels) >= Blocks.least_split)).any())
