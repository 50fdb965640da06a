"""Why each line's price moved or stayed, judged with all the other prices at their new values."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from priceopt.arrays import Floats
from priceopt.money import Currency
from priceopt.rules.formulation import Formulation
from priceopt.rules.guards import load
from priceopt.rules.lines import Line, WarningKind
from priceopt.rules.terms import region_rules
from priceopt.rules.wording import money, named

_TIE = 1e-9
"""Gains that differ by less than this, in money a week, are equal."""


class Reason(NamedTuple):
    outcome: str
    rule: str | None
    reason: str


class _Alternatives(NamedTuple):
    """A line's options when no other price changes. Gains are over staying, before the cost of the tags."""

    price: int
    gain: float
    ideal: float
    """The price that would earn most without any rule."""
    best: int
    """The choice that earns most."""
    best_gain: float
    guard: str | None
    """The limit on the basket that bars a better move, staying included."""


@dataclass(frozen=True)
class _Week:
    currency: Currency
    period: str
    """The words after a gain."""
    tag_cost: float
    max_changes: int
    spare_tags: int
    last_tag: float | None
    """The least that a tag earns among the changes that were made for their own sake."""

    def gain(self, amount: float) -> str:
        if amount < 0.5 / self.currency.scale:
            return f"less than {self.currency.amount(1)}"
        return money(amount, self.currency)


def product_reasons(formulation: Formulation, moves: Floats, contributions: Floats) -> list[Reason]:
    """One for each product. `contributions` are the products' parts of the profit uplift."""
    by_alternatives = list(_alternatives(formulation, moves))
    week = _week(formulation, moves, by_alternatives)
    by_line = np.bincount(formulation.response.owners, contributions, len(moves)).tolist()
    by_row = {}
    for line, options, contribution in zip(formulation.lines, by_alternatives, by_line, strict=True):
        line_reason = _line_reason(line, options, week, contribution)
        for row, member in zip(line.rows, line.members, strict=True):
            if member.price == options.price != line.price:
                by_row[row] = Reason("kept", "family", "the rest of its family is forced to move to this price")
            elif member.hold and len(line.rows) > 1 and not line.breach:
                by_row[row] = Reason("held", *member.hold)
            else:
                by_row[row] = line_reason
    return [by_row[row] for row in range(len(by_row))]


def _line_reason(line: Line, options: _Alternatives, week: _Week, contribution: float) -> Reason:
    rule: str | None
    if line.hold:
        outcome, (rule, reason) = "held", line.hold
        if line.breach and rule == "locked":
            reason += f", although {line.breach.cause.words}"
    elif line.breach:
        outcome, rule = "forced", line.breach.cause.rule
        reason = f"{line.breach.cause.words}, {_forced(line, options, week)}"
    elif options.price != line.price:
        outcome, (rule, reason) = "changed", _changed(line, options, week, contribution)
    else:
        outcome, (rule, reason) = "kept", _kept(line, options, week)
    for note in line.notes:
        if note.kind in (WarningKind.CONFLICT, WarningKind.UNSOLD):
            reason += f"; {note.words}"
    return Reason(outcome, rule, reason)


def _alternatives(formulation: Formulation, moves: Floats) -> Iterator[_Alternatives]:
    problem, quadratic = formulation.problem, formulation.objective.quadratic
    own = quadratic.diagonal()
    pull = formulation.objective.linear - quadratic @ moves - quadratic.T @ moves + 2 * own * moves
    limits = [
        (limit.name, np.asarray(limit.weights).tolist(), max(limit.at_most - load(limit, moves), 0.0))
        for limit in problem.limits
    ]
    down, up = (room.tolist() for room in formulation.response.leeway(moves))
    rows = zip(formulation.lines, moves.astype(np.int64).tolist(), pull.tolist(), own.tolist(), strict=True)
    for index, (line, move, slope, curve) in enumerate(rows):
        price, gain = line.price + move, move * (slope - curve * move)
        ideal = line.price + slope / (2 * curve) if curve > 0 else price
        best = line.choices.nearest(ideal) if line.choices else price
        reach = best - line.price
        best_gain = reach * (slope - curve * reach)
        labour, guard = problem.tag_cost * line.tags, None
        better, earns = (0, 0.0) if best_gain <= labour and not line.forced else (reach, best_gain - labour)
        if earns > gain - labour * (move != 0) + _TIE:
            guard = next((name for name, weights, room in limits if weights[index] * (better - move) > room), None)
            guard = guard if -down[index] <= better - move <= up[index] else "demand"
        yield _Alternatives(price, gain, ideal, best, best_gain, guard)


def _week(formulation: Formulation, moves: Floats, by_alternatives: Sequence[_Alternatives]) -> _Week:
    problem, weight = formulation.problem, region_rules(formulation.inputs).revenue_weight
    earnings = [
        options.gain / line.tags
        for line, options in zip(formulation.lines, by_alternatives, strict=True)
        if options.price != line.price and not line.forced and options.gain > problem.tag_cost * line.tags
    ]
    return _Week(
        currency=formulation.inputs.settings.money,
        period="a week in blended profit and revenue" if weight and weight.share else "a week",
        tag_cost=problem.tag_cost,
        max_changes=problem.max_changes,
        spare_tags=problem.max_changes - int(problem.tags[moves != 0].sum()),
        last_tag=min(earnings, default=None),
    )


def _forced(line: Line, options: _Alternatives, week: _Week) -> str:
    if options.price == line.price + line.least_move:
        return "so it makes the smallest move that the rules allow"
    rule, stop = _stop(line, options, week)
    return f"so it must move; {stop if rule else 'the new price is the best that the rules allow'}"


def _changed(line: Line, options: _Alternatives, week: _Week, contribution: float) -> tuple[str | None, str]:
    move = ("the rise" if options.price > line.price else "the cut") + _whose(line)
    effect = f"{move} {'adds' if contribution >= 0 else 'costs'} {week.gain(abs(contribution))} a week"
    if options.guard and options.gain <= week.tag_cost * line.tags:
        return options.guard, f"{effect}; it makes room for other changes under {named(options.guard)}"
    rule, stop = _stop(line, options, week)
    return rule, f"{effect}; {stop}"


def _stop(line: Line, options: _Alternatives, week: _Week) -> tuple[str | None, str]:
    """What keeps the price from the ideal one."""
    amount, ideal, price = week.currency.amount, options.ideal, options.price
    if options.guard:
        return options.guard, f"{amount(options.best)} would earn more, but {named(options.guard)} leaves no room"
    if abs(ideal - price) <= 0.5 + 1e-6:
        return None, "no other price would earn more"
    if ideal > max(line.high.price, price):
        return line.high.rule, f"{named(line.high.rule)} allows no more than {amount(line.high.price)}"
    if ideal < min(line.low.price, price):
        return line.low.rule, f"{named(line.low.rule)} allows no less than {amount(line.low.price)}"
    wanted = math.floor(ideal + 0.5)
    if wanted == line.price or line.choices.within(wanted, wanted):
        return None, "it is the best price found"
    if abs(wanted - line.price) < max(member.min_change for member in line.members):
        return "min_change", f"{amount(wanted)} would earn most, but is closer than {named('min_change')}"
    return "endings", f"{amount(wanted)} would earn most, but does not fit {named('endings')}"


def _kept(line: Line, options: _Alternatives, week: _Week) -> tuple[str | None, str]:
    if options.best_gain <= _TIE:
        rule, stop = _stop(line, options, week)
        return rule, f"no allowed price earns more: {stop}" if rule else "no other price would earn more"
    gain, labour = options.best_gain, week.tag_cost * line.tags
    offer = f"at {week.currency.amount(options.best)} {'it' if line.tags == 1 else 'its family'} would earn"
    offer += f" {week.gain(gain)} {week.period}"
    if line.tags > 1:
        offer += f", or {week.gain(gain / line.tags)} for each of {line.tags} tags"
    if gain <= labour + _TIE:
        return "tag_cost", f"{offer}; relabelling costs {money(labour, week.currency)} (tag_cost)"
    no_tags = line.tags > week.spare_tags
    if no_tags and week.last_tag is not None and gain / line.tags <= week.last_tag + _TIE:
        return "max_changes", f"{offer}; the last tag in the budget earns {week.gain(week.last_tag)}"
    if options.guard and week.max_changes:
        return options.guard, f"{offer}, but {named(options.guard)} leaves no room for it"
    if no_tags:
        return "max_changes", f"{offer}; the tag budget (max_changes) of {week.max_changes} has no room for it"
    return None, f"{offer}, but the search stopped at its work limit first"


def _whose(line: Line) -> str:
    return "" if len(line.rows) == 1 else f" across its family of {len(line.rows)}"
