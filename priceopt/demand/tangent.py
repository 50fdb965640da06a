"""A fitted model at the current shelf prices: its units, its slopes and the products that it cannot price."""

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array, diags_array, eye_array

from priceopt.arrays import Floats, Integers, Strings
from priceopt.demand.evidence import SHORTFALLS, can_borrow
from priceopt.demand.groups import group_sums, pick, positions, ratio
from priceopt.demand.linear import Demand, Uncertainty, shelf_margins, shelf_prices
from priceopt.demand.moves import move_limits
from priceopt.demand.nests import IN_NEST
from priceopt.demand.regressors import Market, among_rivals
from priceopt.errors import Notice
from priceopt.inputs import RegionInputs

MAX_RIVALS = 11
"""Cross slopes for each product. The solver's work grows with their number."""
_PRICE_RANGE = 2
"""A price this many times outside those on record is more likely in another unit than real."""
_MANY = 0.25
"""The share of the priced products from which inelastic demand is a fault of the history, and not of a few fits."""
_TESTED = 0.5


def fitted_demand(inputs: RegionInputs, model: pa.Table) -> Demand:
    """The slopes are `diag(1 / price) @ (1 - diversions) @ diag(-elasticity * units)`, as (products, products)."""
    price, row = shelf_prices(inputs), positions(inputs.shelf["sku"], model["sku"])

    def on_shelf(column: str, otherwise: float = 0.0) -> Floats:
        return pick(np.asarray(model[column], dtype=np.float64), row, otherwise)

    units = pick(_units_at(model, pick(price, positions(model["sku"], inputs.shelf["sku"]), np.nan)), row)
    category, revenue = on_shelf("category").astype(np.int64), units * price
    nest = (on_shelf("nest", -1) + 1).astype(np.int64)
    lost_revenue = diags_array(-on_shelf("elasticity") * units)
    shifts = eye_array(len(price)) - _diversions(
        revenue, on_shelf("diversion"), on_shelf("share_factor"), category, nest
    )
    slopes = csr_array(diags_array(1 / price) @ shifts @ lost_revenue)
    slopes.sort_indices()

    evidence, held = _grades_and_holds(model, inputs.settings.demand.weak_evidence == "category")
    evidence, held = np.append(evidence, "none")[row], np.append(held, "it has no sales in this region")[row]
    lowest, highest = on_shelf("lowest_price") / _PRICE_RANGE, on_shelf("highest_price") * _PRICE_RANGE
    out_of_range = (row >= 0) & ((price > highest) | (price < lowest))
    held = np.where((held == "") & (units <= 0), "it is not expected to sell this week", held)
    held = np.where(out_of_range, "its price is far from any at which it has sold", held)
    elasticity, error = on_shelf("elasticity", np.nan), on_shelf("standard_error", np.nan)
    max_rise, max_cut = move_limits(elasticity, error, shelf_margins(inputs), on_shelf("tested"))
    inelastic = np.flatnonzero((held == "") & (elasticity > -1) & (on_shelf("tested") < _TESTED))
    return Demand(
        source="fitted",
        units=units,
        slopes=slopes,
        elasticity=elasticity,
        standard_error=error,
        evidence=tuple(evidence.tolist()),
        held=tuple(reason or None for reason in held.tolist()),
        notices=_prices_out_of_range(inputs, np.flatnonzero(out_of_range))
        + _inelastic(inputs, inelastic, int((held == "").sum())),
        uncertainty=Uncertainty(
            category,
            nest,
            on_shelf("share"),
            on_shelf("shared_error"),
            on_shelf("diversion_error"),
            on_shelf("units_error"),
            on_shelf("model_error"),
            on_shelf("tested"),
        ),
        max_rise=max_rise,
        max_cut=max_cut,
    )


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


def _grades_and_holds(model: pa.Table, borrow: bool) -> tuple[Strings, Strings]:
    """Each modelled product's grade, and the reason to hold it or an empty string."""
    shortfall = np.asarray(model["shortfall"].fill_null(""), dtype=str)
    borrows = borrow & can_borrow(shortfall, np.asarray(model["elasticity"]), np.asarray(model["shared_error"]))
    held = np.select([shortfall == name for name in SHORTFALLS], list(SHORTFALLS.values()), "")
    return np.where(borrows, "category", np.asarray(model["evidence"], dtype=str)), np.where(borrows, "", held)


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
    if len(rows) <= _MANY * priced:
        return ()
    examples = ", ".join(inputs.shelf["sku"].take(rows[:3]).to_pylist())
    message = (
        f"in region {inputs.region!r}, {len(rows):,} of the {priced:,} priced products, such as {examples}, "
        "have an elasticity above -1, at which every rise would pay without end. Past prices probably moved together "
        "with competitors' prices or with demand, so these rise only in small steps: test them in some stores first"
    )
    return (Notice("inelastic demand", message, "warning"),)
