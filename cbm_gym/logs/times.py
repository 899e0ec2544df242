"""The time column as numbers. One spelling must fit the whole column, and no other may differ."""

import contextlib
import datetime as dt
import functools
import math
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbm_gym.logs.cells import Column, folded, option

MAX_TIME = 1e30
_DAY, _CENTURY = 86_400, 36_525
_EPOCH = dt.datetime(1970, 1, 1)

_NUMBER_WITH = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|(?!.*e)[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)"
        rf"([{mark}]\d*)?(e[+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_YYYY, _MM, _DD = r"((?:19|20)\d\d)", "(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
# Dates in digits alone, and how to punctuate them. A spreadsheet may have dropped a leading zero.
_COMPACT_DATES = {
    re.compile(rf"^{_YYYY}{_MM}{_DD}$"): r"\1-\2-\3",
    re.compile(rf"^{_YYYY}{_MM}{_DD}[t ]?(\d\d):?(\d\d)z?$"): r"\1-\2-\3 \4:\5",
    re.compile(rf"^{_YYYY}{_MM}{_DD}[t ]?(\d\d):?(\d\d):?(\d\d)z?$"): r"\1-\2-\3 \4:\5:\6",
    re.compile(rf"^([0-3]?\d){_DD}{_YYYY}$"): r"\1/\2/\3",
    re.compile(rf"^{_YYYY}{_MM}$"): r"\1-\2",
}
_MONTH_DOT_YEAR = {re.compile(rf"^(0?[1-9]|1[0-2])[.,]{_YYYY}$"): r"\2-\1"}
_MONTH_AND_SHORT_YEAR = re.compile(r"([a-z]+\W*|\d\d?[/-])\d\d")
# Running hours and decimal years can look like these for long, so only the user can tell.
_DATE_OR_NUMBER = re.compile(
    rf"\d\d{_MM}{_DD}|{_DD}{_MM}\d\d|{_MM}{_DD}\d\d|{_YYYY}[.,]{_MM}|0[1-9][.,]\d\d"
)
_CLOCK = re.compile(
    # A full stop parts hours from minutes only where it cannot be part of the date.
    r"[t :-](?:(?:(?<=[t ])|(?<=\d{4}:))(?=\d\d?:)|(?<=[./-]\d{4} )"
    r"|(?<=\d\d[ -])(?=\d\d?\.\d\d(?:\.\d\d| ?[ap]m)))"
    r"([01]?\d|2[0-3])[:.]([0-5]\d)(?:[:.]([0-5]\d(?:[.,:]\d+)?))? ?(?:([ap])\.?m\.?)?"
    # A zone's name is ignored. Some systems put the year after it.
    r"(?:z| ?utc| ?gmt| [a-z]{1,4}t| [a-z]+/[a-z_/]+)? ?(?:([+-])(\d\d):?(\d\d)?)?( ?\b\d{4})?$"
)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d[\d:. apm]*")
_DATE_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bof\b")
_DATE_SEPARATOR = re.compile(r"[\W年月日년월일]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)")
_PLAIN_FORMATS = (
    *("%Y %m %d", "%Y %b %d", "%Y %m", "%m %Y", "%b %Y", "%B %Y", "%Y %b", "%Y %B"),
    *(f"%d {month} {year}" for month in ("%b", "%B") for year in ("%Y", "%y")),
    *(f"{month} %d {year}" for month in ("%b", "%B") for year in ("%Y", "%y")),
)
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")
_YEAR_FIRST, _SHORT_MONTHS = ("%y %m %d",), ("%b %y", "%B %y", "%m %y")
_ORDER_OPTION = "--day-first or --month-first (day_first=True or False in Python)"


def read_times(
    column: Column, day_first: bool | None, decimal: str | None
) -> tuple[NDArray[np.float64], str | None]:
    """Each row's time, and the unit: "day" for dates and None for plain numbers."""
    cells: list[Any] = [folded(cell) if isinstance(cell, str) else cell for cell in column.values]
    if all(isinstance(cell, dt.timedelta) for cell in cells):
        return read_numbers(column, cells, ".")[column.codes], "day"
    # By majority, so that a message cites the odd cell and not the first sound one.
    sample = cells[:: len(cells) // 1000 + 1]
    texts = [folded(cell) for cell in sample]

    def share(form: re.Pattern[str]) -> float:
        return sum(bool(form.fullmatch(text)) for text in texts) / len(texts)

    compact = _COMPACT_DATES | ({} if decimal else _MONTH_DOT_YEAR)
    if share(form := max(compact, key=share)) > 0.5:
        cells = [form.sub(compact[form], folded(cell)) for cell in cells]
    elif share(_DATE_OR_NUMBER) > 0.5 and decimal is None:
        raise column.error(
            0,
            "These times could be dates or numbers. Write dates like 2024-01-31; or, for "
            f"numbers, give the decimal mark with {option('decimal')}.",
        )
    elif 2 * sum(map(_is_number, sample)) > len(sample):
        return read_numbers(column, cells, decimal)[column.codes], None
    elif share(_TIME_OF_DAY) > 0.5:
        raise column.error(
            0,
            "That is a time of day. Name the column of dates, as in --time-column date "
            "(time_column= in Python).",
        )
    formats = _PLAIN_FORMATS + _SHORT_MONTHS * (share(_MONTH_AND_SHORT_YEAR) > 0.5)
    return _days(column, cells, day_first, formats)[column.codes], "day"


def tomorrow() -> int:
    """The day after which a date is in the future in every time zone."""
    return (dt.datetime.now() - _EPOCH).days + 2


def _is_number(cell: Any) -> bool:
    return any(math.isfinite(_number(cell, mark)) for mark in ".,")


def read_numbers(column: Column, cells: Sequence[Any], decimal: str | None) -> NDArray[np.float64]:
    readings = [np.array([_number(cell, mark) for cell in cells]) for mark in decimal or ".,"]
    return _only_reading(
        column,
        readings,
        unreadable="Give a number below 1e30 like the others, or delete the row.",
        unclear=f"Say whether '.' or ',' marks the decimals with {option('decimal')}.",
        mixed="The others have the other decimal mark. Use one throughout.",
    )


def _number(cell: Any, mark: str) -> float:
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds() / _DAY
    if isinstance(cell, str) and _NUMBER_WITH[mark].fullmatch(cell):
        cell = float(re.sub(rf"[^\de+{mark}-]", "", cell).replace(",", "."))
    is_number = isinstance(cell, int | float | Decimal | np.number) and not isinstance(cell, bool)
    return float(cell) if is_number and abs(cell) < MAX_TIME else math.nan


def _days(
    column: Column, cells: Sequence[Any], day_first: bool | None, plain_formats: Sequence[str]
) -> NDArray[np.float64]:
    code_of: dict[str, int] = {}
    codes, seconds = np.empty(len(cells), int), np.empty(len(cells))
    for i, cell in enumerate(cells):
        date, seconds[i] = _split_clock(str(cell))
        codes[i] = code_of.setdefault(date, len(code_of))
    dates = [_without_punctuation(date) for date in code_of]
    plain = functools.cache(lambda date: _day(date, plain_formats))

    def reading(formats: Sequence[str]) -> NDArray[np.float64]:
        days = [_day(date, formats) if math.isnan(plain(date)) else plain(date) for date in dates]
        return np.array(days)[codes] + seconds / _DAY

    orders = {None: (_DAY_FIRST, _MONTH_FIRST), True: (_DAY_FIRST,), False: (_MONTH_FIRST,)}
    stated = {None: "", True: " with the day first", False: " with the month first"}[day_first]
    days = _only_reading(
        column,
        [reading(formats) for formats in orders[day_first]],
        unreadable=f"That is not a date{stated}. Write it like 2024-01-31, or delete the row.",
        unclear=f"Day and month cannot be told apart. Give {_ORDER_OPTION}.",
        mixed="The other dates have day and month the other way round. Use one order throughout.",
    )
    if day_first is None:
        _refuse_year_first(column, days, reading)
    _refuse_half_converted(column, codes, np.array([plain(date) for date in dates]), dates)
    short_year = np.array([not re.search(r"\d{4}", date) for date in dates])[codes]
    return _in_the_past(column, days, short_year)


def _in_the_past(
    column: Column, days: NDArray[np.float64], short_year: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """62 is 1962 and not 2062, if that draws the log together."""
    future = short_year & (days > tomorrow())
    earlier = days - _CENTURY * future
    if future.any() and np.ptp(earlier) >= np.ptp(days):
        raise column.error(
            int(np.argmax(future)),
            "That is in the future, or far in the past. Write the year with four digits.",
        )
    return earlier


def _refuse_half_converted(
    column: Column, codes: NDArray[np.int64], plain: NDArray[np.float64], dates: Sequence[str]
) -> None:
    """A spreadsheet that expects the other order converts only the dates that it can misread."""
    is_text = np.isnan(plain)
    if is_text.all() or not is_text.any():
        return
    converted = (_EPOCH + dt.timedelta(day) for day in plain[~is_text])
    left = (date.split()[:2] for date, text in zip(dates, is_text, strict=True) if text)
    if all(date.day <= 12 for date in converted) and all(max(map(int, two)) > 12 for two in left):
        raise column.error(
            int(np.argmax(~is_text[codes])),
            "A spreadsheet seems to have swapped day and month wherever it could, and left the "
            "other dates as text. Fit the original export, or import its dates as text.",
        )


def _refuse_year_first(
    column: Column,
    days: NDArray[np.float64],
    reading: Callable[[Sequence[str]], NDArray[np.float64]],
) -> None:
    """Taking the days of 24-01-31 for years would scatter a log over three decades."""
    other = reading(_YEAR_FIRST)
    if np.ptp(other) < np.ptp(days):
        raise column.error(
            int(np.argmax(other != days)),
            f"If the year comes first, write it with four digits. If not, give {_ORDER_OPTION}.",
        )


def _split_clock(text: str) -> tuple[str, float]:
    """The date's text, and the seconds since its midnight in UTC."""
    clock = _CLOCK.search(text)
    if clock is None:
        return text, 0.0
    hour, minute, second, half, sign, zone_hours, zone_minutes, year = clock.groups("")
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    zone = 60 * int(sign + zone_hours) + int(sign + (zone_minutes or "0")) if sign else 0
    minutes = 60 * hours + int(minute) - zone
    seconds = float(second.replace(",", ".").replace(":", ".") or 0)
    return f"{text[: clock.start()]} {year}", 60 * minutes + seconds


def _without_punctuation(date: str) -> str:
    words = _DATE_SEPARATOR.sub(" ", _DATE_FILLER.sub(" ", date)).split()
    return " ".join("sep" if word == "sept" else word for word in words)


def _day(date: str, formats: Sequence[str]) -> float:
    for form in formats:
        with contextlib.suppress(ValueError):
            return (dt.datetime.strptime(date, form) - _EPOCH).days
    return math.nan


def _only_reading(
    column: Column,
    readings: Sequence[NDArray[np.float64]],
    *,
    unreadable: str,
    unclear: str,
    mixed: str,
) -> NDArray[np.float64]:
    """The one way to read every cell. A reading has NaN for a cell that it does not fit."""
    best, *others = sorted(readings, key=lambda reading: int(np.isnan(reading).sum()))
    if np.isnan(best).any():
        code = int(np.argmax(np.isnan(best)))
        fits_other = any(not np.isnan(other[code]) for other in others)
        raise column.error(code, mixed if fits_other else unreadable)
    for other in others:
        if not np.isnan(other).any() and (other != best).any():
            raise column.error(int(np.argmax(other != best)), unclear)
    return best
