"""What commands print. Users' text is never read as markup or as terminal codes."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from cbm_gym.io import files
from cbm_gym.io.checks import InputError
from cbm_gym.io.text import printable


def say(text: str = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "replace").decode(encoding))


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
        table.add_column(Text(printable(name)), justify="left" if i < labels else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    # Wide enough that no figure is ever cut short to fit the terminal.
    Console(width=10_000).print(table)


@contextlib.contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar on standard error, and the function that sets how much is done.

    Whatever an agent prints meanwhile goes there too, to keep standard output for the result.
    """
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with (
        contextlib.redirect_stdout(sys.stderr),
        Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bar,
    ):
        task = bar.add_task(escape(printable(label)), total=total)
        try:
            yield lambda done: bar.update(task, completed=done)
        except InputError:
            bar.remove_task(task)  # The message should stand alone.
            raise
