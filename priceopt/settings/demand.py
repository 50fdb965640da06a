"""How demand is fitted and trusted: `[demand]`."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from priceopt.settings.values import Section


def _country_code(code: str) -> str:
    from holidays import country_holidays
    from holidays.registry import EntityLoader

    country, dash, subdivision = code.strip().upper().partition("-")
    if country not in EntityLoader.get_country_codes():
        raise ValueError('write the ISO 3166 code of a country, such as "DE", or of a subdivision, such as "DE-BY"')
    if not dash:
        return country
    known = {name.upper(): f"{country}-{name}" for name in country_holidays(country).subdivisions}
    if subdivision not in known:
        raise ValueError(f"write one of {', '.join([country, *known.values()])}")
    return known[subdivision]


class DemandSettings(Section):
    weak_evidence: Literal["hold", "category", "price"] = "hold"
    """What a product with too little evidence of its own does: keep its price, be priced where its category is well
    measured, or be priced in any case, on its category, brand and margin."""
    country: Annotated[str, AfterValidator(_country_code)] | None = None
    """The country or subdivision whose public holidays the fit looks for, besides those that it tries everywhere."""
