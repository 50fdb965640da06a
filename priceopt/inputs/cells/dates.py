"""Dates and weeks as people write them. The order of day and month is decided once for a column."""

import re
import unicodedata
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache
from itertools import pairwise
from typing import TypeVar, get_args

import numpy as np
import pyarrow.compute as pc
from babel.dates import get_month_names

from priceopt.arrays import Codes, Flags
from priceopt.inputs.sheet import NO_VALUE, Sheet, rows_where
from priceopt.settings.reading import DateOrder

NO_DAY = np.iinfo(np.int32).min
EPOCH = date(1970, 1, 1)
OPEN_END = date(2200, 1, 6)
"""The Monday at which a period without an end is taken to end. It is later than any date that is read."""

_Days = TypeVar("_Days", int, Codes)

_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
_ZONE = r"(z|utc|[a-z]{2,3}t|uhr)? ?([-+][0-9:]{2,5})?"
_TIME = re.compile(rf"(,? |t)[0-9]{{1,2}}:[0-9]{{2}}(:[0-9]{{2}}([.,][0-9]+)?)? ?([ap]\.?m\.?)? ?{_ZONE}$")
_WEEK_WORD = r"(?:w|wk|week|kw|cw|s|sem|semaine|semana|v|uge|uke)\.?"
_YEAR_THEN_WEEK = re.compile(rf"([0-9]{{4}})[-/._ ]*{_WEEK_WORD}[- ]?([0-9]{{1,2}})")
_WEEK_THEN_YEAR = re.compile(rf"{_WEEK_WORD}[- ]?([0-9]{{1,2}})[-/.,_ ]+([0-9]{{4}})")
_WEEK_ALONE = re.compile(rf"(?:{_WEEK_WORD} ?)?([0-9]{{1,2}})")
_BARE_YEAR_THEN_WEEK = re.compile(r"([0-9]{4})(?:[-/_ ]|\.?(?=[0-9]{2}))([0-9]{1,2})")
_BARE_WEEK_THEN_YEAR = re.compile(r"([0-9]{1,2})[-/. ]([0-9]{4})")
_NO_END = re.compile(r"^(9999|2999)[-/.]?(12|w)|[-/.](9999|2999)\b|^(open|ongoing|until further notice|offen)$")
"""How tables say that there is no last day, such as 9999-12-31."""
_MANY_DATES = 3000
"""More distinct cells than this have times of day, which are best dropped from all at once."""
_LANGUAGES = ("en", "de", "fr", "es", "it", "nl", "pt", "sv", "da")


@dataclass(frozen=True)
class ParsedDates:
    days: Codes
    """Since 1970, for each row; NO_DAY where a cell is empty, or bad and reported."""
    dates: frozenset[int]
    """The distinct days that were written as dates and not as weeks."""
    bare_weeks: bool
    """Whether there are labels such as 2026-03 or 202603, which do not say that they are weeks."""


def day_of(number: int) -> date:
    return EPOCH + timedelta(int(number))


def day_number(day: date) -> int:
    return (day - EPOCH).days


def monday(day: _Days) -> _Days:
    """Of days since 1970, which began on a Thursday."""
    return day - (day + 3) % 7


def parse_dates(sheet: Sheet, name: str, required: bool = False, weekly: bool = False) -> ParsedDates:
    """A column of dates or weeks, a week standing for its Monday. A `weekly` column tends to step by seven days."""
    texts, codes = _texts(sheet, name)
    weeks = [_week(text) for text in texts]
    readings = [{} if week else _dates(text) for text, week in zip(texts, weeks, strict=True)]
    order = _order(sheet, name, readings, codes, weekly)
    found = [week or options.get(order or "") for week, options in zip(weeks, readings, strict=True)]
    numbered = np.array([NO_DAY if day is None else day_number(day) for day in found], np.int32)

    empty = np.array([text in NO_VALUE or not text.strip("0-./") or bool(_NO_END.search(text)) for text in texts], bool)
    known = np.array([bool(options) for options in readings], np.bool_)
    advice = "write a date such as 2026-12-21 or an ISO week such as 2026-W52, and one that exists"
    sheet.flag(rows_where((numbered == NO_DAY) & ~known & (required | ~empty), codes), name, "not a date", advice)
    if order:
        mixed = f"the rest of the column is {order}: write all its dates the same way"
        sheet.flag(rows_where((numbered == NO_DAY) & known, codes), name, "not a date", mixed)
    # 2025-12 followed by 2026-01, with nothing above 12, is how months run.
    bare = [pair for text in texts if (pair := _bare_week(text))]
    if len({year for year, _ in bare}) > 1 and max(number for _, number in bare) <= 12:
        message = "the column could hold months or weeks: write weeks like 2026-W05"
        sheet.flag_first(codes >= 0, name, "ambiguous date", message)
    dates = frozenset(numbered[known & (numbered != NO_DAY)].tolist())
    return ParsedDates(numbered.take(codes), dates, bool(bare))


def parse_periods(sheet: Sheet) -> tuple[Codes, Codes, Flags]:
    """The Mondays of from_week and to_week, and the rows in which they make a period. One without an end is open."""
    first, last = parse_dates(sheet, "from_week", required=True).days, parse_dates(sheet, "to_week").days
    dated = first != NO_DAY
    first, last = monday(np.where(dated, first, 0)), monday(np.where(last == NO_DAY, day_number(OPEN_END), last))
    sheet.flag(last < first, "to_week", "bad period", "it is before from_week: correct one of the two")
    return first, last, dated & (first <= last)


def _texts(sheet: Sheet, name: str) -> tuple[list[str], Codes]:
    """The distinct cells, with bare week numbers joined to the `year` column where there is one."""
    cells = sheet.column(name).distinct
    if len(cells.texts) > _MANY_DATES:
        days = pc.replace_substring_regex(cells.texts, f"(?i){_TIME.pattern}", "").dictionary_encode()
        cells = replace(cells, texts=days.dictionary, codes=days.indices.to_numpy()[cells.codes])
    texts = [unicodedata.normalize("NFKC", text).casefold() for text in cells.texts.to_pylist()]
    alone = [_WEEK_ALONE.fullmatch(text) for text in texts]
    if "year" not in sheet.columns or not any(alone):
        return texts, cells.codes
    years = sheet.columns["year"].distinct
    pairs, codes = np.unique(years.codes.astype(np.int64) * len(texts) + cells.codes, return_inverse=True)
    joined = []
    for year, code in (divmod(pair, len(texts)) for pair in pairs.tolist()):
        number = alone[code]
        joined.append(f"{years.texts[year]}-w{number[1]}" if number else texts[code])
    return joined, codes.astype(np.int32)


def _bare_week(text: str) -> tuple[int, int] | None:
    if match := _BARE_YEAR_THEN_WEEK.fullmatch(text):
        return int(match[1]), int(match[2])
    match = _BARE_WEEK_THEN_YEAR.fullmatch(text)
    return (int(match[2]), int(match[1])) if match else None


def _week(text: str) -> date | None:
    if match := _YEAR_THEN_WEEK.fullmatch(text):
        pair: tuple[int, int] | None = int(match[1]), int(match[2])
    elif match := _WEEK_THEN_YEAR.fullmatch(text):
        pair = int(match[2]), int(match[1])
    else:
        pair = _bare_week(text)
    try:
        return date.fromisocalendar(*pair, 1) if pair and 1900 <= pair[0] < 2200 else None
    except ValueError:
        return None


def _dates(text: str) -> dict[str, date]:
    """The date under each order in which the text is one."""
    text = _TIME.sub("", text)
    numeric = re.fullmatch(r"([0-9]{1,2})([-/. ]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})\.?", text)
    if numeric is None:
        return dict.fromkeys(_ORDERS, day) if (day := _plain_date(text)) else {}
    first, separator, second, last = numeric.groups()
    options = {"day-first": _date(last, second, first)}
    # Nobody writes the month first with dots, unless the day proves it.
    if separator != "." or options["day-first"] is None:
        options["month-first"] = _date(last, first, second)
    if separator == "-" and len(first) == len(last) == 2:
        options["year-first"] = _date(first, second, last)
    return {order: day for order, day in options.items() if day}


def _plain_date(text: str) -> date | None:
    """A date that can be read in one way only."""
    if match := re.fullmatch(r"([0-9]{4})[-/.年] ?([0-9]{1,2})[-/.月] ?([0-9]{1,2})[.日]?", text):
        return _date(*match.groups())
    if match := re.fullmatch(r"([0-9]{4})([0-9]{2})([0-9]{2})", text):
        return _date(*match.groups())
    if match := re.fullmatch(r"([0-9]{4}-?w[0-9]{2})-?([1-7])", text):
        monday = _week(match[1])
        return monday and monday + timedelta(int(match[2]) - 1)
    if match := re.fullmatch(r"([2-7][0-9]{4})([.,][0-9]+)?", text):
        return date(1899, 12, 30) + timedelta(int(match[1]))  # A spreadsheet's serial number.
    figures = re.findall(r"[0-9]+", text)
    months = [_months()[word] for word in re.findall(r"[^\W\d]+", text) if word in _months()] if figures else []
    if months and len(figures) == 2:
        day, year = reversed(figures) if len(figures[0]) == 4 else figures
        return _date(year, str(months[-1]), day)  # The last, since "mar" is also a Tuesday.
    return None


def _date(year: str, month: str, day: str) -> date | None:
    try:
        full = int(year) if len(year) != 2 else int(year) + (2000 if int(year) < 70 else 1900)
        return date(full, int(month), int(day)) if 1900 <= full < 2200 else None
    except (ValueError, OverflowError):
        return None


@cache
def _months() -> dict[str, int]:
    names = {"sept": 9, "mrz": 3}
    for language in _LANGUAGES:
        for months in (get_month_names("wide", locale=language), get_month_names("abbreviated", locale=language)):
            for number, name in months.items():
                names[name.casefold().rstrip(".")] = number
    return names


def _order(sheet: Sheet, name: str, readings: list[dict[str, date]], codes: Codes, weekly: bool) -> str | None:
    """None, and an error, where nothing settles it."""
    reading = sheet.reading
    if name in reading.formats:
        return reading.formats[name]
    dated = [options for options in readings if options]
    fits = {order: sum(order in options for options in dated) for order in _ORDERS}
    orders = [order for order in _ORDERS if fits[order] == max(fits.values())]
    doubtful = [len({options.get(order) for order in orders}) > 1 for options in readings]
    if any(doubtful):
        if weekly:
            orders = [o for o in orders if _weekly_spaced([days[o] for days in dated if o in days])] or orders
        if reading.settings.reading.date_order in orders:
            orders = [reading.settings.reading.date_order]
        if len(orders) > 1:
            message = (
                "ambiguous: no date in the column shows which number is the day and which the month. Set "
                + " or ".join(f'date_order = "{order}"' for order in orders)
                + " under [reading]"
            )
            sheet.flag_first(np.array(doubtful)[codes], name, "ambiguous date", message)
            return None
    if len(orders) == 1:
        reading.formats[name] = orders[0]
    return orders[0]


def _weekly_spaced(found: list[date]) -> bool:
    gaps = {(later - earlier).days for earlier, later in pairwise(sorted(set(found)))}
    return 7 in gaps and all(gap % 7 == 0 for gap in gaps)
