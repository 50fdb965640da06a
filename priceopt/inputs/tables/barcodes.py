"""Barcodes judged over the whole product list, which shows what no single code can."""

import re
from collections import Counter, defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from stdnum import ean

from priceopt.inputs.cells.gtins import compact, expand_upc_e, is_in_store, is_rounded, read_gtin
from priceopt.inputs.column import as_mask
from priceopt.inputs.sheet import Sheet

SEVERAL_CODES = r"^[0-9]{8,14}( ?[,;|/ ] ?[0-9]{8,14})+$"

_EVIDENCE = 5
"""So many codes that fail alike, or pass alike, are no accident."""
_COMPANY_DIGITS = 6
_WEIGHTS = np.tile([3, 1], 7)


def settle_gtins(sheet: Sheet, gtins: pa.StringArray) -> pa.StringArray:
    """The codes as the settings and the list say that they are meant. One in doubt is dropped; a bad one stays."""
    reading = sheet.reading.settings.reading
    if reading.gtin_check_digit and not reading.eight_digit_gtins and _plainly_sound(gtins):
        return gtins
    written: list[str | None] = gtins.to_pylist()
    cells = [codes_in(text or "") for text in written]
    numbers = {code for cell in cells for code in cell if _is_number(code)}
    meant: dict[str, str | None] = {}
    if reading.gtin_check_digit or _have_check_digits(sheet, numbers):
        doubted = _lacking_check_digits(numbers)
        _report_doubt(sheet, cells, doubted)
        meant |= dict.fromkeys(doubted)
        # Only the setting makes a UPC-E of fewer than eight digits, which may as well be a shop's own number.
        short = {code for code in numbers - doubted if reading.eight_digit_gtins or len(code) == 8}
        eight = reading.eight_digit_gtins or _kind_of_eight_digits(numbers)
        meant |= {code: whole for code in short if (whole := _short_code(code, eight))}
    else:
        meant |= {code: _with_check_digit(code, reading.eight_digit_gtins) for code in numbers}
    settled = [
        ",".join(filter(None, (meant.get(code, code) for code in cell))) or None if meant.keys() & cell else text
        for cell, text in zip(cells, written, strict=True)
    ]
    return pa.array(settled, pa.string())


def codes_in(cell: str) -> list[str]:
    """One code, or each of a list."""
    return re.findall("[0-9]+", cell) if re.match(SEVERAL_CODES, cell) else [compact(cell)]


def _is_number(code: str) -> bool:
    return code.isascii() and code.isdigit() and bool(code.strip("0")) and not is_rounded(code)


def _plainly_sound(gtins: pa.StringArray) -> bool:
    """Whether too few codes are other than valid, and none could be a UPC-E. Most lists are so, and this is quick."""
    given = gtins.drop_null()
    usual = given.filter(as_mask(pc.match_substring_regex(given, "^([1-9][0-9]{7}|[0-9]{12,14})$")))
    digits = np.frombuffer("".join(pc.ascii_lpad(usual, 14, "0").to_pylist()).encode(), np.uint8).reshape(-1, 14)
    failing = np.count_nonzero((digits - ord("0")) @ _WEIGHTS % 10) + len(given) - len(usual)
    unsettled = pc.match_substring_regex(given, f"^0[0-9]{{7}}$|{SEVERAL_CODES}")
    return bool(failing < _EVIDENCE) and not pc.any(unsettled).as_py()


def _kind_of_eight_digits(numbers: set[str]) -> str | None:
    """Most codes that start with 0 are valid as both kinds. Those that are valid as only one speak for the list."""
    codes = [code for code in numbers if len(code) == 8 and code[0] == "0"]
    valid = Counter((ean.is_valid(expand_upc_e(code)), ean.is_valid(code)) for code in codes)
    upc_e, ean_8 = valid[True, False], valid[False, True]
    if upc_e >= 3 + 10 * ean_8:
        return "upc-e"
    return "ean-8" if ean_8 >= 3 + 10 * upc_e else None


def _short_code(code: str, eight: str | None) -> str | None:
    """A code of up to eight digits in a form that has one reading, where the list's kind settles it."""
    if eight == "ean-8" and len(code) == 8 and code[0] == "0" and ean.is_valid(code):
        return code.zfill(13)
    if eight == "upc-e" and len(code) == 6:
        return _with_check_digit(code, eight)
    if eight == "upc-e" and len(code) in (7, 8) and code.zfill(8)[0] in "01":
        return upc_a if ean.is_valid(upc_a := expand_upc_e(code.zfill(8))) else None
    return None


def _with_check_digit(code: str, eight: str | None) -> str:
    body = code.lstrip("0")
    if len(body) > 12 and ean.is_valid(code):
        return code
    if eight == "upc-e" and len(body) <= 6:
        body = expand_upc_e(f"{body:0>7}0")[:-1]
    elif len(body) < 7:
        return code  # A shop's own number, or a UPC-E that nothing says is one.
    else:
        body = body.zfill(next((length for length in (7, 11, 12) if length >= len(body)), 13))
    return f"{body}{ean.calc_check_digit(body)}"


def _have_check_digits(sheet: Sheet, numbers: set[str]) -> bool:
    """Against the setting: another digit would turn every one of them into another product's."""
    valid = sum(map(ean.is_valid, numbers))
    if found := valid >= _EVIDENCE and valid > 0.8 * len(numbers):
        message = (
            f"{valid:,} of {len(numbers):,} GTINs end in a valid check digit, so none is added: remove gtin_check_digit"
        )
        sheet.flag_first(np.ones(len(sheet), np.bool_), "gtin", "bad GTIN", message, "warning")
    return found


def _lacking_check_digits(numbers: set[str]) -> set[str]:
    """One in ten codes without its check digit passes by chance, and would scan as another product.

    So codes are judged together: those of one length and padding, and those of one company among them.
    """
    valid = {
        code: bool(read_gtin(code).digits)
        for code in numbers
        if 11 <= len(code) <= 14 and not (is_in_store(code) and code.endswith("00000"))
    }
    kinds: dict[tuple[int, bool, bool], list[str]] = defaultdict(list)
    companies: dict[tuple[int, str], list[str]] = defaultdict(list)
    for code in valid:
        kinds[len(code), code[0] == "0", is_in_store(code)].append(code)
        companies[len(code), code.lstrip("0")[:_COMPANY_DIGITS]].append(code)

    def fails(codes: list[str]) -> bool:
        passing = sum(valid[code] for code in codes)
        return len(codes) - passing >= max(_EVIDENCE, 2 * passing)

    sound = {
        code for codes in companies.values() if len(codes) >= _EVIDENCE and all(map(valid.get, codes)) for code in codes
    }
    return {code for codes in (*kinds.values(), *companies.values()) if fails(codes) for code in codes} - sound


def _report_doubt(sheet: Sheet, cells: list[list[str]], doubted: set[str]) -> None:
    for length in sorted({len(code) for code in doubted}):
        rows = np.array([any(len(code) == length and code in doubted for code in cell) for cell in cells])
        message = (
            f"{rows.sum():,} GTINs of {length} digits like this one get no barcode, since most fail their check and "
            "the rest may pass by chance. If they lack the check digit, set gtin_check_digit = false under [reading]"
        )
        sheet.flag_first(rows, "gtin", "bad GTIN", message, "warning")
