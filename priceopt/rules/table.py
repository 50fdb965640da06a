"""A solution to the region's price table."""

import numpy as np
import pyarrow as pa

from priceopt.arrays import Floats
from priceopt.results import PRICES
from priceopt.rules.constraints import least_moves
from priceopt.rules.formulation import Formulation
from priceopt.rules.reasons import Reason, product_reasons
from priceopt.rules.response import Margins, Response, margins
from priceopt.solver import Solution


def price_table(formulation: Formulation, solution: Solution) -> pa.Table:
    """Every product's new price, its expected effect and its reason, with the PRICES schema."""
    inputs, demand, response = formulation.inputs, formulation.demand, formulation.response
    moves = formulation.moves(solution)
    changes = np.rint(response.follows @ moves)
    old = inputs.shelf["price"].to_numpy()

    # Only rounding is cleared. Units that are truly negative stay, for `verify_prices` to refuse.
    units, negative = response.units_after(moves), response.negative_rows(moves)
    after = np.maximum(units, 0)
    after[negative] = units[negative]

    profit, revenue = (margins(inputs, formulation.shelf.lines, weight) for weight in (0.0, 1.0))
    contribution = _contributions(response, profit, changes, after)
    by_product = product_reasons(formulation, solution, contribution)
    computed = {
        "old_price": old,
        "new_price": old + changes.astype(np.int64),
        "units_before": response.units,
        "units_after": after,
        "revenue_before": revenue.now * response.units,
        "revenue_after": (revenue.now + revenue.rate * changes) * after,
        "profit_before": profit.now * response.units,
        "profit_after": (profit.now + profit.rate * changes) * after,
        "contribution": contribution,
        "avoided_loss": _avoided_losses(formulation, profit, contribution),
        "elasticity": pa.array(demand.elasticity, from_pandas=True),
        "standard_error": pa.array(demand.standard_error, from_pandas=True),
        "evidence": demand.evidence,
        **dict(zip(Reason._fields, zip(*by_product, strict=True), strict=True)),
    }
    return pa.table({name: computed[name] if name in computed else inputs.shelf[name] for name in PRICES.names}, PRICES)


def _avoided_losses(formulation: Formulation, profit: Margins, contribution: Floats) -> Floats:
    """What each forced change would contribute if the smallest forced moves were the whole plan."""
    response, least = formulation.response, least_moves(formulation.lines)
    least[[line.by_hand for line in formulation.lines]] = 0
    smallest = _contributions(response, profit, np.rint(response.follows @ least), response.units_after(least))
    return np.maximum(np.minimum(smallest, contribution), 0.0)


def _contributions(response: Response, profit: Margins, changes: Floats, after: Floats) -> Floats:
    """Each change's Shapley value. Profit is quadratic, so that is the change times the slope of profit halfway."""
    on_own_units = profit.rate * (response.units + after) / 2
    on_all_margins = response.slopes.T @ (profit.now + profit.rate * changes / 2)
    return np.asarray(changes * (on_own_units - on_all_margins) + 0.0)  # Adding zero clears the sign of -0.0.
