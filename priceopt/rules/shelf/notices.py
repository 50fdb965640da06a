"""What the rules say of a shelf, as warnings: one for each kind, however many products it touches."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pyarrow.compute as pc

from priceopt.errors import Notice
from priceopt.money import Currency
from priceopt.rules.shelf.baskets import baskets
from priceopt.rules.shelf.catalogue import named
from priceopt.rules.shelf.gaps import Gap
from priceopt.rules.shelf.lines import Line, WarningKind
from priceopt.rules.shelf.ruled_shelf import RuledShelf, apply_rules
from priceopt.rules.shelf.wording import counted, listed
from priceopt.shelf import ShelfState

_TEXTS = {
    WarningKind.OUT_OF_REACH: (
        "cannot get a price that keeps the rules, because the move would be larger than max_forced_change",
        "Check each cost, which may be for a case (see case_size), and each family. If they are right, set the price "
        "with min_price or raise max_forced_change.",
        50,
    ),
    WarningKind.WAITING: (
        "must change but got no tag; the most urgent come first",
        "Raise max_changes to change them now.",
        50,
    ),
    WarningKind.PROMOTION: (
        "must change to keep the margin, but not until a promotion is over",
        "To move one now, give it a min_price.",
        10,
    ),
    WarningKind.LOCKED: (
        "cannot get a price that keeps the rules, because of a lock or a decision",
        "Lift it, or change the rule.",
        10,
    ),
    WarningKind.CONFLICT: ("cannot keep every rule", "Check their costs and rules.", 10),
    WarningKind.DEPARTMENT: (
        "cannot move because prices in one family are far apart",
        "The family column looks like a department. A family is a set of products that must share one price, such as "
        "the flavours of one yoghurt: empty the column in inputs/products, or rename it to category.",
        10,
    ),
    WarningKind.FAMILY: (
        "cannot move because prices in one family differ",
        "Give each family one price, or split it in inputs/products.",
        10,
    ),
    WarningKind.STUCK: ("cannot move because the rules leave no other price", "Loosen a rule to free them.", 3),
    WarningKind.UNSOLD: ("cannot be expected to sell at a lawful price", "Check their costs, floors and demand.", 10),
}
"""What happened, what to do, and how many lines to name."""
_DOUBTS = (WarningKind.OUT_OF_REACH, WarningKind.DEPARTMENT)
"""The kinds that suggest a wrong input."""
_UNMENDED = (WarningKind.WAITING, WarningKind.PROMOTION, WarningKind.LOCKED, WarningKind.FAMILY)
"""The kinds that tell of a current price which breaks a rule and stays."""
_WEEKS_A_YEAR = 52
_FEWEST_NINES, _SHARE_OF_NINES = 20, 0.8
"""So many prices that end in 9, and this share of the shelf, are the shop's habit."""

EXEMPTION = 'To keep a price below its margin, give the product a lower min_margin under [skus."SKU"], or lock it.'


def shelf_notices(state: ShelfState) -> list[Notice]:
    """All that the rules can say of a region without demand or solving."""
    shelf = apply_rules(state)
    found = [*line_notices(state.region, shelf.lines), *current_price_notices(state, shelf)]
    if forced := [line for line in shelf.lines if line.forced and not line.by_hand]:
        cases = [_least_move(line, state.settings.money) for line in forced]
        what = f"{counted(sum(line.tags for line in forced), 'price')} in {state.region} must change"
        advice = (
            f" {EXEMPTION}" if any(line.breach and line.breach.cause.rule == "min_margin" for line in forced) else ""
        )
        found.append(Notice("forced change", f"{what}. {listed(cases)}.{advice}", "warning"))
    return found


def line_notices(region: str, lines: Sequence[Line]) -> Iterator[Notice]:
    """The lines' notes, in the order of the lines."""
    noted = [line for line in lines if line.notes]
    for kind, (what, advice, most) in _TEXTS.items():
        cases = [case for line in noted for case in _cases(line, kind)]
        if not cases:
            continue
        named_cases = [words for _, words in cases[:most]]
        if unlisted := sum(count for count, _ in cases[most:]):
            named_cases.append(f"and {unlisted} more, each with its reason in the price table")
        products = counted(sum(count for count, _ in cases), "product")
        message = f"{products} in {region} {what}. {'; '.join(named_cases)}. {advice}"
        about: Literal["current prices"] | None = "current prices" if kind in _UNMENDED else None
        yield Notice(kind.value, message, "doubt" if kind in _DOUBTS else "warning", about=about)


def _cases(line: Line, kind: WarningKind) -> Iterator[tuple[int, str]]:
    """How many products each of the line's notes of a kind is about, and its words."""
    notes = [note for note in line.notes if note.kind is kind]
    if words := ", and ".join(note.words for note in notes if note.row is None):
        yield len(line.rows), f"{_name(line)}: {words}"
    yield from ((1, f"{line.members[line.rows.index(n.row)].name}: {n.words}") for n in notes if n.row is not None)


def _name(line: Line) -> str:
    return line.members[0].name if len(line.members) == 1 else f"{line.members[0].name} and its family"


def _least_move(line: Line, currency: Currency) -> str:
    assert line.breach
    move = f"from {currency.amount(line.price)} at least to {currency.amount(line.price + line.least_move)}"
    return f"{_name(line)} {move}: {line.breach.cause.words}"


def current_price_notices(state: ShelfState, shelf: RuledShelf) -> Iterator[Notice]:
    """The bands and gaps that today's prices break, and settings that do not do what they seem to.

    A price that is forced to move is told of as a forced change.
    """
    amount = state.settings.money.amount
    members = [member for line in shelf.lines if not line.forced for member in line.members]
    outside = [
        f"{member.name} at {amount(member.price)} is {'above' if member.price > bound.price else 'below'} the "
        f"{amount(bound.price)} set by {named(bound.rule)}"
        for member in members
        for bound in member.outside
    ]
    if outside:
        what = f"In {state.region}, today's prices break {counted(len(outside), 'band')}. {listed(outside)}"
        advice = "Such a price may only move toward its band."
        if any({*member.outside} - {need.bound for need in member.enforced} for member in members):
            advice += " enforce_competitor and enforce_gaps make it return."
        yield Notice("rule broken today", f"{what}. {advice}", "warning", about="current prices")
    if shelf.broken:
        cases = listed([str(gap) for gap in shelf.broken])
        what = f"In {state.region}, today's prices break {counted(len(shelf.broken), 'gap')}. {cases}"
        advice = "They may not get wider, and enforce_gaps mends them."
        yield Notice("rule broken today", f"{what}. {advice}", "warning", about="current prices")
    if cycles := [" and ".join(map(str, cycle)) for cycle in _contradictions(shelf)]:
        what = f"In {state.region}, gaps contradict. At any prices one of these is true: {listed(cycles, 10)}"
        yield Notice(
            "gaps contradict", f"{what}. Loosen or remove one gap of each set.", "warning", about="current prices"
        )
    yield from _compounding(state)
    yield from _unknown_tiers(state)
    yield from _unset_endings(state)


def _contradictions(shelf: RuledShelf) -> Iterator[list[Gap]]:
    """Sets of gaps that no prices keep: cycles whose ratios multiply to less than one, found by Bellman-Ford.

    Today's log prices are the first labels, so only the products near a broken gap are ever visited.
    """
    gaps = list(dict.fromkeys([*shelf.gaps, *shelf.broken])) if shelf.broken else []
    above: dict[int, list[Gap]] = {}
    for gap in gaps:
        above.setdefault(gap.cheap.row, []).append(gap)
    level = {end.row: math.log(end.price) for gap in gaps for end in (gap.dear, gap.cheap)}
    lowered_by, spent = dict[int, Gap](), set[int]()
    pending = [gap.cheap.row for gap in shelf.broken]
    for row in pending:
        for gap in above.get(row, ()):
            allowed = level[row] + math.log(gap.ratio)
            if row in spent or gap.dear.row in spent or allowed >= level[gap.dear.row] - np.finfo(float).eps * 1e3:
                continue
            chain = [gap]
            while chain[-1].cheap.row != gap.dear.row and chain[-1].cheap.row in lowered_by:
                chain.append(lowered_by[chain[-1].cheap.row])
            if chain[-1].cheap.row == gap.dear.row:
                spent.update(each.dear.row for each in chain)
                yield chain
            else:
                level[gap.dear.row], lowered_by[gap.dear.row] = allowed, gap
                pending.append(gap.dear.row)


def _compounding(state: ShelfState) -> Iterator[Notice]:
    """It names no region, so that the regions' warnings are one."""
    region, *parts = baskets(state)
    if region.guards.max_index_rise_per_year:
        return
    caps = [
        (each.weekly_rule, each.guards.max_index_rise)
        for each in (region, *parts)
        if not each.guards.max_index_rise_per_year
    ]
    for rule, cap in dict.fromkeys(caps):
        if cap and cap.share > 0:
            total = (1 + min(float(cap.share), 1.0)) ** _WEEKS_A_YEAR - 1
            message = f"{rule} allows {cap} every week, which compounds to {total:,.0%} in a year"
            yield Notice("weekly cap compounds", f"{message}. Set max_index_rise_per_year as well.", "warning")


def _unknown_tiers(state: ShelfState) -> Iterator[Notice]:
    known = {tier.strip().casefold() for tier in pc.unique(state.shelf["tier"]).drop_null().to_pylist()}
    for tier in dict.fromkeys(tier for gap in state.settings.tier_gaps for tier in (gap.lower, gap.higher)):
        if tier.strip().casefold() not in known:
            found = f"its tiers are {', '.join(sorted(known))}" if known else "none has a tier"
            yield Notice("unused rules", f"[[tier_gaps]] names {tier!r}, which no product has: {found}", "warning")


def _unset_endings(state: ShelfState) -> Iterator[Notice]:
    settings, nines = state.settings, state.shelf["price"].to_numpy() % 10 == 9
    scoped = (table for tables in settings.scopes.values() for table in tables.values())
    tables = (settings.rules, settings.regions.get(state.region), *scoped)
    unset = all(table is None or table.endings is None for table in tables)
    if unset and nines.sum() >= _FEWEST_NINES and nines.mean() >= _SHARE_OF_NINES:
        message = (
            'Most current prices end in 9, but new prices may end in any digit. Set endings = ["9"] under [rules], '
            "or endings = [] to say that any will do."
        )
        yield Notice("no price endings", message, "warning")
