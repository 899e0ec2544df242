"""One column of a log, and its cells as they are compared and quoted."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbm_gym.io.checks import InputError, shown

ROWS_CITED = 5


@dataclass(frozen=True)
class Column:
    """Row r holds `values[codes[r]]`, so each distinct value is interpreted only once."""

    name: str
    values: list[Any]
    codes: NDArray[np.int32]
    rows: NDArray[Any]

    def cite(self, code: int) -> str:
        """The first row that holds a value, and the value."""
        row, value = self.rows[np.argmax(self.codes == code)], self.values[code]
        if not folded(value):
            return f"Row {row}: {self.name} is empty"
        return f"Row {row}: {self.name} is {shown(value if isinstance(value, str) else str(value))}"

    def only(self, kept: NDArray[np.bool_]) -> "Column":
        if kept.all():
            return self
        used, codes = np.unique(self.codes[kept], return_inverse=True)
        values = [self.values[code] for code in used]
        return Column(self.name, values, codes.astype(np.int32), self.rows[kept])

    def error(self, code: int, fix: str) -> InputError:
        return InputError(f"{self.cite(code)}. {fix}")


def folded(cell: object) -> str:
    """A cell's text without what a reader overlooks: case, spacing and invisible characters."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = " ".join(unicodedata.normalize("NFKC", str(cell)).casefold().split())
    return text if text.isprintable() else "".join(filter(str.isprintable, text)).strip()


def cited(rows: Sequence[Any] | NDArray[Any], count: int = 0) -> str:
    """The first few rows, of these or of `count`."""
    count = count or len(rows)
    more = f" and {count - ROWS_CITED:,} more" * (count > ROWS_CITED)
    return f"row{'s' * (count > 1)} {', '.join(map(str, rows[:ROWS_CITED]))}{more}"


def listed(cells: Sequence[Any]) -> str:
    return ", ".join(map(shown, cells[:20])) + (", ..." if len(cells) > 20 else "")


def option(name: str) -> str:
    """How a message names an argument of `fit`."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"
