"""Weighed goods, deposits, drained weights and unread sizes on tags, and what `check` says of a product list."""

import pytest

from priceopt.feeds import product_notices, tag_notices
from priceopt.feeds.tags import tag_style
from priceopt.inputs import read_settings
from priceopt.money import Currency
from priceopt.settings.feeds import FeedSettings
from tests.commands import call
from tests.feeds.batches import batch, csv_rows, render, table, words
from tests.inputs.roots import FILES, Shop, kinds

BANANAS = {"sold_by": "lb", "size": 1, "unit": "lb", "plu": "4011", "price": 430}
CHEESE = {"sold_by": "100 g", "size": 100, "unit": "g", "plu": "77", "gtin": "2123530000000", "price": 129}
CAN = {"size": 330, "unit": "ml", "deposit": 15, "deposit_in_price": 15, "price": 122}
BOTTLE = CAN | {"deposit_in_price": None}
PEAS = {"size": 400, "unit": "g", "drained_size": 240, "price": 89}
BAGS = {"size_text": "30x40cm"}


@pytest.mark.parametrize("format", ["pdf", "zpl"])
@pytest.mark.parametrize(
    ("row", "settings", "expected"),
    [
        (BANANAS, {}, ["4.30 per lb", "PLU 4011"]),
        (CHEESE, {}, ["1.29 per 100 g", "1 kg = $12.90", "PLU 77"]),
        (CAN, {}, ["1.22 incl. $0.15 deposit", "1 L = $3.24"]),
        (BOTTLE, {}, ["1.22 + $0.15 deposit", "1 L = $3.70"]),
        (BOTTLE, {"locale": "de_DE"}, ["zzgl. 0,15 $ Pfand"]),
        (BOTTLE, {"phrases": {"deposit_added": "plus {} CRV"}}, ["plus $0.15 CRV"]),
        (PEAS, {}, ["400 g", "240 g drained", "1 kg = $3.71"]),
        (BAGS, {}, ["30x40cm"]),
        ({"size": 2273.045, "unit": "ml", "size_text": "4 pints"}, {}, ["4 pints", "1 L = $0.88"]),
        ({"size": 1500, "unit": "ml", "size_text": "1.500 MLT"}, {}, ["1,500 ml"]),
        ({"description": "<p>Slow &amp; creamy</p>"}, {}, ["Slow & creamy"]),
        ({"brand": "Hill &amp; Dale"}, {}, ["Hill & Dale"]),
    ],
)
def test_a_tag_says_what_its_price_is_for(format, row, settings, expected):
    text = words(batch(row, currency="USD"), format, **settings)
    assert [piece for piece in expected if piece not in text] == []


def test_the_csv_feed_has_columns_for_them():
    columns = ["size", "unit_price", "deposit", "deposit_in_price", "sold_by", "plu", "drained_size"]
    rows = [row | {"description": str(place)} for place, row in enumerate([BANANAS, CAN, BOTTLE, PEAS, BAGS])]
    assert [list(row.values()) for row in csv_rows(render(batch(*rows), "csv", csv={"columns": columns}))] == [
        ["1 lb", "4.30", "", "", "lb", "4011", ""],
        ["330 ml", "3.24", "0.15", "0.15", "", "", ""],
        ["330 ml", "3.70", "0.15", "0.00", "", "", ""],
        ["400 g", "3.71", "", "", "", "", "240 g"],
        ["30x40cm", "", "", "", "", "", ""],
    ]
    assert kinds(tag_notices(table(CAN))) == {"column not in the feed"}
    assert tag_notices(table(CAN), FeedSettings(csv={"columns": columns})) == []


def test_a_category_has_its_own_measures():
    rows = [{"category": name, "size": 64, "unit": "fl oz", "price": 400} for name in ("Juice", "Milk")]
    rows.append({"category": "Milk", "size": 8, "unit": "oz", "price": 400})
    settings = {"unit_price_per": ["lb", "qt"], "categories": {"Milk": {"unit_price_per": "gallon"}}}
    found = {(row["unit_price"], row["unit_price_unit"]) for row in csv_rows(render(batch(*rows), "csv", **settings))}
    assert found == {("2.00", "qt"), ("8.00", "gal"), ("8.00", "lb")}


def test_a_tags_style_follows_only_the_settings_that_it_shows():
    def style(row, **settings):
        return tag_style(table(row).to_pylist()[0], Currency.of("EUR"), FeedSettings(formats=["pdf"], **settings))

    hebrew = {"description": "חלב"}
    assert style(CAN) == style(CAN, unit_price_per=["lb"], font="a.ttf", csv={"separator": ";"})
    assert len({style(CAN), style(CAN, unit_price_per=["100 ml"]), style(CAN, locale="de")}) == 3
    assert style(hebrew) != style(hebrew, font="a.ttf")


@pytest.mark.parametrize(
    ("rows", "kind"),
    [
        ("A1,,,", "tag without a name"),
        ("A1,<p>Oats</p>,,", "markup in a name"),
        ("A1,CrÃ¨me,,", "garbled name"),
        (f"A1,{'Very long name ' * 20},,", "name cut short"),
        ("A1,Oats,036000291452,\nB1,Rice,0036000291452,", "shared code"),
        ("A1,Oats,,4011\nB1,Rice,4011,", "shared code"),
        ("A1,Oats,,\nB1,Rice,4006381333932,", "bad GTIN"),
        ("A1,חלב,,", "unprintable text"),
    ],
)
def test_the_whole_list_is_checked_whatever_changes(tmp_path, rows, kind):
    products = f"sku,description,gtin,plu\n{rows}\nA2,Tea & cake <1 kg,,\n"
    shop = Shop(tmp_path).write(FILES | {"priceopt.toml": '[feeds]\nformats = ["pdf"]', "products.csv": products})
    assert [notice.kind for notice in product_notices(shop.root, shop.week())] == [kind]


def test_a_german_tag_should_not_include_the_deposit(tmp_path):
    def warns(row, locale):
        return "deposit in the price" in kinds(tag_notices(table(row), FeedSettings(formats=["zpl"], locale=locale)))

    assert [warns(CAN, "de_DE"), warns(CAN, "de"), warns(BOTTLE, "de_DE"), warns(CAN, "nl_NL")] == [
        True,
        True,
        False,
        False,
    ]
    shop = Shop(tmp_path).write(FILES | {"products.csv": "sku,description,deposit\nA1,Cola,0.25\nA2,Tea,\n"})
    for included in ("true", "false"):
        shop.write({"priceopt.toml": f'[feeds]\nlocale = "de_DE"\n[reading]\ndeposit_in_price = {included}'})
        assert ("deposit in the price" in kinds(product_notices(shop.root, shop.week()))) == (included == "true")


@pytest.mark.parametrize(
    ("machine", "options", "expected"),
    [
        ("C.UTF-8", ["--locale", "de-DE"], ("de_DE", False)),
        ("de_DE.UTF-8", [], ("de_DE", False)),
        ("de_DE.UTF-8", ["--locale", "nl_NL"], ("nl_NL", True)),
        ("en_US.UTF-8", [], ("en", True)),
        ("xx_YY", [], ("en", True)),
    ],
)
def test_init_puts_the_deposit_where_the_locale_wants_it(folder_root, monkeypatch, machine, options, expected):
    monkeypatch.setenv("LC_MONETARY", machine)
    assert "de_DE" in call("init", folder_root.location, "--locale", "German", status=2).err
    call("init", folder_root.location, *options)
    settings = read_settings(folder_root)
    assert (settings.feeds.locale, settings.reading.deposit_in_price) == expected


def test_a_brand_is_left_out_only_where_the_name_has_it_as_a_word():
    assert "Ja " in words(batch({"description": "Jasmine rice", "brand": "Ja"}), "zpl")
    assert words(batch({"description": "Ja rice", "brand": "JA"}), "zpl").casefold().count("ja") == 1


def test_a_list_without_any_name_gets_one_warning():
    (notice,) = tag_notices(table(*({"description": None} for _ in range(20))))
    assert "none of the 20 products" in notice.message
