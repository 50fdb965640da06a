"""The vat_rate column of the product list: rates in any notation, or tax codes."""

import numpy as np

from priceopt.arrays import Flags, Floats
from priceopt.errors import Notice
from priceopt.inputs.cells.identifiers import fold_name
from priceopt.inputs.cells.numbers import parse_numbers_or_shares
from priceopt.inputs.sheet import Sheet

_HIGHEST_RATE = 0.5
"""No country has a higher one."""
_LOWEST_TOP_PERCENTAGE = 5
"""Bare numbers are percentages only if one is this high, as every country's standard rate is."""
_PERCENTAGE = r"^[0-9]+([.,][0-9]+)?(e[-+]?[0-9]+)? ?%$"
_MOST_RATES = 8
"""A column with more different values holds margins or strengths of drink."""
_TAX_AT_THE_TILL = frozenset({"USD", "CAD", "HKD", "MOP", "KWD", "QAR"})
"""Currencies whose shelf prices usually hold no tax."""


def parse_vat_rates(sheet: Sheet) -> Floats:
    """As shares, with 0 where none is given."""
    cells = sheet.column("vat_rate").distinct
    codes = {_code(code): float(rate.share) for code, rate in sheet.reading.settings.reading.vat_codes.items()}
    rates = np.array([codes.get(_code(text), np.nan) for text in cells.texts.to_pylist()])[cells.codes]
    uncoded = np.isnan(rates)
    rates[uncoded] = _written_rates(sheet.keep(uncoded), among_codes=not uncoded.all())
    if (rates > 0).any():
        empty = np.isnan(rates) & ~sheet.filled("vat_rate", np.isnan(rates))
        sheet.flag(empty, "vat_rate", "no VAT rate", "taken as 0, though other products have a rate", "warning")
    return np.where(np.isnan(rates), 0, rates).round(9)


def missing_vat(sheet: Sheet) -> list[Notice]:
    """A warning for a product list without rates, in which every margin would be too high by the tax."""
    reading = sheet.reading
    if reading.header is None or not sheet.column("vat_rate").distinct.equal("").all():
        return []
    effect = "VAT is taken as 0, so margins are too high by the tax"
    if "vat_rate" not in sheet.columns:
        if reading.header.lookalike("vat_rate"):
            return []  # It has been warned of by its name.
        for place, column in sheet.ignored().items():
            cells, header = column.distinct, reading.header.cells[place].strip()
            rates, filled = cells.matching(_PERCENTAGE), ~cells.equal("")
            if (
                rates.any()
                and filled.sum() <= _MOST_RATES
                and cells.rows_where(rates).sum() > 0.8 * cells.rows_where(filled).sum()
            ):
                message = f'it holds percentages, and {effect}: if it is VAT, set vat_rate = "{header}" under [columns]'
                return [Notice("ignored column", message, "warning", reading.path, column=header)]
    if "currency" in reading.settings.model_fields_set and reading.settings.currency not in _TAX_AT_THE_TILL:
        message = f"no product has a rate and {effect}: fill in a vat_rate column, with 0 where prices hold none"
        return [Notice("no VAT rate", message, "warning", reading.path, column="vat_rate")]
    return []


def _code(text: str) -> str:
    """A workbook stores the code 01 as the number 1."""
    return fold_name(text).lstrip("0") or text[:1]


def _written_rates(sheet: Sheet, among_codes: bool) -> Floats:
    rates, percent = parse_numbers_or_shares(sheet, "vat_rate", allow_text=True)
    bare = ~percent & (rates > 0)
    unknown = sheet.filled("vat_rate", np.isnan(rates)) & (not sheet.reading.has_error_in("vat_rate"))
    if among_codes:
        unknown |= bare & (rates >= 1)
    elif bare.any() and rates[bare].min() >= 1 and rates[bare].max() >= _LOWEST_TOP_PERCENTAGE:
        _report_codes(sheet, rates, bare)
        rates = np.where(bare, rates / 100, rates)
        sheet.reading.formats["vat_rate"] = "percentages"
    wrong = unknown | (rates < 0) | (rates > _HIGHEST_RATE)
    if wrong.any():
        # One message for each value, since a tax code stands in many rows.
        codes = sheet.column("vat_rate").distinct.codes
        first = np.zeros(len(sheet), np.bool_)
        first[np.flatnonzero(wrong)[np.unique(codes[wrong], return_index=True)[1]]] = True
        message = f"write a rate such as 0.19 or 19%, or {_codes_advice(sheet, wrong | (bare & (rates >= 1)))}"
        sheet.flag(first, "vat_rate", "bad VAT rate", message)
    return np.where(wrong, np.nan, rates)


def _codes_advice(sheet: Sheet, rows: Flags) -> str:
    """With the list's own codes and no rates, since an example's rates would be copied and could be wrong."""
    codes = sorted(set(sheet.keep(rows).column("vat_rate").distinct.texts.to_pylist()))
    entries = ", ".join(f'"{code[:20]}" = "?%"' for code in codes[:_MOST_RATES])
    return f"give each tax code its rate under [reading], as in vat_codes = {{ {entries} }}"


def _report_codes(sheet: Sheet, rates: Floats, bare: Flags) -> None:
    """Tax codes are small whole numbers that count up. Rates that do so, as 4, 5, 10 and 22, reach 10 or more."""
    values = np.unique(rates[bare])
    if (values % 1).any():
        return
    certain = values[-1] < 10 and (values[0] <= 2 or (np.diff(values) == 1).any())
    if certain or np.isin([1, 2], values).all():
        shown = ", ".join(f"{value:g}" for value in values[:6])
        found = f"{shown} look like tax codes" + ("" if certain else ", and are read as percentages")
        message = f"{found}: {_codes_advice(sheet, bare)}, or write rates with a % sign"
        sheet.flag_first(bare, "vat_rate", "tax codes", message, "error" if certain else "warning")
