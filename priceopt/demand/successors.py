"""What a new product takes over from the one that it replaces, until its own sales take over."""

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.demand.model.grades import MIN_WEEKS
from priceopt.inputs import RegionInputs

_PRICES = ("usual_price", "lowest_price", "highest_price")


def with_successors(model: pa.Table, inputs: RegionInputs | None) -> pa.Table:
    """A region's MODEL table, with a row for each product on the shelf whose predecessor has one.

    At the same price per unit of size, a successor sells the same amount. In each of its first weeks, its own sales
    count for one more part in MIN_WEEKS. The added column `evidence_of` names the product whose elasticity a row has.
    """
    model = model.append_column("evidence_of", model["sku"])
    if not inputs or not (pairs := list(inputs.predecessors())):
        return model
    skus = inputs.shelf["sku"]
    involved = pa.array([sku for pair in pairs for sku in (pair.sku, skus[pair.row].as_py())])
    fitted = {row["sku"]: row for row in model.filter(pc.is_in(model["sku"], involved)).to_pylist()}
    heirs: dict[str, dict[str, object]] = {}
    for pair in reversed(pairs):  # From the oldest, so that a nearer one wins unless it is new itself.
        sku = skus[pair.row].as_py()
        own, old = fitted.get(sku), fitted.get(pair.sku)
        if not old or (own and own["weeks"] >= MIN_WEEKS) or (sku in heirs and old["weeks"] < MIN_WEEKS):
            continue
        row = old | {name: old[name] * pair.size_ratio for name in _PRICES}
        row |= {
            "sku": sku,
            "ended": None,
            "units": old["units"] / pair.size_ratio,
            "share": own["share"] if own else 0.0,
        }
        row["coming_season"] = old["coming_season"] and [units / pair.size_ratio for units in old["coming_season"]]
        if own:
            own_units = own["units"] * (row["usual_price"] / own["usual_price"]) ** own["elasticity"]
            row["units"] += own["weeks"] / MIN_WEEKS * (own_units - row["units"])
        heirs[sku] = row
    others = model.filter(pc.invert(pc.is_in(model["sku"], pa.array(heirs, pa.string()))))
    return pa.concat_tables([others, pa.Table.from_pylist(list(heirs.values()), model.schema)])
