"""Whole problems as mixed-integer programmes, in SCIP."""

import numpy as np
from pyscipopt import Model, quicksum
from scipy.sparse import csr_array, triu, vstack

from benchmarks.families import Arguments


def solve_with_scip(arguments: Arguments, seconds: float) -> tuple[float, float, float]:
    """The paper's programme with bounds: the best uplift found, SCIP's bound on it, and the CPU seconds taken."""
    slopes, baseline, least = arguments["slopes"], arguments["baseline"], arguments["min_change"]
    hessian = (slopes + slopes.T).tocoo()
    gradient = arguments["intercept"] + slopes.T @ arguments["cost"] - hessian @ baseline
    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": seconds, "timing/clocktype": 1})
    moves, tags = [], []
    for low, high in zip(arguments["lower"] - baseline, arguments["upper"] - baseline, strict=True):
        move, cut, rise = model.addVar(lb=low, ub=high), model.addVar(vtype="B"), model.addVar(vtype="B")
        model.addCons(move >= low * cut + least * rise)
        model.addCons(move <= high * rise - least * cut)
        model.addCons(cut + rise <= 1)
        moves.append(move)
        tags += [cut, rise]
    model.addCons(quicksum(tags) <= arguments["max_changes"])
    uplift = model.addVar(lb=0)
    linear = quicksum(slope * move for slope, move in zip(gradient, moves, strict=True))
    square = quicksum(s * moves[i] * moves[j] for i, j, s in zip(hessian.row, hessian.col, hessian.data, strict=True))
    model.addCons(uplift <= linear - 0.5 * square)
    model.setObjective(uplift, "maximize")
    model.optimize()
    return max(model.getPrimalbound(), 0.0), model.getDualbound(), model.getSolvingTime()


def solve_ladders_with_scip(arguments: Arguments, seconds: float) -> tuple[float, float, float]:
    """Likewise with limits and local limits. Each allowed price has a binary, so only the cross terms are quadratic."""
    slopes, baseline, local = arguments["slopes"], arguments["baseline"], arguments["local_limits"]
    hessian = slopes + slopes.T
    gradient, own = arguments["intercept"] + slopes.T @ arguments["cost"] - hessian @ baseline, hessian.diagonal()
    model, moves, tags, gains = Model(), [], [], []
    model.hideOutput()
    model.setParams({"limits/time": seconds, "timing/clocktype": 1})
    for i, ladder in enumerate(arguments["ladders"]):
        rungs = ladder[(ladder >= arguments["lower"][i]) & (ladder <= arguments["upper"][i])] - baseline[i]
        taken = {rung: model.addVar(vtype="B") for rung in rungs[np.abs(rungs) >= arguments["min_change"]].tolist()}
        moves.append(model.addVar(lb=min([0, *taken]), ub=max([0, *taken])))
        model.addCons(moves[i] == quicksum(rung * chosen for rung, chosen in taken.items()))
        if taken:
            model.addCons(quicksum(taken.values()) <= 1)
        tags += taken.values()
        gains += [rung * (gradient[i] - 0.5 * own[i] * rung) * chosen for rung, chosen in taken.items()]
    model.addCons(quicksum(tags) <= arguments["max_changes"])
    rows = vstack([csr_array([limit.weights for limit in arguments["limits"]]), local.weights], format="csr")
    for row, end in enumerate([*(limit.at_most for limit in arguments["limits"]), *local.at_most]):
        entries = range(rows.indptr[row], rows.indptr[row + 1])
        model.addCons(quicksum(rows.data[entry] * moves[rows.indices[entry]] for entry in entries) <= end)
    links = triu(hessian, 1, format="csr")
    for i in np.flatnonzero(np.diff(links.indptr)):
        gains.append(model.addVar(lb=None))
        entries = range(links.indptr[i], links.indptr[i + 1])
        model.addCons(gains[-1] + quicksum(links.data[e] * moves[i] * moves[links.indices[e]] for e in entries) <= 0)
    model.setObjective(quicksum(gains), "maximize")
    model.optimize()
    return max(model.getPrimalbound(), 0.0), model.getDualbound(), model.getSolvingTime()
