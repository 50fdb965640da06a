"""Tables written in random dialects read back the same, and no bytes give a traceback."""

import csv
import gzip
import io
import tempfile
import zipfile
from collections import Counter
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

import pytest
from babel.numbers import format_decimal
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.inputs.roots import FILES, SALES_HEADER, Shop, parquet, workbook

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)

NAMES = st.text("ABCéü019-/,;\"' ", min_size=1, max_size=6).map(lambda text: f"S{text.replace(' ', ' x')}1")
ROWS = st.dictionaries(
    st.tuples(st.sampled_from(["NA", "Süd", "01"]), NAMES),
    st.tuples(st.integers(1, 10**7), st.booleans(), st.dates(date(2000, 1, 1), date(2030, 1, 1))),
    min_size=1,
    max_size=6,
)


@st.composite
def as_text(draw, header, rows):
    locale = draw(st.sampled_from(["en", "de", "fr", "de_CH", "en_IN"]))
    pattern, sign = draw(st.sampled_from(["0.00", "#,##0.00", "0.##"])), draw(st.sampled_from(["{}", "€{}", "{} EUR"]))
    no_yes = draw(st.sampled_from([("no", "yes"), ("FALSE", "TRUE"), ("0", "1"), ("", "x")]))
    dated = draw(st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d %b %y", "%Y%m%d"]))

    def cell(value):
        if isinstance(value, Decimal):
            return sign.format(format_decimal(value, pattern, locale))
        if isinstance(value, bool):
            return no_yes[value]
        return value.strftime(dated) if isinstance(value, date) else value

    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    above = draw(st.sampled_from([[], [["Price list"], []], [["Exported", "2026-12-01"]]]))
    writer.writerows([*above, header, *([*map(cell, row)] for row in rows), *draw(st.sampled_from([[], [[], []]]))])
    data = text.getvalue().replace("\u202f", "\xa0").encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))
    return gzip.compress(data) if draw(st.booleans()) else data


@st.composite
def saved(draw, header, rows):
    """A table in some format, with its rows and columns in some order."""
    order = draw(st.permutations(range(len(header))))
    spelling = draw(st.sampled_from([str, str.upper, lambda name: f" {name.title().replace('_', ' ')}"]))
    header = [spelling(header[place]) for place in order]
    rows = [[row[place] for place in order] for row in draw(st.permutations(rows))]
    format = draw(st.sampled_from(["text", "text", "text", "workbook", "parquet"]))
    if format == "text":
        return draw(as_text(header, rows))
    if format == "workbook":
        return workbook([header, *rows])
    return parquet(**dict(zip(header, map(list, zip(*rows, strict=True)), strict=True)))


@seeded
@given(ROWS, st.data())
def test_a_baseline_in_any_dialect_and_order_reads_back_the_same(written, data):
    rows = [[*key, Decimal(cents).scaleb(-2), locked, day] for key, (cents, locked, day) in written.items()]
    skus = sorted({sku for _, sku in written})
    files = {
        "products.csv": data.draw(saved(["sku", "brand"], [[sku, "Own"] for sku in skus])),
        "baseline.csv": data.draw(saved(["region", "sku", "price", "locked", "last_changed"], rows)),
        "costs.csv": data.draw(saved(["sku", "unit_cost"], [[sku, Decimal("0.25")] for sku in skus])),
    }
    with tempfile.TemporaryDirectory() as folder:
        week = Shop(Path(folder)).write(FILES | files).week()
    read = [
        ((region, row["sku"]), (row["price"], row["locked"], row["last_changed"]), row["unit_cost"])
        for region in week.regions
        for row in week.region(region).shelf.to_pylist()
    ]
    assert read == [(key, values, 0.25) for key, values in sorted(written.items())]
    assert week.notices == ()


STATUSES = [
    ("Status", "Closed", "Voided"),
    ("is_void", "no", "yes"),
    ("Belegart", "Bon", "Storno"),
    ("Cancelled at", "", "x1"),
]
LINES = st.lists(
    st.tuples(
        st.integers(0, 1),
        st.integers(0, 2),
        st.sampled_from(["A1", "A2"]),
        st.integers(1, 2),
        st.booleans(),
        st.booleans(),
    ),
    min_size=1,
    max_size=12,
)


@settings(seeded, max_examples=25)
@given(LINES, st.sampled_from(STATUSES), st.booleans(), st.data())
def test_tills_in_any_dialect_give_what_was_really_sold_and_paid(written, status, exported_twice, data):
    """Two tills with voided lines, deals that only the total shows, and weights in grams."""
    header = ["week", "receipt", "sku", "price", "units", "revenue", status[0]]
    tills, units, revenue = {}, Counter(), Counter()
    steady = [(0, day, sku, 1, False, False) for day in range(3) for sku in ("A1", "A2")]
    for receipt, (till, day, sku, count, deal, void) in enumerate(steady + written):
        total = Decimal("1.50" if deal else "2.00") * count
        sold = f"{100 * count} g" if sku == "A2" else str(count)
        row = [date(2026, 3, 2) + timedelta(day), f"R{receipt}", sku, Decimal("2.00"), sold, total, status[1 + void]]
        tills.setdefault(f"sales/till{till}.csv", []).append(row)
        units[sku] += count * (not void)
        revenue[sku] += float(total) * (not void)
    if exported_twice:
        tills["sales/again.csv"] = tills["sales/till0.csv"]
    files = {name: data.draw(saved(header, rows)) for name, rows in tills.items()}
    with tempfile.TemporaryDirectory() as folder:
        shop = Shop(Path(folder)).write(FILES | files | {"products.csv": "sku,sold_by\nA1,\nA2,100 g\n"})
        found = shop.sold("sku", "units", "price")[0]
    assert found == [(sku, units[sku], pytest.approx(revenue[sku] / units[sku])) for sku in ("A1", "A2")]


@settings(seeded, max_examples=20)
@given(st.lists(st.integers(49, 1900), min_size=2, max_size=2), st.sampled_from(["0", "0.01", "9999"]), st.data())
def test_placeholders_and_second_prices_in_any_dialect_are_never_believed(cents, placeholder, data):
    first, second = (Decimal(each).scaleb(-2) for each in cents)
    step, filler = Decimal("0.10"), Decimal(placeholder)
    tables = {
        "baseline.csv": (["region", "sku", "price"], [["North", "A1", first], ["North", "A2", second]]),
        "costs.csv": (["sku", "unit_cost"], [["A1", first - step], ["A2", filler]]),
        "competitor.csv": (["sku", "price", "Deli"], [["A1", first, filler], ["A2", second, second + step]]),
        "decisions.csv": (["sku", "price", "new_price"], [["A1", first, first + step]]),
    }
    with tempfile.TemporaryDirectory() as folder:
        files = {name: data.draw(saved(*table)) for name, table in tables.items()}
        region = Shop(Path(folder)).write(FILES | files).week().region("North")
    assert region.shelf["unit_cost"].to_pylist() == [float(first - step), None]
    assert region.shelf["competitor_price"].to_pylist() == [None, cents[1] + 10]
    assert region.decisions["price"].to_pylist() == [cents[0] + 10]


HEADER = [*SALES_HEADER.strip().split(","), "unit_cost", "size", "vat_rate", "last_changed", "elasticity", "base_units"]
ROW = ["2026-W01", "North", "A1", 1.99, 5, 1.0, "500 g", 0.19, "2026-01-05", -2, 10]
TEXT = "\n".join(",".join(map(str, row)) for row in (HEADER, ROW)).encode()
SOUND = [TEXT, gzip.compress(TEXT, mtime=0), parquet(**{name: [cell] for name, cell in zip(HEADER, ROW, strict=True)})]
BOOK = workbook([HEADER, ROW])
TABLES = ["priceopt.toml", "products.csv", "baseline.csv", "costs.csv", "sales/a.csv", "demand/North/elasticities.csv"]


@st.composite
def harmed(draw, data):
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        patch = draw(st.binary(max_size=4) | st.text('019,;."\n\r-%e<> ', max_size=4).map(str.encode))
        data = data[:start] + patch + data[start + draw(st.sampled_from([0, len(patch), 30])) :]
    return data


@st.composite
def harmed_inside(draw):
    """A sound archive around damaged XML, which no checksum gives away."""
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(BOOK)) as source, zipfile.ZipFile(packed, "w") as target:
        victim = draw(st.sampled_from([name for name in source.namelist() if name.startswith("xl/")]))
        for name in source.namelist():
            target.writestr(name, draw(harmed(source.read(name))) if name == victim else source.read(name))
    return packed.getvalue()


@st.composite
def odd_cells(draw):
    odd = st.text(max_size=6) | st.text("0129.,-+e%Ww/ ", max_size=12)
    cells = {name: [draw(st.just(str(sound)) | odd) for _ in range(2)] for name, sound in zip(HEADER, ROW, strict=True)}
    return parquet(**cells)


@settings(seeded, max_examples=200)
@given(
    st.sampled_from(TABLES),
    st.binary() | st.sampled_from([*SOUND, BOOK]).flatmap(harmed) | harmed_inside() | odd_cells(),
)
def test_any_bytes_give_a_table_or_an_input_error(table, data):
    with tempfile.TemporaryDirectory() as folder:
        report = Shop(Path(folder)).write(FILES | {table: data}).check()
    assert any(table in line for line in [*report.readings, *map(str, report.notices)])
