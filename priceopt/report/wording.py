"""Numbers and users' text as the report prints them."""

import math
import re
from dataclasses import dataclass, replace
from typing import Self

from babel.dates import format_date
from babel.numbers import get_currency_symbol

from priceopt.money import Currency
from priceopt.weeks import Week

MISSING = "–"
_MANY_CASES = 3


@dataclass(frozen=True)
class Money:
    """Prints weekly amounts, which are estimates in major units."""

    symbol: str
    decimals: int

    @classmethod
    def of(cls, currency: Currency) -> Self:
        symbol = get_currency_symbol(currency.code, "en")
        return cls(symbol + "\N{NO-BREAK SPACE}" * symbol[-1].isalpha(), currency.decimals)

    def beside(self, *amounts: float) -> Self:
        """For amounts that are read together. Cents would claim too much precision once any of them reaches 100."""
        return replace(self, decimals=0) if any(abs(amount) >= 100 for amount in amounts) else self

    def __call__(self, amount: float, signed: bool = False) -> str:
        return _number(amount, self.decimals, signed, self.symbol)


def percent(share: float | None, signed: bool = True, decimals: int = 1) -> str:
    if share is None or not math.isfinite(share):
        return MISSING
    return _number(100 * share, decimals, signed) + "%"


def count(number: int, noun: str = "", plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or (noun and noun + 's')}".rstrip()


def forced_effect(avoided_loss: float, amount: str) -> str:
    """`amount` is its size in words. An avoided loss is negative where, say, a ceiling forces a cut."""
    return f"forced changes {'avoid a loss of' if avoided_loss > 0 else 'cost'} {amount} a week"


def case_by_case(warning: str) -> str:
    """A warning that lists many cases, with a line for each."""
    return warning.replace("; ", ";\n") if warning.count("; ") >= _MANY_CASES else warning


def first_day(week: Week) -> str:
    return format_date(week.monday, "EEEE d MMMM y", "en")


def printable(text: str) -> str:
    """Without what XML forbids or UTF-8 cannot hold, as in the name of a file that is not in UTF-8."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\N{REPLACEMENT CHARACTER}", text)


def _number(value: float, decimals: int, signed: bool, symbol: str = "") -> str:
    value = round(value, decimals)
    sign = "\N{MINUS SIGN}" if value < 0 else "+" if signed and value > 0 else ""
    return f"{sign}{symbol}{abs(value):,.{decimals}f}"
