"""Shelf prices are integers in a currency's minor unit; this is where they meet decimals."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Self

from babel.numbers import get_currency_precision


@dataclass(frozen=True)
class Currency:
    """An ISO 4217 code and the size of its minor unit. Two sets of prices compare only if both are the same."""

    code: str
    decimals: int

    @classmethod
    def of(cls, code: str) -> Self:
        """The currency with this ISO 4217 code, with its usual number of decimals."""
        return cls(code, get_currency_precision(code))

    @property
    def scale(self) -> int:
        """Minor units in one major unit."""
        return int(10**self.decimals)

    def amount(self, minor: int) -> Decimal:
        """The exact amount, which prints with all the currency's decimals: 1990 gives 19.90."""
        return Decimal(int(minor)).scaleb(-self.decimals)
