"""From a minimiser of the relaxation to an answer that just meets the budget and the limits.

Near such a minimiser many single changes cost almost nothing in the Lagrangian. Each round looks for the cheapest
set of them that leaves no row overstepped and little of any priced row unused.

Under local limits that starts from a *recombination*: blocks are independent, so each can take its prices from any
answer that keeps its rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from priceopt.arrays import Floats, Integers
from priceopt.solver.heuristics.beam import RowPenalties, cheapest_stages, choose
from priceopt.solver.heuristics.gpa import kth_largest
from priceopt.solver.model.layout import HIGH, LOW, STAY
from priceopt.solver.model.local_rows import LocalRows
from priceopt.solver.model.quadratic import TINY, Model
from priceopt.solver.parameters import Repair
from priceopt.solver.work import Work


def repaired(
    model: Model, x: Floats, penalties: RowPenalties, *, width: int, precision: float, work: Work
) -> Floats | None:
    """The best answer that fits among `x` and those that rounds of changes reach from it."""
    best, least = (x, model.value(x)) if model.is_feasible(x) else (None, np.inf)
    for turn in range(Repair.rounds if model.keeps_local_limits(x) else 0):
        if work.exhausted and turn >= Repair.least_rounds:
            break
        products, moves, costs, uses = _candidates(model, x, penalties)
        taken = choose(costs, uses, model.aimed_excess(x), penalties, width=width, work=work) > 0
        work.spend(100 * model.size, calls=5)
        if not taken.any():
            break
        x = x.copy()
        x[products[taken]] = moves[taken]
        if model.is_feasible(x):
            value, before = model.value(x), least
            if value < least:
                best, least = x, value
            if value >= before - precision * abs(value):
                break
    return best


def _candidates(model: Model, x: Floats, penalties: RowPenalties) -> tuple[Integers, Floats, Floats, Floats]:
    """The products and moves that cost least for what they do to the rows, with their costs and uses as choice 1.

    The costs add up, except for those of neighbours.
    """
    multipliers, positive_multipliers = penalties.multipliers, penalties.positive_multipliers
    field = model.field(x) + (model.linear_term(multipliers) - model.g)
    if model.local is not None:
        model = replace(model, box=model.box_between(*model.local.free_range(x)))
    nudge = Repair.nudge * np.abs(x)
    options = np.array([np.zeros_like(x), model.step(x, field, model.own)[0], *model.bracket(x - nudge, x + nudge)])
    distance, tags = options - x, model.tags * ((options != 0).astype(np.int64) - (x != 0))
    costs = distance * (field + 0.5 * model.own * (options + x)) + (model.tag_cost + multipliers[0]) * tags
    costs += np.where(options == 0, model.box[:, STAY], 0.0)
    effect = positive_multipliers[0] * np.abs(tags) + np.abs(distance) * (
        positive_multipliers[1:, None] * np.abs(model.weights)
    ).sum(axis=0)
    rates = np.where(distance != 0, costs / np.maximum(effect, TINY), np.inf)

    # While a row is overstepped, some of the changes on offer must relieve it, however dear they are.
    violated = positive_multipliers * (model.excess(x) > model.row_tolerance(x))
    relief = -violated[0] * tags - distance * (violated[1:, None] * model.weights).sum(axis=0)
    relief_rates = np.where(relief > 0, costs / np.maximum(relief, TINY), np.inf)
    option = np.full(model.size, -1)
    for kind in (np.where(tags == 0, rates, np.inf), np.where(tags != 0, rates, np.inf), relief_rates):
        rate = kind.min(axis=0)
        cheapest = np.flatnonzero((rate < np.inf) & (rate <= -kth_largest(-rate, Repair.candidates)))[
            : Repair.candidates
        ]
        option[cheapest] = kind[:, cheapest].argmin(axis=0)
    products = np.flatnonzero(option >= 0)
    products = products[np.argsort(rates[option[products], products], kind="stable")]
    if model.local is not None:
        products = products[model.local.compatible(x, products, distance[option[products], products])]
    chosen = option[products], products
    uses = np.vstack([tags[chosen], model.weights[:, products] * distance[chosen]]).T
    taken = np.array([0.0, 1.0])
    return products, options[chosen], costs[chosen][:, None] * taken, uses[:, None] * taken[:, None]


def block_values(priced: Model, local: LocalRows, answers: Sequence[Floats], work: Work) -> Floats:
    """Shape (answers, blocks); +inf where an answer leaves the box or breaks a local limit."""
    box, values = priced.box, []
    for x in answers:
        outside = np.where(x == 0, box[:, STAY] > 0, (x < box[:, LOW]) | (x > box[:, HIGH]))
        values.append(local.by_block(np.where(outside, np.inf, priced.terms(x))))
        values[-1][local.broken_blocks(x)] = np.inf
        work.spend(3 * priced.entries, calls=1)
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
    uses = uses.transpose(2, 0, 1)  # Shape (blocks, answers, rows).
    for _ in range(Repair.exchanges):
        costs, shifts = (values - values[sources, blocks]).T, uses - uses[blocks, sources, None]
        offered, excess = cheapest_stages(costs, shifts, penalties, Repair.blocks), model.aimed_excess(x)
        sources[offered] = choose(costs[offered], shifts[offered], excess, penalties, width=width, work=work)
        before, x = x, assembled(local, answers, sources)
        if np.array_equal(x, before) or model.is_feasible(x):
            break
    if not np.array_equal(x, first):
        yield x
