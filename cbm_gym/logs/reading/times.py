"""Whether the time column holds dates or plain numbers, and each row's time."""

import datetime as dt
import re
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cbm_gym.logs.reading.cells import Column, folded, fraction_matching, option, sample_texts
from cbm_gym.logs.reading.dates import read_dates
from cbm_gym.logs.reading.numbers import is_number, read_numbers

_YYYY = r"((?:19|20)\d\d)"
_MM = "(0[1-9]|1[0-2])"
_DD = r"(0[1-9]|[12]\d|3[01])"
# Dates in digits alone, and how to punctuate them. A spreadsheet may have dropped a leading zero.
_COMPACT_DATES = {
    re.compile(rf"^{_YYYY}{_MM}{_DD}$"): r"\1-\2-\3",
    re.compile(rf"^{_YYYY}{_MM}{_DD}[t ]?(\d\d):?(\d\d)z?$"): r"\1-\2-\3 \4:\5",
    re.compile(rf"^{_YYYY}{_MM}{_DD}[t ]?(\d\d):?(\d\d):?(\d\d)z?$"): r"\1-\2-\3 \4:\5:\6",
    re.compile(rf"^([0-3]?\d){_DD}{_YYYY}$"): r"\1/\2/\3",
    re.compile(rf"^{_YYYY}{_MM}$"): r"\1-\2",
}
_MONTH_DOT_YEAR = {re.compile(rf"^(0?[1-9]|1[0-2])[.,]{_YYYY}$"): r"\2-\1"}
# Running hours and decimal years can look like these for long, so only the user can tell.
_DATE_OR_NUMBER = re.compile(
    rf"\d\d{_MM}{_DD}|{_DD}{_MM}\d\d|{_MM}{_DD}\d\d|{_YYYY}[.,]{_MM}|0[1-9][.,]\d\d"
)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d[\d:. apm]*")
# Clock times as some locales write them, and how to write them in the usual way.
_LOCAL_CLOCKS = {
    re.compile(r"^(\d\d?:\d\d(?::\d\d)?),? (.+)"): r"\2 \1",
    re.compile(r"(\d\d) h (\d\d) min (\d\d) s"): r"\1:\2:\3",
    re.compile(r"(?:오전|上午|午前| am) ?(\d+:[\d:]+)|([\d:]+) π\.μ\."): r" \1\2 am",
    re.compile(r"(?:오후|下午|午後| pm) ?(\d+:[\d:]+)|([\d:]+) μ\.μ\."): r" \1\2 pm",
    re.compile(r" (?:klo|kl\.|г\.|ч\.)"): "",
}


def read_times(
    column: Column, day_first: bool | None, decimal: str | None
) -> tuple[NDArray[np.float64], str | None]:
    """Each row's time, and the unit: "day" for dates and None for plain numbers."""
    cells = [folded(cell) if isinstance(cell, str) else cell for cell in column.values]
    if all(isinstance(cell, dt.timedelta) for cell in cells):
        return read_numbers(column, cells, ".")[column.codes], "day"
    # By majority, so that a message cites the odd cell and not the first valid one.
    texts = sample_texts(cells)
    fraction = partial(fraction_matching, texts=texts)

    compact = _COMPACT_DATES | ({} if decimal else _MONTH_DOT_YEAR)
    if fraction(form := max(compact, key=fraction)) > 0.5:
        cells = [form.sub(compact[form], folded(cell)) for cell in cells]
    elif fraction(_DATE_OR_NUMBER) > 0.5 and decimal is None:
        raise column.error(
            0,
            "These times could be dates or numbers. Write dates like 2024-01-31; or, for "
            f"numbers, give the decimal mark with {option('decimal')}.",
        )
    elif 2 * sum(map(is_number, texts)) > len(texts):
        return read_numbers(column, cells, decimal)[column.codes], None
    elif fraction(_TIME_OF_DAY) > 0.5:
        raise column.error(
            0,
            "That is a time of day. Name the column of dates, as in --time-column date "
            "(time_column= in Python).",
        )
    for form, usual in _LOCAL_CLOCKS.items():
        if any(map(form.search, texts)):
            cells = [form.sub(usual, str(cell)) for cell in cells]
    return read_dates(column, cells, day_first)[column.codes], "day"
