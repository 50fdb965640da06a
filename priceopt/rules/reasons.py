"""Why each line's price moved or stayed: what else it could have done, with every other price at its new value."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from priceopt.arrays import Floats
from priceopt.money import Currency
from priceopt.rules.constraints import Constraints, Label, least_moves
from priceopt.rules.formulation import Formulation
from priceopt.rules.shelf.catalogue import named
from priceopt.rules.shelf.lines import Line, WarningKind
from priceopt.rules.shelf.terms import Bound, tag_budget_words
from priceopt.rules.shelf.wording import money
from priceopt.shelf import Doubt
from priceopt.solver import Solution, Status

TIE = 1e-9
"""Gains that differ by less than this, in money a week, are equal."""
_ROUNDING = 1e-7
"""In minor units: a move that a row allows to within this is allowed."""


class Barrier(NamedTuple):
    label: Label
    pressing: bool
    """The least moves break it, so it asks for changes."""


class Alternatives(NamedTuple):
    """Gains are over staying, before the cost of the tags."""

    price: int
    gain: float
    labour: float
    """What a change must earn in a week to pay for its tags."""
    ideal: float
    """The price that would earn most without any rule."""
    best: int
    """The choice that earns most."""
    best_gain: float
    better: int
    """That choice, or the current price if the change would not pay for its tags."""
    barrier: Barrier | None
    """The gap or guard that keeps the line from a better price than it has."""
    needed_by: Barrier | None
    """The gap or guard that would break if the change were taken back. An enforced one comes first."""


def line_alternatives(formulation: Formulation, moves: Floats) -> Iterator[Alternatives]:
    quadratic, rows = formulation.objective.quadratic, formulation.constraints
    own = quadratic.diagonal()
    pull = formulation.objective.linear - quadratic @ moves - quadratic.T @ moves + 2 * own * moves
    room = _Room(rows, moves, least_moves(formulation.lines))
    columns = (
        moves.astype(np.int64).tolist(),
        pull.tolist(),
        own.tolist(),
        formulation.hurdles.tolist(),
        formulation.labour.tolist(),
    )
    for index, (line, move, slope, curve, hurdle, labour) in enumerate(zip(formulation.lines, *columns, strict=True)):
        price, gain = line.price + move, move * (slope - curve * move)
        ideal = line.price + slope / (2 * curve) if curve > 0 else price
        best = line.choices.nearest(ideal) if line.choices else price
        reach = best - line.price
        best_gain, charge = reach * (slope - curve * reach), labour + hurdle
        better, earns = (0, 0.0) if best_gain <= charge and not line.forced else (reach, best_gain - charge)
        barrier = room.barrier(index, better - move) if earns > gain - charge * (move != 0) + TIE else None
        needed_by = room.barrier(index, -move, enforced_first=True) if move else None
        yield Alternatives(price, gain, labour, ideal, best, best_gain, line.price + better, barrier, needed_by)


class _Room:
    """How much each row can still carry."""

    def __init__(self, rows: Constraints, moves: Floats, least: Floats) -> None:
        by_line = rows.weights.tocsc()
        self._starts, self._rows, self._weights = (
            by_line.indptr.tolist(),
            by_line.indices.tolist(),
            by_line.data.tolist(),
        )
        self._left = np.maximum(rows.at_most - rows.loads(moves), 0).tolist()
        self._labels, self._pressing = rows.labels, rows.exceeded_by(rows.loads(least)).tolist()

    def barrier(self, line: int, step: int, *, enforced_first: bool = False) -> Barrier | None:
        """The row that a further step of this line alone would break first."""
        entries = range(self._starts[line], self._starts[line + 1])
        broken = [
            (not (enforced_first and self._labels[row].enforced), reach, row)
            for entry in entries
            if (weight := self._weights[entry]) * step > 0
            and (reach := self._left[row := self._rows[entry]] / abs(weight)) + _ROUNDING < abs(step)
        ]
        if not broken:
            return None
        row = min(broken)[2]
        return Barrier(self._labels[row], self._pressing[row])


_DOUBTS = frozenset(Doubt)


class Reason(NamedTuple):
    outcome: str
    rule: str | None
    reason: str


@dataclass(frozen=True)
class _Week:
    currency: Currency
    period: str
    """The words after a gain."""
    tag_cost: float
    max_changes: int
    budget: str
    """`max_changes` in words."""
    spare_tags: int
    last_tag: float | None
    """The least that a tag earns among the changes that were made for their own sake."""
    unexplained: str
    """Why a gain that no rule stops was left."""

    def gain(self, amount: float) -> str:
        if amount < 0.5 / self.currency.scale:
            return f"less than {self.currency.amount(1)}"
        return money(amount, self.currency)


def product_reasons(formulation: Formulation, solution: Solution, contributions: Floats) -> list[Reason]:
    """One for each product. `contributions` are the products' parts of the rise in profit."""
    moves = formulation.moves(solution)
    alternatives = list(line_alternatives(formulation, moves))
    week = _week(formulation, solution, alternatives)
    by_line = np.bincount(formulation.response.owners, contributions, len(moves)).tolist()
    by_row = {}
    for line, options, earned, hurdle in zip(
        formulation.lines, alternatives, by_line, formulation.hurdles.tolist(), strict=True
    ):
        shared = _line_reason(line, options, week, earned, hurdle)
        for row, member in zip(line.rows, line.members, strict=True):
            reason = shared
            if line.forced and member.price == options.price:
                reason = Reason("kept", "family", "the rest of its family is forced to move to this price")
            elif member.hold and line.hold and line.hold.rule == member.hold.rule and not line.breach:
                reason = Reason("held", *member.hold)
            elif line.hold and line.hold.rule in _DOUBTS:
                reason = shared._replace(rule="family")
            for note in line.notes:
                if note.kind in (WarningKind.CONFLICT, WarningKind.UNSOLD) and note.row in (None, row):
                    reason = reason._replace(reason=f"{reason.reason}; {note.words}")
            by_row[row] = reason
    return [by_row[row] for row in range(len(by_row))]


def _week(formulation: Formulation, solution: Solution, alternatives: Sequence[Alternatives]) -> _Week:
    state, problem, tag_cost = formulation.state, formulation.problem, formulation.tag_cost
    weight = state.settings.rules_for(state.region).revenue_weight
    earnings = [
        options.gain / line.tags
        for line, options in zip(formulation.lines, alternatives, strict=True)
        if options.price != line.price and not line.forced and options.gain > options.labour
    ]
    proven = solution.status is Status.OPTIMAL
    return _Week(
        currency=state.settings.money,
        period="a week in blended profit and revenue" if weight and weight.share else "a week",
        tag_cost=tag_cost,
        max_changes=problem.max_changes,
        budget=tag_budget_words(state, problem.max_changes),
        spare_tags=problem.max_changes - int(problem.tags[formulation.moves(solution) != 0].sum()),
        last_tag=min(earnings, default=None),
        unexplained="that is too little for the proof to count" if proven else "the search ended before it found this",
    )


def _line_reason(line: Line, options: Alternatives, week: _Week, contribution: float, hurdle: float) -> Reason:
    if line.hold:
        rule, words = line.hold
        if line.breach and rule != "max_changes":
            words = f"{words}, although {line.breach.cause.words}"
        return Reason("held", rule, words)
    if line.breach and line.by_hand:
        return Reason("changed", *line.breach.cause)
    if line.breach:
        return Reason("forced", line.breach.cause.rule, f"{line.breach.cause.words}, {_forced(line, options, week)}")
    if options.price != line.price:
        return _changed(line, options, week, contribution, hurdle)
    return Reason("kept", *_kept(line, options, week, hurdle))


def _forced(line: Line, options: Alternatives, week: _Week) -> str:
    assert line.breach
    if any(member.price != line.price for member in line.members):
        return "so the family moves to the one price that takes the fewest tags and the least movement"
    if line.is_settled:
        return f"so it goes to {week.currency.amount(options.price)}"
    if options.price == line.price + line.least_move:
        return "so it makes the smallest move that the rules allow"
    rule, stop = _stop(line, options, week)
    least = line.price + line.least_move
    words = f"so it must move at least to {week.currency.amount(least)}"
    if abs(options.ideal - options.price) < abs(options.ideal - least):
        words += ", and the plan gains by going further"
    return f"{words}; {stop}" if rule else words


def _changed(line: Line, options: Alternatives, week: _Week, contribution: float, hurdle: float) -> Reason:
    move = ("the rise" if options.price > line.price else "the cut") + _whose(line)
    effect = f"{move} {'adds' if contribution >= 0 else 'costs'} {week.gain(abs(contribution))} a week"
    needed_by = options.needed_by
    if needed_by and needed_by.label.enforced and needed_by.pressing:
        return Reason(
            "forced", needed_by.label.rule, f"{effect}; {_words(needed_by, line)} is enforced and asks for it"
        )
    if needed_by and options.gain <= options.labour + hurdle + TIE:
        words = _words(needed_by, line)
        why = f"{words} asks for it" if needed_by.pressing else f"it makes room for other changes under {words}"
        return Reason("changed", needed_by.label.rule, f"{effect}; {why}")
    rule, stop = _stop(line, options, week)
    return Reason("changed", rule, f"{effect}; {stop}")


def _stop(line: Line, options: Alternatives, week: _Week) -> tuple[str | None, str]:
    """What keeps the price from the ideal one."""
    amount, wanted = week.currency.amount, math.floor(options.ideal + 0.5)
    if barrier := options.barrier:
        return (
            barrier.label.rule,
            f"{amount(options.better)} would earn more, but {_words(barrier, line)} leaves no room",
        )
    if abs(options.ideal - options.price) <= 0.5 + 1e-6:
        return None, "no other price would earn more"
    if wanted == line.price or line.choices.within(wanted, wanted):
        return None, "it is the best price found"
    if wanted > line.high.price:
        return line.high.rule, _allows(line.high, line, "more", "rise", week)
    if wanted < line.low.price:
        return line.low.rule, _allows(line.low, line, "less", "cut", week)
    if abs(wanted - line.price) < max(member.min_change for member in line.members):
        return "min_change", f"{amount(wanted)} would earn most, but is closer than {named('min_change')}"
    if all(member.endings.within(wanted, wanted) for member in line.members):
        return None, "it is the best price that the rules allow"
    return "endings", f"{amount(wanted)} would earn most, but does not fit {named('endings')}"


def _allows(bound: Bound, line: Line, further: str, move: str, week: _Week) -> str:
    limit = move if bound.price == line.price else f"{further} than {week.currency.amount(bound.price)}"
    if (bound.price < line.price) is (move == "rise") and bound.price != line.price and not line.forced:
        limit += " for a new price"
    return f"{named(bound.rule, bound.other_sku)} allows no {limit}"


def _kept(line: Line, options: Alternatives, week: _Week, hurdle: float) -> tuple[str | None, str]:
    if options.best_gain <= TIE:
        rule, stop = _stop(line, options, week)
        return rule, f"no allowed price earns more: {stop}" if rule else "no other price would earn more"
    gain, labour = options.best_gain, options.labour
    offer = f"at {week.currency.amount(options.best)} {'it' if line.tags == 1 else 'its family'} would earn"
    offer += f" {week.gain(gain)} {week.period}"
    if line.tags > 1:
        offer += f", or {week.gain(gain / line.tags)} for each of {line.tags} tags"
    if gain <= labour + TIE:
        cost = week.tag_cost * line.tags
        words = f"{offer}; relabelling costs {money(cost, week.currency)} (tag_cost)"
        weeks = round(cost / labour)
        return "tag_cost", f"{words}, which must come back within {weeks} weeks" if weeks > 1 else words
    if gain <= labour + hurdle + TIE:
        return "noise", f"{offer}; the fit cannot tell less than {week.gain(labour + hurdle)} from chance"
    no_tags = line.tags > week.spare_tags
    if no_tags and week.last_tag is not None and gain / line.tags <= week.last_tag + TIE:
        return "max_changes", f"{offer}; the last tag in the budget earns {week.gain(week.last_tag)}"
    if options.barrier and week.max_changes:
        return options.barrier.label.rule, f"{offer}, but {_words(options.barrier, line)} leaves no room for it"
    if no_tags:
        return "max_changes", f"{offer}; {week.budget} has no room for it"
    return None, f"{offer}, but {week.unexplained}"


def _words(barrier: Barrier, line: Line) -> str:
    label, own = barrier.label, {member.sku for member in line.members}
    return label.words or named(label.rule, next(sku for sku in label.skus if sku not in own))


def _whose(line: Line) -> str:
    return "" if len(line.rows) == 1 else f" across its family of {len(line.rows)}"
