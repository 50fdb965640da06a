"""The list of price changes, as people and other programs get it."""

import csv
import io
from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.feeds.delimited import key_cell
from priceopt.money import Currency
from priceopt.results import changed, uplifts
from priceopt.settings.feeds import CsvFeed
from priceopt.weeks import Week

_FIGURES = ("units_before", "units_after", "profit_before", "profit_after", "contribution")
_WORDS = ("rule", "reason")
_PARTS = ("avoided_loss", "uplift")
"""Of the contribution. Each adds up to the report's figure of that name."""


def changes_table(prices: Mapping[str, pa.Table], week: Week, currency: Currency) -> pa.Table:
    """The changed rows of each region's PRICES table, sorted by region and SKU, with prices as exact decimals."""
    price = pa.decimal128(18, currency.decimals)
    schema = pa.schema(
        [
            ("region", pa.string()),
            ("sku", pa.string()),
            ("old_price", price),
            ("new_price", price),
            ("effective_date", pa.date32()),
            *((name, pa.float64()) for name in _FIGURES),
            *((name, pa.string()) for name in _WORDS),
            *((name, pa.float64()) for name in _PARTS),
        ]
    )
    parts = [schema.empty_table()]
    for region in sorted(prices):
        rows = changed(prices[region])
        columns = {name: rows[name] for name in ("sku", *_FIGURES, *_WORDS)}
        columns["avoided_loss"] = rows["avoided_loss"].fill_null(0.0)
        columns["uplift"] = uplifts(rows)
        columns["region"] = pa.repeat(region, len(rows))
        columns["effective_date"] = pa.repeat(week.monday, len(rows))
        for name in ("old_price", "new_price"):
            columns[name] = [currency.amount(minor) for minor in rows[name].to_pylist()]
        parts.append(pa.table(columns, schema=schema))
    return pa.concat_tables(parts)


def changes_csv(prices: Mapping[str, pa.Table], week: Week, currency: Currency) -> str:
    return rounded_csv(changes_table(prices, week, currency))


def rounded_csv(table: pa.Table) -> str:
    """A table of changes as CSV."""
    for name in (*_FIGURES, *_PARTS):
        # Adding zero turns -0.0 into 0.0.
        table = table.set_column(table.schema.get_field_index(name), name, pc.add(pc.round(table[name], 4), 0.0))
    return as_csv(table)


def as_csv(table: pa.Table) -> str:
    """With quotes only where they are needed, and with text that a spreadsheet will not take for a formula."""
    text, dialect = io.StringIO(), CsvFeed()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table.column_names)
    for batch in table.to_batches(4096):
        for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            writer.writerow(key_cell(cell, dialect) if isinstance(cell, str) else cell for cell in row)
    return text.getvalue()
