"""The problem as the algorithms see it: minimise `x'Sx / 2 + g'x` plus the tags' cost over a box of moves."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from priceopt.arrays import Flags, Floats, Integers
from priceopt.solver.model.best_response import add_coupling, bracket_each, objective, polish, step_each
from priceopt.solver.model.layout import HIGH, LOW, STAY, Graph
from priceopt.solver.model.local_rows import LocalRows

ROUNDING = 1e-12
"""Two floats this close, as a share of the terms that made them, are taken to be equal."""
TINY = 1e-200
"""Stands in for a divisor of 0, and still leaves the quotient finite."""
_FULL_POLISH = 1e-18
"""A squared share: the moves are then settled to about nine digits."""
_LOCAL_EFFORT = 6
"""Searching blocks takes about this many times the work."""


@dataclass(frozen=True, eq=False)
class Model:
    """Its value is the uplift with the sign reversed. Its *rows* are the tag budget and then each linear limit."""

    graph: Graph
    g: Floats
    box: Floats
    stated: Floats
    """The box before anything was deduced about it. It tells which products are interchangeable."""
    budget: int
    weights: Floats
    """Shape (limits, products)."""
    at_most: Floats
    margin: Floats
    """By how much rounding may overstep each limit, on account of its size and of products that were fixed."""
    offset: float = 0.0
    """The value of the products that were fixed."""
    local: LocalRows | None = None
    """The local limits. They have no multipliers here: a relaxation keeps them in force."""

    def __reduce__(self) -> tuple[object, ...]:
        return _restored, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def size(self) -> int:
        return len(self.g)

    @property
    def entries(self) -> int:
        """The work of one pass over the model."""
        return self.size + len(self.graph.data)

    @property
    def effort(self) -> int:
        """`entries`, weighted by how many passes a relaxation takes. The default work limit grows with it."""
        return self.entries * (1 if self.local is None else _LOCAL_EFFORT)

    @cached_property
    def own(self) -> Floats:
        return np.ascontiguousarray(self.graph.products["own"])

    @cached_property
    def tags(self) -> Integers:
        return np.ascontiguousarray(self.graph.products["tags"])

    @cached_property
    def tag_cost(self) -> Floats:
        return np.ascontiguousarray(self.graph.products["tag_cost"])

    @cached_property
    def forced_tags(self) -> int:
        return int(self.tags[self.box[:, STAY] > 0].sum())

    @property
    def is_limited(self) -> bool:
        """Whether anything but the budget ties the prices together."""
        return len(self.at_most) > 0 or self.local is not None

    @cached_property
    def reach(self) -> Floats:
        """The size of each product's largest move."""
        return np.maximum(np.maximum(-self.box[:, LOW], self.box[:, HIGH]), 0)

    @property
    def extent(self) -> tuple[Floats, Floats]:
        """The lowest and the highest `x` in the box."""
        return np.minimum(self.box[:, LOW], self.box[:, STAY]), np.maximum(self.box[:, HIGH], -self.box[:, STAY])

    def coupling(self) -> csr_array:
        """The off-diagonal part of S, shape (n, n)."""
        graph = self.graph
        return csr_array((graph.data, graph.indices.view(np.int32), graph.indptr.view(np.int32)), (self.size,) * 2)

    def scaled(self, members: Integers) -> csr_array:
        """S on some products, scaled to a unit diagonal."""
        scale = diags_array(self.own[members] ** -0.5)
        return csr_array(scale @ self.coupling()[members][:, members] @ scale + eye_array(len(members)))

    def field(self, x: Floats) -> Floats:
        """`h = g + coupling @ x`, shape (n,)."""
        field = self.g.copy()
        add_coupling(self.graph, x, field)
        return field

    def value(self, x: Floats) -> float:
        """The objective, with the cost of the tags: minus the uplift."""
        return self.offset + objective(self.graph, self.g, x)

    def terms(self, x: Floats) -> Floats:
        """Each product's part of the objective, shape (n,). A cross term is shared equally by its two products."""
        labour = self.tag_cost * self.tags * (x != 0)
        return np.asarray(0.5 * x * (self.own * x + self.field(x) + self.g) + labour)

    def term_ceilings(self) -> Floats:
        """Strictly above each product's term in any answer. A bound beyond their sum shows that there is no answer."""
        pulls = np.abs(self.g) + self.own * self.reach + abs(self.coupling()) @ self.reach
        return np.asarray(2 * (pulls * self.reach + self.tag_cost * self.tags) + TINY)

    def excess(self, x: Floats) -> Floats:
        """By how much `x` oversteps each row, shape (1 + m,); negative where there is room."""
        excess = np.empty(1 + len(self.at_most))
        excess[0] = self.tags @ (x != 0) - self.budget
        excess[1:] = (self.weights * x).sum(axis=1) - self.at_most
        return excess

    def row_tolerance(self, x: Floats) -> Floats:
        """The excess in each row that is only rounding."""
        return np.concatenate(([0.0], self.margin + ROUNDING * np.abs(self.weights * x).sum(axis=1)))

    def aimed_excess(self, x: Floats) -> Floats:
        """The excess that a heuristic should remove. Half of the tolerance is left for its own rounding."""
        return self.excess(x) - 0.5 * self.row_tolerance(x)

    def is_feasible(self, x: Floats) -> bool:
        """Whether `x` keeps the budget and every limit. The box is not checked."""
        return bool((self.excess(x) <= self.row_tolerance(x)).all()) and self.keeps_local_limits(x)

    def keeps_local_limits(self, x: Floats) -> bool:
        return self.local is None or bool((self.local.room(x) >= 0).all())

    def linear_term(self, multipliers: Floats) -> Floats:
        """The Lagrangian's linear term `g + multipliers[1:] @ weights`. The first multiplier is the budget's."""
        return self.g + (multipliers[1:, None] * self.weights).sum(axis=0) if len(self.at_most) else self.g

    def without_limits(self) -> "Model":
        return replace(self, weights=self.weights[:0], at_most=self.at_most[:0], margin=self.margin[:0], local=None)

    def priced(self, multipliers: Floats) -> "Model":
        """Without limits, and with the Lagrangian as its objective, less a constant."""
        products = self.graph.products.copy()
        products["tag_cost"] += multipliers[0]
        graph = self.graph._replace(products=products)
        return replace(self.without_limits(), graph=graph, g=self.linear_term(multipliers))

    def step(self, x: Floats, field: Floats, metric: Floats) -> tuple[Floats, Floats]:
        """Each product's move after a gradient step, and its gain for each tag: +inf if forced, -inf if it has none."""
        moves, gains = np.empty(self.size), np.empty(self.size)
        step_each(self.graph, self.box, x, field, metric, moves=moves, gains=gains)
        return moves, gains

    def bracket(self, down: Floats, up: Floats) -> tuple[Floats, Floats]:
        """`down` rounded down to moves and `up` rounded up, as far as the box allows."""
        down, up = down.copy(), up.copy()
        bracket_each(self.graph, self.box, down, up)
        return down, up

    def box_between(self, low: Floats, high: Floats) -> Floats:
        """The part of the box in which `x` lies from `low` to `high`."""
        box = self.box.copy()
        box[:, HIGH], box[:, LOW] = self.bracket(high, low)
        hold(box, ~movable(self.box) | (box[:, LOW] > np.minimum(box[:, HIGH], high)) | (box[:, HIGH] < low))
        box[(low > 0) | (high < 0), STAY] = np.inf
        return box

    def rounded(self, x: Floats, changed: Flags) -> Floats:
        """The moves closest to `x` for the `changed` products, and 0 for the others."""
        below, above = self.bracket(x, x)
        return np.where(changed, np.where(x - below <= above - x, below, above), 0.0)

    def polished(self, x: Floats, precision: float = _FULL_POLISH) -> Floats:
        """The best moves for the products that `x` changes: the restricted QP, by coordinate descent."""
        x = x.copy()
        polish(self.graph, self.g, self.box, x, precision)
        return x


def _restored(graph: Graph, *rest: Any) -> Model:
    """Arrays may come off the wire read-only or unaligned, which Numba would take for new types and compile again."""

    def usable(part: Any) -> Any:
        return np.require(part, requirements=["C", "W", "A"]) if isinstance(part, np.ndarray) else part

    return Model(Graph(*map(usable, graph)), *map(usable, rest))


def movable(box: Floats) -> Flags:
    """The products that have a move in the box."""
    return box[:, LOW] <= box[:, HIGH]


def contains(box: Floats, x: Floats) -> bool:
    """Whether each price is kept where it may be, or else moved within its range."""
    return bool(np.where(x == 0, box[:, STAY] == 0, (box[:, LOW] <= x) & (x <= box[:, HIGH])).all())


def hold(box: Floats, products: Flags | Integers) -> None:
    """Take away the moves of some products."""
    box[products, LOW], box[products, HIGH] = np.inf, -np.inf
