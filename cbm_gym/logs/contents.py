"""What was read from a log, for its owner to check against what they know."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from cbm_gym.logs.estimation.intervals import Visits, following
from cbm_gym.logs.reading.cells import ROWS_CITED
from cbm_gym.logs.reading.records import Records
from cbm_gym.logs.reading.tables import Table
from cbm_gym.logs.reading.vocabulary import EVENTS, INSPECTION


@dataclass(frozen=True)
class Skipped:
    """How many rows were skipped for one reason, and the first five."""

    reason: str
    count: int
    rows: tuple[Hashable, ...]


@dataclass(frozen=True, kw_only=True)
class Contents:
    """Times are text, and counts are of rows. `found_failed` are among the `inspections`.

    Rows skipped as "already failed" are among the `inspections` and `failures`. Other skipped
    rows are not.
    """

    first: str
    last: str
    until: str | None
    inspections: int
    found_failed: int
    failures: int
    replacements: int
    has_event_column: bool
    unused_columns: tuple[str, ...]
    skipped: tuple[Skipped, ...]


def summarise(table: Table, records: Records, visits: Visits, until: float) -> Contents:
    inspections, failures, replacements = np.bincount(records.event, minlength=len(EVENTS)).tolist()
    still_failed = following(visits.rows)[visits.fails_again & (visits.left == 0)]
    skipped = records.skipped | {"already failed": still_failed}
    return Contents(
        first=records.written(records.time.min()),
        last=records.written(records.time.max()),
        until=None if math.isnan(until) else records.written(until),
        inspections=inspections,
        found_failed=int(np.sum((records.event == INSPECTION) & (records.condition == 0))),
        failures=failures,
        replacements=replacements,
        has_event_column="event" in table.columns,
        unused_columns=tuple(table.others),
        skipped=tuple(
            Skipped(reason, len(rows), tuple(rows[:ROWS_CITED]))
            for reason, rows in skipped.items()
            if len(rows)
        ),
    )
