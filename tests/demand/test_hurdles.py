"""What a change must earn to be more than noise."""

from dataclasses import fields, replace

import numpy as np
import pyarrow as pa
import pytest
from scipy.sparse import csr_array

from priceopt.demand import Demand
from priceopt.demand.hurdles import with_hurdles
from priceopt.demand.linear import Uncertainty
from priceopt.inputs import RegionInputs
from priceopt.settings import Settings
from tests.demand.shop import WEEK

# A margin of 40% is right for an elasticity of -2.5.
SHELF = pa.table({"sku": ["A"], "price": [240], "unit_cost": [1.2], "vat_rate": [0.2]})
ERROR = 0.5


def hurdle(elasticity, uncertainty=None, **history):
    slopes = csr_array([[-elasticity * 100 / 2.4]])
    demand = Demand("fitted", np.array([100.0]), slopes, np.array([elasticity]), np.array([ERROR]), ("fair",), (None,))
    demand = replace(demand, uncertainty=uncertainty)
    return with_hurdles(demand, RegionInputs("R", WEEK, Settings(currency="EUR"), SHELF), **history).hurdle[0]


@pytest.mark.parametrize(("changes", "errors"), [(0, 0.5), (1, 1), (4, 2)])
def test_it_is_what_a_right_price_would_seem_to_gain_by_the_error_in_the_fit(changes, errors):
    elasticity, move = -2.5 + errors * ERROR, np.linspace(0, 0.2, 20001)
    seeming_gain = (100 * (1 + elasticity * move) * (2 * (1 + move) - 1.2) - 80).max()
    assert hurdle(elasticity, changes=changes) == pytest.approx(seeming_gain, rel=1e-4)


def test_an_unsure_diversion_counts_as_that_share_of_the_elasticity():
    unsure = Uncertainty(*np.zeros((len(fields(Uncertainty)), 1)))
    assert hurdle(-2.5, unsure) == pytest.approx(hurdle(-2.5))
    assert hurdle(-2.5, replace(unsure, diversion_error=np.array([ERROR / 2.5]))) == pytest.approx(2 * hurdle(-2.5))


def test_a_rise_is_taken_back_freely_only_where_it_went_too_far():
    assert hurdle(-2.6, changes=1, raised=True) == 0
    assert hurdle(-2.4, changes=1, raised=True) == hurdle(-2.4, changes=1) > 0
    assert hurdle(-2.6, changes=1) > 0
