import gzip

import pytest

from tests.inputs.roots import WEEK, kinds, refusal

PLAIN = "region,sku,price\nNorth,A1,1.99\nNorth,A2,2.49\n"


def test_semicolons_and_decimal_commas_in_windows_1252_under_a_title(shop):
    text = "Preisliste für Süd\r\n\r\nregion;sku;price\r\nSüd;A1;5,60\r\n"
    shop.write({"baseline.csv": text.encode("cp1252")})
    assert shop.shelf("price", "Süd") == [560]
    assert kinds(shop.week().notices) == {"guessed encoding"}


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "|"),
        PLAIN.replace(",", " , "),
        "sep=:\n" + PLAIN.replace(",", ":"),
        PLAIN.replace("\n", ",\n"),
        "region,sku,price\nNorth,A1,1.99,\nNorth,A2,2.49,\n",
        'region, sku, note, price\n"North", "A1", "a, b", "1.99"\nNorth, A2, 12" pan, 2.49',
        'region,sku,price,note\nNorth,A1,1.99,"two\nlines"\nNorth,A2,2.49\n',
        '"Region","SKU","Price\n(EUR)"\nNorth,A1,1.99\nNorth,A2,2.49\n',
        'region,sku,price,note\nNorth,A1,1.99,"with\nsalt, oil, egg, milk"\nNorth,A2,2.49,\n',
        '"Prices of the week\n' + PLAIN,
        "region,sku,price\nNorth,A1,1.99\n\n  \n,,\nregion,sku,price\n---,---,---\nNorth,A2,2.49\n\x1a",
        'region,sku,price\nNorth,="A1",1.99\nNorth,A2\u200b\xa0,2.49\n',
    ],
)
def test_dialects_give_the_same_prices_without_a_warning(shop, content):
    shop.write({"baseline.csv": content})
    assert shop.shelf("price") == [199, 249]
    assert shop.week().notices == ()


@pytest.mark.parametrize(
    "content",
    [
        PLAIN + "Total,,4.48\n",
        PLAIN + ",,4.48\n",
        PLAIN + "Total,2,4.48\n",
        PLAIN + "Exported on,21.12.2026\n",
        PLAIN.replace("North,A2", "# checked, twice\nNorth,A2"),
        PLAIN + "\nExported by the price office\nPage:,1\n",
        PLAIN + "(2 rows affected)\n",
        "region,sku,price\nNorth,A1,1.99\nNorth Total,,1.99\nNorth,A2,2.49\n",
        "region,sku,price\n,,EUR\nNorth,A1,1.99\nNorth,A2,2.49\n",
    ],
)
def test_totals_and_notes_are_left_out_and_reported(shop, content):
    shop.write({"baseline.csv": content})
    assert shop.shelf("price") == [199, 249]
    assert kinds(shop.week().notices) == {"skipped row"}


@pytest.mark.parametrize(
    ("content", "kind", "row"),
    [
        ("region,sku,price\nNorth,A1,1.99\nNorth,A2,2,49\n", "broken row", 3),
        ("region,sku,price,\nNorth,A1,1,99\nNorth,A2,2.49,\n", "broken row", 2),
        ("region,sku,price,max_price\nNorth,A1,1,99,\n", "broken row", 2),
        ('region,sku,price,note\nNorth,A1,1.99,"new\nNorth,A2,2.49,old\n', "broken row", 2),
        ("Title\n\nregion,sku,price\n\nNorth,,1.99\nNorth,A2,2.49\n", "missing value", 5),
        ("region,sku,price\nNorth,A1,\nNorth,A2,\n", "missing value", 3),
        ("region,sku,price,Price\nNorth,A1,1.99,2.99\n", "repeated column", 1),
        ("region,sku,price (cents)\nNorth,A1,199\n", "missing column", 1),
        ("region,sku,price (¢)\nNorth,A1,199\n", "missing column", 1),
        ("region,sku,price\n,,cents\nNorth,A1,199\n", "not a number", 2),
    ],
)
def test_what_could_be_misread_is_refused_at_its_row(shop, content, kind, row):
    notices = shop.write({"baseline.csv": content}).check().notices
    assert (kind, row, "error") in [(notice.kind, notice.row, notice.severity) for notice in notices]


@pytest.mark.parametrize(
    ("currency", "encoding", "description"),
    [
        ("EUR", "cp1252", "Crème fraîche à 30 %"),
        ("EUR", "cp1253", "Φρέσκο γάλα πλήρες και γιαούρτι στραγγιστό"),
        ("EUR", "cp1251", "Молоко свежее пастеризованное и сметана"),
        ("CZK", "cp1250", "Čerstvé mléko"),
        ("JPY", "cp932", "北海道牛乳"),
    ],
)
def test_a_code_page_is_guessed_and_reported(shop, currency, encoding, description):
    products = f"sku,description\nA1,{description}\n".encode(encoding)
    found = shop.write({"priceopt.toml": f'currency = "{currency}"', "products.csv": products}).products()
    assert found.table["description"].to_pylist() == [description]
    assert "encoding under [reading]" in found.notices[0].message


def test_the_encoding_setting_replaces_the_guess_and_leaves_utf8_alone(shop):
    shop.write({"priceopt.toml": '[reading]\nencoding = "cp1250"'})
    for encoding in ("cp1250", "utf-8"):
        found = shop.write({"products.csv": "sku,description\nA1,Čaj\n".encode(encoding)}).products()
        assert (found.table["description"].to_pylist(), found.notices) == (["Čaj"], ())


def test_a_stray_byte_does_not_garble_the_rest_of_a_utf8_file(shop):
    shop.write({"products.csv": "sku,description\nA1,Müsli\nA2,Caf".encode() + b"\xe9\n"})
    assert shop.products().table["description"].to_pylist() == ["Müsli", "Café"]


def test_names_in_any_case_packed_or_beside_stray_files(shop):
    packed = gzip.compress(PLAIN.replace(",", "\t").upper().replace("NORTH", "North").encode())
    shop.write({"Baseline.TSV.gz": packed})
    for stray in (".DS_Store", "~$baseline.xlsx", "._baseline.csv", "_SUCCESS"):
        (shop.folder / f"inputs/{WEEK}/{stray}").write_bytes(b"\0")
    assert shop.shelf("price") == [199, 249]
    assert shop.week().notices == ()


def test_two_files_for_one_table_are_named(shop):
    notice = refusal(shop.write({"baseline.csv": PLAIN, "baseline.tsv": PLAIN}).week)
    assert "baseline.csv" in notice.message
    assert "baseline.tsv" in notice.message


def test_a_table_or_column_that_is_nearly_named_right_is_reported(shop):
    shop.write({"competitors.csv": "sku,price\n", "baseline.csv": "region,sku,price,lockd\nNorth,A1,1.99,yes\n"})
    assert kinds(shop.week().notices) == {"file not read", "ignored column"}


def test_own_headers_beat_priceopts_and_suit_several_tables(shop):
    shop.write(
        {
            "priceopt.toml": '[columns]\nsku = "Art.-Nr."\nprice = ["VK brutto", "VK"]\nunit_cost = "Price"',
            "baseline.csv": "Region;ART NR;Price;vk\nNorth;A1;1,67;1,99\n",
            "costs.csv": "sku,price\nA1,0.80\n",
        }
    )
    assert (shop.shelf("price"), shop.shelf("unit_cost")) == ([199], [0.8])


def test_a_title_that_mentions_the_sku_is_not_the_header(shop):
    shop.write({"products.csv": "Sorted by,SKU\n\nsku,description\nA1,Tea\nTOTAL,Yoghurt\n"})
    assert shop.products().table["sku"].to_pylist() == ["A1", "TOTAL"]


def test_a_missing_column_suggests_the_setting(shop):
    notice = refusal(shop.write({"costs.csv": "sku,cost\nA1,1\n"}).week)
    assert (notice.file, notice.column) == (f"inputs/{WEEK}/costs.csv", "unit_cost")
    assert 'unit_cost = "cost" under [columns]' in notice.message
