"""The fitted demand, corrected by what priceopt's own changes have shown. See docs/year.md."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array, diags_array

from priceopt.arrays import Flags, Floats
from priceopt.demand.event_study import Panel, level_correction
from priceopt.demand.factors import Factors
from priceopt.demand.groups import pick, positions
from priceopt.demand.hurdles import response_error, with_hurdles
from priceopt.demand.linear import Demand, shelf_prices
from priceopt.demand.outlook import NINETY_PERCENT
from priceopt.demand.own_changes import OwnMoves
from priceopt.demand.regressors import among_rivals
from priceopt.demand.weekly_sales import WeeklySales
from priceopt.errors import Notice
from priceopt.inputs import RegionInputs
from priceopt.weeks import Week

_CURVATURE = 1.0
"""The elasticity of the elasticity to the price: 0 on the fit's curve, 1 in a logit model and more on a straight line.
At 0, a price that should rise at all would seem to gain from rising again and again."""
_SELLING_WEEKS = 4
"""A product that has not sold in so many weeks has no change worth taking back."""
_NOTABLE = 0.25
"""A warning tells of a chain's factor that is this far from 1 with 90% confidence."""


@dataclass(frozen=True)
class Experiment:
    """One region's published changes and the sales around them. Rows follow `skus`, which are its model's."""

    skus: pa.Array
    panel: Panel
    elasticity: Floats
    published: Floats
    """The price that the last change set; NaN where there is none."""
    changes: Floats
    selling: Flags
    tested: Floats

    @classmethod
    def of(cls, model: pa.Table, sales: WeeklySales, changes: dict[Week, pa.Table], scale: int) -> Self:
        """`sales` cover the weeks of the model's `recent_fit`, and `changes` come from `chosen_changes`."""
        sales = sales.select(model["sku"])
        log_fit, deal = (
            np.asarray(model[name].combine_chunks().flatten()).reshape(sales.units.shape)
            for name in ("recent_fit", "recent_deal")
        )
        fitted = np.exp(log_fit, dtype=np.float64)
        moves = OwnMoves.of(changes, sales, known=fitted > 0, deal=deal, scale=scale)
        elasticity, diversion, share, category, nest, tested = (
            np.asarray(model[name]) for name in ("elasticity", "diversion", "share", "category", "nest", "tested")
        )
        own = elasticity[:, None] * moves.path
        response = own - diversion[:, None] * among_rivals(own, share, category, nest)
        panel = Panel(sales.units * moves.regular, np.where(moves.regular, fitted, 0), moves.path, response, category)
        selling = sales.units[:, sales.arrived][:, -_SELLING_WEEKS:].sum(axis=1) > 0
        return cls(sales.skus, panel, elasticity, moves.published, moves.count, selling, tested)

    def demand(self, fitted: Demand, inputs: RegionInputs, factors: Factors) -> Demand:
        """The fitted demand as the whole chain's changes correct it, with its hurdles."""
        row = positions(inputs.shelf["sku"], self.skus)
        level = np.exp(np.round(level_correction(self.panel, factors.category), 3))
        (factor, spread), level = self.multipliers(inputs.shelf["sku"], factors), pick(level, row, 1.0)
        slopes = csr_array(fitted.slopes @ diags_array(factor * level))
        slopes.sort_indices()
        unsure = fitted.uncertainty
        demand = replace(
            fitted,
            units=fitted.units * level,
            slopes=slopes,
            elasticity=fitted.elasticity * factor,
            standard_error=fitted.standard_error * spread,
            uncertainty=unsure
            and replace(unsure, shared_error=unsure.shared_error * spread, model_error=unsure.model_error * spread),
            notices=(*fitted.notices, *lesson_notices(factors)),
        )
        published = pick(self.published, row, np.nan)
        revocable = np.isclose(shelf_prices(inputs), published, rtol=1e-9) & (pick(self.selling.astype(float), row) > 0)
        back = np.expm1(-pick(self.panel.moved[:, -1], row)) * revocable
        # A factor above 1 adds the same to a whole category, so it does not amplify the noise in the fit.
        error = response_error(fitted) * np.minimum(spread, 1)
        return with_hurdles(_with_way_back(demand, back), inputs, pick(self.changes, row), raised=back < 0, error=error)

    def multipliers(self, skus: pa.ChunkedArray, factors: Factors) -> tuple[Floats, Floats]:
        """On these products' elasticities, and on their standard errors."""
        row, category = positions(skus, self.skus), self.panel.category
        on_elasticity = factors.corrected(self.elasticity, category) / self.elasticity
        # A pilot measures the response between the old price and the new, which is the elasticity halfway.
        on_elasticity *= np.exp(_CURVATURE * self.panel.moved[:, -1] * (1 - self.tested / 2))
        return pick(on_elasticity, row, 1.0), pick(factors.on_errors(category), row, 1.0)


def lesson_notices(factors: Factors) -> tuple[Notice, ...]:
    chain, reach = factors.chain, NINETY_PERCENT * factors.chain_error
    if abs(chain - 1) - reach < _NOTABLE:
        return ()
    message = (
        f"shoppers have answered the published price changes {chain:.1f} times as strongly as the sales history "
        f"suggests (90% interval {max(chain - reach, 0):.1f} to {chain + reach:.1f}), and plans go by that"
    )
    return (Notice("history misleads", message, "warning"),)


def learned_estimates(estimates: pa.Table, factor: Floats, spread: Floats) -> pa.Table:
    """A model's estimates with the elasticity that plans use. The fit's own and the factor between them are added."""
    columns = {name: estimates[name] for name in estimates.column_names}
    learned = {
        "elasticity": np.asarray(estimates["elasticity"]) * factor,
        "standard_error": np.asarray(estimates["standard_error"]) * spread,
    }
    return pa.table(columns | learned | {"learned_factor": factor, "fitted_elasticity": estimates["elasticity"]})


def _with_way_back(demand: Demand, back: Floats) -> Demand:
    """Let each price move by the share `back`, whatever the evidence allows: it is known to have sold there.

    A product that the fit holds, perhaps for the very fall in sales that a change caused, may move that way alone.
    """
    freed = np.array([reason is not None for reason in demand.held]) & (back != 0) & (demand.slopes.diagonal() > 0)
    max_rise, max_cut = (
        np.maximum(np.where(freed, 0, np.inf if limit is None else limit), way * (1 + 1e-9))
        for limit, way in ((demand.max_rise, back), (demand.max_cut, -back))
    )
    held = tuple(None if free else reason for reason, free in zip(demand.held, freed, strict=True))
    return replace(demand, held=held, max_rise=max_rise, max_cut=max_cut)
