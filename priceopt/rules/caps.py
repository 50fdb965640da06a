"""The way to non-negative units that always works: shorten the moves to blame. It may miss the optimum."""

import math

import numpy as np
from scipy.sparse import csr_array

from priceopt.arrays import Floats, Indices
from priceopt.rules.formulation import Formulation
from priceopt.rules.lines import Bound, Line
from priceopt.rules.response import least_moves
from priceopt.solver import solve

_HOPEFUL_ROUNDS = 3
"""For this many rounds, a cap counts on the moves that help a product staying as they are."""


def capped_plan(formulation: Formulation, moves: Floats, work_limit: float) -> tuple[Formulation, Floats]:
    """Moves that leave no units negative, with the same formulation unless a guard had to give way."""
    capped, rounds = formulation, 0
    # Every round takes a choice from some line, and the least moves leave no units negative, so the rounds end.
    while (rows := formulation.response.negative_rows(moves)).size:
        capped = capped.tightened(_capped(capped, moves, rows, hopeful=rounds < _HOPEFUL_ROUNDS), ())
        moves, rounds = capped.moves(solve(capped.problem, starts=1, work_limit=work_limit)), rounds + 1
    return formulation if capped.guards_match(formulation) else capped, moves


def _capped(formulation: Formulation, moves: Floats, rows: Indices, *, hopeful: bool) -> list[Line]:
    """Shorten the moves that take units from these products, all in proportion, until none is left negative."""
    response, lines = formulation.response, list(formulation.lines)
    least = least_moves(lines)
    extra = moves - least
    losses = csr_array(response.by_line[rows].multiply(extra))
    harm = losses.maximum(0)
    room = np.maximum(response.units_after(least)[rows], 0) + hopeful * (harm - losses).sum(axis=1)
    culprits, shares = harm.tocoo(), np.ones(len(lines))
    np.minimum.at(shares, culprits.col, (room / harm.sum(axis=1))[culprits.row])
    for index in np.flatnonzero(shares < 1):
        price = lines[index].price + int(least[index]) + math.trunc(shares[index] * extra[index])
        lines[index] = lines[index].capped(Bound(price, "demand"), int(np.sign(extra[index])))
    return lines
