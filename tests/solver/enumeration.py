"""The optimum of a small problem by brute force, from the Problem's arguments alone. It shares no code with the solver.

The minimum of a quadratic over a polytope is a stationary point of one of its faces, so trying every face is exact
even where S is indefinite.
"""

import itertools
from typing import Any

import numpy as np
from scipy.sparse import issparse

FUZZ = 1e-11


def each(arguments: dict[str, Any], name: str, default: float) -> np.ndarray:
    value = arguments.get(name)
    return np.broadcast_to(default if value is None else value, len(arguments["baseline"]))


def new_prices(arguments: dict[str, Any], i: int) -> tuple[list[float], list[tuple[float, float]]]:
    """The single prices and the ranges that product `i` may change to."""
    old, least, step = arguments["baseline"][i], each(arguments, "min_change", 0)[i], each(arguments, "step", 0)[i]
    lower, upper = each(arguments, "lower", -np.inf)[i], each(arguments, "upper", np.inf)[i]
    ladder, fuzz = (arguments.get("ladders") or [None] * (i + 1))[i], FUZZ * abs(old)
    if ladder is None and step:
        ladder = old + step * np.arange(np.floor((lower - old) / step), np.ceil((upper - old) / step) + 1)
    if ladder is not None:
        return [p for p in ladder if lower - fuzz <= p <= upper + fuzz and abs(p - old) > max(least - fuzz, fuzz)], []
    sides = [(lower, min(upper, old - least)), (max(lower, old + least), upper)]
    ranges = [(low, high) for low, high in sides if low <= high + fuzz and not low == high == old]
    return [end for ends in ranges for end in ends if np.isfinite(end)], ranges


def allowed(arguments: dict[str, Any], prices: np.ndarray) -> bool:
    """Whether the prices keep every rule."""
    old = arguments["baseline"]
    changed = prices != old
    for i in np.flatnonzero(changed):
        points, ranges = new_prices(arguments, i)
        fuzz = FUZZ * abs(old[i])
        if not any(
            low - fuzz <= prices[i] <= high + fuzz for low, high in [*ranges, *zip(points, points, strict=True)]
        ):
            return False
    return bool(
        each(arguments, "tags", 1) @ changed <= arguments["max_changes"]
        and changed[each(arguments, "forced", False)].all()
        and _within_limits(arguments, prices[None])[0]
    )


def uplift(arguments: dict[str, Any], prices: np.ndarray) -> float:
    gradient, hessian = _derivatives(arguments)
    x = prices - arguments["baseline"]
    labour = (each(arguments, "tag_cost", 0) * each(arguments, "tags", 1)) @ (x != 0)
    return float(gradient @ x - x @ hessian @ x / 2 - labour)


def best_by_tags(arguments: dict[str, Any]) -> np.ndarray:
    """The greatest uplift with at most 0, 1, ... max_changes tags; -inf where there is no answer."""
    old, tags, forced = arguments["baseline"], each(arguments, "tags", 1), each(arguments, "forced", False)
    n = len(old)
    gradient, hessian = _derivatives(arguments)
    options = [new_prices(arguments, i) for i in range(n)]
    best = np.full(arguments["max_changes"] + 1, -np.inf)
    for free in _subsets([i for i in range(n) if options[i][1]]):
        if tags[free].sum() > arguments["max_changes"]:
            continue
        x, used, labour = np.zeros((1, 0)), np.zeros(1, int), np.zeros(1)
        for i in range(n):
            moves = [0.0] if i in free else [p - old[i] for p in options[i][0]]
            choices = np.array([(move, tags[i]) for move in moves] + [(0, 0)] * (not forced[i] and i not in free))
            choices = choices.reshape(-1, 2)
            x = np.column_stack([np.repeat(x, len(choices), axis=0), np.tile(choices[:, 0], len(x))])
            used = (used[:, None] + choices[:, 1].astype(int)).ravel()
            labour = (labour[:, None] + choices[:, 1] * each(arguments, "tag_cost", 0)[i]).ravel()
            x, used, labour = (part[used <= arguments["max_changes"]] for part in (x, used, labour))
        for active in _subsets(list(arguments.get("limits", ())) if free else []):
            if len(active) > len(free) or (face := _stationary(gradient, hessian, x, free, active)) is None:
                continue
            fits = _within_limits(arguments, old + face)
            for i in free:
                fits &= np.any(
                    [(low <= old[i] + face[:, i]) & (old[i] + face[:, i] <= high) for low, high in options[i][1]],
                    axis=0,
                )
            values = face @ gradient - ((face @ hessian) * face).sum(axis=1) / 2 - labour
            np.maximum.at(best, used[fits], values[fits])
    return np.maximum.accumulate(best)


def best_uplift(arguments: dict[str, Any]) -> float:
    return float(best_by_tags(arguments)[-1])


def _derivatives(arguments: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    slopes = arguments["slopes"].toarray() if issparse(arguments["slopes"]) else np.asarray(arguments["slopes"])
    hessian = slopes + slopes.T
    return arguments["intercept"] + slopes.T @ arguments["cost"] - hessian @ arguments["baseline"], hessian


def _subsets(things: list) -> list[list]:
    return [list(some) for size in range(len(things) + 1) for some in itertools.combinations(things, size)]


def _stationary(
    gradient: np.ndarray, hessian: np.ndarray, x: np.ndarray, free: list, active: list
) -> np.ndarray | None:
    if not free:
        return x
    weights = np.array([limit.weights for limit in active], float).reshape(len(active), len(gradient))
    system = np.block(
        [[hessian[np.ix_(free, free)], weights[:, free].T], [weights[:, free], np.zeros((len(active),) * 2)]]
    )
    targets = np.column_stack(
        [gradient[free] - x @ hessian[:, free], [limit.at_most for limit in active] - x @ weights.T]
    )
    face = x.copy()
    try:
        face[:, free] = np.linalg.solve(system, targets.T).T[:, : len(free)]
    except np.linalg.LinAlgError:
        return None
    return face


def _within_limits(arguments: dict[str, Any], prices: np.ndarray) -> np.ndarray:
    fits, x = np.ones(len(prices), bool), prices - arguments["baseline"]
    for limit in arguments.get("limits", ()):
        size = (
            np.abs(x) @ np.abs(limit.weights)
            + abs(limit.at_most)
            + 1e-3 * np.abs(limit.weights) @ np.abs(arguments["baseline"])
        )
        fits &= x @ limit.weights <= limit.at_most + 2e-12 * size
    return fits
