"""What the columns that are not read say about those that are.

Most are harmless, such as a description beside a price. But a status may say that a row never happened, a currency that
its price is another, and a second column of prices may be the one that was meant. Each notice says how to have its
column ignored, and nothing here looks at a column that is.
"""

import re
from collections.abc import Collection

import numpy as np
import pyarrow.compute as pc

from priceopt.arrays import Flags, Floats
from priceopt.errors import Severity
from priceopt.inputs.cells.identifiers import yes_no_values
from priceopt.inputs.cells.numbers import are_placeholders, parse_numbers
from priceopt.inputs.layouts import LOOKALIKES, plain_key
from priceopt.inputs.sheet import FileReading, Sheet

_VOID = (
    "(?:post|line|item)?.?void(?:ed)?|cancell?(?:ed|ation)?|storn(?:o|iert|ato)|annul+(?:[ée]e?|ato|eerd)|anulad[oa]"
)
_NOT_REAL = "training(?:.?mode)?|deleted|aborted|suspended|declined|rejected|no.?sale|schulung"
"""Words that say the same only in a status, since a category may be called Training."""
_RETURN = "return|refund|retoure?|rückgabe|devolución|reso"
_STATUS = "(?!product|article|customer).*(status|state|type|typ|kind|mode|flag|art|statut|estado|stato|action|event)"
_MOST_LABELS = 20
_OTHER_FIGURES = (
    "old was previous last current today our own shelf regular list normal promo offer rrp uvp cost margin profit unit "
    "units contribution per size weight min max lowest highest average avg mean median change diff difference index vat"
)
"""Words in the headers of figures that may lie near a price, and are no rival to it."""


def labelled(sheet: Sheet) -> Sheet:
    """The unread columns that hold a few different words, such as a status."""
    unread = sheet.unread()
    heads = {name: column.cells.slice(0, 1000).cast("string") for name, column in unread.columns.items()}
    few = [name for name, head in heads.items() if pc.count_distinct(head).as_py() <= _MOST_LABELS]
    return Sheet(sheet.reading, {name: unread.columns[name] for name in few}, sheet.rows)


def void_rows(sheet: Sheet, units: Floats | None = None) -> Flags:
    """The rows that are voided, cancelled or rung up in training. They are reported as left out."""
    others, found = labelled(sheet), np.zeros(len(sheet), np.bool_)
    for name, column in others.columns.items():
        void = _marked(others, name, f"{_VOID}|{_NOT_REAL}", _VOID)
        if re.fullmatch("(is)?(valid|completed?|approved|accepted)", plain_key(name)):
            void = others.filled(name, yes_no_values(others, name) == 0)
        if units is not None and void.any():
            # Some tills leave the sale as it is, and take it back in a line of negative units. Both must then count.
            void &= np.isin(column.distinct.codes, column.distinct.codes[void & (units > 0)])
        message = (
            f"{void.sum():,} rows are marked as voided, cancelled or not real, and are left out. "
            f"If they do count, {sheet.ignoring(name)}"
        )
        others.flag_first(void, name, "voided rows", message, "warning")
        found |= void
    return found


def returned_rows(sheet: Sheet, units: Floats) -> Flags:
    """The rows that are marked as returns, in a file that writes their units without a minus."""
    others, found = labelled(sheet), np.zeros(len(sheet), np.bool_)
    for name in () if (units < 0).any() else others.columns:
        returned = _marked(others, name, _RETURN)
        message = f"{returned.sum():,} rows are read as returns. If they are sales, {others.ignoring(name)}"
        others.flag_first(returned, name, "returns in sales", message, "warning")
        found |= returned
    return found


def _marked(others: Sheet, name: str, words: str, anywhere: str | None = None) -> Flags:
    """The rows that a column marks with one of some words: in its cells, or in its header above a yes or a date."""
    key, cells = plain_key(name), others.columns[name].distinct
    if flag := re.fullmatch(f"(?:is|line|item|transaction)?(?:{words})(?:flag|ind|yn|kz|line|(at|date|reason))?", key):
        answers = yes_no_values(others, name)
        if flag[1] or not np.isnan(answers).any():
            return np.not_equal(answers, 0)
    pattern = words if flag or re.fullmatch(_STATUS, key) else anywhere
    return cells.rows_where(cells.matching(f"(?i)^({pattern})$") & bool(pattern))


def refuse_other_currencies(sheet: Sheet) -> None:
    settings, others = sheet.reading.settings, sheet.unread("(price|cost)?(currency|curr|ccy)(code)?|wahrung|devise")
    for name, column in others.columns.items() if "currency" in settings.model_fields_set else ():
        foreign = column.distinct.matching("^[A-Za-z]{3}$") & ~column.distinct.matching(f"(?i)^{settings.currency}$")
        message = f"the row is not in {settings.currency}: convert it. If it is, {sheet.ignoring(name)}"
        others.flag(column.distinct.rows_where(foreign), name, "another currency", message)


def price_columns(sheet: Sheet, prices: Floats, other_words: Collection[str] = ()) -> list[str]:
    """The unread columns whose figures lie near each row's price, and whose headers do not call them something else."""
    money, others, found = sheet.reading.settings.money, sheet.unread(), []
    for name, column in others.columns.items():
        words = set(re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold()))
        if not words & {*_OTHER_FIGURES.split(), *other_words}:
            # Read on the side, since a fault in a column that is not needed stops nothing.
            aside = FileReading("", sheet.reading.layout, sheet.reading.settings, separator=sheet.reading.separator)
            values = parse_numbers(Sheet(aside, {name: column}, sheet.rows), name, "shelf price", allow_text=True)
            ratios = (values / prices)[(values > 0) & (prices > 0) & ~are_placeholders(values, prices, money)]
            # A count or a number is whole, and seldom follows the prices unless it is in cents.
            whole = money.decimals > 0 and not column.distinct.matching("[.,]").any()
            near = np.abs(np.log(ratios / (money.scale if whole else 1))) < np.log(1.6)
            if 2 * near.sum() > len(near) or (words & {"price", "preis", "prix", "precio"} and (values > 0).any()):
                found.append(name)
    return found


def store_rows(sheet: Sheet, outcome: str, severity: Severity) -> None:
    """Report the rows that are meant for one store, in a table that knows only regions."""
    others = sheet.unread(f"stores|{LOOKALIKES['store']}")
    for name, column in others.columns.items():
        named = others.filled(name, column.distinct.rows_where(~column.distinct.matching(r"(?i)^(alle?( .*)?|\*)$")))
        advice = f"If the column does not limit the row, {sheet.ignoring(name)}"
        message = f"prices are set per region, not per store: {outcome}. {advice}"
        others.flag(named, name, "one store", message, severity)
