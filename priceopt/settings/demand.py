"""How demand is fitted and trusted: `[demand]`."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from priceopt.settings.values import Section


def _country_code(code: str) -> str:
    from holidays.registry import EntityLoader

    code = code.strip().upper()
    if code not in EntityLoader.get_country_codes():
        raise ValueError('write the ISO 3166 code of a country, such as "DE" or "US"')
    return code


class DemandSettings(Section):
    weak_evidence: Literal["hold", "category"] = "hold"
    """Whether a product with too little evidence of its own keeps its price, or is priced on its category's."""
    country: Annotated[str, AfterValidator(_country_code)] | None = None
    """Whose public holidays the fit looks for, besides those that it tries everywhere."""
