"""Product lists, prices and costs as tills and wholesalers export them."""

import pytest

from priceopt.inputs import read_supplied
from priceopt.pilot.costs import read_costs
from tests.inputs.roots import WEEK, kinds, refusal


def priced(shop, *prices):
    skus = [f"A{number}" for number in range(1, len(prices) + 1)]
    return shop.write(
        {
            "products.csv": "sku,vat_rate\n" + "".join(f"{sku},0\n" for sku in skus),
            "baseline.csv": "region;sku;price\n"
            + "".join(f"North;{s};{p}\n" for s, p in zip(skus, prices, strict=True)),
            "costs.csv": "sku,unit_cost\n" + "".join(f"{sku},1\n" for sku in skus),
        }
    )


@pytest.mark.parametrize(
    ("price", "kind"),
    [
        *((price, "non-positive price") for price in ("0", "-1.99", "1.99-", "(1.99)")),
        *((price, "not a number") for price in ("variable", "MKT", "99c", "1.99%", "1.9.9")),
        ("1.9951", "fractional price"),
        ("", "missing value"),
        ("NaN", "missing value"),
    ],
)
def test_one_odd_price_leaves_out_its_product_and_is_refused_if_there_is_no_other(shop, price, kind):
    week = priced(shop, "1.99", price).week()
    (notice,) = week.notices
    assert (notice.kind, notice.row, notice.column, notice.value) == (kind, 3, "price", price)
    assert (shop.shelf("sku"), week.region("North").unpriced) == (["A1"], ("A2",))
    assert refusal(priced(shop, price).week).kind == kind


def test_a_multi_buy_is_held_at_the_price_of_one(shop):
    assert priced(shop, "1.99", "2/$5", "3 for 1.00").shelf("price") == [199, 250, 34]
    assert shop.shelf("hold_rule") == [None, "multi_buy", "multi_buy"]
    assert kinds(shop.week().notices) == {"multi-buy price"}


def test_many_odd_prices_stop_the_week(shop):
    assert len(priced(shop, *["1.99"] * 90, *["0"] * 10).shelf("sku")) == 90
    errors = [f for f in priced(shop, *["1.99"] * 89, *["0"] * 11).check().notices if f.severity == "error"]
    assert "11 of 100 rows" in errors[0].message


def test_a_supplied_model_may_name_a_product_without_a_price(shop):
    priced(shop, "1.99", "open", "2.99")
    rows = "sku,elasticity,base_units,price_sku\nA1,-2,9,\nA2,-2,9,\nA3,-2,9,\nA1,0.1,,A2\nA1,0.2,,A3\n"
    model = read_supplied(shop.root, shop.write({"demand/North/elasticities.csv": rows}).week().region("North"))
    assert (model.own["sku"].to_pylist(), model.cross["price_sku"].to_pylist()) == (["A1", "A3"], ["A3"])

    slopes = "sku,price_sku,slope\nA1,A1,1\nA1,A2,-1\nA2,A2,1\nA3,A3,1\nA3,A1,-1\n"
    files = {"elasticities": None, "intercepts": "sku,intercept\nA1,9\nA2,9\nA3,9\n", "slopes": slopes}
    shop.write({f"demand/North/{name}.csv": text for name, text in files.items()})
    model = read_supplied(shop.root, shop.week().region("North"))
    assert (model.intercepts["sku"].to_pylist(), model.slopes["price_sku"].to_pylist()) == (["A3"], ["A1", "A3"])
    assert "holds 'A1'" in model.notices[0].message


@pytest.mark.parametrize(
    "rows",
    [
        ["A1,96385074", "A1,12345678", "A1,"],
        ["A1,", "A1,12345678", "A1,96385074"],
        ["A1,12345678|96385074"],
        ["A1,10012345678902", "A1,96385074"],
    ],
)
def test_of_several_barcodes_the_valid_one_of_a_single_item_is_kept(shop, rows):
    products = shop.write({"products.csv": "\n".join(["sku,gtin", *rows])}).products()
    assert (products.table["gtin"].to_pylist(), kinds(products.notices)) == (["96385074"], {"several codes"})


def test_a_plu_is_found_in_its_own_column_or_in_the_barcodes(shop):
    rows = ["A1,4011,,", "A2,0000000094011,,", "A3,77,,kg", "A4,77,,", "A5,96385074,123,"]
    table = shop.write({"products.csv": "\n".join(["sku,gtin,plu,sold_by", *rows])}).products().table
    assert table["plu"].to_pylist() == ["4011", "94011", "77", None, "123"]
    assert table["gtin"].to_pylist() == [None, None, None, "77", "96385074"]


def taxed(shop, *rates, settings=""):
    rows = "".join(f"A{number};{rate}\n" for number, rate in enumerate(rates, 1))
    return shop.write({"priceopt.toml": settings, "products.csv": "sku;vat_rate\n" + rows})


@pytest.mark.parametrize("codes", [("1", "2", "9"), ("0", "1", "5"), ("5", "6"), ("A",), ("2",)])
def test_tax_codes_are_refused_with_the_setting_that_maps_them(shop, codes):
    assert "vat_codes" in refusal(taxed(shop, *codes).products).message


@pytest.mark.parametrize("rates", [("4", "5", "10", "22"), ("1", "10", "20"), ("2,6", "8,1"), ("0", "9"), ("1%", "2%")])
def test_low_rates_of_real_countries_are_no_codes(shop, rates):
    assert taxed(shop, *rates).products().notices == ()


def test_codes_among_higher_numbers_are_a_warning(shop):
    assert kinds(taxed(shop, "1", "2", "10").products().notices) == {"tax codes"}


def test_tax_codes_map_to_rates_and_none_may_be_missing(shop):
    settings = '[reading]\nvat_codes = { "01" = "7%", B = "19%", "9" = "0%" }'
    table = taxed(shop, "1", "b", "9", "5.5%", settings=settings).products().table
    assert table["vat_rate"].to_pylist() == [0.07, 0.19, 0, 0.055]
    assert refusal(taxed(shop, "1", "8", settings=settings).products).value == "8"


def test_costs_by_the_case(shop):
    assert shop.write({"costs.csv": "sku,unit_cost,case_size\nA1,28.80,12\nA2,1.5,\n"}).shelf("unit_cost") == [2.4, 1.5]
    assert shop.write({"costs.csv": "sku,unit_cost,case_size\nA1,28.80,0\nA2,3,2\n"}).shelf("unit_cost") == [None, 1.5]
    assert kinds(shop.week().notices) == {"bad case size", "missing costs"}


def test_costs_of_one_item_are_not_divided_by_the_case_beside_them(shop):
    rows = "".join(f"A{number},1.20,12\n" for number in (1, 2, 3))
    priced(shop, 2, 2, 2, 2).write({"costs.csv": f"sku,unit_cost,case_size\n{rows}A4,1.50,2\n"})
    assert shop.shelf("unit_cost") == [1.2, 1.2, 1.2, 1.5]
    assert kinds(shop.week().notices) == {"costs are not by the case"}
    for_pilot, _ = read_costs(shop.root, shop.settings(), shop.products(), ["North"], WEEK, WEEK)
    assert for_pilot["North"].values[0].tolist() == [1.2, 1.2, 1.2, 1.5]


def test_a_case_that_costs_less_than_one_item_is_reported(shop):
    priced(shop, 2, 2).write({"costs.csv": "sku,unit_cost,case_size\nA1,14.40,12\nA2,1.20,12\n"})
    (notice,) = shop.week().notices
    assert (notice.kind, notice.row) == ("cheap case", 3)


def test_a_tax_code_is_reported_once_and_never_used_as_a_rate(shop):
    report = priced(shop, 2, 2, 2).write({"products.csv": "sku,vat_rate\nA1,2\nA2,1\nA3,2\n"}).check()
    notices = [notice for notice in report.notices if notice.kind == "bad VAT rate"]
    assert [notice.value for notice in notices] == ["2", "1"]
    assert 'vat_codes = { "1" = "?%", "2" = "?%" }' in notices[0].message
    assert report.inputs.region("North").shelf["vat_rate"].to_pylist() == [0, 0, 0]
