"""A pricing problem, checked once."""

import copy
import inspect
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from priceopt.arrays import Floats, Integers
from priceopt.solver.arguments import INT32_END, amounts, matrix, numbers, require, vector, whole
from priceopt.solver.errors import InfeasibleError
from priceopt.solver.limits import (
    MOST_LIMITS,
    Limit,
    LocalLimits,
    checked_limit,
    checked_local_limits,
    limit_rows,
    stacked,
    undominated,
    with_local_limits,
)
from priceopt.solver.model.allowed_moves import PriceRules, allowed_moves, prices_after, read_ladders
from priceopt.solver.model.finite_bounds import with_finite_box
from priceopt.solver.model.layout import STAY, Graph, compressed
from priceopt.solver.model.quadratic import ROUNDING, Model, movable
from priceopt.solver.starts import StartSetup, best_feasible, prepare_starts

_HEURISTIC_REACH = 3
"""In best responses to the baseline."""


class Problem:
    """Maximise `(prices - cost) @ (intercept - slopes @ prices)`, changing only so many prices.

    Every argument with a value for each product also takes one value for all. The arguments are copied, and all but
    `ladders` are kept as attributes of the same names. They and `baseline_profit`, the profit at the current prices,
    are read-only: setting one raises an AttributeError. Make a new Problem, or use `with_budget`.

    Args:
        intercept: Demand at prices of zero, shape (n,).
        slopes: Shape (n, n), dense or SciPy sparse. The own slope of a product that can move must be positive.
        cost: Of one unit.
        baseline: The current prices. Keeping one is always allowed, even outside its bounds, unless it is `forced`.
        max_changes: The number of tags that may be changed.
        min_change: The smallest change worth a tag.
        lower, upper: Bounds on a new price. They may be infinite.
        step: New prices are the baseline plus a whole number of steps. 0 means any price.
        ladders: For each product None, or the new prices that it may take in place of `step`. The bounds and
            `min_change` still apply. An empty ladder holds the price.
        tags: How many tags a change of each price uses. 1 by default.
        forced: True where the price must change.
        tag_cost: Taken off the profit for each tag used, and may differ by product. One number stays a float.
        limits: A few linear limits on the changes as a whole.
        local_limits: Any number of linear limits on a few products each, such as gaps and a cap for each category.

    Raises:
        ValueError: For a NaN, a wrong shape or a value out of range. The message names the product.

    Examples:
        >>> from priceopt import Problem, solve
        >>> problem = Problem(intercept=[120, 50], slopes=[[10, 0], [0, 10]], cost=1, baseline=[2, 2], max_changes=1)
        >>> problem.baseline_profit
        130.0
        >>> solve(problem).prices.tolist()
        [6.5, 2.0]
        >>> solve(problem.with_budget(2)).prices.tolist()
        [6.5, 3.0]
    """

    def __init__(
        self,
        intercept: ArrayLike,
        slopes: Any,
        cost: ArrayLike,
        baseline: ArrayLike,
        max_changes: int,
        min_change: ArrayLike = 0,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        step: ArrayLike | None = None,
        ladders: Sequence[ArrayLike | None] | None = None,
        tags: ArrayLike | None = None,
        forced: ArrayLike | None = None,
        tag_cost: ArrayLike = 0.0,
        limits: Iterable[Limit] = (),
        local_limits: LocalLimits | None = None,
    ) -> None:
        size = _size(baseline, slopes)
        self.intercept = vector("intercept", intercept, size)
        self.slopes = matrix("slopes", slopes, size)
        self.cost = vector("cost", cost, size)
        self.baseline = vector("baseline", baseline, size)
        self.max_changes = whole("max_changes", max_changes)
        self.min_change = vector("min_change", min_change, size)
        self.lower = vector("lower", -np.inf if lower is None else lower, size, infinite=True)
        self.upper = vector("upper", np.inf if upper is None else upper, size, infinite=True)
        self.step = vector("step", 0 if step is None else step, size)
        counts = vector("tags", 1 if tags is None else tags, size)
        flags = vector("forced", False if forced is None else forced, size)
        self._check_ranges(counts, flags)
        self.tags = np.broadcast_to(counts.astype(np.int64), size)
        self.forced = np.broadcast_to(flags > 0, size)
        self.tag_cost = amounts("tag_cost", tag_cost, size)
        self.limits = tuple(checked_limit(limit, index, size) for index, limit in enumerate(limits))
        self.local_limits = None if local_limits is None else checked_local_limits(local_limits, size)

        self._rules = PriceRules(self.baseline, self.min_change, self.lower, self.upper, self.step)
        self._ladders = read_ladders(ladders, self._rules)
        units, margins = self.intercept - self.slopes @ self.baseline, self.baseline - self.cost
        self.baseline_profit = float((margins * units).sum())
        self._stated, self._limit_numbers = self._with_limits(self._build(self.slopes.T @ margins - units))

    def __repr__(self) -> str:
        return f"Problem({len(self.baseline)} products, max_changes={self.max_changes})"

    def __setattr__(self, name: str, value: object) -> None:
        self._require_writable(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._require_writable(name)
        super().__delattr__(name)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in ("_model", "_start_setup")}

    def with_budget(self, max_changes: int) -> "Problem":
        """The same problem with another `max_changes`. It shares this one's arrays."""
        other = copy.copy(self)
        budget = whole("max_changes", max_changes)
        vars(other).update(max_changes=budget, _stated=replace(self._stated, budget=min(budget, int(self.tags.sum()))))
        return other

    def _require_writable(self, name: str) -> None:
        """The model is built once, so a later change to what it was built from would be ignored."""
        if name in _READ_ONLY and "_stated" in vars(self):
            remedy = "use problem.with_budget(max_changes)" if name == "max_changes" else "make a new Problem"
            raise AttributeError(f"{name} of a Problem cannot be changed; {remedy}")

    def _check_ranges(self, tags: Floats, forced: Floats) -> None:
        require(self.min_change >= 0, "min_change", self.min_change, "0 or more")
        require(self.step >= 0, "step", self.step, "0 or more")
        require(self.lower < np.inf, "lower", self.lower, "below infinity")
        require(self.upper > -np.inf, "upper", self.upper, "above minus infinity")
        if (self.lower > self.upper).any():
            ordered = self.lower - self.upper <= ROUNDING * np.abs(self.baseline)
            require(ordered, "lower", self.lower, "at most its upper bound")
        require((tags >= 1) & (tags < INT32_END) & (tags == np.rint(tags)), "tags", tags, "a whole number, 1 or more")
        require((forced == 0) | (forced == 1), "forced", forced, "true or false")

    def _build(self, g: Floats) -> Model:
        products, rungs, box = allowed_moves(self._rules, self._ladders)
        box[self.forced, STAY] = np.inf
        own = self.slopes.diagonal()
        if (own <= 0).any():
            require((own > 0) | ~movable(box), "the own slope", own, "positive: demand is intercept - slopes @ prices")
        require(np.isfinite(g), "the marginal profit", -g, "finite: use smaller units")
        products["own"], products["tags"] = np.where(own > 0, 2 * own, 1.0), self.tags
        products["tag_cost"] = self.tag_cost
        coupling = self.slopes + self.slopes.T
        coupling.data[coupling.indices == np.repeat(np.arange(len(g), dtype=np.int32), np.diff(coupling.indptr))] = 0
        coupling.eliminate_zeros()
        graph = Graph(products, rungs, *compressed(coupling))
        budget = min(self.max_changes, int(self.tags.sum()))
        return Model(graph, g, box, box, budget, *limit_rows((), self.baseline))

    def _with_limits(self, model: Model) -> tuple[Model, Integers]:
        """Also which of `limits` each of the model's limits, and then each of its local rows, stands for."""
        count, local = len(self.limits), self.local_limits
        if count > MOST_LIMITS and np.isfinite(model.reach).all():
            return with_local_limits(model, self.baseline, stacked(self.limits, local))
        kept = undominated(self.limits)
        weights, at_most, margin = limit_rows([self.limits[number] for number in kept], self.baseline)
        model = replace(model, weights=weights, at_most=at_most, margin=margin)
        return model if local is None else with_local_limits(model, self.baseline, local)[0], kept

    @cached_property
    def _model(self) -> Model:
        """The stated model, shown to have room for its forced changes and a finite optimum."""
        model = self._stated
        if (stuck := self.forced & ~movable(model.box)).any():
            raise InfeasibleError(f"product {np.argmax(stuck)} is forced to change, but its rules allow no new price")
        if model.forced_tags > model.budget:
            raise InfeasibleError(
                f"the forced changes need {model.forced_tags} tags, but max_changes is {model.budget}"
            )
        return with_finite_box(model)

    @cached_property
    def _start_setup(self) -> StartSetup:
        model = self._model
        setup = prepare_starts(model)
        if len(self.limits) <= MOST_LIMITS or np.isfinite(model.reach).all():
            return setup
        # Without price bounds many limits cannot be proven as local ones, but a good answer lies in a finite box.
        reach = _HEURISTIC_REACH * np.abs(model.step(np.zeros(model.size), model.g, model.own)[0])
        boxed = self._with_limits(replace(model.without_limits(), box=model.box_between(-reach, reach)))[0]
        inner = prepare_starts(boxed)
        fallback = best_feasible(model, [setup.fallback, inner.fallback])
        return replace(setup, fallback=fallback, effort=setup.effort + inner.effort)

    def _prices(self, x: Floats) -> Floats:
        return prices_after(self._rules, self._ladders, x)


_READ_ONLY = frozenset(inspect.signature(Problem).parameters) | {"baseline_profit"}
"""A caller's own attributes, and a subclass's, stay free."""


def _size(baseline: ArrayLike, slopes: Any) -> int:
    shape = numbers("baseline", baseline).shape or np.shape(slopes)[:1]
    if len(shape) != 1:
        raise ValueError(f"baseline has shape {shape}; give one price for each product")
    return int(shape[0])
