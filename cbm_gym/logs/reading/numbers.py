"""Cells as numbers, with a point or a comma as the decimal mark."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from cbm_gym.logs.reading.cells import Column, only_parse, option

MAX_NUMBER = 1e30

_NUMBER_WITH = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|(?!.*e)[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)"
        rf"([{mark}]\d*)?(e[+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def is_number(cell: object) -> bool:
    return any(math.isfinite(_number(cell, mark)) for mark in ".,")


def read_numbers(
    column: Column, cells: Sequence[object], decimal: str | None
) -> NDArray[np.float64]:
    parses = [np.array([_number(cell, mark) for cell in cells]) for mark in decimal or ".,"]
    return only_parse(
        column,
        parses,
        unreadable="Give a number below 1e30 like the others, or delete the row.",
        unclear=f"Say whether '.' or ',' marks the decimals with {option('decimal')}.",
        mixed="The others have the other decimal mark. Use one throughout.",
    )


def _number(cell: object, mark: str) -> float:
    if isinstance(cell, dt.timedelta):
        return cell / dt.timedelta(days=1)
    if isinstance(cell, str) and _NUMBER_WITH[mark].fullmatch(cell):
        cell = float(re.sub(rf"[^\de+{mark}-]", "", cell).replace(",", "."))
    if isinstance(cell, bool) or not isinstance(cell, int | float | Decimal | np.number):
        return math.nan
    return float(cell) if -MAX_NUMBER < cell < MAX_NUMBER else math.nan
