"""The rows of a text file or of each sheet of a workbook, before anything is known about them."""

import contextlib
import csv
import io
import re
import zipfile
from collections.abc import Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from cbm_gym.io import files
from cbm_gym.io.checks import InputError, require_extra, shown, unknown
from cbm_gym.logs.reading.cells import folded, option

Rows: TypeAlias = Iterator[tuple[Hashable, Sequence[object]]]
"""Each row's number, as a spreadsheet shows it, and its cells."""

MAX_FILE_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_SHEET_CELLS = 20_000_000
SEPARATORS = ",;\t|"

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb'<c\b[^>]*? r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</c>)')


class TextFile:
    """A CSV or TSV file. It offers its rows as split by each separator."""

    def __init__(self, data: bytes, encoding: str | None) -> None:
        try:
            text = files.decode(data if encoding is None else data.decode(encoding).encode())
            # Kept as bytes, since io.StringIO takes four for each character.
            self._utf8 = text.encode()
        except (LookupError, UnicodeError):
            raise InputError(
                f"The file cannot be read as {shown(encoding)}. Give its code page, such as "
                f"cp1251 or gbk, with {option('encoding')}."
            ) from None
        self._guessed = encoding is None and files.was_guessed(data, text)

    def candidates(self) -> Iterator[tuple[str, Rows]]:
        return ((separator, self._rows(separator)) for separator in SEPARATORS)

    def is_garbled(self, cell: object) -> bool:
        return self._guessed and files.GARBLED.search(str(cell)) is not None

    def _rows(self, separator: str) -> Rows:
        lines = io.TextIOWrapper(io.BytesIO(self._utf8), encoding="utf-8")
        # Strict, or else a stray quotation mark would silently swallow the rows after it.
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        number = 0
        try:
            for number, cells in enumerate(reader, 1):
                yield number, cells
        except csv.Error as error:
            raise InputError(
                f"Row {number + 1} cannot be split into cells ({error}). Look for a stray "
                "quotation mark, or save the log again as CSV."
            ) from None


class Workbook:
    """An xlsx, xls or ods file. It offers the rows of each sheet."""

    def __init__(self, data: bytes, sheet: str | None) -> None:
        require_extra("fit", "Reading a workbook", "python_calamine")
        from python_calamine import CalamineWorkbook

        with _workbook_errors():
            if data.startswith(_ZIP):
                _check_unpacked_size(data)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = self._book.sheet_names
        self._names = [name for name in names if sheet is None or folded(name) == folded(sheet)]
        if not self._names:
            raise unknown("sheet", sheet, names)

    def candidates(self) -> Iterator[tuple[str, Rows]]:
        return ((name, self._rows(name)) for name in self._names)

    def is_garbled(self, cell: object) -> bool:
        return False

    def _rows(self, name: str) -> Rows:
        with _workbook_errors():
            sheet = self._book.get_sheet_by_name(name)
        if not sheet.start:
            return
        # A merged cell holds its value in its first row alone, but shows it beside them all.
        merged = {corner: end[0] for corner, end in sheet.merged_cell_ranges or ()}
        merged_columns = {left for _, left in merged}
        spans: dict[int, tuple[int, object]] = {}
        for row, values in enumerate(sheet.iter_rows()):
            cells: list[object] = list(values)
            in_use = bool(merged) and any(cell != "" for cell in cells)
            for left in merged_columns if in_use else ():
                place = left - sheet.start[1]
                if (row, left) in merged and 0 <= place < len(cells):
                    spans[place] = merged[row, left], cells[place]
                elif place in spans and row <= spans[place][0]:
                    cells[place] = spans[place][1]
            yield row + 1, cells


def open_file(path: Path, sheet: str | None, encoding: str | None) -> TextFile | Workbook:
    """By its content, since exports often carry the wrong extension."""
    data = files.read_bytes(path, MAX_FILE_BYTES)
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return Workbook(data, sheet)
    return TextFile(data, encoding)


@contextlib.contextmanager
def _workbook_errors() -> Iterator[None]:
    from python_calamine import CalamineError

    try:
        yield
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The file cannot be read as a workbook ({error}). Save it again as xlsx or CSV, "
            "with no password."
        ) from None


def _check_unpacked_size(data: bytes) -> None:
    """The reader holds a sheet's whole rectangle in memory, empty cells included."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"The workbook unpacks to over {MAX_UNPACKED_BYTES // 2**20} MiB, the limit. "
                "Save the log's sheet as CSV."
            )
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/"):
                continue
            with archive.open(name) as member:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4096))
            if corner is None or _area([corner.groups()]) <= MAX_SHEET_CELLS:
                continue
            # That corner may be a cell with a format and no value, which the reader drops.
            filled = _FILLED_CELL.finditer(archive.read(name))
            if _area(cell.groups() for cell in filled) > MAX_SHEET_CELLS:
                raise InputError(
                    f"A sheet reaches to cell {(corner[1] + corner[2]).decode()}, over the limit "
                    f"of {MAX_SHEET_CELLS:,} cells. Delete what is not the log, or save it as CSV."
                )


def _area(cells: Iterable[tuple[bytes, ...]]) -> int:
    """How many cells there are from A1 to the furthest of these, given as letters and digits."""
    columns = {b"A"}
    height = 0
    for letters, digits in cells:
        columns.add(letters)
        height = max(height, int(digits))
    return height * max(sum((c - 64) * 26**i for i, c in enumerate(name[::-1])) for name in columns)
