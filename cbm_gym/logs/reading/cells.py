"""One column of a log, and its cells as they are compared and quoted."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cbm_gym.io.checks import InputError, shown

ROWS_CITED = 5

RowLabels: TypeAlias = NDArray[np.object_]
"""Row numbers as a spreadsheet shows them, or the labels of a data frame's index."""


@dataclass(frozen=True)
class Column:
    """Row r holds `values[codes[r]]`, so each distinct value is interpreted only once."""

    name: str
    values: list[object]
    codes: NDArray[np.int32]
    rows: RowLabels

    def cite(self, code: int) -> str:
        """The first row that holds a value, and the value."""
        row = self.rows[np.argmax(self.codes == code)]
        value = self.values[code]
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


def sample_texts(cells: Sequence[object]) -> list[str]:
    """Up to a thousand cells from throughout a column, folded."""
    return [folded(cell) for cell in cells[:: len(cells) // 1000 + 1]]


def fraction_matching(form: re.Pattern[str], texts: Sequence[str]) -> float:
    return sum(bool(form.fullmatch(text)) for text in texts) / len(texts)


def cited(rows: Sequence[object] | RowLabels, count: int = 0) -> str:
    """The first few rows, and how many more there are. `count` is the total, if not all given."""
    count = count or len(rows)
    more = f" and {count - ROWS_CITED:,} more" * (count > ROWS_CITED)
    return f"row{'s' * (count > 1)} {', '.join(map(str, rows[:ROWS_CITED]))}{more}"


def listed(cells: Sequence[object]) -> str:
    return ", ".join(map(shown, cells[:20])) + (", ..." if len(cells) > 20 else "")


def option(name: str) -> str:
    """How a message names an argument of `fit`."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"


def only_parse(
    column: Column,
    parses: Sequence[NDArray[np.float64]],
    *,
    unreadable: str,
    unclear: str,
    mixed: str,
) -> NDArray[np.float64]:
    """The one parse that fits every cell. A parse has NaN for a cell that it does not fit."""
    best, *others = sorted(parses, key=lambda parse: int(np.isnan(parse).sum()))
    if np.isnan(best).any():
        code = int(np.argmax(np.isnan(best)))
        fits_other = any(not np.isnan(other[code]) for other in others)
        raise column.error(code, mixed if fits_other else unreadable)
    for other in others:
        if not np.isnan(other).any() and (other != best).any():
            raise column.error(int(np.argmax(other != best)), unclear)
    return best
