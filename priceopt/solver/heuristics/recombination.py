"""From several answers that keep the local limits to one that meets the other rows too.

Blocks are independent, so each can take its prices from any of the answers.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.solver.heuristics.beam import RowPenalties, Stage
from priceopt.solver.heuristics.rounding import chosen_departures
from priceopt.solver.model.layout import HIGH, LOW, STAY
from priceopt.solver.model.local_rows import LocalRows
from priceopt.solver.model.quadratic import TINY, Model
from priceopt.solver.work import Cost, Work

_STAGES = 100
"""The blocks on offer in one round."""
_ROUNDS = 10
_VALUING_COST = Cost(calls=1, per_item=3)
"""For each entry of the model, in valuing one answer."""


def block_values(priced: Model, local: LocalRows, answers: Sequence[Floats], work: Work) -> Floats:
    """Shape (answers, blocks); +inf where an answer leaves the box or breaks a local limit."""
    box, values = priced.box, []
    for x in answers:
        outside = np.where(x == 0, box[:, STAY] > 0, (x < box[:, LOW]) | (x > box[:, HIGH]))
        values.append(local.by_block(np.where(outside, np.inf, priced.terms(x))))
        values[-1][local.broken_blocks(x)] = np.inf
        work.spend(_VALUING_COST.steps(priced.entries))
    return np.array(values)


def assembled(local: LocalRows, answers: Sequence[Floats], sources: Integers) -> Floats:
    """The answer in which each block has the prices of its source."""
    return np.asarray(np.array(answers)[sources[local.labels], np.arange(len(local.labels))])


def recombinations(
    model: Model, local: LocalRows, answers: Sequence[Floats], penalties: RowPenalties, *, width: int, work: Work
) -> Iterator[Floats]:
    """First each block's answer of least Lagrangian, and then an exchange of some by beam search. Neither need fit."""
    values = block_values(model.priced(penalties.multipliers), local, answers, work)
    values[0, np.isinf(values).all(axis=0)] = 0.0
    blocks, sources = np.arange(local.block_count), values.argmin(axis=0)
    x = first = assembled(local, answers, sources)
    yield first
    uses = np.array([[local.by_block(row) for row in (model.tags * (x != 0), *(model.weights * x))] for x in answers])
    uses = uses.swapaxes(0, 1)  # Shape (rows, answers, blocks).
    for _ in range(_ROUNDS):
        costs, shifts = values - values[sources, blocks], uses - uses[:, None, sources, blocks]
        excess, weights = model.excess(x) - 0.5 * model.row_tolerance(x), penalties.positive_multipliers
        effect = np.tensordot(weights, np.abs(shifts), 1)
        rates = np.where(effect > 0, costs / np.maximum(effect, TINY), np.inf)
        offered = np.argsort(rates.min(axis=0), kind="stable")[:_STAGES]
        offered = offered[rates[:, offered].min(axis=0) < np.inf]
        options = [np.flatnonzero(rates[:, block] < np.inf) for block in offered]
        stages = [Stage(costs[ks, block], shifts[:, ks, block]) for block, ks in zip(offered, options, strict=True)]
        taken = chosen_departures(stages, excess, penalties, width=width, work=work)
        for stage, departure in taken.items():
            sources[offered[stage]] = options[stage][departure]
        x = assembled(local, answers, sources)
        if not taken or model.is_feasible(x):
            break
    if not np.array_equal(x, first):
        yield x
