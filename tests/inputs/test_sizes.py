from fractions import Fraction

import pytest

from priceopt.measures import pack_amount
from tests.inputs.roots import kinds, refusal


def read(shop, *rows, header="size;unit", settings=""):
    lines = [f"sku;{header}", *(f"A{number};{row}" for number, row in enumerate(rows, 1))]
    return shop.write({"priceopt.toml": settings, "products.csv": "\n".join(lines)}).products()


def values(products, *columns):
    return [tuple(row.values()) for row in products.table.select(columns).to_pylist()]


SIZES = {
    "0,75 l;": (0.75, "l"),
    "500g;": (500, "g"),
    "500 g ℮;": (500, "g"),
    "6 x 330 ml;": (1980, "ml"),
    "330ml × 6;": (1980, "ml"),
    "6x330;ml": (1980, "ml"),
    "4x6x0,33l;": (7.92, "l"),
    "75 cl;": (750, "ml"),
    "64;Fl. Oz.": (64, "fl oz"),
    "64 OZ;FL OZ": (64, "fl oz"),
    "1.500 g;": (1500, "g"),
    "1 500 ml;": (1500, "ml"),
    "2 000 g;": (2000, "g"),
    "1,250;kg": (1.25, "kg"),
    "12 Stk.;": (12, "piece"),
    "each;": (1, "piece"),
    ";g": (None, None),
    "1/2 GAL;": (64, "fl oz"),
    "Half Gallon;": (64, "fl oz"),
    "1 QT;": (32, "fl oz"),
    "1;PT": (16, "fl oz"),
    "1½ lb;": (1.5, "lb"),
    "10 3/4 oz;": (10.75, "oz"),
    ".5 LTR;": (0.5, "l"),
    "6 PK 12 OZ;": (72, "oz"),
    "12 pk / 12 fl oz;": (144, "fl oz"),
    "12 fl. oz., 6-pack;": (72, "fl oz"),
    "6/16.9 FZ;": (101.4, "fl oz"),
    "2/4 OZ;": (8, "oz"),
    "1 lb 4 oz;": (20, "oz"),
    "NET WT 16 OZ (454 g);": (16, "oz"),
    "12 oz (355 ml);": (12, "fl oz"),
    "3 lb bag;": (3, "lb"),
    "5#;": (5, "lb"),
    "75 SQ FT;": (75, "sq ft"),
    "2 x 30 m;": (60, "m"),
    "10 kom;": (10, "piece"),
    "Pack of 4;": (4, "piece"),
    "6er 0,5 l;": (3, "l"),
    "4 St. à 125 g;": (500, "g"),
    "500;GRM": (500, "g"),
    "1500 cm³;": (1500, "ml"),
    "800 гр. х 6 шт.;": (4800, "g"),
    "500 גרם;": (500, "g"),
    "GR.250;": (250, "g"),
    "ml 330x6;": (1980, "ml"),
    "la bouteille de 75 cl;": (750, "ml"),
    "pack 6 x 33 cl;": (1980, "ml"),
    "4 pots de 125 g;": (500, "g"),
    "250 g (2 x 125 g);": (250, "g"),
    "4 x 100 g = 400 g;": (400, "g"),
    "6 x 12 oz (355 ml);": (72, "fl oz"),
    "Stück;": (1, "piece"),
}


@pytest.mark.parametrize(("row", "expected"), SIZES.items())
def test_sizes_as_lists_write_them(shop, row, expected):
    products = read(shop, row)
    assert (values(products, "size", "unit"), products.notices) == ([expected], ())


@pytest.mark.parametrize(
    "size",
    [
        *("family pack", "500", "0 g", "400-500 g", "ca. 500 g", "500 g + 50 g", "1 kg (500 g)"),
        *("24 500ml", "30x40cm", "30 m x 30 cm", "8 ct 12 oz", "16/20 ct", "400/240 g", "1/2 oz", "2/3 lb"),
        *("L 10", "can 330", "500 g (2 x 125 g)"),
    ],
)
def test_a_size_with_no_reading_or_two_is_kept_as_written_and_reported(shop, size):
    products = read(shop, f"{size};")
    assert values(products, "size", "size_text") == [(None, size)]
    assert kinds(products.notices) == {"unreadable size"}


def test_three_decimals_of_a_gram_are_not_guessed_against_the_rest_of_the_column(shop):
    products = read(shop, "1.250 g;", "0.75 l;", "1,250 g;", "500.000 g;")
    assert values(products, "size") == [(None,), (0.75,), (1250,), (500,)]
    assert "1.25 g or 1250 g" in products.notices[0].message


@pytest.mark.parametrize(("currency", "expected"), [("USD", 64), ("GBP", 2273.045), ("CAD", None)])
def test_a_pint_is_the_local_one(shop, currency, expected):
    assert values(read(shop, "4 pints;", settings=f'currency = "{currency}"'), "size") == [(expected,)]


def test_the_settings_add_spellings(shop):
    settings = '[reading.unit_spellings]\nWL = "piece"\n"Fl." = "750 ml"'
    products = read(shop, "20 wl;", "6;FL", settings=settings)
    assert values(products, "size", "unit", "size_text") == [(20, "piece", "20 wl"), (4500, "ml", "6 FL")]
    assert (
        refusal(shop.write({"priceopt.toml": '[reading.unit_spellings]\nWL = "wash"'}).settings).kind == "bad setting"
    )


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("400 g (240 g drained);", (400, "g", 240)),
        ("0,8 kg, Abtropfgewicht 480 g;", (0.8, "kg", 0.48)),
        ("3 x 80 g (52 g sgocciolato);", (240, "g", 156)),
        ("3 x 80 g (156 g drained);", (240, "g", 156)),
        ("425 ml / ATG 285 g;", (285, "g", 285)),
        ("400 g;240", (400, "g", 240)),
        ("400 g;0", (400, "g", None)),
        ("400 g;500 g", (None, None, None)),
    ],
)
def test_drained_weight(shop, row, expected):
    products = read(shop, row, header="size;drained_size")
    assert values(products, "size", "unit", "drained_size") == [expected]
    assert bool(products.notices) == (expected[0] is None)


def test_the_price_of_weighed_goods_is_for_their_measure_whatever_the_size(shop):
    rows = ["8 oz;;LB", ";;per 100g", ";kg;weight", "per lb;;", ";kg;each", "8 oz;;", "8 oz;;handful", "LB;;"]
    products = read(shop, *rows, header="size;unit;sold_by")
    assert values(products, "sold_by", "size", "unit") == [
        *(("lb", 1, "lb"), ("100 g", 100, "g"), ("kg", 1, "kg"), ("lb", 1, "lb")),
        *((None, None, None), (None, 8, "oz"), (None, None, None), ("lb", 1, "lb")),
    ]
    assert [notice.value for notice in products.notices] == ["handful"]


def test_without_sold_by_the_unit_and_the_name_tell_and_that_is_reported(shop):
    rows = ["Leeks;;kg", "Ham, price per kg;200 g;kg", "Flour;1;kg", "Tea;;g"]
    products = read(shop, *rows, header="description;size;unit")
    assert values(products, "sold_by") == [("kg",), ("kg",), (None,), (None,)]
    assert [(notice.kind, notice.row) for notice in products.notices] == [
        ("sold by weight", 2),
        ("sold by weight", 3),
    ]


def test_a_unit_column_that_holds_the_measure_of_the_unit_price_makes_nothing_weighed(shop):
    products = read(shop, "500 g;kg", "250 g;kg", ";kg")
    assert values(products, "sold_by", "size") == [(None, 500), (None, 250), (None, None)]
    assert [notice.kind for notice in products.notices] == ["sold by the pack"]


def test_what_a_price_buys():
    assert pack_amount(6 * 0.33, "l") == ("volume", 1980)
    assert pack_amount(0.4, "kg", drained_size=0.24) == ("weight", 240)
    assert pack_amount(8, "oz", sold_by="lb") == ("weight", Fraction("453.59237"))
    assert pack_amount(None, None) is None


@pytest.mark.parametrize("row", ["1;GL", "0,75;Stk"])
def test_a_jar_is_no_gallon_and_a_bottle_no_part_of_a_piece(shop, row):
    products = read(shop, row, settings='currency = "EUR"')
    assert values(products, "size") == [(None,)]
    assert "unreadable size" in kinds(products.notices)


def test_american_lists_abbreviate_the_gallon(shop):
    assert values(read(shop, "1;GL", "1 GA;", settings='currency = "USD"'), "size", "unit") == [(128, "fl oz")] * 2


def test_an_ignored_column_of_units_is_reported(shop):
    (notice,) = read(shop, ";kg;1.10", header="size;Einheit;Unit cost").notices
    assert 'unit = "Einheit"' in notice.message
    assert read(shop, "1 kg;1.10", header="size;Unit cost").notices == ()
