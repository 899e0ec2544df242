"""What each row of a log says: which asset, when, what happened and what was seen."""

import datetime as dt
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cbm_gym.io.checks import InputError, shown
from cbm_gym.logs.reading import packed_dates
from cbm_gym.logs.reading.cells import Column, RowLabels, folded, listed, option
from cbm_gym.logs.reading.numbers import read_numbers
from cbm_gym.logs.reading.tables import Table
from cbm_gym.logs.reading.times import read_times
from cbm_gym.logs.reading.vocabulary import (
    FAILURE,
    INSPECTION,
    OTHER_WORK,
    UNSEEN,
    Vocabulary,
    is_renewal_word,
)


@dataclass(frozen=True)
class Records:
    """One entry per row that is used. `conditions` has the names of conditions 1 to n.

    `index` is the measurement that bands cut a condition from, or NaN. `dated` times are days
    since 1970. `skipped` holds the other rows, by reason.
    """

    rows: RowLabels
    asset: NDArray[np.int64]
    time: NDArray[np.float64]
    event: NDArray[np.int64]
    condition: NDArray[np.int64]
    index: NDArray[np.float64]
    conditions: tuple[str, ...]
    time_unit: str | None
    dated: bool
    skipped: dict[str, RowLabels]
    notices: list[str]

    def written(self, time: float) -> str:
        if self.dated:
            return str(np.datetime64(math.floor(time), "D"))
        return f"{time:.15g}" if time.is_integer() else f"{time:.10g}"


def read_records(
    table: Table, vocabulary: Vocabulary, day_first: bool | None, decimal: str | None
) -> Records:
    columns = table.columns
    rows = table.columns["asset"].rows
    has_events = "event" in columns
    event = vocabulary.events(columns["event"]) if has_events else np.full(len(rows), INSPECTION)
    other_work = event == OTHER_WORK
    condition = np.full(len(rows), UNSEEN)
    index = np.full(len(rows), math.nan)
    readings = columns["condition"].only(~other_work)
    condition[~other_work], index[~other_work] = vocabulary.conditions(readings, decimal)
    index[event == FAILURE] = math.nan  # Whatever a failure's row holds is ignored.
    blank = (event == INSPECTION) & (condition == UNSEEN)
    notices = [] if has_events else _missed_events(table, vocabulary, rows[blank])
    notices += vocabulary.about_zero(columns["condition"].only(condition == 0))
    used = ~other_work & ~blank
    event = event[used]
    condition = condition[used]

    working = np.unique(condition[(condition > 0) & (condition < UNSEEN)])
    if len(working) < 2 and not ((event == INSPECTION) & (condition > 0)).any():
        raise InputError(
            "The log has no inspections that find a working condition. They are needed: failures "
            "and replacements alone cannot tell how long each condition lasts."
        )
    names = vocabulary.names or [str(i) for i in range(1, working.max() + 1)]
    if not vocabulary.names and len(working) < len(names):
        column = columns["condition"].only(used)
        raise column.error(
            column.codes[np.argmax(condition == len(names))],
            f"But no row has condition {np.setdiff1d(range(1, len(names)), working)[0]}, so the "
            "log cannot determine its wear rate. Correct the row, list the conditions in use, from "
            f"new to worst, with {option('conditions')}, or group them with {option('bands')}.",
        )
    if len(names) < 2:
        raise InputError(
            "The log must show at least two working conditions, such as 2 for new and 1 for "
            f"worn. If it numbers them another way, list them with {option('conditions')}."
        )
    times = columns["time"].only(used)
    asset = _assets(columns["asset"].only(used))
    time, unit = read_times(times, day_first, decimal)
    if unit is None:
        notices += packed_dates.among_numbers(times, time, decimal)
    else:
        notices += packed_dates.among_months(times, time)
    dates = [name for name in table.others if "date" in folded(name)]
    if dates and times.name == "time" and (unit is None or np.ptp(time) < 1):
        notices.append(
            f"The column 'time' was used, and not {listed(dates)}. If it holds only the time of "
            f"day, name the column of dates with {option('time_column')}."
        )
    return Records(
        rows=rows[used],
        asset=asset,
        time=time,
        event=event,
        condition=condition,
        index=index[used],
        conditions=tuple(names),
        time_unit=unit,
        dated=unit is not None and not isinstance(times.values[0], dt.timedelta),
        skipped={"other work": rows[other_work], "no reading": rows[blank]},
        notices=notices,
    )


def read_until(
    until: object, records: Records, day_first: bool | None, decimal: str | None
) -> float:
    """The end of the log, in the terms of its own times."""
    cell = folded(until) if isinstance(until, str) else until
    column = Column("until", [cell], np.zeros(1, np.int32), np.zeros(1, object))
    try:
        if records.dated:
            (end,), unit = read_times(column, day_first, decimal)
        else:
            (end,) = read_numbers(column, [cell], decimal or ".")
            unit = None
    except InputError:
        end = math.nan
        unit = None
    if math.isnan(end) or (records.dated and not unit):
        kind = "a date, written like 2024-01-31" if records.dated else "a number"
        raise InputError(f"until must be {kind}, as the log's times are, not {shown(until)}.")
    last = records.time.argmax()
    # A date takes in the whole of its day.
    if (math.floor(records.time[last]) if records.dated else records.time[last]) > end:
        raise InputError(
            f"Row {records.rows[last]} is at {records.written(records.time[last])}, after the end "
            f"of the log. Give a later {option('until')}, or delete the rows after it."
        )
    return float(end)


def _assets(column: Column) -> NDArray[np.int64]:
    names = [folded(value) for value in column.values]
    if "" in names:
        raise column.error(
            names.index(""), "Name the asset on every row: fill it down, or delete the row."
        )
    code_of = {name: code for code, name in enumerate(sorted(set(names)))}
    return np.array([code_of[name] for name in names])[column.codes]


def _missed_events(table: Table, vocabulary: Vocabulary, blank_rows: RowLabels) -> list[str]:
    """A notice, if a log with no event column seems to have events all the same."""
    likely = [
        name
        for name, cells in table.others.items()
        if "event" in folded(name) or any(map(is_renewal_word, cells))
    ]
    fix = f"If {listed(likely) or 'a column'} holds events, name it with {option('event_column')}."
    if likely and len(blank_rows):
        raise InputError(
            f"Row {blank_rows[0]} has no condition, and no event column was found. {fix}"
        )
    if likely or vocabulary.event_words or vocabulary.other_work:
        return [f"No event column was found, so every row was taken for an inspection. {fix}"]
    return []
