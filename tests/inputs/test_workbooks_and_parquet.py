from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest

from tests.inputs.roots import kinds, parquet, refusal, workbook

HEADER = ["region", "sku", "price"]


def test_a_table_anywhere_on_a_sheet_with_numbers_and_text_mixed(shop):
    rows = [["Prices"], [], [None, *HEADER, "last_changed", "locked"]]
    rows += [[None, "North", "A1", 19.99, date(2026, 3, 4), True], [None, "North", "A2", "2,49"]]
    shelf = shop.write({"baseline.xlsx": workbook(rows)}).week().region("North").shelf
    assert shelf["price"].to_pylist() == [1999, 249]
    assert shelf["last_changed"].to_pylist() == [date(2026, 3, 4), None]
    assert shelf["locked"].to_pylist() == [True, False]


def test_a_stored_number_is_never_ambiguous(shop):
    shop.write({"costs.xlsx": workbook([["sku", "unit_cost"], ["A1", 1.299], ["A2", "1,50"]])})
    assert shop.shelf("unit_cost") == [1.299, 1.5]


def test_a_cell_shown_as_a_percentage_is_not_an_amount(shop):
    def as_percentage(sheet):
        sheet["D2"].number_format = "0.0%"

    rows = [[*HEADER, "min_change"], ["North", "A1", 1.99, 0.075], ["North", "A2", 2.49, 0.1]]
    shop.write({"baseline.xlsx": workbook(rows, as_percentage)})
    assert (shop.shelf("min_change_share"), shop.shelf("min_change")) == ([0.075, None], [None, 10])


def test_zeros_that_a_cell_format_shows_are_kept(shop):
    def padded(sheet):
        sheet["A2"].number_format = "00000"

    shop.write({"products.xlsx": workbook([["sku", "gtin"], [417, 4006381333931]], padded)})
    assert shop.products().table.select(["sku", "gtin"]).to_pylist() == [{"sku": "00417", "gtin": "4006381333931"}]


@pytest.mark.parametrize("cell", ["#REF!", "=C2*0.9"])
def test_an_error_or_an_uncalculated_formula_is_not_an_empty_cell(shop, cell):
    notice = refusal(
        shop.write({"baseline.xlsx": workbook([[*HEADER, "min_price"], ["North", "A1", 1.99, cell]])}).week
    )
    assert (notice.kind, notice.row, notice.column) == ("not a number", 2, "min_price")


def test_a_merged_cell_holds_for_all_its_rows(shop):
    rows = [HEADER, ["North", "A1", 1.99], [None, "A2", 2.49]]
    shop.write({"baseline.xlsx": workbook(rows, lambda sheet: sheet.merge_cells("A2:A3"))})
    assert shop.shelf("price") == [199, 249]


def test_among_several_sheets_the_columns_or_the_name_decide(shop):
    def with_sheet(name, rows):
        def add(sheet):
            other = sheet.parent.create_sheet(name, 0)
            for row in rows:
                other.append(row)

        return shop.write({"baseline.xlsx": workbook([HEADER, ["North", "A1", 1.99]], add)})

    assert with_sheet("Notes", []).shelf("price") == [199]
    assert with_sheet("Baseline", [HEADER, ["North", "A1", 2.99]]).shelf("price") == [299]
    assert refusal(with_sheet("Last week", [HEADER, ["North", "A1", 2.99]]).week).kind == "two sheets for one table"


@pytest.mark.parametrize(
    "prices",
    [
        pa.array([1.9900000000000002, 19.99]),
        pa.array([1.99, 19.99], pa.float32()),
        pa.array([1.99, 19.99], pa.float32()).cast(pa.float64()),
        pa.array([Decimal("1.990"), Decimal("19.990")], pa.decimal128(9, 3)),
        pa.array([Decimal("1.99"), Decimal("19.99")], pa.decimal32(6, 2)),
        pa.array(["1,99", "19,99"], pa.large_string()),
        pa.array(["1.99", "19.99"], pa.string_view()),
        pa.array([b"1.99", b"19.99"]),
    ],
    ids=lambda prices: str(prices.type),
)
def test_parquet_prices_of_any_type(shop, prices):
    regions = pa.DictionaryArray.from_arrays(pa.array([1, 1], pa.int8()), ["Unused", "North"])
    shop.write({"baseline.parquet": parquet(Region=regions, SKU=["A1", "A2"], price=prices, locked=[None, None])})
    assert shop.shelf("price") == [199, 1999]
    assert shop.week().regions == ("North",)


def test_a_float32_cost_is_the_cost_that_was_typed(shop):
    shop.write({"costs.parquet": parquet(sku=["A1", "A2"], unit_cost=pa.array([1.299, None], pa.float32()))})
    assert shop.shelf("unit_cost") == [1.299, None]


def test_a_nested_column_is_refused(shop):
    assert refusal(shop.write({"costs.parquet": parquet(sku=["A1"], unit_cost=[[1.0]])}).week).column == "unit_cost"


def test_a_table_saved_by_spark_as_a_folder(shop):
    part = parquet(sku=["A1", "A2"], unit_cost=[0.5, 0.6])
    shop.write({"costs.csv": None}).write({"costs.parquet/part-0.snappy.parquet": part, "costs.parquet/_SUCCESS": ""})
    assert shop.shelf("unit_cost") == [0.5, 0.6]


def test_hive_partitions_with_timestamps_in_their_own_zone(shop):
    monday = datetime(2026, 3, 2, tzinfo=ZoneInfo("Europe/Berlin"))
    part = parquet(week=[monday], sku=["A1"], price=[Decimal("1.99")], units=[5], promo=[True])
    files = {f"sales/region={region}/part-0.parquet": part for region in ("North", "Nord%2FOst")}
    shop.write(files | {"sales/_SUCCESS": "", "sales/_temporary/part-1.parquet": "x", "sales/.part-0.parquet.crc": "x"})
    assert shop.sales().regions == ("Nord/Ost", "North")
    assert shop.sold("week", "price", "promo", region="Nord/Ost") == ([("2026-W10", 1.99, 1.0)], set())


def test_folders_may_give_every_key(shop):
    shop.write({"sales/region=North/sku=A1/week=2026-W10/part.csv": "price,units\n2,1\n2,3\n"})
    assert shop.sold("sku", "units")[0] == [("A1", 4)]


def test_the_content_decides_the_format_not_the_extension(shop):
    shop.write({"baseline.csv": workbook([HEADER, ["North", "A1", 2.99]])})
    assert shop.shelf("price") == [299]
    assert "unsupported file" in kinds(shop.write({"baseline.numbers": b"PK"}).check().notices)
