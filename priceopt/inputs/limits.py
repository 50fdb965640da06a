"""How large an input may be. Each limit is far above a large chain's needs and below what would exhaust memory."""

from priceopt.errors import InputError, Notice

FILE_BYTES = 4 * 10**9
SETTINGS_BYTES = 50 * 10**6
WORKBOOK_BYTES = 10**9
WORKBOOK_CELLS = 20 * 10**6
SALES_ROWS = 200 * 10**6
PRODUCT_ROWS = 5 * 10**6
ROWS = 50 * 10**6
COLUMNS = 2000
CELL_CHARACTERS = 10_000

# Real tables pack up to about 30-fold, and a bomb about 1,000-fold. Small files are harmless at any ratio.
PACKING_RATIO = 200
_HARMLESS_BYTES = 20 * 10**6


def unpacked_limit(packed_bytes: int, ceiling: int) -> int:
    return min(ceiling, max(_HARMLESS_BYTES, PACKING_RATIO * packed_bytes))


def enforce(path: str, found: int, limit: int, what: str, advice: str = "split it into smaller files") -> None:
    if found > limit:
        raise InputError(Notice("too large", f"it is past the limit of {limit:,} {what}: {advice}", file=path))


def enforce_cell_length(path: str, text: bytes, *ends: bytes) -> None:
    """Refuse a text that runs on for megabytes without any of the bytes that end a cell, before anything copies it."""
    for start in range(0, len(text) - _HARMLESS_BYTES, _HARMLESS_BYTES):
        if all(text.find(end, start, start + _HARMLESS_BYTES) < 0 for end in ends):
            enforce(path, _HARMLESS_BYTES, CELL_CHARACTERS, "characters in a cell", "shorten it")
