"""A control store's prices under random mixes of all the rules. `control_prices` puts them through the final check."""

import random

import numpy as np
import pytest

from priceopt.results import Basis
from priceopt.rules import control_prices
from tests.rules.test_against_enumeration import CASES, solved


def test_it_gets_only_what_is_forced_whatever_its_own_prices():
    moved = 0
    for seed in range(CASES):
        generator, result = random.Random(seed), solved(seed)[2]
        basis = Basis(result.formulation.state, result.formulation.demand)
        old = result.table["old_price"].to_numpy()
        if "forced" not in result.table["outcome"].to_pylist() and not (
            result.formulation.forced or result.formulation.shelf.enforced
        ):
            assert (control_prices(basis, result.table, old) == old).all(), seed
        own = old + np.array([generator.choice([0, 0, 0, -4, -2, 3]) for _ in old])
        moved += (control_prices(basis, result.table, own) != own).any()
    assert moved > CASES / 5


@pytest.mark.parametrize(("seed", "own", "common"), [(8351, [32, 27], 18), (9754, [23, 23, 19], 25)])
def test_its_family_is_united_though_a_member_s_margins_conflict(seed, own, common):
    result = solved(seed)[2]
    basis = Basis(result.formulation.state, result.formulation.demand)
    assert set(control_prices(basis, result.table, np.array(own))) == {common}
