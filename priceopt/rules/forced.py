"""Which forced changes get a tag when there are too few for all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priceopt.demand import Demand
from priceopt.inputs.schemas import RegionInputs
from priceopt.rules.lines import Line, WarningKind
from priceopt.rules.terms import Cause


class ForcedChange(NamedTuple):
    """A forced change's claim on the tag budget."""

    line: int
    tags: int
    cost: float
    """How far the price is from lawful, net of VAT, times the weekly units. For a family, its members' average."""
    distance: int

    @property
    def rank(self) -> tuple[float, int]:
        return -self.cost, -self.distance


def ranked_claims(inputs: RegionInputs, demand: Demand, lines: Sequence[Line]) -> tuple[ForcedChange, ...]:
    """The costliest first. Equal ones stay in the order of their SKUs."""
    weights = (np.maximum(demand.units, 0) / (1 + inputs.shelf["vat_rate"].to_numpy())).tolist()
    claims = []
    for index, line in enumerate(lines):
        if line.breach and line.forced:
            cost = sum(weights[row] * distance for row, distance in zip(line.rows, line.breach.distances, strict=True))
            claims.append(ForcedChange(index, line.tags, cost / len(line.rows), max(line.breach.distances)))
    return tuple(sorted(claims, key=lambda claim: claim.rank))


def within_budget(lines: Sequence[Line], claims: Sequence[ForcedChange], budget: int) -> list[Line]:
    """Hold the lines whose claims find too few tags left."""
    lines, left = list(lines), budget
    for claim in claims:
        line = lines[claim.line]
        if claim.tags <= left:
            left -= claim.tags
        elif line.breach:
            words = f"{line.breach.cause.words}, but the tag budget (max_changes) of {budget} has no room for it"
            waiting = line._replace(notes=()).held(Cause("max_changes", words))
            lines[claim.line] = waiting.noted(WarningKind.WAITING, line.breach.cause.words)
    return lines
