"""Which forced changes get a tag when there are too few for all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priceopt.demand import Demand
from priceopt.inputs.schemas import RegionInputs
from priceopt.rules.shelf.lines import Line, WarningKind
from priceopt.rules.shelf.terms import Cause
from priceopt.rules.shelf.wording import tag_budget_words


class ForcedChange(NamedTuple):
    """A forced change's claim on the tag budget."""

    line: int
    tags: int
    rank: int
    """Of the rule that forces it."""
    cost: float
    """How far the price is from lawful, net of VAT, times the weekly units. For a family, its members' average."""
    distance: int

    @property
    def priority(self) -> tuple[int, float, int]:
        return self.rank, -self.cost, -self.distance


def forced_changes(inputs: RegionInputs, demand: Demand, lines: Sequence[Line]) -> tuple[ForcedChange, ...]:
    """The most urgent first. Equal ones stay in the order of their SKUs."""
    weights = (np.maximum(demand.units, 0) / (1 + inputs.shelf["vat_rate"].to_numpy())).tolist()
    found = []
    for index, line in enumerate(lines):
        if (breach := line.breach) and line.forced:
            cost = sum(weights[row] * distance for row, distance in zip(line.rows, breach.distances, strict=True))
            found.append(ForcedChange(index, line.tags, breach.rank, cost / len(line.rows), max(breach.distances)))
    return tuple(sorted(found, key=lambda change: change.priority))


def within_budget(
    inputs: RegionInputs, lines: Sequence[Line], forced: Sequence[ForcedChange], budget: int
) -> list[Line]:
    """Hold the lines whose forced changes find too few tags left."""
    lines, left = list(lines), budget
    for change in forced:
        line = lines[change.line]
        if change.tags <= left:
            left -= change.tags
        elif line.breach:
            words = f"{line.breach.cause.words}, but {tag_budget_words(inputs, budget)} has no room for it"
            waiting = line._replace(notes=()).held(Cause("max_changes", words))
            # A price set by hand does not wait: planning adds it to the finished plan, and warns of the extra tag.
            lines[change.line] = (
                waiting if line.by_hand else waiting.noted(WarningKind.WAITING, line.breach.cause.words)
            )
    return lines
