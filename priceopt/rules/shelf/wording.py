"""How rules and amounts are put into words."""

from priceopt.inputs.schemas import RegionInputs
from priceopt.money import Currency
from priceopt.rules.shelf.product_rules import PRODUCT_RULES
from priceopt.rules.shelf.terms import tag_budget

_RULES = {
    **{rule.name: rule.words for rule in PRODUCT_RULES},
    "cooldown_weeks": "the cool-down",
    "max_index_rise": "the cap on the price index",
    "max_category_index_rise": "the cap on the category's price index",
    "max_competitor_index": "the cap on the competitor index",
    "max_units_drop": "the floor on total units",
    "gaps": "the gap",
    "size_group": "the size gap",
    "tier_gaps": "the tier gap",
}


def named(rule: str, other_sku: str | None = None) -> str:
    """The rule in a grocer's words, with the setting to look for. A gap names the product at its other end."""
    return f"{_RULES[rule]}{'' if other_sku is None else f' to SKU {other_sku}'} ({rule})"


def tag_budget_words(inputs: RegionInputs, tags: int) -> str:
    """A region's budget of so many tags. Its part of a chain's budget is a number that stands in no setting."""
    own = inputs.settings.rules_for(inputs.region).max_changes
    if inputs.settings.chain.max_changes is None or (own is not None and tags == tag_budget(own, len(inputs.shelf))):
        return f"the tag budget (max_changes) of {tags}"
    return f"the chain's tag budget (max_changes), of which this region gets {tags},"


def money(amount: float, currency: Currency) -> str:
    """An amount in major units, with the currency's decimals."""
    return f"{amount:z.{currency.decimals}f}"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
