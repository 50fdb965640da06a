"""Which products are sizes of one product, and which are varieties that share a price."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

from priceopt.grouping.words import VAGUE, plain, telling_words
from priceopt.inputs.unit_names import UnitNames
from priceopt.measures import pack_amount

_UNIT_PRICE_STEP = 3
"""A pack whose unit price differs by more than this factor from that of the next size is another product."""
_COST_SPREAD = 1.15
"""The factor by which the costs of a family's members may differ from their median."""
_OWN_WORDS = 3
"""How many words a variety may have that the others lack, beyond one for each that they share."""
_ITEM_DIGITS, _SHORTEST_BARCODE = 5, 10
"""A barcode is its maker's prefix, about five digits for the item, and a check digit that tills often leave out."""


@dataclass(frozen=True)
class Item:
    sku: str
    category: str
    brand: str
    words: tuple[str, ...]
    pack: tuple[str, Fraction] | None
    """Its kind of measure and amount."""
    weighed: bool
    taxes: tuple[float, int]
    """The VAT rate and the deposit."""
    price: float | None
    """The commonest over the regions, in minor units."""
    cost: float | None
    deposit_in_price: int = 0
    maker: str = ""
    """The brand, or else the start of the barcode. A long SKU of digits is taken for a barcode."""

    @classmethod
    def of(cls, row: Mapping[str, Any], units: UnitNames) -> Self:
        """From a row with the columns of PRODUCTS, and if they are known price, unit_cost and deposit_in_price."""
        code = (row["gtin"] or "")[:-1] or row["sku"]
        prefix = code[:-_ITEM_DIGITS].lstrip("0") if code.isdigit() and len(code) >= _SHORTEST_BARCODE else ""
        return cls(
            sku=row["sku"],
            category=plain(row["category"]),
            brand=plain(row["brand"]),
            words=telling_words(row["description"], row["brand"], row["unit"] == "piece", units),
            pack=pack_amount(row["size"], row["unit"], row["drained_size"], row["sold_by"]),
            weighed=bool(row["sold_by"]),
            taxes=(row["vat_rate"], row["deposit"] or 0),
            price=row.get("price"),
            cost=row.get("unit_cost"),
            deposit_in_price=row.get("deposit_in_price") or 0,
            maker=plain(row["brand"]) or prefix,
        )

    @property
    def unit_price(self) -> float | None:
        goods = (self.price or 0) - self.deposit_in_price
        return float(goods / self.pack[1]) if goods > 0 and self.pack else None


def size_groups(items: Iterable[Item]) -> Iterator[list[Item]]:
    """Packs of one category and brand with the same words, in at least two sizes. Each group is sorted by size."""
    sized = [item for item in items if item.pack and not item.weighed and (item.words or item.brand)]
    for alike in _grouped(sized, lambda item: (item.category, item.brand, frozenset(item.words), _kind(item))):
        ladders: list[list[Item]] = []
        for item in sorted(alike, key=lambda item: (item.pack, item.sku)):
            if ladder := next((ladder for ladder in ladders if _comparable(ladder[-1], item)), None):
                ladder.append(item)
            else:
                ladders.append([item])
        yield from (ladder for ladder in ladders if ladder[0].pack != ladder[-1].pack)


def families(items: Iterable[Item]) -> Iterator[list[Item]]:
    """Products of one category, brand, size and price that share the words for what they are, and cost about alike."""
    priced = [item for item in items if item.price and (item.brand or item.pack)]
    for rest in _grouped(
        priced, lambda item: (item.category, item.brand, item.pack, item.weighed, item.taxes, item.price)
    ):
        while len(rest) > 1:
            counts = Counter(word for item in rest for word in item.words if word not in VAGUE and word.isalpha())
            word = min(counts, key=lambda word: (-counts[word], word), default="")
            if counts[word] < 2:
                break
            sharing, rest = (
                [item for item in rest if word in item.words],
                [item for item in rest if word not in item.words],
            )
            if len(members := _varieties(sharing)) > 1:
                yield members


def shared_words(items: list[Item]) -> list[str]:
    return [word for word in items[0].words if all(word in item.words for item in items)]


def _varieties(items: list[Item]) -> list[Item]:
    shared = len(shared_words(items))
    costs = sorted(item.cost for item in items if item.cost)
    usual = costs[len(costs) // 2] if costs else None
    return [
        item
        for item in items
        if len(item.words) - shared < shared + _OWN_WORDS
        and (not usual or not item.cost or 1 / _COST_SPREAD <= item.cost / usual <= _COST_SPREAD)
    ]


def _kind(item: Item) -> str | None:
    return item.pack[0] if item.pack else None


def _comparable(smaller: Item, larger: Item) -> bool:
    if smaller.unit_price is None or larger.unit_price is None:
        return True
    return 1 / _UNIT_PRICE_STEP <= larger.unit_price / smaller.unit_price <= _UNIT_PRICE_STEP


def _grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return [group for group in groups.values() if len(group) > 1]
