"""The ways to solve a problem."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from priceopt.arrays import Floats
from priceopt.optimality import OPTIMAL_GAP
from priceopt.solver.arguments import vector, whole
from priceopt.solver.exact.branch_and_bound import prove_within_limits
from priceopt.solver.exact.lagrangian import Proof
from priceopt.solver.exact.tag_budget import prove_within_budget
from priceopt.solver.heuristics import paper
from priceopt.solver.heuristics.gpa import BASELINE, marginal_gains, projected, start_name
from priceopt.solver.model.quadratic import contains
from priceopt.solver.parameters import Sizes, Starts, Tree
from priceopt.solver.problem import Problem
from priceopt.solver.solution import Solution, Start, Status, Trial
from priceopt.solver.starts import StartSetup, best_feasible, numbered_start, start_answer, warm_start
from priceopt.solver.work import Patience, Work

Method = Literal["exact", "gpa", "paper"]
_GIVEN = "given"


def solve(
    problem: Problem,
    method: Method = "exact",
    *,
    start: ArrayLike | None = None,
    starts: int = 5,
    seed: int = 0,
    work_limit: float | None = None,
) -> Solution:
    """Find the most profitable prices.

    Args:
        problem: What to solve. It is not changed, and can be solved again.
        method: "exact" improves the best start and proves it optimal. "gpa" stops after the starts. "paper" runs the
            starts by the algorithm as published, and takes no limits.
        start: Prices to start from, besides the other starts. If they are allowed, the answer is no worse.
        starts: How many starts: the baseline, three random ones, a long step, and then more random ones. It may be 0
            if `start` is given.
        seed: Of the random starts.
        work_limit: For the starts and the proof together, in millions of steps. The default is some seconds' worth.
            The first start always runs.

    Returns:
        Prices that keep every rule, with their profit and what is proven of it. Results repeat exactly.

    Raises:
        ValueError: For an option out of range.
        InfeasibleError: If the forced changes or the limits leave no answer.
        UnboundedError: If strong cross effects need price bounds that were not given.

    Examples:
        Two substitutes, each with a ladder of allowed prices, and one tag:

        >>> from priceopt import Problem, solve
        >>> ladders = [[1.49, 2.49, 2.99], [1.49, 2.49]]
        >>> problem = Problem([60, 50], [[10, -2], [-1, 10]], 1.00, [1.99, 1.99], max_changes=1, ladders=ladders)
        >>> solution = solve(problem)
        >>> print(solution.prices.tolist(), round(solution.uplift, 2), solution.status)
        [2.99, 1.99] 25.17 optimal
    """
    if method not in ("exact", "gpa", "paper"):
        raise ValueError(f"method is {method!r}; it must be 'exact', 'gpa' or 'paper'")
    indices, seed = range(whole("starts", starts, 1 if start is None else 0)), whole("seed", seed)
    given = None if start is None else vector("start", start, len(problem.baseline)) - problem.baseline
    if method == "paper":
        return _as_published(problem, given, indices, seed)
    work = _work_after_setup(problem, work_limit)
    trials = _trials(problem, given, indices, seed, work)
    x = _best_answer(problem, trials, work)
    if method == "exact":
        return _solution(problem, prove_from(problem._start_setup, x, work), trials, Status.WORK_LIMIT)
    setup = problem._start_setup.loosened or problem._start_setup
    multipliers = setup.multipliers if setup.model.is_limited else np.array(marginal_gains(setup.model, x, 0)[:1])
    return _solution(problem, Proof(x, problem._model.value(x), -np.inf, multipliers), trials, Status.FEASIBLE)


def run_start(problem: Problem, index: int, seed: int = 0, work_limit: float | None = None) -> Trial:
    """One of `solve`'s starts. They are independent, so they can run anywhere and in any order.

    A start that meets no prices within the limits searches for any, up to the `work_limit`.
    """
    index, seed, work = whole("index", index), whole("seed", seed), _work_after_setup(problem, work_limit)
    return _trial(problem, start_name(index), start_answer(problem._start_setup, index, seed, work))


def prove(problem: Problem, trials: Iterable[Trial], work_limit: float | None = None) -> Solution:
    """The weekly solve: improve the best of the trials and prove it. The trials count towards the work limit too.

    Without a `work_limit`, a search under limits soon settles for an optimality gap that is worth nothing to a grocer.
    """
    trials, work = tuple(trials), _work_after_setup(problem, work_limit)
    work.spend(min(len(trials) * problem._start_setup.start_steps, max(Starts.work_share * work.left, 0)))
    if work_limit is None:
        work = Work(work.left, Patience.WEEKLY)
    proof = prove_from(problem._start_setup, _best_answer(problem, trials, work), work)
    return _solution(problem, proof, trials, Status.WORK_LIMIT)


def quick_solve(problem: Problem, start: Floats | None, work_limit: float | None = None) -> Solution:
    """An answer that is good to about three digits, without a proof. It is no worse than the prices `start`."""
    setup = problem._start_setup
    given = None if start is None else projected(setup.model, start - problem.baseline)
    x = best_feasible(setup.model, [setup.fallback, given])
    if x is None or x is not setup.fallback or setup.model.size <= Sizes.smooth:
        return solve(problem, "gpa", start=start, starts=1, work_limit=work_limit)
    return _solution(problem, Proof(x, setup.model.value(x), -np.inf, setup.multipliers), (), Status.FEASIBLE)


def _work_after_setup(problem: Problem, work_limit: float | None) -> Work:
    work = Work.allowed(work_limit, problem._model.effort)
    work.spend(problem._start_setup.effort)
    return work


def _trials(problem: Problem, given: Floats | None, indices: range, seed: int, work: Work) -> list[Trial]:
    """The given start and the first numbered one, and then as many more as their share of the work allows."""
    setup, trials, allowance = problem._start_setup, list[Trial](), max(Starts.work_share * work.left, 0)
    if given is not None and (x := warm_start(setup, given)) is not None:
        trials.append(_trial(problem, _GIVEN, x))
    for index in indices or ([] if trials else [BASELINE]):
        if index != BASELINE and (len(trials) + 1) * setup.start_steps > allowance:
            break
        x = numbered_start(setup, index, seed) if trials else start_answer(setup, index, seed, work)
        # A start that meets no answer within the limits ends where the first one did.
        trials.append(
            replace(trials[0], name=start_name(index)) if x is None else _trial(problem, start_name(index), x)
        )
    work.spend(min(len(trials) * setup.start_steps, allowance))
    return trials


def _as_published(problem: Problem, given: Floats | None, indices: range, seed: int) -> Solution:
    if problem.limits or problem.local_limits is not None:
        raise ValueError("method 'paper' takes no limits; use 'exact' or 'gpa'")
    problem._model  # noqa: B018 (raises if there is no answer)
    model = problem._stated
    lipschitz = paper.lipschitz(model)
    origins = [] if given is None else [(_GIVEN, projected(model, given))]
    origins += [(start_name(i), paper.published_start(model, problem.baseline, i, seed, lipschitz)) for i in indices]
    ends = [paper.converge(model, x, lipschitz) for _, x in origins]
    trials = [_trial(problem, name, x) for (name, _), x in zip(origins, ends, strict=True)]
    x = min(ends, key=model.value)
    value = model.value(x)
    bound = value - paper.performance_bound(model, x, lipschitz)
    return _solution(
        problem, Proof(x, value, bound, np.array(marginal_gains(model, x, 0)[:1])), trials, Status.FEASIBLE
    )


def _trial(problem: Problem, name: str, x: Floats) -> Trial:
    return Trial(name, problem._prices(x), 0.0 - problem._stated.value(x))


def _best_answer(problem: Problem, trials: Sequence[Trial], work: Work) -> Floats:
    """The moves of the best trial. A proof rests on them, so they are checked and not taken on trust."""
    model = problem._model
    for trial in sorted(trials, key=lambda trial: -trial.uplift):
        x = vector("a trial's price", trial.prices, model.size) - problem.baseline
        x = model.rounded(x, x != 0)
        if model.is_feasible(x) and contains(model.box, x):
            return x
    return start_answer(problem._start_setup, BASELINE, 0, work)


def _limit_values(problem: Problem, proof: Proof) -> tuple[float, ...]:
    """A limit that is kept as a cap has the starts' estimate, and one that is kept as a gap has no multiplier."""
    multipliers, local, values = proof.multipliers[1:], problem._stated.local, np.zeros(len(problem.limits))
    if local is not None and problem.limits and (points := problem._start_setup.points):
        caps = points[-1].cap_multipliers
        multipliers = multipliers if caps is None else np.concatenate([multipliers, np.zeros(local.gap_count), caps])
    for number, multiplier in zip(problem._limit_numbers, multipliers, strict=False):
        if number < len(values):
            values[number] = multiplier
    return tuple(values.tolist())


def _solution(problem: Problem, proof: Proof, trials: Sequence[Trial], unproven: Status) -> Solution:
    gap = proof.gap(problem._model)
    uplift = 0.0 - proof.value
    return Solution(
        prices=problem._prices(proof.x),
        profit=problem.baseline_profit + uplift,
        bound=problem.baseline_profit + (-proof.bound if gap else uplift),
        gap=gap,
        status=Status.OPTIMAL if gap <= OPTIMAL_GAP else unproven,
        baseline_profit=problem.baseline_profit,
        uplift=uplift,
        starts=tuple(Start(trial.name, trial.uplift) for trial in trials),
        tag_value=float(proof.multipliers[0]),
        limit_values=_limit_values(problem, proof),
    )


def prove_from(setup: StartSetup, x: Floats, work: Work) -> Proof:
    """Improve on `x`, which must be allowed, and bound every other answer."""
    model = setup.model
    if not model.is_limited:
        return prove_within_budget(model, x, work)
    relaxed = Proof(x, model.value(x), -np.inf, setup.multipliers)
    # Limits that seem not to bind are first left out, because the method without them is the stronger.
    if setup.loosened or (model.local is None and not setup.multipliers[1:].any()):
        with work.part(Tree.loosened_share * work.left) as part:
            relaxed = prove_from(setup.loosened or replace(setup, model=model.without_limits()), x, part)
        relaxed = replace(
            relaxed, multipliers=np.append(relaxed.multipliers, setup.multipliers[len(relaxed.multipliers) :])
        )
        if model.is_feasible(relaxed.x):
            return relaxed
    found = prove_within_limits(model, x, relaxed.multipliers, work, known=setup.points, curvature=setup.curvature)
    return replace(found, bound=min(max(found.bound, relaxed.bound), found.value))
