"""A region's notes as warnings: one for each kind, however many products it touches."""

from collections.abc import Iterator, Sequence

from priceopt.errors import Finding
from priceopt.rules.forced import ForcedChange
from priceopt.rules.guards import gave_way
from priceopt.rules.lines import Line, WarningKind
from priceopt.rules.wording import named
from priceopt.solver import Limit

_TEXTS = {
    WarningKind.WAITING: (
        "must change but got no tag; the costliest come first",
        "Raise max_changes to mend them now.",
        50,
    ),
    WarningKind.LOCKED: ("cannot be mended because of a lock", "Unlock them, or change the rule.", 10),
    WarningKind.CONFLICT: ("cannot keep every rule", "Check their costs and rules.", 10),
    WarningKind.FAMILY: (
        "cannot move because prices in one family differ",
        "Give each family one price, or split it in inputs/products.",
        10,
    ),
    WarningKind.STUCK: ("cannot move because the rules leave no other price", "Loosen a rule to free them.", 3),
    WarningKind.UNSOLD: ("cannot be expected to sell at a lawful price", "Check their costs, floors and demand.", 10),
}
"""What happened, what to do, and how many lines to name."""


def line_findings(region: str, lines: Sequence[Line], claims: Sequence[ForcedChange]) -> Iterator[Finding]:
    places = {claim.line: place for place, claim in enumerate(claims)}
    noted = sorted((i for i, line in enumerate(lines) if line.notes), key=lambda i: places.get(i, len(places)))
    for kind, (what, advice, most) in _TEXTS.items():
        cases = [
            (lines[i], words)
            for i in noted
            if (words := ", and ".join(note.words for note in lines[i].notes if note.kind is kind))
        ]
        if not cases:
            continue
        count = sum(len(line.rows) for line, _ in cases)
        listed = [f"{_name(line)}: {words}" for line, words in cases[:most]]
        if unlisted := sum(len(line.rows) for line, _ in cases[most:]):
            listed.append(f"and {unlisted} more, each with its reason in the price table")
        products = "1 product" if count == 1 else f"{count} products"
        yield Finding(kind.value, f"{products} in {region} {what}. {'; '.join(listed)}. {advice}", "warning")


def _name(line: Line) -> str:
    return line.members[0].sku if len(line.members) == 1 else f"the family of {line.members[0].sku}"


def guard_findings(region: str, wanted: Sequence[Limit], loosened: Sequence[Limit]) -> Iterator[Finding]:
    for guard, limit in zip(wanted, loosened, strict=True):
        if gave_way(guard, limit):
            yield Finding(
                "basket guard cannot be met",
                f"In {region}, {named(guard.name)} is {guard.at_most:.2%}, but the forced changes, the rules and the "
                f"tag budget allow no better than {limit.at_most:.2%}. The plan keeps to that, and raises no price "
                f"unless it must. Raise {guard.name} or max_changes.",
                "warning",
            )
