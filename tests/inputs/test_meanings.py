"""Files that are well formed and mean something else than they seem to. Where a message advises, it is followed."""

import pytest

from priceopt.inputs import read_decisions
from priceopt.settings import Settings
from tests.inputs.roots import WEEK, kinds, refusal


def lines(*rows):
    return "\n".join(rows) + "\n"


def offers(shop):
    return [tuple(row.values()) for row in shop.week().region("North").competitors.to_pylist()]


def decided(table):
    return read_decisions(table, Settings(), {"North": ["A1", "A2"]}).table["price"].to_pylist()


class TestPlaceholders:
    @pytest.mark.parametrize("cost", ["0", "0.00", "0.01", "0.001", "99.99", "999", "9999", "99999.99", "1000"])
    def test_a_cost_is_missing_and_the_cause_is_named(self, shop, cost):
        shop.write({"costs.csv": f"sku,unit_cost\nA1,1\nA2,{cost}\n"})
        (doubt,) = [notice for notice in shop.week().notices if notice.severity == "doubt"]
        assert (shop.shelf("unit_cost"), doubt.row, "placeholder" in doubt.message) == ([1, None], 3, True)

    def test_the_same_figures_are_costs_beside_prices_that_fit_them(self, shop):
        shop.write({"baseline.csv": "sku,price\nA1,0.05\nA2,1499\n", "costs.csv": "sku,unit_cost\nA1,0.01\nA2,999\n"})
        assert shop.shelf("unit_cost", "Main") == [0.01, 999]

    @pytest.mark.parametrize("cell", ["n/a", "#N/A", "NULL", "-"])
    def test_a_decision_keeps_the_price_only_if_it_is_empty(self, cell):
        assert refusal(decided, f"sku,price\nA1,{cell}\nA2,\n").row == 2


class TestCompetitors:
    @pytest.mark.parametrize(
        ("price", "cause"), [("0.01", "placeholder"), ("9999", "placeholder"), ("249", "cents"), ("14.94", "same pack")]
    )
    def test_a_price_that_cannot_be_is_left_out(self, shop, price, cause):
        shop.write({"competitor.csv": f"sku,price\nA1,1.89\nA2,{price}\n"})
        (notice,) = shop.week().notices
        assert (shop.shelf("competitor_price"), cause in notice.message) == ([189, None], True)

    @pytest.mark.parametrize("own", ["price", "Our price", "Cost", "Note"])
    def test_each_may_have_a_column(self, shop, own):
        first, second = ("", "") if own == "Note" else (1.99, 2.49)
        rows = lines(f"sku,{own},Costco,Deli,Facings", f"A1,{first},1.79,2.19,2", f"A2,{second},sold out,2.69,3")
        assert offers(shop.write({"competitor.csv": rows})) == [
            ("A1", "Costco", 179),
            ("A1", "Deli", 219),
            ("A2", "Deli", 269),
        ]

    @pytest.mark.parametrize("header", ["Competitor price", "Seen at"])
    def test_their_price_may_stand_beside_the_shops_own(self, shop, header):
        shop.write(
            {"competitor.csv": lines(f"sku,competitor,price,{header}", "A1,Deli,1.99,2.19", "A1,Corner,1.99,1.89")}
        )
        assert offers(shop) == [("A1", "Corner", 189), ("A1", "Deli", 219)]

    def test_a_price_that_is_not_todays_is_asked_about(self, shop):
        (notice,) = shop.write({"competitor.csv": "sku,price,Deli\nA1,1.89,2.19\n"}).week().notices
        assert (offers(shop), offers(shop.follow(notice))) == ([("A1", "", 189)], [("A1", "Deli", 219)])

    def test_a_table_without_prices_is_refused(self, shop):
        assert refusal(shop.write({"competitor.csv": "sku,note\nA1,dear\n"}).week).kind == "missing column"


class TestDecisions:
    @pytest.mark.parametrize(
        "table",
        [
            "sku,price,new price\nA1,1.99,2.09\nA2,2.49,\n",
            "SKU;Neuer Preis;Price\nA1;2,09;1,99\nA2;;2,49\n",
            "sku,old price,price,unit cost,competitor price\nA1,1.99,2.09,1.50,2.05\nA2,2.49,,2.00,2.39\n",
            "region,sku,old_price,new_price,effective_date,units_before,profit_after,contribution,rule,reason\n"
            "North,A1,1.99,2.09,2026-12-21,2.1,2.2,1.9,,raised\nNorth,A2,2.49,,2026-12-21,2.5,2.4,2.3,min_margin,\n",
        ],
    )
    def test_the_new_price_is_read(self, table):
        assert decided(table) == [209, None]

    @pytest.mark.parametrize("header", ["price,Proposal", "new_price,My price"])
    def test_two_columns_that_could_be_it_are_refused(self, shop, header):
        notice = refusal(shop.write({"decisions.csv": f"sku,{header}\nA1,1.99,2.09\n"}).week)
        assert shop.follow(notice).week().decisions.table["price"].to_pylist() == [199]

    @pytest.mark.parametrize("header", ["store", "Filiale", "Branch no"])
    def test_one_for_a_single_store_is_refused(self, shop, header):
        notice = refusal(
            shop.write({"decisions.csv": f"{header},sku,price\n102,A1,1.79\n,A2,2.39\nall,A2,2.39\n"}).week
        )
        assert (notice.row, "per region" in notice.message) == (2, True)
        assert len(shop.follow(notice).week().decisions.table) == 2

    def test_one_that_was_turned_down_is_not_carried_out(self):
        assert decided("sku,price,approved\nA1,1.79,no\nA2,2.39,yes\n") == [239]


class TestScales:
    @pytest.mark.parametrize("written", ["80", "0.8%"])
    def test_a_ratio_is_compared_with_todays(self, shop, written):
        notice = refusal(shop.write({"gaps.csv": f"sku,other_sku,max_ratio\nA1,A2,{written}\n"}).week)
        assert "write 80% or 0.8" in notice.message

    @pytest.mark.parametrize(("header", "written", "ratio"), [("max_ratio (%)", "80", 0.8), ("max_ratio", "2", 2)])
    def test_one_that_fits_is_read(self, shop, header, written, ratio):
        shop.write({"gaps.csv": f"sku,other_sku,{header}\nA1,A2,{written}\n"})
        assert shop.week().region("North").gaps["max_ratio"].to_pylist() == [ratio]

    def test_a_least_change_without_its_percent_sign_is_doubted(self, shop):
        shop.write({"baseline.csv": "sku,price,min_change\nA1,1.99,5\nA2,2.49,5%\n"})
        assert [(notice.severity, notice.row) for notice in shop.week().notices] == [("doubt", 2)]

    def test_a_header_in_cents_is_read_as_that_once_it_is_named(self, shop):
        shop.write({"priceopt.toml": '[columns]\nprice = "VK"', "competitor.csv": "sku,VK\nA1,1.89\n"})
        shop.follow(refusal(shop.write({"baseline.csv": "region,sku,Price (cents)\nNorth,A1,199\n"}).week))
        assert (shop.shelf("price"), offers(shop)) == ([199], [("A1", "", 189)])

    def test_a_row_in_another_currency_is_refused(self, shop):
        shop.write({"priceopt.toml": 'currency = "EUR"', "costs.csv": "sku,unit_cost,Currency\nA1,1,EUR\nA2,1.5,USD\n"})
        assert shop.follow(refusal(shop.week)).shelf("unit_cost") == [1, 1.5]

    def test_a_second_column_of_costs_is_doubted(self, shop):
        (notice,) = shop.write({"costs.csv": "sku,unit_cost,New cost\nA1,1,1.1\nA2,1.5,\n"}).week().notices
        assert (notice.severity, shop.follow(notice).week().notices) == ("doubt", ())


class TestUnits:
    @pytest.mark.parametrize(
        ("header", "cell", "size"),
        [
            ("Size (litres)", "0.75", (0.75, "l")),
            ("size_in_ml", "330", (330, "ml")),
            ("Size (fl oz)", "12", (12, "fl oz")),
            ("Size [g]", "1 kg", (1, "kg")),
            ("Net weight (g)", "500", (500, "g")),
            ("Inhalt in ml", "6 x 330", (1980, "ml")),
        ],
    )
    def test_a_headers_unit_is_that_of_its_bare_numbers(self, shop, header, cell, size):
        for notice in shop.write({"products.csv": f"sku,{header},unit\nA1,{cell},each\n"}).products().notices:
            shop.follow(notice)
        (row,) = shop.products().table.to_pylist()
        assert ((row["size"], row["unit"]), shop.products().notices) == (size, ())

    @pytest.mark.parametrize(
        ("header", "settings", "measure"),
        [
            ("Sold by weight", 'currency = "EUR"', "kg"),
            ("Scale", 'currency = "USD"', "lb"),
            ("Priced per lb", 'currency = "CAD"', "lb"),
        ],
    )
    def test_yes_means_by_the_usual_weight(self, shop, header, settings, measure):
        shop.write({"priceopt.toml": settings, "products.csv": f"sku,vat_rate,{header}\nA1,0,Y\nA2,0,N\n"})
        for notice in shop.products().notices:
            shop.follow(notice)
        assert (shop.shelf("sold_by"), shop.products().notices) == ([measure, None], ())

    @pytest.mark.parametrize(
        ("header", "weighed", "counted"),
        [
            ("units", "0.523 kg", "2"),
            ("units", "523g", "2 pcs"),
            ("Units (kg)", "0.523", "2"),
            ("units,UOM", "523,g", "2,g"),
        ],
    )
    def test_a_weight_sold_is_counted_in_what_the_price_is_for(self, shop, header, weighed, counted):
        sales = lines(f"week,sku,{header},revenue", f"2026-W50,A1,{weighed},10.46", f"2026-W50,A2,{counted},5")
        for sold_by, expected in (("kg", (0.523, 20)), ("100 g", (5.23, 2))):
            shop.write({"products.csv": f"sku,sold_by\nA1,{sold_by}\nA2,\n", "sales/a.csv": sales})
            assert shop.sold("sku", "units", "price") == ([("A1", *expected), ("A2", 2, 2.5)], set())

    def test_a_weight_of_a_product_that_is_not_listed_as_weighed_is_reported(self, shop):
        shop.write({"sales/a.csv": "week,sku,units,price\n2026-W50,A1,500 g,1.99\n"})
        assert shop.sold("units", "price") == ([(0.5, 1.99)], {"sold by weight"})


class TestRegionsThatAreOrigins:
    BASELINE = "sku,price,region\nA1,1.99,Brazil\nA2,2.49,Assam\n"
    SALES = "week,sku,price,units\n2026-W51,A1,1.99,5\n"

    @pytest.mark.parametrize(
        "files",
        [
            {
                "baseline.csv": BASELINE,
                "stores.csv": "store,region\n1,Main\n",
                "demand/Main/elasticities.csv": "sku,elasticity,base_units\nA1,-2,9\nA2,-2,9\n",
            },
            {"baseline.csv": BASELINE, "sales/a.csv": SALES},
            {"costs.csv": "sku,unit_cost,region\nA1,1,Brazil\nA2,1,Assam\n", "sales/a.csv": SALES},
            {
                "baseline.csv": "sku,price\nA1,1.99\nA2,2.49\n",
                "sales/a.csv": "week,sku,price,units,region\n2026-W51,A1,1.99,5,Brazil\n2026-W51,A2,2.49,5,Assam\n",
            },
        ],
    )
    def test_the_column_can_be_ignored_in_its_table(self, shop, files):
        notice = next(notice for notice in shop.write(files).check().notices if "set ignore" in notice.message)
        assert shop.follow(notice).check().notices == ()

    def test_or_in_every_table_that_can_do_without_it(self, shop):
        files = {"baseline.csv": self.BASELINE, "stores.csv": "store,region\n1,Town\n"}
        assert shop.write(files | {"priceopt.toml": '[columns]\nignore = "Region"'}).week().stores == {"Town": ("1",)}


class TestSales:
    @staticmethod
    def sold(shop, header, *rows, columns=("units",)):
        return shop.write({"sales/a.csv": lines(f"week,sku,{header}", *rows)}).sold(*columns)

    def test_voided_lines_are_counted_and_can_be_kept(self, shop):
        rows = ["2026-W50,A1,2,9,Closed", "2026-W50,A1,2,3,VOID", "2026-W50,A1,2,4,Training"]
        assert self.sold(shop, "price,units,status", *rows) == ([(9,)], {"voided rows"})
        (notice,) = shop.sales().notices
        assert ("2 rows" in notice.message, shop.follow(notice).sold("units")[0]) == (True, [(16,)])

    @pytest.mark.parametrize(
        ("header", "rows", "units"),
        [
            ("type", ["5,Sale", "1,Sale", "-1,Void"], 5),
            ("type", ["5,Sale", "1,Void", "-1,Void"], 5),
            ("type", ["5,Sale", "2,Return"], 3),
            ("category", ["5,Training"], 5),
            ("voided", ["5,1", "2,2"], 7),
            ("test", ["5,1"], 5),
        ],
    )
    def test_reversals_returns_and_words_that_mean_something_else(self, shop, header, rows, units):
        assert self.sold(shop, f"price,units,{header}", *(f"2026-W50,A1,2,{row}" for row in rows))[0] == [(units,)]

    def test_a_label_that_splits_the_rows_is_named(self, shop):
        self.sold(shop, "price,units,Scenario", "2026-W50,A1,2,9,Actual", "2026-W50,A1,2,11,Forecast")
        (notice,) = shop.sales().notices
        assert (notice.column, "'Forecast'" in notice.message, shop.follow(notice).sales().notices) == (
            "Scenario",
            True,
            (),
        )

    @pytest.mark.parametrize(("header", "tax"), [("revenue", 1), ("Line total", 1), ("Net sales", 1.19)])
    def test_a_total_beside_a_list_price_shows_the_deals(self, shop, header, tax):
        rows = [f"2026-W{40 + at},A1,2,100,{(150 if at == 3 else 200) / tax:.4f}" for at in range(8)]
        found = self.sold(shop, f"price,units,{header}", *rows, columns=("price", "regular_price"))[0]
        assert found == [(pytest.approx(1.5), 2), *[(2, None)] * 7]

    def test_a_total_net_of_vat_is_no_deal(self, shop):
        rows = [
            f"2026-W{40 + at},{sku},2.38,10,{total}" for at in range(5) for sku, total in (("A1", 20), ("A2", 23.8))
        ]
        assert self.sold(shop, "price,units,revenue", *rows, columns=["price"])[0] == [(2.38,)] * 10
        (notice,) = shop.sales().notices
        assert set(shop.follow(notice).sold("price")[0]) == {(2,), (2.38,)}

    def test_the_totals_of_weighings_are_no_deals(self, shop):
        rows = [f"2026-W{40 + at},A1,2,1,{total}" for at, total in enumerate((0.84, 2, 3.1))]
        assert self.sold(shop, "price,units,revenue", *rows, columns=["price"]) == ([(2,)] * 3, set())

    def test_a_discount_beside_the_price_is_doubted(self, shop):
        assert self.sold(shop, "price,units,Discount", "2026-W50,A1,2,9,0.00")[1] == set()
        assert self.sold(shop, "price,units,Discount", "2026-W50,A1,2,9,0.50")[1] == {"discounts"}


class TestOpenEnds:
    @pytest.mark.parametrize("end", ["", "open", "9999-12-31", "31.12.9999"])
    def test_a_promotion_and_a_control_last_until_further_notice(self, shop, end):
        shop.write({"promotions.csv": f"sku,from_week,to_week\nA1,2026-W10,{end}\n"})
        week = shop.write({"control_stores.csv": f"store,from_week,to_week\n1,2026-W10,{end}\n"}).week()
        assert [str(day) for day in shop.shelf("promotion_from")] == ["2026-03-02", "None"]
        assert (week.control_stores.during(WEEK + 500), week.notices) == ({"1"}, ())

    def test_a_promotion_that_was_cancelled_holds_nothing(self, shop):
        shop.write({"promotions.csv": "sku,from_week,to_week,status\nA1,2026-W10,,Cancelled\n"})
        assert (shop.shelf("promotion_from"), kinds(shop.week().notices)) == ([None, None], {"voided rows"})
