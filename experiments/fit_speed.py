"""How does `cbm-gym fit` scale with the length of a log? Every log here is simulated.

python experiments/fit_speed.py
"""

import datetime as dt
import itertools
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl

from saving import save

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from make_simulated_log import HEADER, simulate_log, write_log

FIVE = (1 / 80, 1 / 100, 1 / 125, 1 / 140, 1 / 170)
SIZES = {"csv": (100_000, 1_000_000, 3_000_000), "xlsx": (100_000, 1_000_000)}


def write_workbook(path: Path, rows: Iterable[Sequence[Any]]) -> Path:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in itertools.chain([HEADER], rows):
        sheet.append(row)
    book.save(path)
    return path


def time_and_memory(folder: Path, kind: str, length: int) -> dict[str, Any]:
    """Of the whole command. Times are to the second, so that nearly all of them differ."""
    first = dt.datetime(2000, 1, 1)
    endless = simulate_log(FIVE, assets=length, visits=100, spacing=60, seed=0)
    rows = (
        (asset, first + dt.timedelta(seconds=round(86_400 * day)), *rest)
        for asset, day, *rest in itertools.islice(endless, length)
    )
    path = (write_log if kind == "csv" else write_workbook)(folder / f"large.{kind}", rows)
    started = time.perf_counter()
    command = [sys.executable, "-m", "cbm_gym", "fit", str(path), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        assert child.stdout is not None
        rates = json.load(child.stdout)["wear_rates"]
        usage = os.wait4(child.pid, 0)[2]
    return {
        "kind": kind,
        "rows": length,
        "seconds": round(time.perf_counter() - started, 1),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
        "peak_megabytes": round(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6),
        "largest_relative_error": abs(np.array(rates) / FIVE - 1).max(),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        result = {
            "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
            "scaling": [time_and_memory(folder, kind, n) for kind in SIZES for n in SIZES[kind]],
        }
    save("fit_speed", result)


if __name__ == "__main__":
    main()
