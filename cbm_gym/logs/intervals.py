"""From rows to intervals: the time from one record of an asset to its next, and how it ended."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbm_gym.io.checks import InputError
from cbm_gym.logs.records import FAILURE, INSPECTION, REPLACEMENT, UNSEEN, Records

# An interval ends in the condition that was seen, 0 to n, or in one of these. They are negative
# so as to index the two places after n.
BROKE_DOWN, STILL_WORKING = -2, -1

MAX_DURATION_RATIO = 1e12


@dataclass(frozen=True)
class Intervals:
    """`renewed` marks a start at a failure or a replacement, and `rows` holds each end's row."""

    start: NDArray[np.int64]
    end: NDArray[np.int64]
    duration: NDArray[np.float64]
    renewed: NDArray[np.bool_]
    rows: NDArray[Any]
    improved_rows: NDArray[Any]
    lone_rows: NDArray[Any]
    conditions: tuple[str, ...]


def cut_into_intervals(records: Records) -> Intervals:
    """Rows with the same asset and time are one visit, so that their order never matters."""
    new = len(records.conditions)
    order = np.lexsort((records.condition, records.time, records.asset))
    asset, time, event = records.asset[order], records.time[order], records.event[order]
    condition = _conditions_seen(asset, event, records.condition[order], new)
    first = np.flatnonzero(np.r_[True, (np.diff(asset) != 0) | (np.diff(time) != 0)])
    rows = records.rows[order]

    seen = np.minimum.reduceat(condition, first)
    broke_down = np.logical_or.reduceat(event == FAILURE, first)
    renewed = np.logical_or.reduceat(event != INSPECTION, first) | (seen == 0)
    disputed = ~renewed & (np.maximum.reduceat(condition, first) != seen)
    if disputed.any():
        at = first[np.argmax(disputed)]
        other = at + np.argmax(condition[at:] != condition[at])
        earlier, later = records.rows[np.sort(order[[at, other]])]
        raise InputError(
            f"Rows {earlier} and {later} give one asset two conditions at the same time. "
            "Correct one, or add the replacement between them."
        )

    start = np.where(renewed, new, seen)[:-1]
    end = np.where(broke_down, BROKE_DOWN, np.where(seen == UNSEEN, STILL_WORKING, seen))[1:]
    # A better condition at a replacement can only be that of the new component.
    end[(end > start) & renewed[1:]] = STILL_WORKING
    same_asset = np.diff(asset[first]) == 0
    improved = same_asset & (end > start)
    kept = same_asset & ~improved
    lone = ~np.r_[False, same_asset] & ~np.r_[same_asset, False]
    duration, end_rows = np.diff(time[first])[kept], rows[first][1:]
    _check_durations(duration, end_rows[kept], int(improved.sum()))
    return Intervals(
        start=start[kept],
        end=end[kept],
        duration=duration,
        renewed=renewed[:-1][kept],
        rows=end_rows[kept],
        improved_rows=end_rows[improved],
        lone_rows=rows[first][lone],
        conditions=records.conditions,
    )


def _conditions_seen(
    asset: NDArray[np.int64], event: NDArray[np.int64], condition: NDArray[np.int64], new: int
) -> NDArray[np.int64]:
    """A replacement that shows "new" may describe either component, so the log's habit decides.

    One that shows wear describes the old component, and one that shows "new" just after an
    inspection found wear describes the new one.
    """
    replacement = event == REPLACEMENT
    shows_new = replacement & (condition == new)
    found_worn = (event == INSPECTION) & (condition < new)
    of_the_new = np.sum(shows_new[1:] & found_worn[:-1] & (np.diff(asset) == 0))
    of_the_old = np.sum(replacement & (condition < new))
    return condition if of_the_old > of_the_new else np.where(shows_new, UNSEEN, condition)


def _check_durations(duration: NDArray[np.float64], rows: NDArray[Any], improved: int) -> None:
    if not len(duration):
        cause = "the condition only ever improves" if improved else "no asset is seen twice"
        raise InputError(
            f"There is nothing to fit: {cause}. Check the columns of assets and times, and that "
            "a higher condition means a better one."
        )
    if duration.max() > MAX_DURATION_RATIO * duration.min():
        raise InputError(
            f"Row {rows[duration.argmin()]} comes {duration.min():.3g} after its asset's previous "
            f"record, and row {rows[duration.argmax()]} comes {duration.max():.3g} after. "
            f"The limit is a factor of {MAX_DURATION_RATIO:g}: correct or round the times."
        )
