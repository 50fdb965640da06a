"""A region's demand at the current shelf prices: its units, its slopes, and how far each price may move.

The stored fit knows nothing of this week. Here the margins join its evidence, the posterior's mean gives the slopes,
and its spread gives the one limit that caution sets.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array, diags_array, eye_array

from priceopt.arrays import Flags, Floats, Integers, Strings
from priceopt.demand.groups import group_sums, pick, positions, ratio
from priceopt.demand.history.seasons import HORIZON
from priceopt.demand.linear import Demand, Uncertainty, margins_at, reference_prices, shelf_prices
from priceopt.demand.model.grades import ENDINGS, SHORTFALLS, can_borrow
from priceopt.demand.model.nests import IN_NEST
from priceopt.demand.model.posterior import Belief, Evidence, Local, Posterior
from priceopt.demand.model.priors import PRIOR_SDS, THINNEST_MARGIN
from priceopt.demand.model.regressors import PRICE, Market, among_rivals
from priceopt.demand.stored import ModelRef, estimates, read_fit
from priceopt.demand.successors import with_successors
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
_UNITS_AT_RISK = 0.055
"""One standard error of a move's effect may be this share of the units, times the elasticity where that is below -1."""
_NARROWEST_BAND, _WIDEST_BAND = 0.03, 0.5
"""A smaller move would teach nothing, and no tangent holds past the larger."""
_LEAST_GAIN = 0.001
"""Of a product's revenue. A fit differs a little every week, and so does the room under a cap. Without this much
friction, a price that lies between two endings would swing from one to the other."""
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
    table = with_successors(table, inputs)
    belief, before = (_belief(found["sku"], table, each, inputs) for each in (evidence, evidence.without_own_changes()))
    columns = dict(zip(found.column_names, found.columns, strict=True))
    columns |= {"elasticity": belief.elasticity, "standard_error": belief.standard_error}
    columns |= {"learned_factor": belief.elasticity / before.elasticity, "fitted_elasticity": before.elasticity}
    return pa.table(columns)


def fitted_demand(inputs: RegionInputs, model: pa.Table, evidence: Evidence) -> Demand:
    """The slopes are `diag(1 / price) @ (1 - diversions) @ diag(-elasticity * units)`, as (products, products)."""
    model = with_successors(model, inputs)
    price, reference = shelf_prices(inputs), reference_prices(inputs)
    row, shelf_row = positions(inputs.shelf["sku"], model["sku"]), positions(model["sku"], inputs.shelf["sku"])

    def on_shelf(column: str, otherwise: float = 0.0) -> Floats:
        return pick(np.asarray(model[column], dtype=np.float64), row, otherwise)

    belief = _belief(inputs.shelf["sku"], model, evidence, inputs)
    season = _season(model, inputs)
    level = np.where(season > 0, season, np.asarray(model["units"]) * np.asarray(model["ended"].is_null()))
    units, at_reference = (
        pick(level * _response(model, pick(at, shelf_row, np.nan)), row) for at in (price, reference)
    )
    category, revenue = on_shelf("category").astype(np.int64), units * price
    nest = (on_shelf("nest", -1) + 1).astype(np.int64)
    margin = margins_at(inputs, price)
    diversions = _diversions(revenue, margin, on_shelf("diversion"), on_shelf("share_factor"), category, nest)
    lost_revenue = diags_array(-belief.elasticity * units)
    slopes = csr_array(diags_array(1 / price) @ (eye_array(len(price)) - diversions) @ lost_revenue)
    slopes.sort_indices()

    grades, held, for_evidence = _grades_and_holds(model, season, inputs.settings.demand.weak_evidence)
    grades, held = np.append(grades, "none")[row], np.append(held, "it has no sales in this region")[row]
    lowest, highest = on_shelf("lowest_price") / _PRICE_RANGE, on_shelf("highest_price") * _PRICE_RANGE
    out_of_range = (row >= 0) & ((price > highest) | (price < lowest))
    held = np.where((held == "") & (units <= 0), "it is not expected to sell this week", held)
    held = np.where(out_of_range, "its price is far from any at which it has sold", held)
    inelastic = (held == "") & (belief.elasticity > -1) & (belief.hidden_error > _UNTESTED_ERROR)
    max_rise, max_cut = move_limits(belief, price / reference)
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
        hurdle=_LEAST_GAIN * revenue,
        units_at_reference=at_reference,
        for_season=pick(season, row) > 0,
    )


def move_limits(belief: Belief, over_reference: Floats) -> tuple[Floats, Floats]:
    """The largest rise and the largest cut by choice, as shares of the current price.

    A price may stand in a band around its reference, which keeps the margin. A distance of `x` from it changes units by
    `elasticity * x`, give or take `standard_error * x`, and the band holds that risk to a share of the units. So an
    unsure product stays near its margin, and follows its cost. The way toward the band is always open.
    """
    at_risk = _UNITS_AT_RISK * np.maximum(-belief.elasticity, 1)
    band = np.clip(at_risk / belief.standard_error, _NARROWEST_BAND, _WIDEST_BAND)
    return np.maximum((1 + band) / over_reference - 1, 0), np.maximum(1 - (1 - band) / over_reference, 0)


def _belief(skus: pa.ChunkedArray, model: pa.Table, evidence: Evidence, inputs: RegionInputs | None) -> Belief:
    """At today's prices. A product that the region has not sold has what its groups and its margin suggest.

    The margin that counts is the one at the reference price. It is the buyers' choice: today's would explain away every
    move of a cost, and would take priceopt's own prices for evidence.
    """
    row, unsold = positions(skus, model["sku"]), Local(np.ones(1), np.zeros(1), PRIOR_SDS[-1, [PRICE]] ** 2)
    local = Local(*(np.append(model[f"local_{name}"], last)[row] for name, last in unsold._asdict().items()))
    evidence_row = positions(model["evidence_of"], evidence.skus)
    of_evidence = np.where(row < 0, positions(skus, evidence.skus), evidence_row[row])
    if inputs is None:
        return Posterior.of(evidence).belief(of_evidence, local)
    reference, on_shelf = reference_prices(inputs), inputs.shelf["sku"]
    listed = positions(evidence.skus, on_shelf)
    margin, price = (pick(values, listed, np.nan) for values in (margins_at(inputs, reference), reference))
    belief = Posterior.of(evidence, margin, price).belief(of_evidence, local)
    dearer = pick(shelf_prices(inputs) / reference, positions(skus, on_shelf), 1.0)
    steeper = np.clip(dearer, 1 / _CURVED_RANGE, _CURVED_RANGE) ** _CURVATURE
    return belief._replace(elasticity=belief.elasticity * steeper)


def _season(model: pa.Table, inputs: RegionInputs) -> Floats:
    """For a product that is out of season, its mean units while a new price would stand, or 0. NaN for the others."""
    weeks = min(inputs.settings.rules_for(inputs.region).tag_payback_weeks or 1, HORIZON)
    return np.asarray(pc.list_element(model["coming_season"], weeks - 1), dtype=np.float64)


def _response(model: pa.Table, price: Floats) -> Floats:
    """Units over those at the usual prices. A product that has left the shelf counts at its usual one."""
    logs = (np.log(np.asarray(model[name])) for name in ("usual_price", "lowest_price", "highest_price"))
    market = Market(np.asarray(model["category"]), np.asarray(model["nest"]), np.asarray(model["share"]), *logs)
    own = np.asarray(model["elasticity"])[:, None] * np.nan_to_num(market.from_usual(np.log(price)[:, None]))
    change = own - np.asarray(model["diversion"])[:, None] * among_rivals(
        own, market.share, market.category, market.nest
    )
    return np.asarray(np.exp(change[:, 0]))


def _diversions(
    revenue: Floats, margin: Floats, diversion: Floats, share_factor: Floats, category: Integers, nest: Integers
) -> csr_array:
    """Entry i, j is the part that i gains of the revenue that j loses by its own price.

    In the fit a product's lost sales spread over its nest and its whole category. Here the same profit goes to a group
    of its rivals, which keeps the matrix sparse and the gain from each price change as it was.
    """
    rival_group = _rival_groups(revenue, category * (revenue > 0), nest)
    members = csr_array((np.ones(len(rival_group)), (np.arange(len(rival_group)), rival_group)))
    gainer, loser = (members @ members.T).nonzero()
    gainer, loser, pull = gainer[gainer != loser], loser[gainer != loser], revenue * diversion
    worth = np.fmax(margin, THINNEST_MARGIN)
    diverted, closeness = np.zeros(len(pull)), np.zeros(len(loser))
    for group, part in ((category, 1 - IN_NEST), (nest, IN_NEST)):
        rate = part * ratio(share_factor, group_sums(revenue * share_factor, group)[group])
        diverted += rate * (group_sums(pull * worth, group)[group] - pull * worth)
        closeness += rate[loser] * (group[gainer] == group[loser])
    gain, in_group = (group_sums((pull * worth)[gainer] * weight, loser, len(pull)) for weight in (closeness, 1.0))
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


def _grades_and_holds(model: pa.Table, season: Floats, weak_evidence: str) -> tuple[Strings, Strings, Flags]:
    """Each modelled product's grade, the reason to hold it or an empty string, and whether that is lack of evidence."""
    shortfall, ended = (np.asarray(model[name].fill_null(""), dtype=str) for name in ("shortfall", "ended"))
    lent = (shortfall != "") & (weak_evidence == "price")
    if weak_evidence == "category":
        lent = can_borrow(shortfall, np.asarray(model["elasticity"]), np.asarray(model["shared_error"]))
    idle = {"it is out of season": season == 0}
    idle |= {words: (ended == name) & np.isnan(season) for name, words in ENDINGS.items()}
    weak = {words: (shortfall == name) & ~lent for name, words in SHORTFALLS.items()}
    held = np.select([*idle.values(), *weak.values()], [*idle, *weak], "")
    sells = ~np.any(list(idle.values()), axis=0)
    grades = np.select([~sells, lent], ["weak", "category"], np.asarray(model["evidence"], dtype=str))
    return grades, held, sells & (held != "")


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
