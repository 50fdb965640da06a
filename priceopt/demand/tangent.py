"""A region's demand at the current shelf prices: its units, its slopes, and how far each price may move.

The stored fit knows nothing of this week. Here the margins join its evidence, the posterior's mean gives the slopes,
and its spread gives the one limit that caution sets.
"""

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array, diags_array, eye_array

from priceopt.arrays import Flags, Floats, Integers, Strings
from priceopt.demand.groups import group_sums, pick, positions, ratio
from priceopt.demand.linear import Demand, Uncertainty, margins_at, reference_prices, shelf_prices
from priceopt.demand.model.grades import NOT_SELLING, SHORTFALLS, can_borrow
from priceopt.demand.model.nests import IN_NEST
from priceopt.demand.model.posterior import Belief, Evidence, Local, Posterior
from priceopt.demand.model.priors import PRIOR_SDS
from priceopt.demand.model.regressors import PRICE, Market, among_rivals
from priceopt.demand.stored import ModelRef, estimates, read_fit
from priceopt.demand.supplied import supplied_demand
from priceopt.errors import Notice
from priceopt.inputs import RegionInputs, read_supplied
from priceopt.storage import Root

MAX_RIVALS = 11
"""Cross slopes for each product. The solver's work grows with their number."""
_PRICE_RANGE = 2
"""A price this many times outside those on record is more likely in another unit than real."""
_CURVATURE, _CURVED_RANGE = 1.0, 1.5
"""The elasticity of the elasticity to the price over its reference, and the ratio up to which it holds. It is 1 in a
logit model. At 0, a price that should rise at all would seem to gain from rising again and again."""
_UNITS_AT_RISK, _STEEP = 0.07, 2.0
"""One standard error of a move's effect may be this share of the units. Where the elasticity is steeper than the
second figure, it may be more in proportion."""
_NARROWEST_BAND, _WIDEST_BAND = 0.03, 0.5
"""A smaller move would teach nothing, and no tangent holds past the larger."""
_MANY_INELASTIC = 0.25
"""The share of the priced products from which inelastic demand is a fault of the history, and not of a few fits."""
_UNTESTED_ERROR = 0.5
_MUCH_HELD = 0.2
"""The share of the revenue from which a user is told that a setting would price it."""


def region_demand(root: Root, inputs: RegionInputs, model: ModelRef | None) -> Demand:
    """Without a fitted model, the region's files under `inputs/demand/` are used."""
    if model is None:
        return supplied_demand(inputs, read_supplied(root, inputs))
    return fitted_demand(inputs, *read_fit(root, model))


def planned_estimates(root: Root, model: ModelRef, inputs: RegionInputs | None) -> pa.Table:
    """`estimates` with the elasticities that a plan of these `inputs` uses, and those without its own changes."""
    (table, evidence), found = read_fit(root, model), estimates(root, model)
    belief, before = (_belief(table["sku"], table, each, inputs) for each in (evidence, evidence.without_own_changes()))
    columns = dict(zip(found.column_names, found.columns, strict=True))
    columns |= {"elasticity": belief.elasticity, "standard_error": belief.standard_error}
    columns |= {"learned_factor": belief.elasticity / before.elasticity, "fitted_elasticity": before.elasticity}
    return pa.table(columns)


def fitted_demand(inputs: RegionInputs, model: pa.Table, evidence: Evidence) -> Demand:
    """The slopes are `diag(1 / price) @ (1 - diversions) @ diag(-elasticity * units)`, as (products, products)."""
    price, row = shelf_prices(inputs), positions(inputs.shelf["sku"], model["sku"])

    def on_shelf(column: str, otherwise: float = 0.0) -> Floats:
        return pick(np.asarray(model[column], dtype=np.float64), row, otherwise)

    belief = _belief(inputs.shelf["sku"], model, evidence, inputs)
    units = pick(_units_at(model, pick(price, positions(model["sku"], inputs.shelf["sku"]), np.nan)), row)
    category, revenue = on_shelf("category").astype(np.int64), units * price
    nest = (on_shelf("nest", -1) + 1).astype(np.int64)
    diversions = _diversions(revenue, on_shelf("diversion"), on_shelf("share_factor"), category, nest)
    lost_revenue = diags_array(-belief.elasticity * units)
    slopes = csr_array(diags_array(1 / price) @ (eye_array(len(price)) - diversions) @ lost_revenue)
    slopes.sort_indices()

    grades, held, for_evidence = _grades_and_holds(model, inputs.settings.demand.weak_evidence)
    grades, held = np.append(grades, "none")[row], np.append(held, "it has no sales in this region")[row]
    lowest, highest = on_shelf("lowest_price") / _PRICE_RANGE, on_shelf("highest_price") * _PRICE_RANGE
    out_of_range = (row >= 0) & ((price > highest) | (price < lowest))
    held = np.where((held == "") & (units <= 0), "it is not expected to sell this week", held)
    held = np.where(out_of_range, "its price is far from any at which it has sold", held)
    inelastic = (held == "") & (belief.elasticity > -1) & (belief.hidden_error > _UNTESTED_ERROR)
    max_rise, max_cut = move_limits(belief, price / reference_prices(inputs))
    return Demand(
        source="fitted",
        units=units,
        slopes=slopes,
        elasticity=belief.elasticity,
        standard_error=belief.standard_error,
        evidence=tuple(grades.tolist()),
        held=tuple(reason or None for reason in held.tolist()),
        notices=(
            *_prices_out_of_range(inputs, np.flatnonzero(out_of_range)),
            *_inelastic(inputs, np.flatnonzero(inelastic), int((held == "").sum())),
            *_much_held(revenue, np.append(for_evidence, False)[row]),
        ),
        uncertainty=Uncertainty(
            category,
            nest,
            on_shelf("share"),
            belief.category_error,
            on_shelf("diversion_error"),
            on_shelf("units_error"),
            belief.chain_error,
        ),
        max_rise=max_rise,
        max_cut=max_cut,
    )


def move_limits(belief: Belief, over_reference: Floats) -> tuple[Floats, Floats]:
    """The largest rise and the largest cut by choice, as shares of the current price.

    A price may stand in a band around its reference, which keeps the margin. A distance of `x` from it changes units by
    `elasticity * x`, give or take `standard_error * x`, and the band holds that risk to a share of the units. So an
    unsure product stays near its margin, and follows its cost. The way toward the band is always open.
    """
    at_risk = _UNITS_AT_RISK * np.maximum(-belief.elasticity / _STEEP, 1)
    band = np.clip(at_risk / belief.standard_error, _NARROWEST_BAND, _WIDEST_BAND)
    return np.maximum((1 + band) / over_reference - 1, 0), np.maximum(1 - (1 - band) / over_reference, 0)


def _belief(skus: pa.ChunkedArray, model: pa.Table, evidence: Evidence, inputs: RegionInputs | None) -> Belief:
    """At today's prices. A product that the region has not sold has what its groups and its margin suggest.

    The margin that counts is the one at the reference price. It is the buyers' choice: today's would explain away every
    move of a cost, and would take priceopt's own prices for evidence.
    """
    row, unsold = positions(skus, model["sku"]), Local(np.ones(1), np.zeros(1), PRIOR_SDS[-1, [PRICE]] ** 2)
    local = Local(*(np.append(model[f"local_{name}"], last)[row] for name, last in unsold._asdict().items()))
    if inputs is None:
        return Posterior.of(evidence).belief(positions(skus, evidence.skus), local)
    reference, on_shelf = reference_prices(inputs), inputs.shelf["sku"]
    margin = pick(margins_at(inputs, reference), positions(evidence.skus, on_shelf), np.nan)
    belief = Posterior.of(evidence, margin).belief(positions(skus, evidence.skus), local)
    dearer = pick(shelf_prices(inputs) / reference, positions(skus, on_shelf), 1.0)
    steeper = np.clip(dearer, 1 / _CURVED_RANGE, _CURVED_RANGE) ** _CURVATURE
    return belief._replace(elasticity=belief.elasticity * steeper)


def _units_at(model: pa.Table, price: Floats) -> Floats:
    """A product that has left the shelf, and so has no price, counts as a rival at its usual one."""
    logs = (np.log(np.asarray(model[name])) for name in ("usual_price", "lowest_price", "highest_price"))
    market = Market(np.asarray(model["category"]), np.asarray(model["nest"]), np.asarray(model["share"]), *logs)
    own = np.asarray(model["elasticity"])[:, None] * np.nan_to_num(market.from_usual(np.log(price)[:, None]))
    change = own - np.asarray(model["diversion"])[:, None] * among_rivals(
        own, market.share, market.category, market.nest
    )
    return np.asarray(np.asarray(model["units"]) * np.exp(change[:, 0]))


def _diversions(
    revenue: Floats, diversion: Floats, share_factor: Floats, category: Integers, nest: Integers
) -> csr_array:
    """Entry i, j is the part that i gains of the revenue that j loses by its own price.

    In the fit a product's lost sales spread over its nest and its whole category. Here the same revenue goes to a group
    of its rivals, which keeps the matrix sparse and the gain from each price change as it was.
    """
    rival_group = _rival_groups(revenue, category * (revenue > 0), nest)
    members = csr_array((np.ones(len(rival_group)), (np.arange(len(rival_group)), rival_group)))
    gainer, loser = (members @ members.T).nonzero()
    gainer, loser, pull = gainer[gainer != loser], loser[gainer != loser], revenue * diversion
    diverted, closeness = np.zeros(len(pull)), np.zeros(len(loser))
    for group, part in ((category, 1 - IN_NEST), (nest, IN_NEST)):
        rate = part * ratio(share_factor, group_sums(revenue * share_factor, group)[group])
        diverted += rate * (group_sums(pull, group)[group] - pull)
        closeness += rate[loser] * (group[gainer] == group[loser])
    gain, in_group = (group_sums(pull[gainer] * weight, loser, len(pull)) for weight in (closeness, 1.0))
    # Where the rest of a group is tiny, it takes less, or one price cut would wipe out its sales many times over.
    diverted = np.minimum(diverted, ratio(in_group, revenue))
    shares = pull[gainer] * closeness * ratio(diverted, gain)[loser]
    return csr_array((shares, (gainer, loser)), shape=(len(pull), len(pull)))


def _rival_groups(revenue: Floats, category: Integers, nest: Integers) -> Integers:
    """Cut each category into even groups, by nest and then by revenue, so that rivals are close and of like size."""
    order = np.lexsort((-revenue, nest, -group_sums(revenue, nest)[nest], category))
    size = np.bincount(category)
    count = -(-size // (MAX_RIVALS + 1))
    rank = np.argsort(order) - (np.cumsum(size) - size)[category]
    return np.asarray((np.cumsum(count) - count)[category] + rank * count[category] // size[category])


def _grades_and_holds(model: pa.Table, weak_evidence: str) -> tuple[Strings, Strings, Flags]:
    """Each modelled product's grade, the reason to hold it or an empty string, and whether that is lack of evidence."""
    shortfall = np.asarray(model["shortfall"].fill_null(""), dtype=str)
    weak = ~np.isin(shortfall, ["", *NOT_SELLING])
    priced = weak & (weak_evidence == "price")
    if weak_evidence == "category":
        priced = can_borrow(shortfall, np.asarray(model["elasticity"]), np.asarray(model["shared_error"]))
    held = np.select([shortfall == name for name in SHORTFALLS], list(SHORTFALLS.values()), "")
    grades = np.where(priced, "category", np.asarray(model["evidence"], dtype=str))
    return grades, np.where(priced, "", held), weak & ~priced


def _much_held(revenue: Floats, for_evidence: Flags) -> tuple[Notice, ...]:
    """It names no region, so that a plan says it once."""
    if revenue[for_evidence].sum() <= _MUCH_HELD * revenue.sum():
        return ()
    message = (
        "products with over a fifth of a region's revenue are held because their own sales say too little about price. "
        'To price them on their category, brand and margin, write weak_evidence = "price" under [demand]'
    )
    return (Notice("held for lack of evidence", message, "warning"),)


def _prices_out_of_range(inputs: RegionInputs, rows: Integers) -> tuple[Notice, ...]:
    if not len(rows):
        return ()
    examples = ", ".join(inputs.shelf["sku"].take(rows[:3]).to_pylist())
    message = (
        f"region {inputs.region!r} holds {len(rows):,} products, such as {examples}, whose price is over twice the "
        "highest in their sales or under half the lowest: check that both files give prices in the same unit"
    )
    return (Notice("price unlike its history", message, "doubt"),)


def _inelastic(inputs: RegionInputs, rows: Integers, priced: int) -> tuple[Notice, ...]:
    if len(rows) <= _MANY_INELASTIC * priced:
        return ()
    examples = ", ".join(inputs.shelf["sku"].take(rows[:3]).to_pylist())
    message = (
        f"in region {inputs.region!r}, {len(rows):,} of the {priced:,} priced products, such as {examples}, "
        "have an elasticity above -1, at which every rise would pay without end. Past prices probably moved together "
        "with competitors' prices or with demand, so these rise only a little: test them in some stores first"
    )
    return (Notice("inelastic demand", message, "warning"),)
