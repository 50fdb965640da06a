"""Small roots written from text, and short ways to read them."""

import io
import re
from dataclasses import dataclass
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from priceopt.errors import InputError
from priceopt.inputs import check_root, load_sales, read_products, read_settings, read_week
from priceopt.storage import Root
from priceopt.weeks import Week

WEEK = Week.parse("2026-W52")
SALES_HEADER = "week,region,sku,price,units\n"
FILES = {
    "priceopt.toml": "",
    "products.csv": "sku\nA1\nA2\n",
    "baseline.csv": "region,sku,price\nNorth,A1,1.99\nNorth,A2,2.49\n",
    "costs.csv": "sku,unit_cost\nA1,1.00\nA2,1.50\n",
}


def workbook(rows, adjust=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if adjust:
        adjust(book.active)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def parquet(**columns):
    saved = io.BytesIO()
    pq.write_table(pa.table(columns), saved)
    return saved.getvalue()


def _stem(name):
    return name.partition(".")[0].casefold()


def _path(name):
    if _stem(name) == "priceopt":
        return name
    weekly = _stem(name).startswith(("baseline", "costs", "competitor", "decisions"))
    return f"inputs/{WEEK}/{name}" if weekly else f"inputs/{name}"


@dataclass
class Shop:
    folder: Path

    @property
    def root(self):
        return Root.at(self.folder)

    def write(self, files):
        """Add files by their short names. Each replaces the same table in any format, and None only removes it."""
        for name in files:
            path = self.folder / _path(name)
            for other in path.parent.glob("*"):
                if other.is_file() and _stem(other.name) == _stem(path.name):
                    other.unlink()
        for name, content in files.items():
            if content is not None:
                path = self.folder / _path(name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content.encode() if isinstance(content, str) else content)
        return self

    def settings(self):
        return read_settings(self.root)

    def products(self):
        return read_products(self.root, self.settings())

    def week(self):
        return read_week(self.root, WEEK, self.settings())

    def shelf(self, column, region="North"):
        return self.week().region(region).shelf[column].to_pylist()

    def sales(self, **options):
        return load_sales(self.root, self.products(), self.settings(), **options)

    def sold(self, *columns, region="North"):
        """The region's sales as sorted tuples with ISO weeks, and the kinds of its warnings."""
        sales = self.sales()
        table, notices = sales.region(region).read()
        rows = [row | {"week": str(Week(row["week"]))} for row in table.to_pylist()]
        return sorted(tuple(row[name] for name in columns) for row in rows), kinds(sales.notices + notices)

    def follow(self, notice, choice=0):
        """Do what a message advises under [columns]."""
        line = re.findall(r"set (\w+ = (?:\"[^\"]*\"|\[.*?\])) under \[columns\]", notice.message)[choice]
        file = self.folder / "priceopt.toml"
        kept = [old for old in file.read_text().splitlines() if old.split(" = ")[0] != line.split(" = ")[0]]
        file.write_text("\n".join([*kept, *["[columns]"] * ("[columns]" not in kept), line]))
        return self

    def check(self):
        return check_root(self.root, WEEK)


def refusal(action, *arguments):
    """The only error that an action raises."""
    with pytest.raises(InputError) as caught:
        action(*arguments)
    (notice,) = caught.value.notices
    return notice


def kinds(notices):
    return {notice.kind for notice in notices}
