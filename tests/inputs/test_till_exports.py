"""Sales as tills give them, and their reconciliation with the week's other tables."""

from datetime import date, timedelta

import pytest

from priceopt.inputs.sales import stored_copy
from priceopt.weeks import Week
from tests.inputs.roots import SALES_HEADER, WEEK, kinds, parquet, refusal, workbook

SHELF = {"B1": 1.19, "B2": 2.38, "B3": 4.76, "B4": 5.95}
TWO_REGIONS = {
    "baseline.csv": "region,sku,price\nNorth,A1,1.99\nSouth,A1,1.99\n",
    "costs.csv": "sku,unit_cost\nA1,1\n",
    "stores.csv": "store,region\n007,North\nS2,South\n",
}


def lines(*rows):
    return "\n".join(map(str, rows)) + "\n"


def scans(receipts, price=2):
    return lines("week,receipt,sku,price,units", *(f"2026-03-02,{receipt},A1,{price},1" for receipt in receipts))


def only(shop, kind):
    (notice,) = [notice for notice in shop.check().notices if notice.kind == kind]
    return notice


class TestSingleSales:
    @pytest.mark.parametrize(
        ("name", "data"),
        [
            ("a.csv", scans([1, 2, 3, 3])),
            ("a.csv", scans([1, 2, 3]) + "\n \n2026-03-02,4,A1,2,1\n"),
            ("a.csv", lines("week,sku,price,units", *(f"2026-03-02 10:0{minute},A1,2,1" for minute in range(4)))),
            (
                "a.xlsx",
                workbook([["week", "till", "sku", "price", "units"], *(["2026-W10", n, "A1", 2, 1] for n in range(4))]),
            ),
            (
                "a.parquet",
                parquet(week=["2026-W10"] * 4, id=[1, 2, 3, 4], sku=["A1"] * 4, price=[2] * 4, units=[1] * 4),
            ),
        ],
        ids=["receipts", "ragged", "times", "workbook", "parquet"],
    )
    def test_rows_that_differ_in_any_column_all_count(self, shop, name, data):
        assert shop.write({f"sales/{name}": data}).sold("units") == ([(4,)], set())

    def test_also_where_their_store_is_spelt_in_two_ways(self, shop):
        rows = ("2026-W10,1,Docks,A1,2,1", "2026-W10,2,DOCKS ,A1,2,1")
        assert shop.write({"sales/a.csv": lines("week,till,store,sku,price,units", *rows)}).sold("units")[0] == [(2,)]

    def test_also_across_batches(self, shop, monkeypatch):
        monkeypatch.setattr(stored_copy, "BATCH_ROWS", 3)
        assert shop.write({"sales/a.csv": scans(range(40))}).sold("units") == ([(40,)], set())

    def test_times_of_day_by_the_thousand(self, shop):
        times = (f"02.03.2026 {8 + n // 3600}:{n // 60 % 60:02}:{n % 60:02},A1,2,1" for n in range(4000))
        shop.write({"sales/a.csv": lines("week,sku,price,units", *times)})
        assert shop.sold("week", "units") == ([("2026-W10", 4000)], set())

    def test_scans_with_nothing_to_tell_them_apart(self, shop):
        rows = [f"2026-W{week},A1,2,1" for week, count in ((10, 5), (11, 2), (12, 3)) for _ in range(count)]
        assert shop.write({"sales/a.csv": lines("week,sku,price,units", *rows)}).sold("units")[0] == [(2,), (3,), (5,)]

    def test_receipts_pasted_twice_count_once(self, shop):
        assert shop.write({"sales/a.csv": scans([1, 2, 3] * 2)}).sold("units") == ([(3,)], {"repeated sales"})

    @pytest.mark.parametrize(("second", "units"), [([4, 5], 5), ([1, 2, 3, 4], 4), ([7, 8, 9], 6)])
    def test_another_till_adds_and_another_export_replaces(self, shop, second, units):
        found, warnings = shop.write({"sales/a.csv": scans([1, 2, 3]), "sales/b.csv": scans(second)}).sold("units")
        assert (found, bool(warnings)) == ([(units,)], True)


class TestRevenue:
    ROWS = ("2026-W10;A1;255;889,95", "2026-W11;A1;0;0", "2026-W12;A1;1.200;2.400,00", "2026-W12;A1;-1;-2,00")

    def test_it_stands_in_for_the_price(self, shop):
        shop.write({"sales/a.csv": lines("week;sku;units;revenue", *self.ROWS)})
        assert shop.sold("price", "units") == ([(2, 1199), (3.49, 255)], {"returns in sales"})

    def test_under_a_tills_name_with_a_warning_until_that_is_confirmed(self, shop):
        shop.write({"sales/a.csv": lines("week;sku;units;Umsatz", self.ROWS[0])})
        assert shop.sold("price") == ([(3.49,)], {"guessed column"})
        assert shop.write({"priceopt.toml": '[columns]\nrevenue = "Umsatz"'}).sold("price") == ([(3.49,)], set())


class TestRegions:
    SALES = lines("week,store,sku,price,units", "2026-W51,7,A1,2,5", "2026-W51,s2,A1,2,8", "2026-W51,Web,A1,2,1")

    def test_a_store_gives_its_region_also_after_it_moves(self, shop):
        shop.write(TWO_REGIONS | {"sales/a.csv": self.SALES})
        assert shop.sold("store", "units") == ([("007", 5)], {"unknown store"})
        key = shop.sales().key
        shop.write({"stores.csv": "store,region\n007,North\nS2,North\nWeb,South\n"})
        assert shop.sold("units") == ([(5,), (8,)], set())
        assert shop.sales().key != key

    def test_several_regions_need_the_stores_listed(self, shop):
        shop.write(TWO_REGIONS | {"sales/a.csv": self.SALES, "stores.csv": None})
        assert "inputs/stores.csv" in refusal(shop.sales).message

    @pytest.mark.parametrize("baseline", ["sku,price\nA1,2\n", "region,sku,price\n,A1,2\n"])
    def test_a_single_shop_needs_none(self, shop, baseline):
        shop.write({"baseline.csv": baseline, "sales/a.csv": self.SALES})
        assert (shop.week().regions, shop.sales().regions, shop.check().notices) == (("Main",), ("Main",), ())
        assert shop.write({"demand/Shop/elasticities.csv": "sku"}).week().regions == ("Shop",)
        assert refusal(shop.write({"stores.csv": TWO_REGIONS["stores.csv"]}).week).kind == "missing column"

    def test_regions_under_another_header_are_not_one_shop(self, shop):
        assert (
            'region = "Preiszone"'
            in refusal(shop.write({"baseline.csv": "Preiszone,sku,price\n1,A1,2\n"}).week).message
        )

    @pytest.mark.parametrize(
        ("written", "kind", "units"), [("North.", "other spelling", 13), ("Nord", "unknown region", 5)]
    )
    def test_one_that_the_baseline_lacks_is_reported_with_its_rows(self, shop, written, kind, units):
        rows = ("2026-W51,North,S1,A1,2,5", f"2026-W51,{written},S2,A1,2,8")
        notice = only(shop.write({"sales/a.csv": lines("week,region,store,sku,price,units", *rows)}), kind)
        assert (notice.value, "1 rows of store 'S2'" in notice.message) == (written, True)
        assert sum(shop.sales(regions=["North"]).region("North").read()[0]["units"].to_pylist()) == units


class TestDates:
    @staticmethod
    def dated(days):
        return SALES_HEADER + lines(*(f"{day},North,A1,2,5" for day in days))

    @pytest.mark.parametrize(
        "days",
        [
            [f"2026-{month:02}-01" for month in range(1, 4)],
            [f"2026-W{week:02}" for week in (1, 5, 9, 14, 18)],
            [date(2026, 1, 5) + timedelta(14 * step) for step in range(9)],
            [*(f"2025-{month:02}-28" for month in range(1, 8)), *(f"2026-W{week}" for week in range(10, 50))],
        ],
    )
    def test_longer_periods_are_refused(self, shop, days):
        assert refusal(shop.write({"sales/a.csv": self.dated(days)}).sales).kind == "periods longer than a week"

    def test_also_with_a_file_for_each_month(self, shop):
        shop.write({f"sales/{month}.csv": self.dated([f"2026-0{month}-01"]) for month in range(1, 5)})
        assert "a month apart" in refusal(shop.sales).message

    def test_corrections_of_every_other_week_are_no_longer_periods(self, shop):
        files = {"sales/a.csv": range(10, 16), "sales/b.csv": (10, 12, 14)}
        shop.write({name: self.dated(f"2026-W{week}" for week in weeks) for name, weeks in files.items()})
        assert len(shop.sold()[0]) == 6

    def test_a_slow_seller_has_no_longer_periods(self, shop):
        assert (
            len(shop.write({"sales/a.csv": self.dated(f"2026-W{n}" for n in (10, 12, 14, 15, 19, 23))}).sold()[0]) == 6
        )

    @pytest.mark.parametrize("ahead", [5, 1900])
    def test_a_row_in_the_future_does_not_become_the_end_of_the_history(self, shop, ahead):
        now = Week.of(date.today())
        shop.write({"sales/a.csv": self.dated([now + -3, now + -2, now + -1, now + ahead])})
        assert shop.sales().weeks == (now + -3, now + -1)
        assert shop.sold("units") == ([(5,)] * 3, {"sales in the future"})

    def test_old_sales_and_those_after_the_week_are_said_so(self, shop):
        shop.write({"sales/a.csv": self.dated([WEEK + -21, WEEK + -20])})
        assert "20 weeks before" in only(shop, "old sales").message
        last = max(WEEK, Week.of(date.today())) + 3
        weeks = [WEEK + step for step in range(-2, (last.monday - WEEK.monday).days // 7 + 1)]
        assert kinds(shop.write({"sales/a.csv": self.dated(weeks)}).check().notices) == {"sales in the future"}


class TestReconciliation:
    @pytest.fixture
    def shop(self, shop):
        products = (f"{sku},19%,0.25,4{n}11" for n, sku in enumerate(SHELF))
        return shop.write(
            {
                "products.csv": lines("sku,vat_rate,deposit,plu", *products),
                "baseline.csv": lines("region,sku,price", *(f"North,{sku},{price}" for sku, price in SHELF.items())),
                "costs.csv": lines("sku,unit_cost", *(f"{sku},0.5" for sku in SHELF)),
            }
        )

    def sell(self, shop, paid):
        rows = (f"2026-W{week},North,{sku},{paid(price):.2f},30" for week in (50, 51) for sku, price in SHELF.items())
        return shop.write({"sales/a.csv": SALES_HEADER + lines(*rows)})

    @pytest.mark.parametrize(
        ("paid", "cause"),
        [
            (lambda price: price * 100, "minor unit"),
            (lambda price: price * 30, "each row's total"),
            (lambda price: price / 1.19, "they seem to be net of VAT"),
            (lambda price: price * 1.19, "the baseline's prices seem to be net"),
            (lambda price: price + 0.25, "deposit"),
            (lambda price: price * 7.5, "currency"),
        ],
    )
    def test_another_level_of_prices_is_given_its_cause(self, shop, paid, cause):
        assert cause in only(self.sell(shop, paid), "level of prices").message

    @pytest.mark.parametrize("factor", [1, 0.93, 1.05])
    def test_prices_that_have_only_moved_are_not(self, shop, factor):
        assert self.sell(shop, lambda price: price * factor).check().notices == ()

    def test_stores(self, shop):
        rows = (f"2026-W51,North,{store},B1,1.19,5" for store in ("01", "Old"))
        shop.write(
            {
                "stores.csv": "store,region\n1,North\nNew,North\n",
                "sales/a.csv": lines("week,region,store,sku,price,units", *rows),
            }
        )
        old, new = (notice.message for notice in shop.check().notices)
        assert ("'Old' has sales" in old, "'New' has no sales" in new) == (True, True)

    def test_sales_by_another_code(self, shop):
        shop.write({"sales/a.csv": SALES_HEADER + lines("2026-W51,North,4011,1.19,5", "2026-W51,North,B2,2.38,5")})
        assert any("in its plu column" in notice.message for notice in shop.check().notices)


def daily(days, first=date(2026, 3, 2)):
    """A shop that is closed on Sundays."""
    dates = [first + timedelta(day) for day in range(days) if day % 7 != 6]
    return SALES_HEADER + lines(*(f"{day},North,A1,1.99,10" for day in dates))


def test_a_week_that_is_not_over_is_left_out(shop):
    assert shop.write({"sales/a.csv": daily(35 + 4)}).sold("units") == ([(60,)] * 5, {"unfinished week"})
    assert str(shop.sales().weeks[1]) == "2026-W14"
    assert shop.write({"sales/a.csv": daily(35 + 6)}).sold("units") == ([(60,)] * 6, set())


def test_a_weeks_total_after_daily_sales_is_not_unfinished(shop):
    for week in ("2026-W15", "2026-04-06"):
        shop.write({"sales/a.csv": daily(35), "sales/b.csv": f"{SALES_HEADER}{week},North,A1,1.99,60\n"})
        assert shop.sold("units") == ([(60,)] * 6, set())


def test_equal_totals_that_differ_only_in_a_row_number_are_reported(shop):
    rows = ["0,2026-W10,A1,2,340", "1,2026-W11,A1,2,310", "2,2026-W11,A1,2,310"]
    shop.write({"sales/a.csv": lines("index,week,sku,price,units", *rows)})
    assert shop.sold("units") == ([(340,), (620,)], {"repeated sales"})


def test_a_tills_own_headers_are_reported_once_with_the_settings_that_name_them(shop):
    export = lines("Datum;Bon;Artikelnr;Menge;Betrag", "02.03.2026;1;A1;2;3,98")
    notices = shop.write({f"sales/{number}.csv": export for number in range(9)}).check().notices
    assert [notice.column for notice in notices] == ["week", "sku", "price", "units"]
    assert all(notice.message.endswith("(also in 8 more files)") for notice in notices)
    assert 'revenue = "Betrag"' in notices[2].message


def test_revenue_with_vat_is_preferred_to_revenue_without(shop):
    shop.write({"sales/a.csv": lines("week,sku,units,Nettoumsatz,Bruttoumsatz", "2026-W10,A1,10,20.00,23.80")})
    assert shop.sold("price")[0] == [(2.38,)]


def test_a_few_receipt_lines_without_a_sku_are_left_out_and_many_are_refused(shop):
    def lines(unlisted):
        skus = [""] * unlisted + ["A1"] * 20
        rows = "".join(f"2026-12-14,{receipt},{sku},1,1.99\n" for receipt, sku in enumerate(skus))
        return shop.write({"sales/till.csv": "week,receipt,sku,units,revenue\n" + rows})

    assert lines(2).sold("sku", "units") == ([("A1", 20)], {"sales left out"})
    assert "missing value" in kinds(lines(3).check().notices)


@pytest.mark.parametrize("stores", ["store,region\n001,North\nHigh St,North\n", None])
def test_a_store_has_one_spelling_in_all_tables(shop, stores):
    sales = lines("week,store,sku,price,units", "2026-W50,1,A1,2,5", "2026-W51,01,A1,2,5", "2026-W51,High St,A1,2,9")
    controls = f"store,from_week,to_week\n{'1' if stores else '001'},{WEEK},\n"
    shop.write({"stores.csv": stores, "control_stores.csv": controls, "sales/a.csv": sales})
    assert shop.week().control_stores.during(WEEK) == {"001"}
    assert set(shop.sold("store")[0]) == {("001",), ("High St",)}


def test_a_second_export_of_a_till_is_no_other_till_in_any_notation_of_time(shop):
    first = lines("week,sku,price,units", "2026-03-02 14:05:31,A1,2,1", "2026-03-03 09:10:02,A1,2,1")
    again = lines("week,sku,price,units", "2 Mar 2026 2:05 PM,A1,2,1", "3 Mar 2026 9:10 AM,A1,2,1")
    other = lines("week,sku,price,units", "2026-03-02 11:00,A1,2,1", "2026-03-03 12:30,A1,2,1")
    assert shop.write({"sales/a.csv": first, "sales/b.csv": again, "sales/c.csv": other}).sold("units")[0] == [(4,)]
