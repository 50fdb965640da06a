import json
import pickle
import random
import shutil
from collections import Counter
from datetime import date, timedelta

import pytest

from priceopt.errors import StorageError
from priceopt.inputs import SALES
from priceopt.inputs.sales import stored_copy
from priceopt.weeks import Week
from tests.inputs.roots import SALES_HEADER, parquet, refusal


def sales(*rows):
    """Rows of A1 in North, each given as "week,price,units"."""
    return SALES_HEADER + "".join(f"{row.replace(',', ',North,A1,', 1)}\n" for row in rows)


def sold(shop, **files):
    return shop.write({f"sales/{name}.csv": text for name, text in files.items()}).sold("week", "price", "units")


def test_a_region_has_the_promised_schema(shop):
    shop.write({"sales/a.csv": "week,region,sku,price,units,promo\n2026-03-04,North,A2,1.995,2.5,yes\n"})
    table, _ = pickle.loads(pickle.dumps(shop.sales())).region("North").read()
    assert table.schema == SALES
    (row,) = table.to_pylist()
    assert list(row.values()) == [date(2026, 3, 2), "", "A2", 1.995, 2.5, 1, None, None]


def costed(shop, *rows):
    return shop.write({"sales/a.csv": sales(*rows).replace("units", "units,unit_cost")}).sold("week", "unit_cost")


def test_costs_are_averaged_over_the_units_that_have_one_and_placeholders_are_none(shop):
    week = ["2026-03-02,2,1,1.0", "2026-03-03,2,3,1.5", "2026-03-04,2,9,0.00"]
    rest = [f"2026-W{11 + number},2,5,{cost}" for number, cost in enumerate(["", "0.01", "9999", "n/a", "-1"])]
    found, warnings = costed(shop, *week, *rest)
    assert ([cost for _, cost in found], warnings) == ([1.375, *[None] * 5], set())


@pytest.mark.parametrize("units", [(40, 55, 31), (1, 1, 1, 2, 1, 3), (0.25, 0.4, 0.9)])
def test_the_cost_of_a_whole_row_is_not_that_of_a_unit(shop, units):
    found, warnings = costed(shop, *(f"2026-W{10 + at},2,{sold},{1.3 * sold:.2f}" for at, sold in enumerate(units)))
    assert ({cost for _, cost in found}, warnings) == ({None}, {"costs not used"})
    found, warnings = costed(shop, *(f"2026-W{10 + at},2,{sold},1.30" for at, sold in enumerate(units)))
    assert ({cost for _, cost in found}, warnings) == ({1.3}, set())


def test_days_add_up_to_their_week_at_the_average_price_paid(shop):
    assert sold(shop, a=sales("2026-03-02,2,1", "2026-03-08,1,3")) == ([("2026-W10", 1.25, 4)], set())


def test_a_regular_price_is_kept_where_a_file_gives_one(shop):
    rows = ["2026-03-02,1.5,1,2", "2026-03-03,1.5,3,3", "2026-03-09,2,1,", "2026-03-16,2,1,0", "2026-03-17,2,1,2.5"]
    files = {"sales/a.csv": sales(*rows).replace("units", "units,regular_price"), "sales/b.csv": sales("2026-W13,2,1")}
    assert shop.write(files).sold("week", "regular_price") == (
        [("2026-W10", 2.75), ("2026-W11", None), ("2026-W12", 2.5), ("2026-W13", None)],
        set(),
    )


def test_daily_files_add_up_also_across_the_end_of_a_week(shop):
    found = sold(
        shop, a=sales("2026-03-07,2,1"), b=sales("2026-03-08,2,2", "2026-03-09,2,4"), c=sales("2026-03-10,2,8")
    )
    assert found == ([("2026-W10", 2, 3), ("2026-W11", 2, 12)], set())


@pytest.mark.parametrize(
    "second",
    [
        sales("2026-W10,2,7"),
        sales("2026-03-05,2,7"),
        sales("2026-02-26,2,5", "2026-03-05,2,7"),
        sales("2026-03-02,2,3", "2026-03-03,2,4"),
    ],
)
def test_a_week_in_two_files_counts_once_however_it_is_dated(shop, second):
    found = sold(shop, a=sales("2026-W09,2,5", "2026-W10,2,7"), b=second)
    assert found == ([("2026-W09", 2, 5), ("2026-W10", 2, 7)], {"overlapping sales"})


def test_overlapping_days_count_once(shop):
    found = sold(shop, a=sales("2026-03-02,2,1", "2026-03-03,2,2"), b=sales("2026-03-03,2,2", "2026-03-04,2,4"))
    assert found == ([("2026-W10", 2, 7)], {"overlapping sales"})


@pytest.mark.parametrize(("earlier", "later"), [("export9", "export10"), ("sales", "sales-fixed")])
def test_the_later_file_restates_a_week_and_both_are_named(shop, earlier, later):
    files = {earlier: sales("2026-03-02,2,7", "2026-03-09,2,1"), later: sales("2026-03-02,2,9")}
    assert sold(shop, **files)[0] == [("2026-W10", 2, 9), ("2026-W11", 2, 1)]
    (notice,) = shop.sales().region("North").read()[1]
    assert (notice.kind, notice.file) == ("restated sales", f"inputs/sales/{earlier}.csv")
    assert f"{later}.csv" in notice.message


def test_a_regions_total_is_not_added_to_its_stores(shop):
    by_store = "week,region,store,sku,price,units\n2026-W10,North,{},A1,2,3\n2026-W10,North,2,A1,2,4\n"
    found = sold(shop, a=by_store.format("001"), b=by_store.format("1"), c=sales("2026-W10,2,7"))
    assert found == ([("2026-W10", 2, 3), ("2026-W10", 2, 4)], {"overlapping sales"})


def test_rows_pasted_twice_count_once_but_single_sales_all_count(shop):
    assert sold(shop, a=sales("2026-W10,2,7", "2026-W10,2,7")) == ([("2026-W10", 2, 7)], {"repeated sales"})
    assert sold(shop, a=sales("2026-W10,2,1", "2026-W10,2,1", "2026-W10,2,3"))[0] == [("2026-W10", 2, 5)]


def test_returns_are_netted_and_counted(shop):
    found = sold(shop, a=sales("2026-W10,2,7", "2026-W10,2,-2", "2026-W11,2,-1", "2026-W12,2,0"))
    assert found == ([("2026-W10", 2, 5), ("2026-W12", 2, 0)], {"returns in sales"})
    assert "2 rows" in shop.sales().region("North").read()[1][0].message


def test_a_price_of_zero_is_left_out_and_counted(shop):
    assert sold(shop, a=sales("2026-W10,2,7", "2026-W11,0,3", "2026-W12,,0"))[0] == [("2026-W10", 2, 7)]
    (notice,) = shop.sales().notices
    assert (notice.row, notice.column) == (3, "price")
    assert "left out: 2" in notice.message


def test_the_price_column_settles_the_thousands_of_the_units(shop):
    assert sold(shop, a=sales('2026-W10,1.99,"1,200"'))[0] == [("2026-W10", 1.99, 1200)]
    assert sold(shop, a=sales('2026-W10,"1,99",1.200'))[0] == [("2026-W10", 1.99, 1200)]


def test_unlisted_skus_totals_and_other_files_are_left_out_and_reported(shop):
    shop.write({"sales/notes.txt": "Exported weekly.", "sales/plan.pdf": "%PDF"})
    found = sold(shop, a=sales("2026-W10,2,7") + "2026-W10,North,Gone,2,1\nTotal,,,4,8\n")
    assert found == ([("2026-W10", 2, 7)], {"unknown SKU", "skipped row", "file not read"})


def test_no_sales_or_none_for_a_region(shop):
    assert refusal(shop.sales).kind == "no sales"
    shop.write({"sales/a.csv": sales("2026-W10,2,7")})
    assert "did you mean 'North'" in refusal(shop.sales().region, "Nort").message


@pytest.mark.parametrize("seed", range(4))
def test_any_split_into_overlapping_files_and_batches_gives_the_plain_sums(shop, monkeypatch, seed):
    monkeypatch.setattr(stored_copy, "BATCH_ROWS", 25)
    draw = random.Random(seed)
    days = [date(2026, 3, 2) + timedelta(day) for day in range(20)]
    keys = [
        (day, region, store, sku)
        for day in days
        for region in ("North", "South")
        for store in "XY"
        for sku in ("A1", "A2")
    ]
    rows = [(*key, 1.99, draw.randrange(9)) for key in keys]
    expected = Counter()
    for day, region, store, sku, _, units in rows:
        expected[str(Week.of(day)), store, sku] += units * (region == "North")
    draw.shuffle(rows)
    names = ["week", "region", "store", "sku", "price", "units"]
    text = "\n".join(",".join(f'"{cell}"' for cell in row) for row in [names, *rows[:100]])
    columns = dict(zip(names, map(list, zip(*rows[60:], strict=True)), strict=True))
    shop.write({"sales/a.csv": text, "sales/deep/b.parquet": parquet(**columns)})
    assert shop.sold("week", "store", "sku", "units")[0] == sorted((*key, units) for key, units in expected.items())


def test_a_columns_format_and_row_numbers_hold_across_batches(shop, monkeypatch):
    monkeypatch.setattr(stored_copy, "BATCH_ROWS", 2)
    rows = [f'2026-W{week:02d},"1,99",1' for week in range(1, 10)] + ["2026-W10,1.99,1"] * 9
    notices = shop.write({"sales/a.csv": sales(*rows)}).check().notices
    assert [notice.row for notice in notices if notice.kind == "not a number"] == list(range(11, 20))


class TestStoredCopy:
    @pytest.fixture(autouse=True)
    def history(self, shop):
        shop.write({"sales/a.csv": sales("2026-W10,2,7", "2026-W11,0,1")})

    def test_a_rerun_parses_nothing_even_with_a_new_product(self, shop, monkeypatch):
        first = shop.sold("units")
        shop.write({"products.csv": "sku\nA0\nA1\n"})
        monkeypatch.setattr(stored_copy, "read_sheets", None)
        assert shop.sold("units") == first == ([(7,)], {"sales left out"})

    def test_the_key_follows_the_rows_and_not_the_rules(self, shop):
        key = shop.sales().key
        assert shop.write({"priceopt.toml": "[rules]\nmax_changes = 1"}).sales(store=False).key == key
        assert shop.write({"priceopt.toml": '[reading]\ndecimal = ","'}).sales().key != key
        assert shop.write({"priceopt.toml": "", "sales/a.csv": sales("2026-W10,2,8")}).sales().key != key

    @pytest.mark.parametrize(
        "harm",
        [
            lambda folder: shutil.rmtree(folder),
            lambda folder: next(folder.rglob("*.parquet")).unlink(),
            lambda folder: next(folder.rglob("*.parquet")).write_bytes(b"PAR1"),
            lambda folder: next(folder.rglob("index.json")).write_text(json.dumps({"format": 2})),
        ],
    )
    def test_it_is_made_again_when_harmed(self, shop, harm):
        first = shop.sold("units")
        harm(shop.folder / "models")
        assert shop.sold("units") == first

    def test_a_flipped_bit_is_noticed(self, shop):
        shop.sales()
        file = next((shop.folder / "models").rglob("*.parquet"))
        data = bytearray(file.read_bytes())
        data[data.index(b"\x1c\x40")] ^= 1  # In the 7.0.
        file.write_bytes(data)
        with pytest.raises(StorageError, match="delete models/sales"):
            shop.sold("units")

    def test_rows_stay_in_memory_where_nothing_may_or_can_be_written(self, shop):
        held = shop.sales(store=False).region("North")
        assert not (shop.folder / "models").exists()
        (shop.folder / "models").write_text("in the way")
        assert shop.sales().region("North").read() == held.read()
        assert held.read()[0]["units"].to_pylist() == [7]
