import pytest

from tests.inputs.roots import kinds, refusal


def with_prices(shop, *prices, settings='currency = "EUR"', separator=";"):
    rows = [separator.join(["North", f"A{number}", price]) for number, price in enumerate(prices, 1)]
    baseline = "\n".join([separator.join(["region", "sku", "price"]), *rows])
    return shop.write({"priceopt.toml": settings, "baseline.csv": baseline})


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        (("19.99", "0.29"), [1999, 29]),
        (("1.299,50", "2,5"), [129950, 250]),
        (("1,299.50", "2"), [129950, 200]),
        (("1 299,50", "1\xa0000"), [129950, 100000]),
        (("1'299.50", ".5"), [129950, 50]),
        (("1,23,456.00", "1"), [12345600, 100]),
        (("€ 1,99", "2,49 EUR"), [199, 249]),
        (("5,-", "１,９９"), [500, 199]),
        (("1.999e1", "2E0"), [1999, 200]),
        (("1,990", "0,490"), [199, 49]),
    ],
)
def test_prices_are_exact_minor_units(shop, prices, expected):
    assert with_prices(shop, *prices).shelf("price") == expected


@pytest.mark.parametrize(
    ("currency", "prices", "expected"),
    [
        ("JPY", ("¥298", "1,298円"), [298, 1298]),
        ("KWD", ("1,299", "2,125"), [1299, 2125]),
        ("KWD", ("1.299", "2.125"), [1299, 2125]),
        ("PLN", ("1,99 zł", "2,49"), [199, 249]),
        ("CAD", ("$1.99", "CA$2.49"), [199, 249]),
    ],
)
def test_other_currencies(shop, currency, prices, expected):
    assert with_prices(shop, *prices, settings=f'currency = "{currency}"').shelf("price") == expected


def test_an_unsettled_separator_names_the_setting_that_settles_it(shop):
    notice = refusal(with_prices(shop, "5", "1,299").week)
    assert (notice.kind, notice.row, notice.value) == ("ambiguous number", 3, "1,299")
    assert 'decimal = "."' in notice.message
    assert with_prices(shop, "5", "1,299", settings='[reading]\ndecimal = "."').shelf("price") == [500, 129900]


def test_a_quoted_comma_is_no_less_ambiguous_in_a_comma_separated_file(shop):
    assert refusal(with_prices(shop, '"1,299"', separator=",").week).kind == "ambiguous number"


def test_thousands_inferred_from_other_rows_are_reported(shop):
    assert with_prices(shop, "2.50", "1,299", settings="").shelf("price") == [250, 129900]
    assert kinds(shop.week().notices) == {"thousands separator"}


@pytest.mark.parametrize("settings", ["", '[reading]\ndecimal = ","'])
def test_three_decimals_in_a_comma_separated_file_are_decimals(shop, settings):
    shop.write({"priceopt.toml": settings, "costs.csv": "sku,unit_cost\nA1,1.299\nA2,2.125\n"})
    assert shop.shelf("unit_cost") == [1.299, 2.125]


@pytest.mark.parametrize("price", ["2,49", "£1.99", "1.99 USD"])
def test_a_price_that_puts_the_column_in_doubt_is_refused_with_its_place(shop, price):
    notice = refusal(with_prices(shop, "1.99", price).week)
    assert (notice.kind, notice.row, notice.column, notice.value) == ("not a number", 3, "price", price)


@pytest.mark.parametrize("rates", [("0.19", "0.055"), ("19%", "5,5 %"), ("19", "5.5"), ("19%", "0.055")])
def test_vat_rates(shop, rates):
    shop.write({"products.csv": "sku;vat_rate\nA1;{}\nA2;{}\n".format(*rates)})
    assert shop.shelf("vat_rate") == [0.19, 0.055]


@pytest.mark.parametrize("rates", [("0.19", "7"), ("0", "2"), ("0", "1.19")])
def test_mixed_scales_tax_codes_and_factors_are_not_vat_rates(shop, rates):
    shop.write({"products.csv": "sku;vat_rate\nA1;{}\nA2;{}\n".format(*rates)})
    assert refusal(shop.products).kind == "bad VAT rate"
