"""How rules and amounts are put into words."""

from priceopt.money import Currency
from priceopt.rules.product_rules import PRODUCT_RULES

_RULES = {
    **{rule.name: rule.words for rule in PRODUCT_RULES},
    "cooldown_weeks": "the cool-down",
    "max_index_rise": "the cap on the price index",
    "max_units_drop": "the floor on total units",
}


def named(rule: str) -> str:
    """The rule in a grocer's words, with the setting to look for."""
    return "the floor of zero under every product's expected units" if rule == "demand" else f"{_RULES[rule]} ({rule})"


def money(amount: float, currency: Currency) -> str:
    """An amount in major units, with the currency's decimals."""
    return f"{amount:z.{currency.decimals}f}"
