"""How speed.py measures time and memory."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

import psutil

Key = TypeVar("Key")
# One cell of a table. It may hold "seconds", "bytes", "ratio", "fraction" and "number".
Cell = dict[str, float]
# By row, then by column.
Table = dict[str, dict[str, Cell]]
COMMAND = ("-m", "cbm_gym")


class Work(NamedTuple):
    """Something to time, and how many units of work one call of it does."""

    call: Callable[[], object]
    units: int = 1


def as_table(cells: dict[tuple[str, str], Cell]) -> Table:
    table: Table = {}
    for (row, column), cell in cells.items():
        table.setdefault(row, {})[column] = cell
    return table


def cpu_time() -> float:
    """That of this process, and of the commands that it has waited for."""
    return time.process_time() + os.times().children_user + os.times().children_system


clock: Callable[[], float] = time.perf_counter


def in_turns(works: dict[Key, Work], turns: int = 9) -> dict[Key, Cell]:
    """The median seconds for a unit of each work, after one turn to warm up."""
    times: dict[Key, list[float]] = {name: [] for name in works}
    for _ in range(1 + turns):
        for name, (call, units) in works.items():
            started = clock()
            call()
            times[name].append((clock() - started) / units)
    return {name: {"seconds": statistics.median(seconds[1:])} for name, seconds in times.items()}


def run_python(
    *arguments: str, turns: int = 1, log: Path | None = None, **variables: str
) -> tuple[Cell, Cell]:
    """The median time and peak resident memory of a new Python process. `log` gets its output."""
    # An installed package has its bytecode cached.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables
    times = []
    peak = 0
    for _ in range(turns):
        with log.open("w+") if log else tempfile.TemporaryFile("w+") as output:
            started = clock()
            child = psutil.Popen(
                [sys.executable, *arguments],
                stdout=output,
                stderr=subprocess.STDOUT,
                env=environment,
            )
            while child.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    peak = max(peak, child.memory_info().rss)
                time.sleep(0.01)
            times.append(clock() - started)
            if child.returncode:
                output.seek(0)
                raise RuntimeError(f"python {' '.join(arguments)} failed:\n{output.read()}")
    return {"seconds": statistics.median(times)}, {"bytes": peak}


@contextmanager
def tracing_memory() -> Iterator[Callable[[], tuple[int, int]]]:
    """Gives a function for the bytes that are held now, and the most that were held."""
    tracemalloc.start()
    try:
        yield tracemalloc.get_traced_memory
    finally:
        tracemalloc.stop()
