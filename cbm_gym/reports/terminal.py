"""What commands print. Users' text is never read as markup or as terminal codes."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from cbm_gym.io import files
from cbm_gym.io.checks import InputError
from cbm_gym.io.progress import announce, quietly, waiting
from cbm_gym.io.text import printable


def say(text: str = "") -> None:
    print(_writable(text))


def _writable(text: str) -> str:
    """Letters that the output's encoding lacks are spelt as escapes, so names stay apart."""
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def say_json(document: Any) -> None:
    sys.stdout.write(files.to_json(document))


def say_table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    """The first `labels` columns are aligned left, and the rest right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, name in enumerate(header):
        table.add_column(Text(_writable(name)), justify="left" if i < labels else "right")
    for row in rows:
        table.add_row(*(Text(_writable(cell)) for cell in row))
    # Wide enough that no figure is ever cut short to fit the terminal.
    Console(width=10_000).print(table)


@contextlib.contextmanager
def progress(label: str, total: int) -> Iterator[Callable[..., None]]:
    """Gives the function that sets how much is done and, if wanted, a note.

    Standard error shows a bar, or a line now and then where it is not a terminal. Whatever an agent
    prints meanwhile goes there too, to keep standard output for the result.
    """
    from rich.console import Console
    from rich.progress import Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    label = printable(label)
    with contextlib.redirect_stdout(sys.stderr):
        if not console.is_interactive:
            with waiting(label) as advance:
                yield lambda done, note="": advance(done / total, printable(note))
            announce(f"{label}: ended")
            return
        columns = (
            TextColumn("{task.description}", markup=False),
            *Progress.get_default_columns()[1:],
            TimeElapsedColumn(),
            TextColumn("{task.fields[note]}", markup=False),
        )
        with quietly(), Progress(*columns, console=console, refresh_per_second=4) as bar:
            task = bar.add_task(label, total=total, note="")
            try:
                yield lambda done, note="": bar.update(task, completed=done, note=printable(note))
            except InputError:
                bar.remove_task(task)  # The message should stand alone.
                raise
