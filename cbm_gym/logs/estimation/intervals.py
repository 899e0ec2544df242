"""From rows to visits, and to intervals: the time from an asset's visit to its next."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from cbm_gym.io.checks import InputError
from cbm_gym.logs.reading.cells import RowLabels
from cbm_gym.logs.reading.records import Records
from cbm_gym.logs.reading.vocabulary import FAILURE, INSPECTION, REPLACEMENT, UNSEEN

# An interval ends in the condition that was seen, 0 to n, or in one of these. They are negative
# so as to index the two places after n.
BROKE_DOWN = -2
STILL_WORKING = -1

MAX_DURATION_RATIO = 1e12

_Scalar = TypeVar("_Scalar", bound=np.generic)


@dataclass(frozen=True)
class Visits:
    """The rows of one asset and time, as one. They are in order of asset, and then of time.

    A visit `found` an interval's end, and `left` a condition, which is 0 if the asset stays
    failed. `wait` is the time to the asset's next visit, and NaN at its `last`.
    """

    rows: RowLabels
    time: NDArray[np.float64]
    wait: NDArray[np.float64]
    last: NDArray[np.bool_]
    found: NDArray[np.int64]
    left: NDArray[np.int64]
    failed: NDArray[np.bool_]
    replaced: NDArray[np.bool_]
    conditions: tuple[str, ...]

    @property
    def renewed(self) -> NDArray[np.bool_]:
        return self.failed | self.replaced

    @property
    def improves(self) -> NDArray[np.bool_]:
        """Whether the next visit finds a better condition, with no renewal to explain it."""
        return ~self.last & (following(self.found) > self.left) & ~following(self.renewed)

    @property
    def fails_again(self) -> NDArray[np.bool_]:
        """Whether a failure is followed by another, with no record between the two."""
        return ~self.last & self.failed & ~self.replaced & following(self.failed)


@dataclass(frozen=True)
class Intervals:
    """`renewed` marks a start at a failure or a replacement, and `rows` holds each end's row."""

    start: NDArray[np.int64]
    end: NDArray[np.int64]
    duration: NDArray[np.float64]
    renewed: NDArray[np.bool_]
    rows: RowLabels
    conditions: tuple[str, ...]


def following(by_visit: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """The value at the next visit, which is meaningless at an asset's last."""
    return np.roll(by_visit, -1)


def group_into_visits(records: Records, stays_failed: bool) -> Visits:
    new = len(records.conditions)
    order = np.lexsort((records.condition, records.time, records.asset))
    asset = records.asset[order]
    time = records.time[order]
    event = records.event[order]
    condition = _conditions_seen(asset, event, records.condition[order], new)
    first = np.flatnonzero(np.r_[True, (np.diff(asset) != 0) | (np.diff(time) != 0)])

    seen = np.minimum.reduceat(condition, first)
    broke_down = np.logical_or.reduceat(event == FAILURE, first)
    replaced = np.logical_or.reduceat(event == REPLACEMENT, first)
    failed = broke_down | (seen == 0)
    conflicting = ~failed & ~replaced & (np.maximum.reduceat(condition, first) != seen)
    if conflicting.any():
        at = first[np.argmax(conflicting)]
        other = at + np.argmax(condition[at:] != condition[at])
        earlier, later = records.rows[np.sort(order[[at, other]])]
        raise InputError(
            f"Rows {earlier} and {later} give one asset two conditions at the same time. "
            "Correct one, or add the replacement between them."
        )
    last = np.r_[np.diff(asset[first]) != 0, True]
    return Visits(
        rows=records.rows[order[first]],
        time=time[first],
        wait=np.where(last, math.nan, following(time[first]) - time[first]),
        last=last,
        found=np.where(broke_down, BROKE_DOWN, np.where(seen == UNSEEN, STILL_WORKING, seen)),
        left=np.select([replaced, failed], [new, 0 if stays_failed else new], seen),
        failed=failed,
        replaced=replaced,
        conditions=records.conditions,
    )


def cut_into_intervals(
    visits: Visits, until: float, among: NDArray[np.bool_] | bool = True
) -> Intervals:
    """Each asset's last interval runs on to `until`, unless that is NaN.

    `among` selects the visits at which an interval may start.
    """
    end = following(visits.found)
    # A better condition at a replacement can only be that of the new component.
    end[visits.last | (end > visits.left)] = STILL_WORKING
    duration = np.where(visits.last, until - visits.time, visits.wait)
    kept = (duration > 0) & (visits.left > 0) & ~visits.improves & among
    return Intervals(
        start=visits.left[kept],
        end=end[kept],
        duration=duration[kept],
        renewed=visits.renewed[kept],
        rows=np.where(visits.last, visits.rows, following(visits.rows))[kept],
        conditions=visits.conditions,
    )


def _conditions_seen(
    asset: NDArray[np.int64], event: NDArray[np.int64], condition: NDArray[np.int64], new: int
) -> NDArray[np.int64]:
    """A replacement that shows "new" may describe either component, so the majority decides.

    One that shows wear describes the old component, and one that shows "new" just after an
    inspection found wear describes the new one.
    """
    replacement = event == REPLACEMENT
    shows_new = replacement & (condition == new)
    found_worn = (event == INSPECTION) & (condition < new)
    of_the_new = np.sum(shows_new[1:] & found_worn[:-1] & (np.diff(asset) == 0))
    of_the_old = np.sum(replacement & (condition < new))
    return condition if of_the_old > of_the_new else np.where(shows_new, UNSEEN, condition)


def check_durations(intervals: Intervals, visits: Visits) -> None:
    duration = intervals.duration
    rows = intervals.rows
    if not len(duration):
        cause = "no asset is seen twice while it works"
        raise InputError(
            "There is nothing to fit: "
            f"{'the condition only ever improves' if visits.improves.any() else cause}. Check the "
            "columns of assets and times, and that a higher condition means a better one."
        )
    if duration.max() > MAX_DURATION_RATIO * duration.min():
        raise InputError(
            f"Row {rows[duration.argmin()]} comes {duration.min():.3g} after its asset's previous "
            f"record, and row {rows[duration.argmax()]} comes {duration.max():.3g} after. "
            f"The limit is a factor of {MAX_DURATION_RATIO:g}: correct or round the times."
        )
