"""Dates packed into a number, such as 202331 for week 31 of 2023, which pass for plain times.

Such numbers jump at each year's end, so they never fall in certain ranges. That is how they are
told from plain times. They are not converted, since the digits do not say which calendar was
used: weeks are numbered in several ways, and 2023007 may be a day or an accounting period.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbm_gym.logs.reading.cells import Column, option, sample_texts

# The probabilities below which plain times are unlikely, or all but sure not, to show the pattern.
_UNLIKELY = 1e-4
_NEGLIGIBLE = 1e-6
# Quarters, and rounds of inspection in set weeks, give few distinct dates and so weak evidence. It
# is enough, because plain times are seldom so few and also begin with a year in four digits.
_UNLIKELY_WITH_FEW_DATES = 0.05
_MISTYPED_FRACTION = 0.02
_SAMPLE = 10_000
_YEAR_AND_SMALL_NUMBER = re.compile(r"\d{4}\W?0?([1-4])|0?([1-4])\W(?:\d\d){1,2}")

_FIX = "Write dates like 2024-01-31, 2024-W05 or 2024-Q1."


class _Calendar(NamedTuple):
    """The `digits` after the year hold one of these `parts` of it."""

    name: str
    digits: int
    parts: NDArray[np.int64]


def _unpadded(calendar: _Calendar) -> _Calendar:
    """With no leading zeros, week 7 is written 2023.7, which as a number is 2023.70."""
    parts = [int(str(part).ljust(calendar.digits, "0")) for part in calendar.parts if part]
    return calendar._replace(parts=np.unique(parts))


_CALENDARS = (
    _Calendar("a month", 2, np.r_[1:13]),
    _Calendar("a week", 2, np.r_[0:55]),
    _Calendar("a day of the year", 3, np.r_[1:367]),
    _Calendar("a quarter", 1, np.r_[1:5]),
    _Calendar("a week and a day", 3, np.add.outer(10 * np.r_[0:55], np.r_[0:8]).ravel()),
    _Calendar("a month and a day", 4, np.add.outer(100 * np.r_[1:13], np.r_[1:32]).ravel()),
)
_UNPADDED_CALENDARS = tuple(map(_unpadded, _CALENDARS[:3]))


def among_numbers(column: Column, times: NDArray[np.float64], decimal: str | None) -> Iterator[str]:
    """Refuse plain times that are surely packed dates, and give a notice if they may be.

    By giving `decimal` the user says that they are numbers, which counts as one sign against.
    """
    numbers = np.unique(times)
    if numbers[0] <= 0:
        return
    numbers = numbers[:: len(numbers) // _SAMPLE + 1]
    findings = [*_year_first(numbers), *_year_last(numbers)]
    signs, name = max(findings, key=lambda finding: finding[0], default=(0, ""))
    signs -= decimal is not None
    message = f"These times look like a year and {name}, packed into a number. {_FIX}"
    if decimal is None:
        message += f" If they are plain numbers, give the decimal mark with {option('decimal')}."
    if signs == 2:
        raise column.error(0, message)
    if signs == 1:
        yield f"{column.cite(0)}. {message}"


def among_months(column: Column, days: NDArray[np.float64]) -> Iterator[str]:
    """2023-1 to 2023-4 are read as months, but are more often quarters if no year has more."""
    matches = [_YEAR_AND_SMALL_NUMBER.fullmatch(text) for text in sample_texts(column.values)]
    parts = {int(match[1] or match[2]) for match in matches if match}
    if all(matches) and np.ptp(days) > 200 and (len(parts) > 2 or parts == {1, 2}):
        yield (
            f"{column.cite(0)}. These times were read as months, but none is after month "
            f"{max(parts)}, so they may be quarters or half-years. {_FIX}"
        )


def _year_first(numbers: NDArray[np.float64]) -> Iterator[tuple[int, str]]:
    """For each layout that fits, the best first: how many of two signs it shows, and its name."""
    found = []
    for dates, calendar in _layouts(numbers):
        year, part = np.divmod(dates, 10**calendar.digits)
        valid = np.isin(part, calendar.parts, kind="table") & _is_year(year)
        if valid.mean() < 1 - _MISTYPED_FRACTION or len(dates) < 3:
            continue
        log_p = _log_probability(dates[valid], calendar)
        log_p += np.sum(~valid) * math.log(len(dates))  # Any of them might have been the errors.
        # A meter read just after every 100 hours skips ranges too. But it starts near zero, and
        # its last digits do not span a calendar.
        far_from_zero = 2 * year[valid].min() > year[valid].max()
        spans_calendar = np.ptp(part[valid]) > 0.75 * np.ptp(calendar.parts)
        is_coarse = calendar.digits <= 2 and year[valid].min() >= 1900
        level = _UNLIKELY_WITH_FEW_DATES if is_coarse else _UNLIKELY
        signs = int(far_from_zero and log_p < math.log(level))
        signs += int(spans_calendar and log_p < math.log(_NEGLIGIBLE))
        found.append((log_p, signs, calendar.name))
    return ((signs, name) for _, signs, name in sorted(found))


def _is_year(year: NDArray[np.int64]) -> NDArray[np.bool_]:
    """In four digits, in two, or in three with a 1 for this century.

    41 to 59 are left out, since a spreadsheet's serial dates begin with them.
    """
    return (year <= 40) | ((year >= 60) & (year <= 140)) | ((year >= 1900) & (year < 2100))


def _layouts(numbers: NDArray[np.float64]) -> Iterator[tuple[NDArray[np.int64], _Calendar]]:
    """The distinct dates as whole numbers, for each calendar and each place for the year to end."""
    length = np.floor(np.log10(numbers)) + 1
    usual_length = int(np.median(length))
    layouts = [
        (numbers / 10.0**shift, calendar, shift)
        for shift in range(max(usual_length - 4, 0), usual_length + 1)
        for calendar in _CALENDARS
    ]
    # Without leading zeros the numbers differ in length, unless a point follows the year.
    unpadded = numbers / 10 ** np.maximum(length - 4, 0) if usual_length > 4 else numbers
    layouts += [(unpadded, calendar, 0) for calendar in _UNPADDED_CALENDARS]
    for years, calendar, shift in layouts:
        if not _is_year(years[[len(years) // 2]].astype(np.int64)).all():
            continue
        scaled = np.minimum(years, 1e4) * 10**calendar.digits
        whole = np.floor(scaled + 1e-6)
        # Further digits may be a time of day, but only after what is clearly a date.
        has_clock = calendar.digits == 4 or (shift >= calendar.digits and usual_length - shift == 4)
        if has_clock or np.mean(scaled - whole > 1e-6) <= _MISTYPED_FRACTION:
            yield np.unique(whole).astype(np.int64), calendar


def _log_probability(dates: NDArray[np.int64], calendar: _Calendar) -> float:
    """That as many plain times would all be valid dates, which is a hypergeometric probability.

    They are drawn without replacement from the coarsest grid that holds the sorted `dates`. So
    round numbers are no evidence, and nor is a log that lies within one year.
    """
    outliers = int(_MISTYPED_FRACTION * len(dates))
    dates = dates[outliers : len(dates) - outliers]
    grid = np.arange(dates[0], dates[-1] + 1, max(np.gcd.reduce(dates - dates[0]), 1))
    valid = np.isin(grid % 10**calendar.digits, calendar.parts).sum()
    drawn = np.arange(len(dates))
    return float(np.log((valid - drawn) / (len(grid) - drawn)).sum())


def _year_last(numbers: NDArray[np.float64]) -> Iterator[tuple[int, str]]:
    """As in 312023 or 31.2023, where the last four digits barely change."""
    scaled = numbers * 10_000 if numbers[-1] < 367 else numbers
    part, year = np.divmod(np.round(scaled, 3), 10_000)
    valid = (year % 1 == 0) & (year >= 1900) & (year < 2100) & (part >= 1) & (part <= 366)
    is_round = (year % 50 == 0).all()
    if valid.mean() >= 1 - _MISTYPED_FRACTION and len(np.unique(part)) > 2 and not is_round:
        yield 2, "a part of it"
