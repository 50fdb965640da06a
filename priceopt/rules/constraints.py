"""The rules that tie several prices together, as linear rows over the lines' moves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, vstack

from priceopt.arrays import Flags, Floats, Indices
from priceopt.rules.shelf.lines import Line

_ROUNDING = 1e-12
"""A guard is a share of its basket. An excess this small is rounding."""


class Label(NamedTuple):
    """What a row stands for."""

    rule: str
    """The setting."""
    words: str = ""
    """For a guard or the floor under units. A gap is put into words from its products."""
    skus: tuple[str, ...] = ()
    """The two products of a gap."""
    regional: bool = False
    """It covers the whole region."""
    enforced: bool = False
    """A change that it asks for counts as forced."""
    offset: float = 0.0
    """For a guard: the figure that its setting limits, at today's prices."""
    is_floor: bool = False
    """The setting is a floor, so that a load lowers the figure."""

    def figure(self, load: float) -> float:
        return self.offset - load if self.is_floor else self.offset + load


@dataclass(frozen=True, eq=False)
class Constraints:
    """`weights @ moves <= at_most`, with moves in minor units."""

    weights: csr_array
    """Rows by lines."""
    at_most: Floats
    labels: tuple[Label, ...]

    @classmethod
    def stacked(cls, parts: Sequence["Constraints"]) -> Self:
        return cls(
            csr_array(vstack([part.weights for part in parts], format="csr")),
            np.concatenate([part.at_most for part in parts]),
            tuple(label for part in parts for label in part.labels),
        )

    def __len__(self) -> int:
        return len(self.labels)

    def __add__(self, other: "Constraints") -> "Constraints":
        return Constraints.stacked([self, other])

    def take(self, rows: Indices | Sequence[int]) -> "Constraints":
        rows = np.asarray(rows, np.intp)
        return Constraints(self.weights[rows], self.at_most[rows], tuple([self.labels[row] for row in rows.tolist()]))

    def where(self, kept: Flags | Sequence[bool]) -> "Constraints":
        return self.take(np.flatnonzero(kept))

    def loads(self, moves: Floats) -> Floats:
        return np.asarray(self.weights @ moves)

    def exceeded_by(self, loads: Floats) -> Flags:
        return loads > self.at_most + _ROUNDING

    def widened_to(self, moves: Floats) -> "Constraints":
        """The rows, loosened just enough for these moves to keep them."""
        return replace(self, at_most=np.maximum(self.at_most, self.loads(moves)))

    def load_range(self, lowest: Floats, highest: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each row can carry with moves between these, whatever the tags and other rows."""
        rising, falling = self.weights.maximum(0), self.weights.minimum(0)
        return rising @ lowest + falling @ highest, rising @ highest + falling @ lowest


def least_moves(lines: Sequence[Line]) -> Floats:
    """The plan that does only what it must."""
    return np.array([line.least_move for line in lines], np.float64)


def move_range(lines: Sequence[Line]) -> tuple[Floats, Floats]:
    """Each line's lowest and highest move."""
    ends = [(line.choices.lowest, line.choices.highest) if line.choices else (line.price,) * 2 for line in lines]
    lowest, highest = np.array(ends, np.float64).T - [line.price for line in lines]
    forced = np.array([line.forced for line in lines])
    return np.where(forced, lowest, np.minimum(lowest, 0)), np.where(forced, highest, np.maximum(highest, 0))
