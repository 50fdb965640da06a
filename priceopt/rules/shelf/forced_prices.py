"""The prices of a shelf that makes its forced changes and no others, as a control store's does."""

from priceopt.arrays import Integers
from priceopt.inputs.schemas import RegionInputs
from priceopt.rules.shelf.ruled_shelf import apply_rules


def forced_prices(inputs: RegionInputs, max_changes: int, preferred: Integers) -> Integers:
    """Each forced line takes its `preferred` price if that is allowed, and otherwise makes its smallest move.

    `preferred` is 0 for none. If the tags are too few, lines with a preferred price come first, and then the ranks.
    """
    prices: Integers = inputs.shelf["price"].to_numpy().copy()
    changes = []
    for line in apply_rules(inputs).lines:
        if line.breach and line.forced:
            wanted = int(preferred[list(line.rows)].max())
            price = wanted if line.choices.within(wanted, wanted) else line.price + line.least_move
            changes.append((not wanted, line.breach.rank, line.rows, line.tags, price))
    for _, _, rows, tags, price in sorted(changes):
        if tags <= max_changes:
            prices[list(rows)], max_changes = price, max_changes - tags
    return prices
