"""GTINs and PLUs as people save them to numbers that are safe to print as barcodes.

`read_gtin` judges one code. `settle_gtins` judges the whole list, which shows what no single code can, such as that
all lack their check digit. A code in doubt gets no barcode, because it might scan as another product.
"""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from stdnum import ean

from priceopt.arrays import Codes
from priceopt.inputs.cells.identifiers import parse_text
from priceopt.inputs.sheet import Sheet, as_mask

_AS_TEXT = "export the column as text"


@dataclass(frozen=True)
class Gtin:
    digits: str = ""
    """Valid and with 8, 12, 13 or 14 digits, or else empty."""
    problem: str | None = None
    """Why a GTIN that was given gets no barcode."""
    restored: bool = False
    """A leading zero was put back."""

    @property
    def barcode(self) -> str | None:
        """The 8 digits of an EAN-8, the 12 of a UPC-A or the 13 of an EAN-13."""
        if self.problem or not self.digits:
            return None
        significant = len(self.digits.lstrip("0"))
        return self.digits.zfill(14)[-next(length for length in (8, 12, 13) if length >= significant) :]


def compact(text: str) -> str:
    """Without the spaces, hyphens and number formats that lose no digit."""
    code = re.sub(r"[\s-]|\.0+$", "", text.strip().removeprefix("'"))
    if scientific := re.fullmatch(r"([1-9])[.,]([0-9]+)[Ee]\+?([0-9]{1,2})", code):
        first, rest, exponent = scientific.groups()
        if len(rest) == int(exponent):
            return first + rest
    return code


def is_in_store(code: str) -> bool:
    """Whether a code is one that scales print, with a price or a weight in its last digits. Lists put zeros there."""
    return code.zfill(14).startswith(("02", "002"))


def is_rounded(code: str) -> bool:
    """Spreadsheets show six digits of a long number, and fill up with zeros when that is saved and opened again."""
    return bool(re.fullmatch(r"[0-9][.,]?[0-9]*[Ee]\+?[0-9]+|[13-9][0-9]{5}0{5,8}|2[0-9]{5}0{8}", code))


@lru_cache(maxsize=1 << 15)  # Every region has the same codes, and reads each for its warnings and for its tags.
def read_gtin(text: str | None) -> Gtin:
    if not (code := compact(text or "")):
        return Gtin()
    if is_rounded(code):
        return Gtin(problem=f"a spreadsheet rounded it and its digits are lost; {_AS_TEXT}")
    if not re.fullmatch(r"[0-9]+", code) or not code.strip("0"):
        return Gtin(problem="it is not a GTIN; give the digits under the product's barcode")
    if len(code) == 11 and ean.is_valid("0" + code):
        return Gtin("0" + code, restored=True)
    if len(code) not in (8, 12, 13, 14):
        return Gtin(problem=f"it has {len(code)} digits, not 8, 12, 13 or 14; if zeros were lost, {_AS_TEXT}")
    if len(code) == 8 and code[0] == "0" and ean.is_valid(upc_a := expand_upc_e(code)):
        if ean.is_valid(code):
            setting = 'set eight_digit_gtins = "upc-e" or "ean-8" under [reading]'
            return Gtin(code, f"it is valid as UPC-E and as EAN-8; {setting}, or write {upc_a} or 00000{code}")
        return Gtin(upc_a)
    valid = ean.calc_check_digit(code[:-1]) == code[-1]
    if not valid and len(code) < 14 and is_in_store(code) and code.endswith("00000"):
        whole = code[:-1] + ean.calc_check_digit(code[:-1])
        return Gtin(
            problem=f"it is a scale's code with zeros for the check digit too; write {whole} to have it printed"
        )
    if not valid:
        return Gtin(problem="its check digit does not match; compare it with the product's barcode")
    if len(code) == 14 and code[0] != "0":
        return Gtin(code, "it is the GTIN-14 of a case, which no till barcode holds; give the single item's GTIN")
    return Gtin(code)


def expand_upc_e(code: str) -> str:
    """The UPC-A that a UPC-E abbreviates. Its seventh digit says where the zeros were taken out."""
    head, mode, check = code[:6], code[6], code[7]
    if mode in "012":
        return f"{head[:3]}{mode}0000{head[3:]}{check}"
    if mode in "34":
        kept = int(mode) + 1
        return f"{head[:kept]}00000{head[kept:]}{check}"
    return f"{head}0000{mode}{check}"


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


_PRODUCE_PLU = r"^0*[89]?[34][0-9]{3}$"
"""3000 to 4999, with a 9 before it for organic produce; and 83000 to 84999."""
_SHORT_CODE = r"^0*[1-9][0-9]{0,4}$"


def parse_product_codes(sheet: Sheet, skus: Codes, sold_by: pa.StringArray) -> tuple[dict[str, pa.StringArray], bool]:
    """Each row's GTIN and PLU, the same for all the rows of one SKU, and whether any product has several."""
    gtins, plus = parse_text(sheet, "gtin"), parse_text(sheet, "plu")
    plus = pc.if_else(pc.match_substring_regex(plus, "^0+$"), None, plus)  # Tills write 0 for no PLU.
    # Tills keep PLUs in the barcode's field.
    short = pc.and_(sold_by.is_valid(), pc.match_substring_regex(gtins, _SHORT_CODE))
    is_plu = pc.or_(short, pc.match_substring_regex(gtins, _PRODUCE_PLU)).fill_null(False)
    plus = pc.coalesce(plus, pc.if_else(is_plu, pc.ascii_ltrim(gtins, "0"), None))
    gtins = settle_gtins(sheet, pc.if_else(is_plu, None, gtins))
    written = {"gtin": gtins, "plu": plus}
    chosen = {name: _one_for_each_sku(sheet, name, codes, skus) for name, codes in written.items()}
    return chosen, any(pc.any(pc.not_equal(chosen[name], written[name])).as_py() for name in written)


def _one_for_each_sku(sheet: Sheet, name: str, codes: pa.StringArray, skus: Codes) -> pa.StringArray:
    """A product with several codes has a row for each, or lists them in one cell."""
    listed = as_mask(pc.match_substring_regex(codes, SEVERAL_CODES).fill_null(False))
    repeated = np.bincount(skus[skus >= 0], minlength=1)[np.maximum(skus, 0)] > 1
    rows = np.flatnonzero((listed | repeated) & (skus >= 0)).tolist()
    if not rows:
        return codes
    cells: list[str | None] = codes.to_pylist()
    known: dict[int, set[str]] = defaultdict(set)
    for row in rows:
        if cell := cells[row]:
            known[skus[row]].update(codes_in(cell) if listed[row] else [cell])
    dropped = np.zeros(len(sheet), np.bool_)
    for row in rows:
        # Whatever the order of the rows: a valid code before others, and a single item's before a case's.
        chosen = min(
            known[skus[row]], key=lambda code: (not ean.is_valid(code), len(code.lstrip("0")) > 13, code), default=None
        )
        dropped[row], cells[row] = cells[row] not in (None, chosen), chosen
    sheet.flag(
        dropped, name, "several codes", lambda row: f"the product has several; its tag gets {cells[row]}", "warning"
    )
    return pa.array(cells, pa.string())
