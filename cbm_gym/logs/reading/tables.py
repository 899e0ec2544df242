"""From a file or a data frame to the log's columns, wherever its header is."""

import itertools
import operator
import os
import sys
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cbm_gym.io.checks import InputError, shown
from cbm_gym.logs.reading.cells import Column, folded, listed, option
from cbm_gym.logs.reading.sheets import Rows, TextFile, Workbook, open_file

if TYPE_CHECKING:
    import pandas

MAX_ROWS = 3_000_000
HEADER_WITHIN_ROWS = 100
_SAMPLE_ROWS = 200

_ENCODING_FIX = f"Save the file as UTF-8, or name its code page with {option('encoding')}."


@dataclass(frozen=True)
class Table:
    """`columns` by role: asset, time, condition and, if there is one, event.

    `others` has the first cells of each column that is not used, by its name.
    """

    columns: dict[str, Column]
    others: dict[str, list[object]]


def read_table(
    log: object, names: Mapping[str, str | None], sheet: str | None, encoding: str | None
) -> Table:
    """`names` gives the column's name for each role, or None where it is the role's own."""
    wanted = {role: folded(role if name is None else name) for role, name in names.items()}
    for (role, name), (other, same) in itertools.combinations(wanted.items(), 2):
        if name == same:
            raise InputError(f"The column {shown(name)} cannot be both the {role} and the {other}.")
    required = {role: name for role, name in wanted.items() if role != "event" or names[role]}
    if isinstance(log, str | os.PathLike):
        return _from_file(open_file(Path(log).expanduser(), sheet, encoding), wanted, required)
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(log, pandas.DataFrame):
        raise InputError(f"log must be a path or a pandas DataFrame, not {shown(log)}.")
    return _from_frame(log, wanted, required)


def _from_frame(
    frame: "pandas.DataFrame", wanted: Mapping[str, str], required: Mapping[str, str]
) -> Table:
    _check_length(len(frame))
    labels = frame.index
    if all(name is not None and name not in frame.columns for name in labels.names):
        frame = frame.reset_index()
    header = list(frame.columns)
    if _missing(header, required):
        raise _no_header(header, required)
    used = frame.iloc[:, [folded(name) in wanted.values() for name in header]]
    cells = used.astype(object).where(used.notna(), "").itertuples(index=False, name=None)
    columns = _collect(list(used.columns), zip(labels, cells, strict=True), wanted)
    return Table(columns, _others(header, frame.head(_SAMPLE_ROWS).to_numpy().tolist(), wanted))


def _from_file(
    source: TextFile | Workbook, wanted: Mapping[str, str], required: Mapping[str, str]
) -> Table:
    header, rows = _find_header(source, required)
    sample = list(itertools.islice(rows, _SAMPLE_ROWS))
    columns = _collect(header, itertools.chain(sample, rows), wanted)
    for column in columns.values():
        for code, value in enumerate(column.values):
            if source.is_garbled(value):
                raise column.error(code, f"That looks like another encoding. {_ENCODING_FIX}")
    return Table(columns, _others(header, [cells for _, cells in sample], wanted))


def _others(
    header: Sequence[object], rows: Sequence[Sequence[object]], wanted: Mapping[str, str]
) -> dict[str, list[object]]:
    return {
        str(name).strip(): [cells[place] for cells in rows if place < len(cells)]
        for place, name in enumerate(header)
        if folded(name) not in ("", *wanted.values())
    }


def _find_header(
    source: TextFile | Workbook, required: Mapping[str, str]
) -> tuple[Sequence[object], Rows]:
    """The row that names the required columns, and the rows below it."""
    found: dict[str, tuple[Sequence[object], Rows]] = {}
    others: list[Sequence[object]] = []
    unreadable: InputError | None = None
    for label, rows in source.candidates():
        try:
            for _, cells in itertools.islice(rows, HEADER_WITHIN_ROWS):
                if not _missing(cells, required):
                    found[label] = cells, rows
                    break
                others.append([cell for cell in cells if folded(cell)])
        except InputError as error:  # Expected of the wrong separator, in a file with quotes.
            unreadable = unreadable or error
    if len(found) > 1 and isinstance(source, Workbook):
        raise InputError(
            f"Several sheets hold a log: {listed(list(found))}. Choose one with {option('sheet')}."
        )
    if found:
        return next(iter(found.values()))
    nearest = max(others, key=lambda row: (-len(_missing(row, required)), len(row)), default=[])
    if unreadable and len(nearest) < 2:
        raise unreadable
    if not nearest:
        raise InputError("The log is empty.")
    if any(map(source.is_garbled, nearest)):
        raise InputError(f"The header seems to be in another encoding. {_ENCODING_FIX}")
    raise _no_header(nearest, required)


def _missing(header: Sequence[object], required: Mapping[str, str]) -> list[str]:
    present = set(map(folded, header))
    return [role for role, name in required.items() if name not in present]


def _no_header(header: Sequence[object], required: Mapping[str, str]) -> InputError:
    role = _missing(header, required)[0]
    needed = " Inspections that record a condition are needed." * (role == "condition")
    return InputError(
        f"The log has no column {shown(required[role])}. Name the one that holds the {role} "
        f"with {option(f'{role}_column')}. The columns seem to be: {listed(header)}.{needed}"
    )


def _check_length(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"The log has over {MAX_ROWS:,} rows, the limit. Fit part of the assets.")


def _collect(header: Sequence[object], rows: Rows, wanted: Mapping[str, str]) -> dict[str, Column]:
    names = [folded(cell) for cell in header]
    for name in wanted.values():
        if names.count(name) > 1:
            raise InputError(f"The log has two columns named {shown(name)}. Rename one.")
    places = {role: names.index(name) for role, name in wanted.items() if name in names}
    gathered: list[tuple[int, dict[object, int], array[int]]] = [
        (place, {}, array("i")) for place in places.values()
    ]
    numbers = []
    used = operator.itemgetter(*places.values())
    titles = used(header)
    for number, cells in rows:
        if len(cells) != len(header):
            cells = _to_width(cells, len(header), number)
        # Empty rows, and the header again where exports were joined end to end.
        if (own := used(cells)) == titles or not any(str(cell).strip() for cell in own):
            continue
        numbers.append(number)
        _check_length(len(numbers))
        for place, code_of, codes in gathered:
            try:
                codes.append(code_of.setdefault(cells[place], len(code_of)))
            except TypeError:
                raise InputError(
                    f"Row {number}: {names[place]} is {shown(cells[place])}. Give a single value."
                ) from None
    if not numbers:
        raise InputError("The log has no rows below its header.")
    labels = np.fromiter(numbers, dtype=object)
    return {
        role: Column(names[place], list(code_of), np.asarray(codes), labels)
        for role, (place, code_of, codes) in zip(places, gathered, strict=True)
    }


def _to_width(cells: Sequence[object], width: int, number: object) -> list[object]:
    if any(map(folded, cells[width:])):
        raise InputError(
            f"Row {number} has {len(cells)} cells and the header has {width}. Put quotation marks "
            "around any value that holds the separator, or name every column."
        )
    return [*cells[:width], *[""] * (width - len(cells))]
