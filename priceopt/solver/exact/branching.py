"""Where to split a box whose best mixture of answers is not an answer itself."""

import numpy as np

from priceopt.arrays import Floats
from priceopt.solver.exact.dual import DualSolution
from priceopt.solver.model.layout import HIGH, LOW, STAY
from priceopt.solver.model.quadratic import Model, hold

_END_MARGIN = 0.1
"""A range is cut at the mixture's mean, but this share away from its ends, so that both parts shrink."""


def split(model: Model, dual: DualSolution, box: Floats) -> list[Floats] | None:
    """The parts of `box`, the likelier first; None if the mixed answers agree. No part holds all of those answers."""
    answers, shares = dual.mixed_answers()
    if (i := _branching_product(model, answers, shares)) is None:
        return None
    values, one, other = answers[:, i], box.copy(), box.copy()
    other[i, STAY] = np.inf
    if (values == 0).any():
        one[i, LOW], one[i, HIGH], in_one = np.inf, -np.inf, values == 0
    else:
        least, greatest, cut = values.min(), values.max(), np.zeros(model.size)
        if least * greatest > 0:
            margin = _END_MARGIN * (greatest - least)
            cut[i] = np.clip(shares @ values, least + margin, greatest - margin)
        below, above = model.bracket(cut, np.nextafter(cut, np.inf))
        one[i, HIGH], other[i, LOW] = min(box[i, HIGH], below[i]), max(box[i, LOW], above[i])
        in_one = values <= below[i]
    parts = [one, other] if shares @ in_one > 0.5 else [other, one]
    for part in parts:
        hold(part, part[:, LOW] > part[:, HIGH])
    return [part for part in parts if part[i, LOW] <= part[i, HIGH] or part[i, STAY] == 0]


def _branching_product(model: Model, answers: Floats, shares: Floats) -> int | None:
    """The product on which the `answers` (k, n) differ most, by the variance under `shares` (k,) times `own`.

    Differences in the direction of a price come first, then those whose mean lies between two rungs.
    """
    mean = (shares[:, None] * answers).sum(axis=0)
    variance = model.own * (shares[:, None] * (answers - mean) ** 2).sum(axis=0)
    differ, (below, above) = (answers != answers[0]).any(axis=0), model.bracket(mean, mean)
    for fractional in ((np.sign(answers) != np.sign(answers[0])).any(axis=0), differ & (below < above), differ):
        if fractional.any():
            return int(np.where(fractional, variance, -1.0).argmax())
    return None
