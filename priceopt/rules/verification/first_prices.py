"""First prices, written from docs/reference/range.md.

The check cannot see the proposal, only whether the price is lawful.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from priceopt.rules.verification.gaps import Gaps
from priceopt.rules.verification.lines import candidates, ranks
from priceopt.rules.verification.products import Product, Range


def first_price_faults(products: Sequence[Product], gaps: Gaps) -> Iterator[str]:
    """Judges the price that each new product starts from. A move with its family is judged with the family."""
    known, groups = defaultdict(list), defaultdict(list)
    for product in products:
        if product.row["family"] and not (product.first or product.ended):
            known[product.row["family"]].append(product)
    for product in (each for each in products if each.first):
        shared = _family_price(known[product.row["family"]])
        if shared and all(bound.has(shared) for _, bound in _own_bounds(product)):
            if product.old != shared and not _is_decided(product):
                yield f"{product.sku}: its first price is not that of its family"
        elif product.follows_family:
            yield f"{product.sku}: its first price follows a family that has no one price which it may take"
        else:
            groups[product.row["family"] or product].append(product)
    turns = {member: group[0].sku for group in groups.values() for member in group if member.decided is None}
    for group in groups.values():
        asks = {member: list(_asks(member, group[0].sku, turns, gaps)) for member in group}
        proposed = [member for member in group if not _is_decided(member)]
        for member in proposed:
            if fault := _judged({member: asks[member]})[0]:
                yield f"{member.sku}: its first price {fault}"
        if len({member.old for member in proposed}) > 1 and not _judged(asks)[1]:
            yield f"{group[0].sku}: the first prices of its family differ, though their rules have one in common"


def _is_decided(product: Product) -> bool:
    return bool(product.row["first_source"] == "decision")


def _family_price(members: Sequence[Product]) -> int | None:
    lasting = [member for member in members if member.row["last_week"] is None] or members
    prices = {member.decided or member.old for member in lasting}
    return prices.pop() if len(prices) == 1 else None


def _own_bounds(product: Product) -> list[tuple[str, Range]]:
    return [
        ("max_price", Range(high=product.ceiling)),
        ("min_price", Range(product.floor)),
        ("min_margin", Range(product.margins.low)),
        ("max_margin", Range(high=product.margins.high)),
    ]


def _asks(product: Product, turn: str, turns: Mapping[Product, str], gaps: Gaps) -> Iterator[tuple[str, Range]]:
    """What each rule allows. A gap counts only if its other product got a price before this one's turn."""
    yield from _own_bounds(product)
    yield from product.bands
    for gap in gaps.of(product):
        other = gap.partner(product)
        if turns.get(other, "") < turn:
            yield gap.rule, gap.mend(product, other.decided or other.old).prices


def _judged(asks_of: Mapping[Product, Sequence[tuple[str, Range]]]) -> tuple[str | None, bool]:
    """What is wrong with the first member's price as one for them all, and whether some rule has to give way.

    Gaps of one kind have no order among themselves, so those that the price keeps are taken first.
    """
    members = list(asks_of)
    price = members[0].old
    asks = sorted((ask for own in asks_of.values() for ask in own), key=lambda ask: ask[1].distance(price))
    left = candidates(members, Range(), [Range(price, price), *(asked for _, asked in asks)])
    fault = None
    missed = defaultdict(list)
    for rule in ranks(members[0].rules.get("priority", ())):
        for asked in (asked for name, asked in asks if name == rule):
            if keeping := [each for each in left if asked.has(each)]:
                left = keeping
            else:
                missed[rule].append(asked)
        if rule == "endings":
            if keeping := [each for each in left if all(member.has_ending(each) for member in members)]:
                left = keeping
            else:
                missed[rule] = []
        if price not in left:
            fault = fault or f"breaks {rule}"
    highest = next((rule for rule in missed if missed[rule]), None)
    if highest and all(asked.distance(price) > min(map(asked.distance, left)) for asked in missed[highest]):
        fault = fault or f"is not as near to {highest} as the other rules allow"
    return fault, bool(missed)
