"""Each product's competitor price: the median, the lowest, or that of the one competitor that its settings name."""

from collections import defaultdict

import numpy as np

from priceopt.arrays import Floats
from priceopt.errors import Notice
from priceopt.inputs import SETTINGS_FILE
from priceopt.inputs.notice_log import suggestion
from priceopt.inputs.schemas import RegionInputs
from priceopt.rules.shelf.terms import shelf_rules
from priceopt.safeguards.records import rule_tables
from priceopt.shelf import floats

_MEDIAN, _LOWEST = "median", "lowest"


def competitor_prices(inputs: RegionInputs) -> tuple[Floats, list[Notice]]:
    """NaN where the competitor has no price for the product. Names match whatever their case."""
    prices = floats(inputs.shelf["competitor_price"])
    if not any(table.competitor for table in rule_tables(inputs.settings)):
        return prices, []
    offers = defaultdict[str, dict[str, int]](dict)
    for sku, name, price in zip(*(column.to_pylist() for column in inputs.competitors.columns), strict=True):
        offers[sku][name.casefold()] = price
    named: dict[str, str] = {}
    for row, (sku, rules) in enumerate(zip(inputs.shelf["sku"].to_pylist(), shelf_rules(inputs), strict=True)):
        choice = (rules.competitor or _MEDIAN).casefold()
        if choice == _LOWEST:
            prices[row] = min(offers[sku].values(), default=np.nan)
        elif rules.competitor and choice != _MEDIAN:
            prices[row] = offers[sku].get(choice, np.nan)
            named[choice] = rules.competitor

    listed = sorted(filter(None, inputs.competitors["competitor"].unique().to_pylist()))
    notices = []
    for choice in sorted(named.keys() - {name.casefold() for name in listed}):
        advice = (
            suggestion(named[choice], listed) if listed else f"add its prices to inputs/{inputs.week}/competitor.csv"
        )
        message = (
            f"in {inputs.region}, the week's competitor table has no price of {named[choice]!r}, so no band or index "
            f"follows it: {advice}"
        )
        notices.append(Notice("unknown competitor", message, "doubt", SETTINGS_FILE))
    return prices, notices
