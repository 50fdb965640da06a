"""Maximising the bound over several multipliers, by cutting planes in a trust region.

Where relaxations are dear and the products so many that the dual is smooth, quasi-Newton steps come first. For two
multipliers they need about four relaxations, and cutting planes about ten. Any multipliers give a valid bound.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.exact.lagrangian import DualPoint, relax
from priceopt.solver.heuristics.beam import RowPenalties
from priceopt.solver.heuristics.gpa import least_change
from priceopt.solver.heuristics.repair import recombinations, repaired
from priceopt.solver.model.layout import HIGH, LOW, STAY
from priceopt.solver.model.master import empty_master, solve_master
from priceopt.solver.model.quadratic import ROUNDING, Model, contains, movable
from priceopt.solver.parameters import Dual, Newton, Repair
from priceopt.solver.work import Work

_NEGLIGIBLE_SHARE, _VALUE_ROUNDING = 1e-12, 1e-15
"""Below these, a share in a mixture and a relative rise of the bound are rounding in the master problem."""


@dataclass(frozen=True, eq=False)
class Curvature:
    """How the excess of each row falls as the multipliers rise."""

    matrix: Floats
    """Positive definite, shape (1 + m, 1 + m)."""
    scales: Floats
    """A typical size for each multiplier."""

    @classmethod
    def measured(cls, minimise: Callable[[Floats], DualPoint], centre: Floats, scales: Floats) -> "Curvature | None":
        """By finite differences of a cheaper relaxation. None if no row responds."""
        steps, base = Newton.probe * (centre + Newton.least_size * scales), minimise(centre).excess
        falls = steps * np.array([base - minimise(centre + step).excess for step in np.diag(steps)])
        values, vectors = np.linalg.eigh(0.5 * (falls + falls.T))
        if values[-1] <= 0:
            return None
        values = np.maximum(values, Newton.least_curvature * values[-1])
        return cls((vectors * values) @ vectors.T / np.outer(steps, steps), scales)

    def updated(self, before: DualPoint, after: DualPoint) -> "Curvature":
        """By the formula of BFGS."""
        step = after.multipliers - before.multipliers
        expected, length = self.matrix @ step, float(((step / self._sizes(before)) ** 2).sum())
        if length == 0:
            return self
        surprise = before.excess - after.excess - expected
        trust = length / (length + Newton.noise**2)
        if step @ surprise < 0:
            trust = min(trust, (Newton.damping - 1) * float(step @ expected / (step @ surprise)))
        fall = expected + trust * surprise
        change = np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / (step @ expected)
        return Curvature(self.matrix + change, self.scales)

    def step(self, point: DualPoint) -> tuple[Floats, float]:
        """The multipliers to try after this point, and about how much higher the bound can be."""
        free, step = (point.multipliers > 0) | (point.excess > 0), np.zeros(len(self.scales))
        step[free] = np.linalg.solve(self.matrix[np.ix_(free, free)], point.excess[free])
        rise = 0.5 * float(step @ point.excess)
        step /= max(np.abs(step / self._sizes(point)).max() / Newton.longest_step, 1)
        return np.maximum(point.multipliers + step, 0), rise

    def _sizes(self, point: DualPoint) -> Floats:
        return point.multipliers + Newton.least_size * self.scales


def ascend(
    minimise: Callable[[Floats], DualPoint],
    multipliers: Floats,
    curvature: Curvature,
    *,
    rounds: int,
    done: Callable[[DualPoint, float], bool],
) -> tuple[Floats, Curvature, bool]:
    """Return the next multipliers, the curvature, and whether it is `done`, by the last point and the rise expected."""
    points: list[DualPoint] = []
    for _ in range(rounds):
        points.append(minimise(multipliers))
        curvature = curvature.updated(*points[-2:]) if len(points) > 1 else curvature
        multipliers, rise = curvature.step(points[-1])
        if done(points[-1], rise):
            return multipliers, curvature, True
    return multipliers, curvature, False


@dataclass(frozen=True, eq=False)
class DualSolution:
    """The highest bound found, and the cutting planes that led to it."""

    best: DualPoint
    bound: float
    """+inf if nothing in the box meets the limits."""
    points: list[DualPoint]
    shares: Floats
    """Of the points, in the best mixture: the answer of the convexified problem."""

    @classmethod
    def without_mixture(cls, points: list[DualPoint]) -> "DualSolution":
        """The best of some points, on its own."""
        best = max(points, key=lambda point: point.bound)
        return cls(best, best.bound, points, _shares_of_only(best, points))

    def mixed(self) -> tuple[list[DualPoint], Floats]:
        used = np.flatnonzero(self.shares > _NEGLIGIBLE_SHARE)
        return [self.points[index] for index in used], self.shares[used] / self.shares[used].sum()

    def mean_multipliers(self) -> Floats:
        """The secant estimate of the best multipliers. Where the dual is nearly smooth, it beats every one tried."""
        points, shares = self.mixed()
        return np.asarray(shares @ np.array([point.multipliers for point in points]))

    def mixed_answers(self) -> tuple[Floats, Floats]:
        """The answers in the best mixture, shape (k, n), and their shares, shape (k,)."""
        points, shares = self.mixed()
        return np.array([point.x for point in points]), shares


def _shares_of_only(best: DualPoint, points: Sequence[DualPoint]) -> Floats:
    return np.array([float(point is best) for point in points])


def multiplier_scales(model: Model) -> Floats:
    """For each row, a multiplier that would about cancel the incentive to move. Only its magnitude matters."""
    moves = model.step(np.zeros(model.size), model.g, model.own)[0]
    incentive = float((np.abs(moves) * (np.abs(model.g) + model.own * np.abs(moves))).sum()) or 1.0
    use = np.append(model.tags @ (moves != 0), np.abs(model.weights * moves).sum(axis=1))
    return incentive / np.where(use > 0, use, 1.0)


def solve_dual(
    model: Model,
    guess: Floats,
    scales: Floats,
    *,
    precision: float,
    work: Work,
    known: Sequence[DualPoint] = (),
    cutoff: float = np.inf,
    closes: Callable[[DualSolution], bool] | None = None,
    curvature: Curvature | None = None,
) -> DualSolution:
    """Maximise the bound over the multipliers of the budget and the limits. The `known` points may lie outside."""
    size = abs(cutoff) if cutoff < np.inf else max((abs(point.value) for point in known), default=0.0)
    tolerance = (Dual.relaxation_share if model.local is None else Dual.block_share) * precision * size
    radius, hints = Dual.radius * guess + Dual.least_radius * scales, list(known)

    def minimise(multipliers: Floats) -> DualPoint:
        hints.append(relax(model, multipliers, tolerance, work, hints=hints))
        return hints[-1]

    def is_close(_point: DualPoint, _rise: float) -> bool:
        return (closes is not None and closes(DualSolution.without_mixture(list(hints)))) or work.exhausted

    if curvature is not None:
        guess, _, closed = ascend(minimise, guess, curvature, rounds=Newton.root_rounds, done=is_close)
        if closed:
            return DualSolution.without_mixture(hints)
    dual = maximise_bound(
        model,
        minimise,
        centre=guess,
        radius=radius,
        precision=Dual.finer * precision,
        work=work,
        known=[point for point in hints if contains(model.box, point.x)],
        cutoff=cutoff,
        closes=closes,
    )
    best = max(dual.best, *hints[len(known) :], key=lambda point: point.bound)
    return replace(dual, best=best, bound=max(dual.bound, best.bound))


def maximise_bound(
    model: Model,
    minimise: Callable[[Floats], DualPoint],
    *,
    centre: Floats,
    radius: Floats,
    precision: float,
    work: Work,
    known: Sequence[DualPoint] = (),
    cutoff: float = np.inf,
    closes: Callable[[DualSolution], bool] | None = None,
) -> DualSolution:
    """The boxstep method: maximise `min(value + u @ excess)` over the points so far, for u within `radius` of `centre`.

    `minimise` solves the relaxation at that u, which adds a cutting plane. It stops once the bound is within
    `precision` of its maximum, as a share, or above `cutoff`, or `closes` says so.
    `centre` and `radius` have shape (1 + m,).
    """
    best = minimise(centre)
    points, at_centre = [*known, best], best.lagrangian
    ceiling = np.inf if model.local is None or cutoff < np.inf else float(model.term_ceilings().sum())
    for _ in range(Dual.rounds):
        if best.bound > ceiling:
            return DualSolution(best, np.inf, points, _shares_of_only(best, points))
        if best.bound >= cutoff:
            break
        mixture = empty_master(len(points), len(centre))
        mixture.values[:], mixture.excesses[:] = [p.value for p in points], [p.excess for p in points]
        mixture.rows["lowest"], mixture.rows["highest"] = np.maximum(centre - radius, 0), centre + radius
        most = solve_master(mixture, len(points), len(centre))
        work.spend(len(centre) ** 2 * (len(points) + 2 * len(centre)), calls=2)
        at_trust_bound, multipliers = mixture.rows["at_trust_bound"], mixture.rows["multiplier"].copy()
        # With a cutoff, a box without answers is dropped when its bound has grown past that.
        if (
            at_trust_bound.any()
            and cutoff == np.inf
            and any(_proves_infeasible(model, multipliers * rows) for rows in (at_trust_bound, 1))
        ):
            return DualSolution(best, np.inf, points, mixture.shares)
        if closes and closes(found := DualSolution(best, best.bound, points, mixture.shares)):
            return found
        converged = most - at_centre <= precision * abs(at_centre) + _VALUE_ROUNDING * np.abs(mixture.values).max()
        if work.exhausted or (converged and not at_trust_bound.any()) or radius.max() > Dual.most_radius:
            return DualSolution(best, best.bound, points, mixture.shares)
        if not converged:
            points.append(minimise(multipliers))
            best = max(best, points[-1], key=lambda point: point.bound)
        if converged or points[-1].lagrangian > at_centre:
            at_centre = max(at_centre, points[-1].lagrangian)
            centre, radius = multipliers, np.where(at_trust_bound, Dual.growth * radius, radius)
    return DualSolution(best, best.bound, points, _shares_of_only(best, points))


def _proves_infeasible(model: Model, multipliers: Floats) -> bool:
    """Whether this combination of the rows is overstepped even when every product does its best to meet it."""
    weights = (multipliers[1:, None] * model.weights).sum(axis=0)
    end = np.where(weights > 0, model.box[:, LOW], np.where(weights < 0, model.box[:, HIGH], 0.0))
    moved = np.where(movable(model.box), multipliers[0] * model.tags + weights * end, np.inf)
    least = np.minimum(moved, model.box[:, STAY])
    allowed = multipliers[0] * model.budget + multipliers[1:] @ (model.at_most + model.margin)
    return bool(least.sum() > allowed + ROUNDING * (np.abs(least).sum() + multipliers[0] * model.budget))


def fitted(
    model: Model, dual: DualSolution, penalties: RowPenalties, *, width: int, precision: float, work: Work
) -> Iterator[Floats]:
    """Answers that keep every row and are close to the best mixture, the cheapest first."""
    attempts: Iterable[Floats] = [rounded_mixture(model, dual)]
    if model.local is not None:
        answers = [point.x for point in (*dual.mixed()[0], *dual.points[-Repair.minimisers :])] + [least_change(model)]
        attempts = recombinations(model, model.local, answers, penalties, width=width, work=work)
    for x in attempts:
        if (found := repaired(model, x, penalties, width=width, precision=precision, work=work)) is not None:
            yield found


def rounded_mixture(model: Model, dual: DualSolution) -> Floats:
    """The mean where the mixed answers move a price the same way. The other products are dealt out by the shares."""
    answers, shares = dual.mixed_answers()
    x = model.rounded((shares[:, None] * answers).sum(axis=0), answers[0] != 0)
    disputed = np.flatnonzero((np.sign(answers) != np.sign(answers[0])).any(axis=0))
    source = np.searchsorted(np.cumsum(shares)[:-1], (np.arange(len(disputed)) + 0.5) / max(len(disputed), 1))
    x[disputed] = answers[source, disputed]
    return x
