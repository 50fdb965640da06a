"""Barcodes judged over the whole product list, and read back from the tags that they give."""

import random

import pytest

from tests.feeds.batches import batch, pdf_images, render, scan, with_check_digit
from tests.inputs.roots import kinds

NO_CHECK_DIGIT = "gtin_check_digit = false"
BOTH_KINDS, ONLY_UPC_E = "01234565", ["04252614", "06543208", "06543217"]


def read(shop, codes, setting=""):
    rows = "".join(f"A{number:03},{code}\n" for number, code in enumerate(codes))
    products = shop.write({"priceopt.toml": f"[reading]\n{setting}", "products.csv": "sku,gtin\n" + rows}).products()
    return products.table["gtin"].to_pylist(), products.notices


def scanned(gtins):
    return scan(pdf_images(render(batch(*({"gtin": gtin} for gtin in gtins)), "pdf"))[0])


@pytest.mark.parametrize(("digits", "padded"), [(11, 11), (12, 12), (11, 13), (10, 13), (12, 14)])
def test_codes_without_check_digits_give_no_barcode_by_chance(shop, digits, padded):
    draw = random.Random(0)
    codes = [str(draw.randrange(10 ** (digits - 1), 10**digits)).zfill(padded) for _ in range(100)]
    assert any(code == with_check_digit(code[:-1]) for code in codes)
    gtins, (notice,) = read(shop, [*codes, "4006381333931", "96385074"])
    assert gtins == [None] * 100 + ["4006381333931", "96385074"]
    assert NO_CHECK_DIGIT in notice.message


def test_one_suppliers_codes_are_judged_apart_from_the_rest(shop):
    sound = [with_check_digit(f"0036000{number:05}") for number in range(100)]
    lacking = [f"00987654001{number:02}" for number in range(20)]
    assert read(shop, sound + lacking)[0] == sound + [None] * 20
    assert read(shop, sound[:6] + lacking)[0] == sound[:6] + [None] * 20


def test_a_few_typing_errors_put_no_other_code_in_doubt(shop):
    sound = [with_check_digit(f"400638{number:06}") for number in range(1, 20)]
    codes = sound + [f"{code[:-1]}{(int(code[-1]) + 1) % 10}" for code in sound[:6]]
    assert read(shop, codes) == (codes, ())


def test_the_setting_adds_the_check_digit(shop):
    codes = ["0098765400104", "0003600029145", "400638133393", "9638507", "0021234500000", "4.00638E+11", "123"]
    gtins, _ = read(shop, codes, NO_CHECK_DIGIT)
    whole = ["987654001044", "036000291452", "4006381333931", "96385074", with_check_digit("21234500000")]
    assert gtins == [*whole, "4.00638E+11", "123"]
    assert scanned(gtins) == sorted(code.zfill(14) for code in whole)


def test_the_setting_does_not_spoil_codes_that_have_one(shop):
    codes = [with_check_digit(f"036000{number:05}") for number in range(9)]
    gtins, notices = read(shop, codes, NO_CHECK_DIGIT)
    assert (gtins, kinds(notices)) == (codes, {"bad GTIN"})


@pytest.mark.parametrize(
    ("codes", "setting", "first"),
    [
        ([BOTH_KINDS], 'eight_digit_gtins = "upc-e"', "012345000065"),
        ([BOTH_KINDS], 'eight_digit_gtins = "ean-8"', "01234565"),
        (["1234565"], 'eight_digit_gtins = "upc-e"', "012345000065"),
        (["123456"], 'eight_digit_gtins = "upc-e"', "012345000065"),
        (["0123456"], f'eight_digit_gtins = "upc-e"\n{NO_CHECK_DIGIT}', "012345000065"),
        ([BOTH_KINDS, *ONLY_UPC_E], "", "012345000065"),
        ([BOTH_KINDS], "", None),
    ],
)
def test_eight_digits_follow_the_setting_or_the_rest_of_the_list(shop, codes, setting, first):
    assert scanned(read(shop, codes, setting)[0][:1]) == ([first.zfill(14)] if first else [])


def test_a_shops_own_numbers_are_not_taken_for_the_upc_e_codes_beside_them(shop):
    gtins, _ = read(shop, [*ONLY_UPC_E, "100234", "4252614"])
    assert gtins[3:] == ["100234", "4252614"]


def test_several_codes_in_a_cell_get_their_check_digits_too(shop):
    assert read(shop, ["0098765400104|0098765400105"], NO_CHECK_DIGIT)[0] == ["987654001044"]


def test_several_codes_in_a_cell_are_doubted_with_the_rest(shop):
    lacking = [f"00987654001{number:02}" for number in range(20)]
    assert read(shop, ["|".join(lacking[:10]), "|".join(lacking[10:])])[0] == [None, None]


def test_a_plu_of_zero_is_none(shop):
    products = shop.write({"products.csv": "sku,plu\nA1,0\nA2,40\n"}).products()
    assert products.table["plu"].to_pylist() == [None, "40"]
