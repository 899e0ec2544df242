"""Cells as dates, in days since 1970. One order of day and month must fit the whole column."""

import contextlib
import datetime as dt
import functools
import math
import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from cbm_gym.logs.reading.cells import Column, fraction_matching, only_parse, sample_texts

_DAY = 86_400
_CENTURY = 36_525
_EPOCH = dt.datetime(1970, 1, 1)

_CLOCK = re.compile(
    # A full stop parts hours from minutes only where it cannot be part of the date.
    r"[t :-](?:(?:(?<=[t ])|(?<=\d{4}:))(?=\d\d?:)|(?<=[./-]\d{4} )|(?<=[./-]\d{4}, )"
    r"|(?<=\d\d[ -])(?=\d\d?\.\d\d(?:\.\d\d| ?[ap]m)))"
    r"([01]?\d|2[0-3])[:.]([0-5]\d)(?:[:.]([0-5]\d(?:[.,:]\d+)?))? ?(?:([ap])\.? ?m\.?)?"
    # A zone's name is ignored, and its offset is used.
    r"(?:z| ?utc| ?gmt| [a-z]{1,4}t| [a-z]+/[a-z_/]+| [a-z ]+ time)?"
    r" ?(?:([+−-])([01]?\d):?([0-5]\d)?)?"
    # Some systems put the year last, and JavaScript puts the zone's name there in brackets.
    r"( ?\b\d{4})?(?: ?\(.*\))?$"
)
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(of|at)\b")
_SEPARATOR = re.compile(r"[\W年月日년월일]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)")
# A week or a quarter stands for its first day.
_WEEK = re.compile(r"(?=.*\b(\d{4})\b)(?:\d{4} w (\d\d?) ?([1-7])?|w (\d\d?) \d{4})")
_QUARTER = re.compile(r"(?=.*\b(\d{4})\b)(?:\d{4} q ([1-4])|q ([1-4]) \d{4})")
_MONTH_AND_SHORT_YEAR = re.compile(r"([a-z]+\W*|\d\d?[/-])\d\d")
_PLAIN_FORMATS = (
    *("%Y %m %d", "%Y %b %d", "%Y %m", "%m %Y", "%b %Y", "%B %Y", "%Y %b", "%Y %B"),
    *(f"%d {month} {year}" for month in ("%b", "%B") for year in ("%Y", "%y")),
    *(f"{month} %d {year}" for month in ("%b", "%B") for year in ("%Y", "%y")),
    *("%G w %V %u", "%Y m %m"),
)
_DAY_FIRST = ("%d %m %Y", "%d %m %y")
_MONTH_FIRST = ("%m %d %Y", "%m %d %y")
_YEAR_FIRST = ("%y %m %d",)
_SHORT_MONTHS = ("%b %y", "%B %y", "%m %y")
_ORDER_OPTION = "--day-first or --month-first (day_first=True or False in Python)"


def tomorrow() -> int:
    """The day after which a date is in the future in every time zone."""
    return (dt.datetime.now() - _EPOCH).days + 2


def read_dates(
    column: Column, cells: Sequence[object], day_first: bool | None
) -> NDArray[np.float64]:
    """Each cell's time. The clock is split off first, so that each date is parsed only once."""
    short_months = fraction_matching(_MONTH_AND_SHORT_YEAR, sample_texts(cells)) > 0.5
    plain_formats = _PLAIN_FORMATS + _SHORT_MONTHS * short_months
    code_of: dict[str, int] = {}
    codes = np.empty(len(cells), int)
    seconds = np.empty(len(cells))
    for i, cell in enumerate(cells):
        date, seconds[i] = _split_clock(str(cell))
        codes[i] = code_of.setdefault(date, len(code_of))
    dates = [_normalised(date) for date in code_of]
    plain = functools.cache(lambda date: _day(date, plain_formats))

    def parse(formats: Sequence[str]) -> NDArray[np.float64]:
        days = [_day(date, formats) if math.isnan(plain(date)) else plain(date) for date in dates]
        return np.array(days)[codes] + seconds / _DAY

    orders = {None: (_DAY_FIRST, _MONTH_FIRST), True: (_DAY_FIRST,), False: (_MONTH_FIRST,)}
    stated = {None: "", True: " with the day first", False: " with the month first"}[day_first]
    days = only_parse(
        column,
        [parse(formats) for formats in orders[day_first]],
        unreadable=f"That is not a date{stated}. Write it like 2024-01-31, or delete the row.",
        unclear=f"Day and month cannot be told apart. Give {_ORDER_OPTION}.",
        mixed="The other dates have day and month the other way round. Use one order throughout.",
    )
    if day_first is None:
        _refuse_year_first(column, days, parse)
    _refuse_half_converted(column, codes, np.array([plain(date) for date in dates]), dates)
    short_year = np.array([not re.search(r"\d{4}", date) for date in dates])[codes]
    return _in_the_past(column, days, short_year)


def _in_the_past(
    column: Column, days: NDArray[np.float64], short_year: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """62 is 1962 and not 2062, if that shortens the span of the log."""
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
    parse: Callable[[Sequence[str]], NDArray[np.float64]],
) -> None:
    """Taking the days of 24-01-31 for years would scatter a log over three decades."""
    other = parse(_YEAR_FIRST)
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
    offset = 60 * int(zone_hours or 0) + int(zone_minutes or 0)
    minutes = 60 * hours + int(minute) - (offset if sign == "+" else -offset)
    seconds = float(second.replace(",", ".").replace(":", ".") or 0)
    return f"{text[: clock.start()]} {year}", 60 * minutes + seconds


def _normalised(date: str) -> str:
    """The date's words and numbers with one space between them, as the formats have."""
    words = _SEPARATOR.sub(" ", _FILLER.sub(" ", date)).split()
    date = " ".join("sep" if word == "sept" else word for word in words)
    if week := _WEEK.fullmatch(date):
        return f"{week[1]} w {week[2] or week[4]} {week[3] or 1}"
    if quarter := _QUARTER.fullmatch(date):
        return f"{quarter[1]} {3 * int(quarter[2] or quarter[3]) - 2} 1"
    return date


def _day(date: str, formats: Sequence[str]) -> float:
    for form in formats:
        with contextlib.suppress(ValueError):
            return (dt.datetime.strptime(date, form) - _EPOCH).days
    return math.nan
