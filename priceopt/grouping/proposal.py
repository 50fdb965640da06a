"""The proposed groups as a table to edit and to save as `inputs/groups.csv`."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from itertools import count, pairwise
from typing import Any

import pyarrow as pa

from priceopt.grouping.clusters import Item, families, shared_words, size_groups
from priceopt.grouping.trade import Trade, key_items, read_trade, successions
from priceopt.inputs import WeekInputs, load_sales, read_products, read_settings, read_week
from priceopt.inputs.discovery import latest_week
from priceopt.inputs.unit_names import UnitNames
from priceopt.storage import Root
from priceopt.weeks import Week

_COLUMNS = ("sku", "description", "brand", "pack", "price", "size_group", "family")
_OPTIONAL = (("tier_group", "tier"), ("key_item",), ("replaces",))

_Row = dict[str, Any]


def propose_groups(root: Root, week: Week | None = None) -> pa.Table:
    """A row of text for each product that has or is offered a group, with each group's rows together.

    Prices are those of `week`, or else of the latest baseline. Without any, no family is proposed.
    """
    settings = read_settings(root, missing_ok=True)
    week = week or latest_week(root)
    inputs = read_week(root, week, settings) if week else None
    products = inputs.products if inputs else read_products(root, settings)
    rows: dict[str, _Row] = {row["sku"]: row | {"notes": []} for row in products.table.to_pylist()}
    prices, costs = _shelves(inputs)
    units, in_price = UnitNames.of(settings), settings.reading.deposit_in_price
    items = [_item(row, prices.get(sku, {}), costs.get(sku), units, in_price) for sku, row in rows.items()]

    ladders, lines = list(size_groups(items)), list(families(items))
    _assign(rows, "size_group", ladders, lambda group: _name(group, rows))
    _assign(rows, "family", lines, lambda group: f"{_name(group, rows)} {_pack(rows[group[0].sku])}".strip())
    for smaller, larger in (pair for ladder in ladders for pair in pairwise(ladder)):
        if smaller.pack != larger.pack and (larger.unit_price or 0) > (smaller.unit_price or float("inf")):
            rows[larger.sku]["notes"].append(f"dearer per unit than {smaller.sku}")
    for first, *others in lines:
        for item in others:
            if any(prices[first.sku].get(region, price) != price for region, price in prices[item.sku].items()):
                rows[item.sku]["notes"].append(f"priced unlike {first.sku} in some regions")

    sold = read_trade(load_sales(root, products, settings, store=False)) if any(root.files("inputs/sales")) else {}
    _propose_from_trade(rows, items, sold, week.monday if week else None)

    # The table takes the place of inputs/groups, so it carries all that may be kept there.
    used = [names for names in _OPTIONAL if any(row[name] is not None for row in rows.values() for name in names)]
    optional = [name for names in used for name in names]
    kept = ("size_group", "family", *optional)
    grouped = [item for item in items if any(rows[item.sku][name] is not None for name in kept)]
    grouped.sort(
        key=lambda item: (
            item.category,
            item.brand,
            rows[item.sku]["size_group"] or rows[item.sku]["family"] or "",
            item.pack or ("", 0),
        )
    )
    table = [
        rows[item.sku]
        | {
            "pack": _pack(rows[item.sku]),
            "price": f"{settings.money.amount(int(item.price))}" if item.price else None,
            "key_item": {True: "yes", False: "no", None: None}[rows[item.sku]["key_item"]],
            "note": "; ".join(rows[item.sku]["notes"]) or None,
        }
        for item in grouped
    ]
    return pa.Table.from_pylist(table, pa.schema([(name, pa.string()) for name in (*_COLUMNS, *optional, "note")]))


def _shelves(inputs: WeekInputs | None) -> tuple[dict[str, dict[str, int]], dict[str, float]]:
    """Each product's price in each region, and one of its costs."""
    prices: dict[str, dict[str, int]] = defaultdict(dict)
    costs: dict[str, float] = {}
    for region in map(inputs.region, inputs.regions) if inputs else ():
        columns = (region.shelf[name].to_pylist() for name in ("sku", "price", "unit_cost"))
        for sku, price, cost in zip(*columns, strict=True):
            prices[sku][region.region] = price
            if cost:
                costs.setdefault(sku, cost)
    return prices, costs


def _item(row: _Row, prices: Mapping[str, int], cost: float | None, units: UnitNames, deposit_in_price: bool) -> Item:
    price = Counter(prices.values()).most_common(1)[0][0] if prices else None
    deposit = row["deposit"] if deposit_in_price else 0
    return Item.of(row | {"price": price, "unit_cost": cost, "deposit_in_price": deposit}, units)


def _propose_from_trade(
    rows: Mapping[str, _Row], items: Sequence[Item], sold: Mapping[str, Trade], today: date | None
) -> None:
    """Successors, and key items unless the user has marked some. The list's own dates come before the sales'."""
    trade = {}
    for item in items:
        row = rows[item.sku]
        own = sold.get(item.sku, Trade(first=today if sold and item.price else None))
        trade[item.sku] = Trade(row["first_week"] or own.first, row["last_week"] or own.last)
    replaced = {row["replaces"] for row in rows.values()}
    for new, old in successions(items, trade):
        if not rows[new]["replaces"] and old not in replaced and not _descends(rows, old, new):
            rows[new]["replaces"] = old
            rows[new]["notes"].append(f"new replaces: {rows[old]['description'] or old} {_pack(rows[old])}".strip())
    if not any(row["key_item"] for row in rows.values()):
        for row in (rows[sku] for sku in key_items(items, sold) if rows[sku]["key_item"] is None):
            row["key_item"] = True
            row["notes"].append("new key_item")


def _descends(rows: Mapping[str, _Row], sku: str | None, ancestor: str) -> bool:
    while sku and sku != ancestor:
        sku = rows[sku]["replaces"]
    return sku == ancestor


def _assign(
    rows: Mapping[str, _Row], column: str, groups: Iterable[list[Item]], name: Callable[[list[Item]], str]
) -> None:
    """What the user has stays. A newcomer joins the group of its like, unless they are in several."""
    taken = {row[column] for row in rows.values()}
    for group in groups:
        given = {rows[item.sku][column] for item in group} - {None}
        if len(given) > 1:
            continue
        base = name(group)
        names = (base if number == 1 else f"{base} ({number})" for number in count(1))
        chosen = given.pop() if given else next(name for name in names if name not in taken)
        taken.add(chosen)
        for row in (rows[item.sku] for item in group if rows[item.sku][column] is None):
            row[column] = chosen
            row["notes"].append(f"new {column}")


def _name(group: list[Item], rows: Mapping[str, _Row]) -> str:
    return " ".join(filter(None, [rows[group[0].sku]["brand"], *shared_words(group)]))


def _pack(row: _Row) -> str:
    if row["sold_by"]:
        return f"per {row['sold_by']}"
    return row["size_text"] or ""
