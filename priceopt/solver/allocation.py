"""One tag budget, shared optimally among several problems, by outer approximation.

Each problem keeps a lower bound on its value at every budget. Every relaxation solved adds a linear cut to it, and
every proof raises one point of it. The split that is best by these bounds is tried until they are exact there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from priceopt.optimality import OPTIMAL_GAP
from priceopt.solver.arguments import whole
from priceopt.solver.errors import InfeasibleError, NotFoundError
from priceopt.solver.exact.branch_and_bound import accepted_gap
from priceopt.solver.exact.dual import multiplier_scales, solve_dual
from priceopt.solver.exact.knapsack import KnapsackSolution, solve_knapsack
from priceopt.solver.exact.tag_budget import solve_tag_dual
from priceopt.solver.parameters import Settling, Sharing, TagBudget
from priceopt.solver.problem import Problem
from priceopt.solver.solving import prove_from
from priceopt.solver.starts import StartSetup, quick_answer
from priceopt.solver.work import Work

_BISECTION = 1e-14
"""The price of a tag is bisected to about the last digit, as the knapsack's window grows with its error."""


@dataclass(frozen=True)
class Allocation:
    """The number of tags for each problem, in the order given."""

    budgets: tuple[int, ...]
    bound: float
    """A proven ceiling on the summed profit under any split."""


class _ValueFunction:
    """What is known of one problem at each budget up to its own."""

    def __init__(self, problem: Problem, total: int) -> None:
        self.model, self._problem = problem._model, problem
        self.bounds = np.full(min(self.model.budget, total) + 1, -np.inf)
        self.bounds[: self.model.forced_tags] = np.inf
        self.probed: set[int] = set()
        self.proven: dict[int, float] = {}

    def setup(self, budget: int) -> StartSetup:
        if self._problem.max_changes != budget:
            self._problem = self._problem.with_budget(budget)
        return self._problem._start_setup

    def probe(self, budget: int, work: Work) -> None:
        """Add the cuts of the relaxations about this budget."""
        if budget in self.probed:
            return
        self.probed.add(budget)
        setup = self.setup(budget)
        work.spend(setup.effort)
        setup = setup.loosened or setup  # The cuts without the local limits are valid, and cheaper.
        if setup.model.is_limited:
            precision, scales = (
                OPTIMAL_GAP if setup.model.local is None else Settling.close_gap,
                multiplier_scales(self.model),
            )
            dual = solve_dual(
                setup.model, setup.multipliers, scales, precision=precision, work=work, known=setup.points
            )
            points = dual.points
            self._raise_bound(budget, dual.bound)
        else:
            # Not the setup's model, whose box may hold only the optimum of its own budget.
            points = solve_tag_dual(
                replace(self.model, budget=budget, local=None), quick_answer(setup, work), work
            ).points
        spare = budget - np.arange(len(self.bounds))
        for point in points:
            np.maximum(self.bounds, point.bound + point.multipliers[0] * spare, out=self.bounds)

    def prove(self, budget: int, work: Work) -> float:
        """The best value found at this budget; +inf if it has no answer."""
        if budget not in self.proven:
            try:
                proof = prove_from(self.setup(budget), quick_answer(self.setup(budget), work), work)
                self.proven[budget], bound = proof.value, proof.bound
            except InfeasibleError as error:
                self.proven[budget], bound = np.inf, -np.inf if isinstance(error, NotFoundError) else np.inf
            self._raise_bound(budget, bound)
        return self.proven[budget]

    def _raise_bound(self, budget: int, bound: float) -> None:
        """Fewer tags cannot do better."""
        np.maximum(self.bounds[: budget + 1], bound, out=self.bounds[: budget + 1])


def share_budget(problems: Sequence[Problem], max_changes: int, work_limit: float | None = None) -> Allocation:
    """The split of `max_changes` that earns most in all. Each problem's own `max_changes` still caps its part.

    After twice `work_limit` in all, it returns the best split so far, and a bound that is still valid.

    Raises:
        InfeasibleError: If no split has room for every problem's forced changes and limits.
    """
    total = whole("max_changes", max_changes)
    parts = [_ValueFunction(problem, total) for problem in problems]
    if (forced := sum(part.model.forced_tags for part in parts)) > total:
        raise InfeasibleError(f"the forced changes need {forced} tags, but max_changes is {total}")
    if not parts:
        return Allocation((), 0.0)
    work = Work.allowed(work_limit, sum(part.model.effort for part in parts))
    work.limit *= Sharing.work_limits
    budgets, bound = _search(parts, total, work)
    ceiling = sum(problem.baseline_profit for problem in problems) - bound
    return Allocation(_with_spare_tags(problems, budgets, total), ceiling)


def _search(parts: Sequence[_ValueFunction], total: int, work: Work) -> tuple[list[int], float]:
    """Probe each split that the bounds suggest, and prove it once they suggest it again."""
    budgets, bound = _by_gain(parts, total), -np.inf
    best, least, solved = budgets, np.inf, []
    for turn in range(Sharing.rounds):
        pairs = list(zip(parts, budgets, strict=True))
        last_round = work.exhausted or 2 * turn >= Sharing.rounds
        all_probed = last_round or all(budget in part.probed for part, budget in pairs)
        for part, budget in pairs:
            part.probe(budget, work)
        if all_probed:
            solved.append(budgets)
            if (value := _prove_split(pairs, work)) < least:
                best, least = budgets, value
        split = _best_by_bounds(parts, total)
        bound = max(bound, split.bound)
        gap = max(OPTIMAL_GAP, *(accepted_gap(part.model, work) for part in parts))
        done = least < np.inf and (last_round or least - bound <= gap * abs(least))
        if done or split.tags is None or (budgets := split.tags.tolist()) in solved:
            break
    if least == np.inf:
        raise InfeasibleError(f"no split of {total} tags lets every problem meet its limits; raise max_changes")
    return best, min(bound, least)


def _prove_split(pairs: Sequence[tuple[_ValueFunction, int]], work: Work) -> float:
    """The summed value of a split. The problems share half of the work that is left."""
    value, allowance = 0.0, max(work.left, Sharing.reserve * work.limit) / (2 * len(pairs))
    for part, budget in pairs:
        with work.part(allowance) as share:
            value += part.prove(budget, share)
    return value


def _by_gain(parts: Sequence[_ValueFunction], total: int) -> list[int]:
    """A first split: the forced tags, and then the highest gains at the baseline."""
    gains, owners = [], []
    for index, part in enumerate(parts):
        model = part.model
        at_baseline = model.step(
            np.zeros(model.size), model.linear_term(part.setup(len(part.bounds) - 1).multipliers), model.own
        )[1]
        gains.append(
            np.sort(np.repeat(at_baseline, np.minimum(model.tags, len(part.bounds))))[::-1][: len(part.bounds) - 1]
        )
        owners.append(np.full(len(gains[-1]), index))
    winners = np.concatenate(owners)[np.argsort(-np.concatenate(gains), kind="stable")[:total]]
    return [int(count) for count in np.bincount(winners, minlength=len(parts))]


def _best_by_bounds(parts: Sequence[_ValueFunction], total: int) -> KnapsackSolution:
    """The split that minimises the sum of the bounds: bisect on the price of a tag, then solve the knapsack."""
    bounds = np.concatenate([part.bounds for part in parts])
    tags = np.concatenate([np.arange(len(part.bounds)) for part in parts])
    starts = np.append(np.flatnonzero(tags == 0), len(tags))
    finite = bounds[np.isfinite(bounds)]
    if not finite.size:
        return KnapsackSolution(None, np.inf)

    def tags_demanded(price: float) -> int:
        return sum(int(part.argmin()) for part in np.split(bounds + price * tags, starts[1:-1]))

    low, high = 0.0, 0.0 if tags_demanded(0.0) <= total else 2 * float(np.ptp(finite))
    while low < (middle := 0.5 * (low + high)) < high and high - low > _BISECTION * high:
        low, high = (middle, high) if tags_demanded(middle) > total else (low, middle)
    tolerance = TagBudget.precision * sum(abs(float(part.bounds[-1])) for part in parts if np.isfinite(part.bounds[-1]))
    split = solve_knapsack(
        bounds + high * tags, starts, budget=total, price=high, tolerance=tolerance, work=Work(np.inf)
    )
    return KnapsackSolution(split.tags, split.bound - high * total)


def _with_spare_tags(problems: Sequence[Problem], budgets: Sequence[int], total: int) -> tuple[int, ...]:
    """Deal out evenly the tags that no problem has a use for, so that no budget seems to bind when it does not."""
    shares, spare = list(budgets), total - sum(budgets)
    order = sorted(range(len(shares)), key=lambda index: problems[index].max_changes - shares[index])
    for place, index in enumerate(order):
        extra = min(problems[index].max_changes - shares[index], spare // (len(order) - place))
        shares[index] += extra
        spare -= extra
    return tuple(shares)
