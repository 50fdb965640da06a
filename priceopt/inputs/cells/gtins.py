"""GTINs as people save them to numbers that are safe to print as barcodes."""

import re
from dataclasses import dataclass
from functools import lru_cache

from stdnum import ean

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
