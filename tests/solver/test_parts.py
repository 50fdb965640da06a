"""Blocks with several caps, which are cut into parts that each get a copy of the products that they share."""

import numpy as np
import pytest
from scipy.sparse import csr_array, vstack

from benchmarks.families import grocery, in_cents, with_gaps_and_caps
from priceopt.solver import LocalLimits, Problem, solve
from priceopt.solver.exact.lagrangian import relax
from priceopt.solver.local.decomposition import split_blocks
from priceopt.solver.work import Work
from tests.solver.test_local_limits import KINDS, cases


def chained_store(products, caps):
    """Each department's cap also covers the first product of the next, as when a family has members in both."""
    arguments = with_gaps_and_caps(in_cents(grocery(products, 1), endings=10, index_cap=0.005), 1, caps=caps, cap=0.01)
    local = arguments["local_limits"]
    indices = local.weights[-caps:].toarray()
    for row, first in enumerate((indices[1:] != 0).argmax(axis=1)):
        indices[row, first] = indices[row + 1, first]
    weights = vstack([local.weights[:-caps], csr_array(indices)])
    return arguments | {"local_limits": LocalLimits(weights, local.at_most)}


def test_the_parts_add_up_to_the_whole_before_and_after_merging():
    model, generator = Problem(**chained_store(600, 4))._model, np.random.default_rng(0)
    local, whole = model.local, model.priced(np.array([2.0, 0.004]))
    x, reference = (whole.rounded(generator.normal(0, 30, 600), generator.random(600) < 0.5) for _ in range(2))
    parts = split_blocks(whole, local, reference, generator.random(local.cap_weights.shape[0]))
    assert parts.local.block_count > local.block_count
    assert len(parts.origins) > 600
    for each in (parts, parts.merged(np.arange(parts.local.block_count) // 2)[0]):
        assert each.model.value(x[each.origins]) == pytest.approx(whole.value(x), rel=1e-12)
        room = each.local.room(x[each.origins])
        assert room[each.local.gap_count :] == pytest.approx(local.room(x)[local.gap_count :][each.caps])
        assert set(room[: each.local.gap_count]) == set(local.room(x)[: local.gap_count])


@pytest.mark.parametrize("kinds", KINDS[1:])
def test_the_enumerated_optimum_is_proven_when_the_smallest_blocks_are_treated_as_large(kinds, monkeypatch):
    monkeypatch.setattr("priceopt.solver.local.blocks._has_coupled_caps", lambda *_: True)
    monkeypatch.setattr("priceopt.solver.parameters.Blocks.most_shared", 1)
    monkeypatch.setattr("priceopt.solver.parameters.Sizes.smooth", 1)
    for each in cases(kinds, 10):
        solution = solve(each.problem(), starts=1, work_limit=5000)
        each.check(solution)
        assert (solution.status, solution.uplift) == ("optimal", pytest.approx(each.best, abs=1e-9)), each.seed


def test_a_chain_of_caps_is_minimised_with_little_work():
    model, multipliers, work = Problem(**chained_store(1500, 10))._model, np.array([3.7, 0.0044]), Work(np.inf)
    roots = relax(model, multipliers, 0.3, work, 1e7, convexified=True)
    point = relax(model, multipliers, 0.3, work, 1e7, [roots])
    assert model.keeps_local_limits(point.x)
    assert point.error < 0.6
