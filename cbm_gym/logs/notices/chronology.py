"""Times that can be parsed but cannot be right. Each check yields notices, or refuses the log."""

import math
from collections.abc import Iterator

import numpy as np

from cbm_gym.io.checks import InputError
from cbm_gym.logs.estimation.intervals import Visits, following
from cbm_gym.logs.reading.cells import cited
from cbm_gym.logs.reading.dates import tomorrow
from cbm_gym.logs.reading.records import Records
from cbm_gym.logs.reading.vocabulary import INSPECTION

# An entry that is made late is seldom later than this, and a wrong year is further off.
_LATE_ENTRY_DAYS = 60
_REAL_DAYS = np.array(["1901", "2200"], "datetime64[D]").astype(float)


def out_of_order(records: Records) -> Iterator[str]:
    """Rows may come in any order. But where the rest are in order, a step back is a sign."""
    order = np.argsort(records.asset, kind="stable")
    step = np.where(np.diff(records.asset[order]) == 0, np.diff(records.time[order]), math.nan)
    if np.sum(step < 0) > np.sum(step > 0):  # The newest come first.
        order = order[::-1]
        step = -step[::-1]
    asset = records.asset[order]
    event = records.event[order]
    inspected = event == INSPECTION
    runs = inspected & np.r_[True, np.isnan(step) | ~inspected[:-1]]
    if runs.sum() == len(np.unique(asset[inspected])):  # Each kind of event may be listed apart.
        step[np.diff(event) != 0] = math.nan
    working = inspected & (records.condition[order] > 0)
    both_working = working[:-1] & working[1:]
    falls = step < 0
    if np.sum(falls & both_working) > 0.25 * np.sum(both_working & (abs(step) > 0)):
        return
    before = np.r_[math.nan, step][:-1]
    after = np.r_[step, math.nan][1:]
    # An asset's last row, apart from its others, was only added late.
    suspect = falls & (~np.isnan(after) | (abs(np.diff(order)) == 1))
    if records.dated:
        suspect &= (step < -_LATE_ENTRY_DAYS) & ~((before + step < 0) & (after + step < 0))
        # Typing errors are few. A step back in most assets is how the export was put together.
        if suspect.any() and falls.sum() <= max(3, asset.max() / 4):
            pairs = np.sort(order[np.r_[suspect, False] | np.r_[False, suspect]])
            yield (
                f"The log is in order of time, except at {cited(records.rows[pairs])}. Check "
                "those dates for a mistyped year."
            )
        return
    # A meter that restarts has inspections of its asset on both sides.
    of_inspection = np.r_[-1, asset[working], -2]
    so_far = working.cumsum()[:-1]
    suspect &= of_inspection[so_far] == of_inspection[so_far + 1]
    if suspect.any():
        rows = cited(records.rows[np.sort(order[1:][suspect])])
        message = (
            f"The times fall back at {rows}. If a meter restarts there, add its earlier reading "
            "to the times that follow. If not, sort the rows by time."
        )
        renewals = np.sum(working[:-1] & ~working[1:] & ~np.isnan(step))
        # Where they do so at most renewals and nowhere else, there is no doubt.
        if (
            both_working.sum() >= 5
            and not falls[both_working].any()
            and 2 * suspect.sum() >= max(renewals, 4)
        ):
            raise InputError(message)
        yield message


def far_off(records: Records, visits: Visits) -> Iterator[str]:
    """Times beyond an empty interval that is longer than most of the log, and dates yet to come."""
    if visits.last.all():
        return
    times = np.unique(visits.time)
    low, high = times[math.ceil(0.1 * (len(times) - 1))], times[int(0.9 * (len(times) - 1))]
    gaps = np.flatnonzero(np.diff(times) > max(high - low, 5 * np.nanmedian(visits.wait)))
    earliest = times[gaps + 1][times[gaps] < low].max(initial=-math.inf)
    latest = times[gaps][times[gaps] >= high].min(initial=math.inf)
    outside = (visits.time < earliest) | (visits.time > latest)
    # An asset whose every record is out there may just be older than the others.
    crosses = ~visits.last & (outside != following(outside))
    far = outside & (crosses | np.roll(crosses, 1))
    if far.any():
        time = visits.time[far]
        message = (
            f"The time at {cited(visits.rows[far])} is far from all the others, as "
            f"{records.written(time[0])} is. If it is a placeholder or a typing error, correct it "
            "or delete the row."
        )
        if records.dated and ((time < _REAL_DAYS[0]) | (time > _REAL_DAYS[1])).any():
            raise InputError(message)
        yield message
    future = (visits.time > tomorrow()) & ~far
    # A log with many is a simulation, or keeps another calendar.
    if records.dated and 0 < future.mean() < 0.2:
        yield (
            f"The date at {cited(visits.rows[future])} is in the future. Correct it, or delete "
            "work that is only planned."
        )
