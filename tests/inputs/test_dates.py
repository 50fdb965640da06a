from datetime import date

import pytest

from tests.inputs.roots import SALES_HEADER, refusal


def with_weeks(shop, *weeks, settings=""):
    rows = "".join(f"{week};North;A1;1.99;5\n" for week in weeks)
    return shop.write({"priceopt.toml": settings, "sales/all.csv": "week;region;sku;price;units\n" + rows})


def weeks_read(shop):
    return [week for (week,) in shop.sold("week")[0]]


@pytest.mark.parametrize(
    "written",
    [
        *("2026-W53", "2026w53", "2026-53", "202653", "KW 53/2026", "W53 2026", "2026-W53-4"),
        *("2026-12-28", "2027-01-03", "2026/12/30", "20261230", "2026-12-30T23:30:00-05:00", "46386"),
        *("30.12.2026", "01.01.27", "30/12/2026", "12/30/2026 12:00 AM"),
        *("2026-12-30 10:00:00 CET", "12/30/26 1:05 p.m.", "30.12.2026 09:12 Uhr"),
        *("30 Dec 2026", "December 30th, 2026", "30-Dez-26", "Wed 30 décembre 2026"),
    ],
)
def test_week_53_of_2026_in_its_usual_spellings(shop, written):
    table, _ = with_weeks(shop, written).sales().region("North").read()
    assert table["week"].to_pylist() == [date(2026, 12, 28)]


@pytest.mark.parametrize("written", ["2025-W53", "2026-02-30", "52", "soon", "Dec 2026", ""])
def test_what_is_no_week_is_refused(shop, written):
    notice = refusal(with_weeks(shop, "2026-W01", written).sales)
    assert (notice.kind, notice.row) == ("not a date", 3)


def test_weekly_spacing_settles_the_order_of_day_and_month(shop):
    assert weeks_read(with_weeks(shop, "03/04/2026", "10/04/2026")) == ["2026-W14", "2026-W15"]
    assert weeks_read(with_weeks(shop, "03/04/2026", "03/11/2026")) == ["2026-W10", "2026-W11"]


def test_dates_that_nothing_settles_name_the_setting(shop):
    notice = refusal(with_weeks(shop, "03/04/2026", "04/04/2026").sales)
    assert (notice.kind, notice.value) == ("ambiguous date", "03/04/2026")
    assert 'date_order = "month-first"' in notice.message
    assert weeks_read(with_weeks(shop, "03/04/2026", settings='[reading]\ndate_order = "month-first"')) == ["2026-W10"]


def test_the_order_holds_for_the_whole_column(shop):
    assert weeks_read(with_weeks(shop, "03/04/2026", "25/05/2026")) == ["2026-W14", "2026-W22"]
    assert refusal(with_weeks(shop, "25/05/2026", "26/05/2026", "05/27/2026").sales).row == 4


def test_months_are_not_taken_for_weeks(shop):
    assert refusal(with_weeks(shop, "2025-11", "2025-12", "2026-01").sales).kind == "ambiguous date"


@pytest.mark.parametrize("label", ["2026-{:02}", "2026{:02}", "{:02}/2026"])
@pytest.mark.parametrize("file", ["sales/all.csv", "sales/{}.csv"])
def test_nor_are_the_months_of_one_year_or_of_a_file_each(shop, label, file):
    files = {}
    for month in range(1, 12):
        name = file.format(month)
        files[name] = files.get(name, SALES_HEADER) + f"{label.format(month)},North,A1,1.99,5\n"
    assert "from 2026-01 to 2026-11 seem to be monthly" in refusal(shop.write(files).sales).message


@pytest.mark.parametrize(
    "weeks",
    [
        ("2026-W01", "2026-W02", "2026-W03"),
        ("2025-52", "2026-01", "2026-02", "2026-03"),
        ("2027-01", "2027-02", "2027-03"),
    ],
)
def test_a_year_s_first_weeks_are_weeks_if_they_say_so_or_run_on_or_are_no_past_months(shop, weeks):
    shop.write({f"sales/{week}.csv": f"{SALES_HEADER}{week},North,A1,1.99,5\n" for week in weeks})
    assert len(weeks_read(shop)) == len(weeks)


def test_week_numbers_take_their_year_from_a_column_or_folder(shop):
    shop.write({"sales/year=2025/a.csv": "week,region,sku,price,units\n52,North,A1,1.99,5\n"})
    shop.write({"sales/b.csv": "year,week,region,sku,price,units\n2026,1,North,A1,1.99,5\n"})
    assert weeks_read(shop) == ["2025-W52", "2026-W01"]


def test_last_changed_may_be_empty_but_not_ambiguous(shop):
    baseline = "region,sku,price,last_changed\nNorth,A1,1.99,{}\nNorth,A2,2.49,\n"
    assert shop.write({"baseline.csv": baseline.format("13/04/2026")}).shelf("last_changed") == [
        date(2026, 4, 13),
        None,
    ]
    assert refusal(shop.write({"baseline.csv": baseline.format("03/04/2026")}).week).kind == "ambiguous date"
