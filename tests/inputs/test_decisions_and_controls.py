"""The tables in which people overrule the plan: decided prices, and a pilot's control stores."""

import pytest

from priceopt.inputs import read_control_stores, read_decisions
from priceopt.settings import Settings
from tests.inputs.roots import WEEK, kinds, refusal, workbook

REGIONS = "region,sku,price\nNorth,A1,1.99\nNorth,A2,2.49\nSouth,A1,2.10\n"
SHELVES = {"South": ["A1"], "North": ["A2", "A1"]}


def rows(table):
    return [tuple(row.values()) for row in table.select(table.column_names[:5]).to_pylist()]


def test_a_decision_holds_wherever_the_product_is_stocked_unless_the_region_has_its_own(shop):
    decisions = "sku,price,region,note\nA1,1.79,,Leaflet\nA1,,South,\nA2,2.59,,\n"
    week = shop.write({"baseline.csv": REGIONS, "decisions.csv": decisions}).week()
    assert rows(week.region("North").decisions) == [("North", "A1", 179, "Leaflet", 2), ("North", "A2", 259, None, 4)]
    assert rows(week.region("South").decisions) == [("South", "A1", None, None, 3)]
    assert (week.decisions.file in week.checksums, week.notices) == (True, ())
    assert read_decisions(decisions, Settings(), SHELVES).table == week.decisions.table


@pytest.mark.parametrize(
    "data",
    [
        "SKU\tPrice\r\nA2\t2,59\r\nA1\t",
        "\nsku;price\na2;2,59 €\nA1;\n",
        workbook([["sku", "price"], ["A2", 2.59], ["A1"]]),
    ],
)
def test_decisions_may_be_pasted_or_come_as_any_file(data):
    table = read_decisions(data, Settings(), SHELVES).of_region("North")
    assert rows(table.select(["sku", "price"])) == [("A1", None), ("A2", 259)]


def test_a_last_row_that_keeps_a_price_is_no_footer():
    table = read_decisions("sku,price\nTea,1.99\nWhole milk,\n", Settings(), {"Main": ["Tea", "Whole milk"]}).table
    assert rows(table.select(["sku", "price"])) == [("Tea", 199), ("Whole milk", None)]


def test_the_reports_own_file_is_read_under_any_settings():
    settings = Settings(currency="KWD", reading={"decimal": ",", "encoding": "cp1251"}, columns={"price": "VK"})
    saved = "\ufeffregion,sku,price,note\n'=N,'-1,1.250,'+é\n'=N,B,Plan,\n"
    table = read_decisions(saved, settings, {"=N": ["-1", "B"]}).table
    assert rows(table) == [("=N", "-1", 1250, "+é", 2), ("=N", "B", None, None, 3)]
    assert table["withdrawn"].to_pylist() == [False, True]


def test_a_table_without_decisions_decides_nothing():
    assert len(read_decisions("sku,price\n", Settings(), SHELVES).table) == 0


@pytest.mark.parametrize(
    ("row", "kind"),
    [
        ("A9,1.99,", "unknown SKU"),
        ("A1,1.99,Nort", "unknown region"),
        ("A2,1.99,South", "not on the shelf"),
        ("A1,0,", "non-positive price"),
        ("A1,1.995,", "fractional price"),
        ("A1,cheaper,", "not a number"),
        ("A1,1.99,\nA1,,", "conflicting rows"),
    ],
)
def test_a_decision_that_cannot_be_carried_out_is_refused(row, kind):
    notice = refusal(read_decisions, f"sku,price,region\n{row}\n", Settings(), SHELVES, "mine.csv")
    assert (notice.kind, notice.file) == (kind, "mine.csv")


def test_control_stores_are_spelt_as_the_stores_are(shop):
    periods = "store,from_week,to_week\nhigh st,2026-W50,2026-12-23\nDocks,2027-W01,2027-W08\nGone,2026-W01,2026-W02\n"
    shop.write({"stores.csv": "store,region\nHigh St,North\nDocks,North\n", "control_stores.csv": periods})
    week = shop.week()
    assert [week.control_stores.during(WEEK + ahead) for ahead in (-3, 0, 2)] == [set(), {"High St"}, {"Docks"}]
    assert kinds(week.notices) == {"other spelling", "unknown store"}
    assert read_control_stores(shop.root, Settings()).during(WEEK) == {"High St"}


def test_control_stores_are_optional_and_need_whole_periods(shop):
    assert read_control_stores(shop.root, Settings()).periods == ()
    shop.write({"control_stores.csv": "store,from_week,to_week\nDocks,2027-W08,2027-W01\n"})
    assert refusal(read_control_stores, shop.root, Settings()).kind == "bad period"


def test_a_decision_for_another_week_or_run_is_refused(shop):
    def read(week, run):
        table = f"sku,price,week,run\nA2,2.59,,\nA1,1.79,{week},{run}\n"
        return read_decisions(table, Settings(), SHELVES, week=WEEK, runs=["first", "edited"])

    assert len(read("2026-12-23", "edited").table) == 3
    assert [(each.column, each.row) for each in (refusal(read, "2026-W51", ""), refusal(read, WEEK, "x"))] == [
        ("week", 3),
        ("run", 3),
    ]
    assert len(shop.write({"decisions.csv": f"sku,price,week,run\nA1,1.79,{WEEK},any\n"}).week().decisions.table) == 1
    assert refusal(shop.write({"decisions.csv": "sku,price,week\nA1,1.79,2026-W51\n"}).week).kind == "another week"
