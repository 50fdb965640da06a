"""The bars of EAN-13, UPC-A and EAN-8, after the GS1 General Specifications.

ReportLab's own barcode widgets build an object for each bar, and take longer than all the rest of a tag.
"""

import re
from typing import NamedTuple

_SET_A = ["0001101", "0011001", "0010011", "0111101", "0100011", "0110001", "0101111", "0111011", "0110111", "0001011"]
_SET_C = [code.translate(str.maketrans("01", "10")) for code in _SET_A]
_SETS = {"A": _SET_A, "B": [code[::-1] for code in _SET_C]}
# An EAN-13 has no bars for its first digit, which instead chooses the sets of the next six.
_LEFT_SETS = ["AAAAAA", "AABABB", "AABBAB", "AABBBA", "ABAABB", "ABBAAB", "ABBBAA", "ABABAB", "ABABBA", "ABBABA"]


class Bar(NamedTuple):
    """Measured in modules, the width of the thinnest bar."""

    start: int
    width: int
    is_guard: bool


def bars(digits: str) -> list[Bar]:
    first, drawn = (int(digits[0]), digits[1:]) if len(digits) == 13 else (0, digits)
    half = len(drawn) // 2
    left = "".join(_SETS[name][int(digit)] for name, digit in zip(_LEFT_SETS[first], drawn[:half], strict=False))
    right = "".join(_SET_C[int(digit)] for digit in drawn[half:])
    runs = re.finditer("1+|G", f"G0G{left}0G0G0{right}G0G")
    return [Bar(run.start(), len(run[0]), run[0] == "G") for run in runs]


def digit_groups(digits: str) -> list[tuple[str, float]]:
    """The digits under the bars, in their customary groups, each with the module at its middle."""
    if len(digits) == 8:
        return [(digits[:4], 17.5), (digits[4:], 49.5)]
    if len(digits) == 12:
        return [(digits[0], -5), (digits[1:6], 26), (digits[6:11], 69), (digits[11], 100)]
    return [(digits[0], -5), (digits[1:7], 24.5), (digits[7:], 70.5)]
