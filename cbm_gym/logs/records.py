"""What each row of a log says: which asset, when, what happened and what was seen."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbm_gym.io.checks import InputError, shown
from cbm_gym.logs.cells import Column, folded, option
from cbm_gym.logs.times import read_times
from cbm_gym.model.component import MAX_CONDITIONS

EVENTS = ("inspection", "failure", "replacement")
INSPECTION, FAILURE, REPLACEMENT = range(3)
FAILED = "failed"
UNSEEN = MAX_CONDITIONS + 1

_PAST_TENSE = {"inspected": INSPECTION, "failed": FAILURE, "replaced": REPLACEMENT}
_BLANKS = ("", "-", "–", "—", "n/a", "#n/a", "na", "nan", "null", "none")


@dataclass(frozen=True)
class Records:
    """One entry per row. `conditions` has the names of conditions 1 to n."""

    rows: NDArray[Any]
    asset: NDArray[np.int64]
    time: NDArray[np.float64]
    event: NDArray[np.int64]
    condition: NDArray[np.int64]
    conditions: tuple[str, ...]
    time_unit: str | None


def condition_names(given: Iterable[object] | None, failed: object) -> list[str] | None:
    """The user's names, from new to worst, turned to run from condition 1 to n."""
    if given is None:
        return None
    names = _names("conditions", given, "good,worn")
    names = [name for name in names if _word(name) not in (FAILED, _word(failed))]
    if not 2 <= len(names) <= MAX_CONDITIONS:
        raise InputError(
            f"conditions needs 2 to {MAX_CONDITIONS} names of working conditions, from new to "
            f"worst, not {len(names)}."
        )
    return names[::-1]


def event_codes(given: Iterable[object] | None) -> dict[str, int]:
    names = [] if given is None else _names("events", given, "check,breakdown,swap")
    if given is not None and len(names) != len(EVENTS):
        raise InputError(
            f"events needs the log's three words for {', '.join(EVENTS)}, in that order."
        )
    own = {_word(name): code for words in (EVENTS, names) for code, name in enumerate(words)}
    return _PAST_TENSE | own


def read_records(
    columns: Mapping[str, Column],
    conditions: Sequence[str] | None,
    failed: object,
    events: Mapping[str, int],
    day_first: bool | None,
    decimal: str | None,
) -> Records:
    asset = _assets(columns["asset"])
    time, time_unit = read_times(columns["time"], day_first, decimal)
    has_events = "event" in columns
    event = _events(columns["event"], events) if has_events else np.full(len(time), INSPECTION)
    column = columns["condition"]
    condition = _conditions(column, conditions, _word(failed))
    blank = (event == INSPECTION) & (condition == UNSEEN)
    if blank.any():
        hint = f" If it is no inspection, name the column of events with {option('event_column')}."
        raise InputError(
            f"Row {column.rows[np.argmax(blank)]} is an inspection with no condition. "
            f"Fill it in, or delete the row.{'' if has_events else hint}"
        )
    if conditions is None:
        best = condition[condition != UNSEEN].max(initial=0)
        conditions = [str(i) for i in range(1, best + 1)]
    if len(conditions) < 2:
        raise InputError(
            "The log must show at least two working conditions, such as 2 for new and 1 for "
            f"worn. If it numbers them another way, list them with {option('conditions')}."
        )
    return Records(column.rows, asset, time, event, condition, tuple(conditions), time_unit)


def _names(field: str, given: Iterable[object], example: str) -> list[str]:
    if not isinstance(given, Iterable) or isinstance(given, set | frozenset):
        raise InputError(f"{field} must be a list of names, in order, not {shown(given)}.")
    names = [str(name).strip() for name in (given.split(",") if isinstance(given, str) else given)]
    words = set(map(_word, names))
    if len(words) < len(names) or "" in words:
        raise InputError(f"{field} needs distinct names, such as {example}, not {shown(given)}.")
    return names


def _word(cell: object) -> str:
    """A keyword or a grade, with 2.0 and 2,0 the same as 2."""
    word = folded(cell).rstrip(".")
    try:
        return folded(float(word.replace(",", ".")))
    except ValueError:
        return word


def _assets(column: Column) -> NDArray[np.int64]:
    names = [folded(value) for value in column.values]
    if "" in names:
        raise column.error(names.index(""), "Name the asset on every row, or delete the row.")
    code_of = {name: code for code, name in enumerate(sorted(set(names)))}
    return np.array([code_of[name] for name in names])[column.codes]


def _events(column: Column, code_of: Mapping[str, int]) -> NDArray[np.int64]:
    events = []
    for code, word in enumerate(map(_word, column.values)):
        if word not in code_of:
            raise column.error(
                code,
                "It must be inspection, failure or replacement. Delete rows of other kinds, or "
                f"give the log's words for those three with {option('events')}.",
            )
        events.append(code_of[word])
    return np.array(events)[column.codes]


def _conditions(column: Column, names: Sequence[str] | None, failed: str) -> NDArray[np.int64]:
    if names is None:
        known = {str(i): i for i in range(1, MAX_CONDITIONS + 1)}
        fix = (
            f"It must be a whole number from 0 (failed) up to new, at most {MAX_CONDITIONS}. "
            f"For another scale, list the conditions from new to worst with {option('conditions')}."
        )
    else:
        known = {_word(name): i for i, name in enumerate(names, 1)}
        fix = (
            f"It must be one of the conditions given: {', '.join(names[::-1])}, or {FAILED}. "
            f"If it means found failed, say so with {option('failed')}."
        )
    known = dict.fromkeys(_BLANKS, UNSEEN) | {"0": 0, FAILED: 0} | known | {failed: 0}
    conditions = []
    for code, word in enumerate(map(_word, column.values)):
        if word not in known:
            raise column.error(code, fix)
        conditions.append(known[word])
    used = set(conditions) - {UNSEEN}
    skipped = set(range(1, max(used, default=0))) - used
    if names is None and skipped:
        raise column.error(
            conditions.index(max(used)),
            f"But no row has condition {min(skipped)}, so the log cannot determine its wear rate. "
            "Correct the row, or list the conditions in use, from new to worst, with "
            f"{option('conditions')}.",
        )
    return np.array(conditions)[column.codes]
