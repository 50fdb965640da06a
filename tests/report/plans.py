"""Plans made up from the synthetic grocer, with no solver: the report shows whatever it is given."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
from scipy.sparse import diags_array

from priceopt.demand import Demand
from priceopt.inputs import SHELF, RegionInputs
from priceopt.publishing.parquet import with_schema
from priceopt.results import PRICES, Basis, BudgetPoint, Plan, RegionPlan, RegionSummary, StartResult
from priceopt.sample import make_chain
from priceopt.settings import Settings
from priceopt.shelf import ShelfState


def make_plan(products=200, regions=2, changes=40, **settings):
    chain = make_chain(products=products, regions=regions, weeks=1)
    settings = Settings.model_validate({"rules": {"max_changes": changes, "endings": ["9"]}, **settings})
    plans = (_region(chain, region, changes, settings.money.scale) for region in chain.regions)
    return Plan(chain.week, settings, tuple(plans))


def with_summary(plan, index=0, **fields):
    region = plan.regions[index]
    return _with_region(plan, index, replace(region, summary=region.summary.model_copy(update=fields)))


def with_columns(plan, index=0, **columns):
    """Each column's new value in every row, or its list of values."""
    prices = plan.regions[index].prices
    for name, value in columns.items():
        values = value if isinstance(value, list) else [value] * len(prices)
        field = PRICES.field(name)
        prices = prices.set_column(PRICES.get_field_index(name), field, pa.array(values, field.type))
    return _with_region(plan, index, replace(plan.regions[index], prices=prices))


def _with_region(plan, index, region):
    return replace(plan, regions=(*plan.regions[:index], region, *plan.regions[index + 1 :]))


def _region(chain, region, changes, scale):
    """The first change is forced, and a twentieth of the other products are held. Minor units are as for euros."""
    rng = np.random.default_rng(chain.regions.index(region))
    demand = chain.demand(region)
    count = len(demand.prices)
    order = rng.permutation(count)
    moved, held = order[:changes], order[changes:][: count // 20]
    old = np.rint(demand.prices * 100).astype(int)
    new = old.copy()
    new[moved] += np.maximum(1, old[moved] * rng.uniform(0.03, 0.15, changes) // 10).astype(int) * rng.choice(
        [10, -10], changes, p=[0.75, 0.25]
    )
    outcome = np.full(count, "kept", dtype=object)
    outcome[moved], outcome[moved[:1]], outcome[held] = "changed", "forced", "held"
    contribution = np.zeros(count)
    contribution[moved] = rng.lognormal(2, 1, changes) * 100 / scale

    columns = {name: chain.products[name] for name in chain.products.column_names}
    cost = demand.unit_cost * 100 / scale
    for when, price in (("before", old), ("after", new)):
        units, net = demand.units(price / 100), price / scale / (1 + demand.vat_rate)
        columns |= {f"units_{when}": units, f"revenue_{when}": units * net, f"profit_{when}": units * (net - cost)}
    words = {"forced": "The margin had fallen below 10%.", "held": "Locked."}
    columns |= {
        "old_price": old,
        "new_price": new,
        "contribution": contribution,
        "outcome": outcome,
        "rule": [{"forced": "min_margin", "held": "locked"}.get(kind) for kind in outcome],
        "reason": [
            words.get(kind, f"A change adds {gain:.2f} a week; the largest move allowed ends at {price / 100:.2f}.")
            for kind, gain, price in zip(outcome, contribution + (new == old) * demand.unit_cost, new, strict=True)
        ],
        "unit_cost": cost,
        "elasticity": demand.elasticities(demand.prices),
        "standard_error": np.full(count, 0.3),
        "evidence": rng.choice(["strong", "fair"], count),
    }
    uplift = contribution.sum()
    summary = RegionSummary(
        region=region,
        demand_source="fitted",
        products=count,
        changes=changes,
        max_changes=changes,
        profit_before=columns["profit_before"].sum(),
        uplift=uplift,
        uplift_interval=(0.7 * uplift, 1.25 * uplift),
        curve_uplift=1.05 * uplift,
        tag_cost=0,
        index_change=columns["units_before"] @ new / (columns["units_before"] @ old) - 1,
        units_change=columns["units_after"].sum() / columns["units_before"].sum() - 1,
        revenue_change=columns["revenue_after"].sum() / columns["revenue_before"].sum() - 1,
        status="optimal",
        gap=0,
        objective_uplift=uplift,
        starts=(StartResult(name="baseline", uplift=0.9 * uplift), StartResult(name="random", uplift=0.95 * uplift)),
        winning_start="random",
        frontier=tuple(
            BudgetPoint(max_changes=int(changes * part), uplift=uplift * 1.5 * part / (part + 0.5))
            for part in (0, 0.25, 0.5, 1, 1.5, 2, 3)
            if changes * part <= count
        ),
    )
    prices = pa.table({name: columns.get(name, pa.nulls(count)) for name in PRICES.names}).cast(PRICES)
    return RegionPlan(summary, prices)


def with_basis(plan):
    """Its products have no rivals."""

    def basis(region):
        prices, units = region.prices, region.prices["units_before"].to_numpy()
        shelf = with_schema(prices.append_column("price", prices["old_price"]), SHELF)
        elasticity = prices["elasticity"].to_numpy()
        slopes = diags_array(-elasticity * units * plan.settings.money.scale / prices["old_price"].to_numpy()).tocsr()
        demand = Demand("fitted", units, slopes, elasticity, prices["standard_error"].to_numpy(), (), ())
        return Basis(ShelfState.of(RegionInputs(region.summary.region, plan.week, plan.settings, shelf)), demand)

    return replace(plan, regions=tuple(replace(region, basis=basis(region)) for region in plan.regions))
