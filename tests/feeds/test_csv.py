import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from priceopt.feeds import render_feeds, tag_notices
from priceopt.settings.feeds import FeedSettings
from tests.feeds.batches import batch, csv_rows, render

WINE = {"sku": "00417", "description": "Rioja, red", "gtin": "4006381333931", "size": 0.75, "unit": "l", "price": 1048}


def test_default_columns():
    """The change id is spelled out because other systems store it: a new recipe would make old changes look new."""
    assert render(batch(WINE, stores=["0417"]), "csv").decode().split("\r\n") == [
        "change_id,revision,region,store,sku,gtin,description,size,price,unit_price,unit_price_unit,currency,"
        "effective_date",
        '2026-W52-r1-08263fde1002-07ef96955b55,1,North,0417,00417,4006381333931,"Rioja, red",0.75 l,10.48,13.97,l,EUR,'
        "2026-12-21",
        "",
    ]


def test_columns_headers_separator_decimal_mark_and_encoding_are_settings():
    feed = {
        "columns": ["sku", "size", "price", "previous_price", "week"],
        "headers": {"size": "Größe"},
        "separator": ";",
        "decimal": ",",
        "encoding": "windows-1252",
    }
    tags = batch(WINE | {"previous_price": 990})
    row = b"00417;0,75 l;10,48;9,90;2026-W52\r\n"
    assert render(tags, "csv", csv=feed) == b"sku;Gr\xf6\xdfe;price;previous_price;week\r\n" + row
    assert render(tags, "csv", csv=feed | {"header_row": False}) == row


@pytest.mark.parametrize(("currency", "price"), [("JPY", "1048"), ("EUR", "10.48"), ("KWD", "1.048")])
def test_prices_have_the_decimals_of_their_currency(currency, price):
    assert csv_rows(render(batch(WINE, currency=currency), "csv"))[0]["price"] == price


@pytest.mark.parametrize(
    ("size", "unit", "price", "measures", "expected"),
    [
        (0.75, "l", 1048, [], ("13.97", "l")),
        (400, "g", 201, [], ("5.03", "kg")),  # 5.025, which floats and round() take down.
        (6 * 0.33, "l", 99, [], ("0.50", "l")),
        (0.1 + 0.7, "kg", 2, [], ("0.025", "kg")),
        (1980, "ml", 499, [], ("2.52", "l")),
        (12, "oz", 349, [], ("0.29", "oz")),
        (12, "oz", 349, ["lb"], ("4.65", "lb")),
        (1, "lb", 45359, ["kg"], ("999.99", "kg")),
        (1, "l", 10000, ["fl oz"], ("2.96", "fl oz")),
        (250, "g", 199, ["100 g", "100 ml"], ("0.80", "100 g")),
        (6, "piece", 199, ["100 g"], ("0.33", "piece")),
        (300, "piece", 99, [], ("0.0033", "piece")),
        (500, "piece", 279, ["100 ct"], ("0.56", "100 piece")),
        (128, "fl oz", 129, [], ("0.010", "fl oz")),
        (59, "fl oz", 399, ["quart"], ("2.16", "qt")),
        (2, "l", 199, ["gal"], ("3.77", "gal")),
        (2, "g", 599, ["10 g"], ("29.95", "10 g")),
        (75, "sq ft", 399, ["100 sq ft"], ("5.32", "100 sq ft")),
        (0, "g", 199, [], ("", "")),
        (float("nan"), "g", 199, [], ("", "")),
        (500, None, 199, [], ("", "")),
    ],
)
def test_unit_prices(size, unit, price, measures, expected):
    (row,) = csv_rows(render(batch({"size": size, "unit": unit, "price": price}), "csv", unit_price_per=measures))
    assert (row["unit_price"], row["unit_price_unit"]) == expected


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1+1", "\u200b=1+1"])
def test_formulas_stay_text(text):
    (row,) = csv_rows(render(batch({"description": text, "sku": "=A1"}, region="=B1", stores=["=C1"]), "csv"))
    assert row["description"] == "'" + text.lstrip("\t\u200b")
    assert (row["sku"], row["region"], row["store"]) == ("'=A1", "'=B1", "'=C1")


def test_an_escaped_sku_is_reported_and_escaping_can_be_turned_off():
    tags = batch({"sku": "-12"})
    assert [notice.kind for notice in tag_notices(tags.tags)] == ["altered SKU or place"]
    assert tag_notices(tags.tags, FeedSettings(csv={"escape_formulas": False})) == []
    assert csv_rows(render(tags, "csv", csv={"escape_formulas": False}))[0]["sku"] == "-12"


def test_what_the_encoding_lacks_is_respelled_and_reported():
    tags = batch({"sku": "Ł1", "description": "Łódź café"}, {"sku": "L1", "description": "Tea"}, stores=["Łódź"])
    feed = {"encoding": "windows-1252"}
    first, second = sorted(csv_rows(render(tags, "csv", csv=feed), "windows-1252"), key=lambda row: row["description"])
    assert first["description"] == "Lódz café"
    assert (first["sku"], second["sku"], first["store"]) == ("\\u01411", "L1", "\\u0141\\xf3d\\u017a")
    notices = tag_notices(tags.tags, FeedSettings(csv=feed), tags.stores)
    assert [notice.kind for notice in notices] == ["text outside the encoding", *["altered SKU or place"] * 2]
    assert "'Łź'" in notices[0].message


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    text=st.text(min_size=1),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    separator=st.sampled_from(",;\t|"),
)
def test_any_sku_and_store_read_back_unchanged(text, encoding, separator):
    feed = {"encoding": encoding, "separator": separator, "escape_formulas": False}
    data = render(batch({"sku": text, "description": text}, stores=[text]), "csv", csv=feed)
    (row,) = csv_rows(data, encoding, separator)
    assert (row["sku"], row["store"], row["price"]) == (text, text, "1.99")
    assert len(row["description"].splitlines()) <= 1


def test_rows_come_in_hanging_order_whatever_order_they_are_given_in():
    shelf = [
        {"category": "Aisle 2", "brand": "alba", "description": "Éclair"},
        {"category": "Aisle 2", "brand": "Alba", "description": "Flan", "size": 500, "unit": "g"},
        {"category": "Aisle 2", "brand": "Alba", "description": "Flan", "size": 1, "unit": "kg"},
        {"category": "Aisle 2", "brand": "Bora", "description": "Cake"},
        {"category": "Aisle 10", "description": "Apple"},
        {"description": "Anything"},
    ]
    rows = [row | {"sku": sku} for row, sku in zip(shelf, "fedcba", strict=True)]
    assert [row["sku"] for row in csv_rows(render(batch(*reversed(rows)), "csv"))] == list("fedcba")


def change_ids(tags):
    return [row["change_id"] for file in render_feeds(tags, FeedSettings()) for row in csv_rows(file.data)]


def test_a_change_id_does_not_depend_on_other_rows_or_on_wording():
    (alone,) = change_ids(batch(WINE))
    assert alone in change_ids(batch({"description": "Ale"}, WINE | {"description": "Renamed"}))


def test_each_change_has_its_own_id():
    batches = [
        batch(WINE, WINE | {"sku": "417"}),
        batch(WINE, stores=["1", "2"]),
        batch(WINE, region="north"),
        batch(WINE, revision=2),
        batch(WINE, week="2026-W53"),
        batch(WINE | {"price": 999}),
    ]
    assert len({id for tags in batches for id in change_ids(tags)}) == 8
