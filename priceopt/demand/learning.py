"""The fitted demand, corrected by what priceopt's own changes have shown. See docs/year.md."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array, diags_array

from priceopt.arrays import Flags, Floats, Integers
from priceopt.demand.event_study import Evidence, Factors, Panel, level_correction, posterior, study
from priceopt.demand.groups import pick, positions, ratio
from priceopt.demand.linear import Demand, shelf_prices
from priceopt.demand.own_changes import OwnMoves
from priceopt.demand.regressors import among_rivals
from priceopt.demand.weekly_sales import WeeklySales
from priceopt.errors import Finding
from priceopt.inputs import RegionInputs
from priceopt.weeks import Week

_CURVATURE = 1.0
_HURDLE = 1.0
_HURDLE_NEW = 0.0
_SELLING_WEEKS = 4
"""A product that has not sold in so many weeks has no change worth taking back."""
_NOTABLE, _NINETY_PERCENT = 0.25, 1.645
"""A warning tells of a chain's factor that is this far from 1 with 90% confidence."""


@dataclass(frozen=True)
class RegionStudy:
    """What one region's changes show. Arrays follow `skus`, which are its model's."""

    evidence: Evidence
    skus: pa.Array
    category: Integers
    moved: Floats
    """The log of the price over what it would be without priceopt's changes."""
    published: Floats
    """The price that the last of those changes set; NaN where there is none."""
    level: Floats
    """The log of the factor on the fit's units."""
    selling: Flags

    def lesson(self, factors: Factors) -> "Lesson":
        factor = factors.category[self.category] * np.exp(_CURVATURE * self.moved)
        revocable = np.where(self.selling, self.published, np.nan)
        return Lesson(factors, self.skus, factor, np.exp(self.level), self.moved, ~np.isnan(self.published), revocable)


def study_region(
    model: pa.Table, sales: WeeklySales, changes: dict[Week, pa.Table], *, scale: int, categories: int, regions: int
) -> RegionStudy:
    """`sales` cover the weeks of the model's `recent_fit`, and `changes` come from `chosen_changes`."""
    sales = sales.select(model["sku"])
    log_fit, deal = (
        np.asarray(model[name].combine_chunks().flatten()).reshape(sales.units.shape)
        for name in ("recent_fit", "recent_deal")
    )
    fitted = np.exp(log_fit, dtype=np.float64)
    moves = OwnMoves.of(changes, sales, known=fitted > 0, deal=deal, scale=scale)
    regular = moves.regular

    elasticity, diversion, share, category = (
        np.asarray(model[name]) for name in ("elasticity", "diversion", "share", "category")
    )
    own = elasticity[:, None] * moves.path
    response = own - diversion[:, None] * among_rivals(own, share, category)
    panel = Panel(sales.units * regular, np.where(regular, fitted, 0), response, category)
    evidence = study(panel, categories, regions)
    level = np.round(level_correction(panel, posterior(evidence).category), 3)
    selling = sales.units[:, sales.arrived][:, -_SELLING_WEEKS:].any(axis=1)
    return RegionStudy(evidence, sales.skus, category, moves.path[:, -1], moves.published, level, selling)


@dataclass(frozen=True)
class Lesson:
    """What the whole chain's changes teach about one region. Arrays follow `skus`."""

    factors: Factors
    skus: pa.Array
    factor: Floats
    """On the fitted elasticity."""
    level: Floats
    """On the forecast units."""
    moved: Floats
    changed: Flags
    revocable: Floats
    """The price from which priceopt may take its changes back; NaN where there is none."""

    def applied_to(self, demand: Demand, inputs: RegionInputs) -> Demand:
        row, price = positions(inputs.shelf["sku"], self.skus), shelf_prices(inputs)
        factor, level = pick(self.factor, row, 1.0), pick(self.level, row, 1.0)
        slopes = csr_array(demand.slopes @ diags_array(factor * level))
        slopes.sort_indices()
        unsure = demand.uncertainty
        demand = replace(
            demand,
            units=demand.units * level,
            slopes=slopes,
            elasticity=demand.elasticity * factor,
            standard_error=demand.standard_error * factor,
            uncertainty=unsure
            and replace(unsure, shared_error=unsure.shared_error * factor, model_error=unsure.model_error * factor),
            findings=(*demand.findings, *self.findings()),
        )
        still_published = np.isclose(price, pick(self.revocable, row, np.nan), rtol=1e-9)
        demand = _with_way_back(demand, np.expm1(-pick(self.moved, row)) * still_published)
        return replace(
            demand, hurdle=_noise_gain(demand, inputs) * np.where(pick(self.changed * 1.0, row), _HURDLE, _HURDLE_NEW)
        )

    def findings(self) -> tuple[Finding, ...]:
        chain, reach = self.factors.chain, _NINETY_PERCENT * self.factors.chain_error
        if abs(chain - 1) - reach < _NOTABLE:
            return ()
        message = (
            f"shoppers have answered the published price changes {chain:.1f} times as strongly as the sales history "
            f"suggests (90% interval {max(chain - reach, 0):.1f} to {chain + reach:.1f}), and plans go by that"
        )
        return (Finding("history misleads", message, "warning"),)


def learned_estimates(estimates: pa.Table, lesson: Lesson | None) -> pa.Table:
    """A model's estimates with the elasticity that plans use. The fit's own and the factor between them are added."""
    factor = pick(lesson.factor, positions(estimates["sku"], lesson.skus), 1.0) if lesson else np.ones(len(estimates))
    columns = {name: estimates[name] for name in estimates.column_names}
    learned = {name: np.asarray(estimates[name]) * factor for name in ("elasticity", "standard_error")}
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


def _noise_gain(demand: Demand, inputs: RegionInputs) -> Floats:
    """What the best change would seem to earn at a price that is right, if the elasticity were one standard error off.

    A move by the share d earns revenue * ((1 + elasticity * margin) * d + elasticity * d ** 2). An error s in the
    elasticity adds s * margin to the first term, which is then worth revenue * (s * margin) ** 2 / (4 |elasticity|).
    """
    net_price = shelf_prices(inputs) / (1 + np.asarray(inputs.shelf["vat_rate"]))
    margin = np.clip(1 - np.asarray(inputs.shelf["unit_cost"]) / net_price, 0, 1)
    gain = ratio(demand.units * net_price * (demand.standard_error * margin) ** 2, -4 * demand.elasticity)
    return np.maximum(np.nan_to_num(gain), 0)
