"""Times cbm-gym and its peers, and writes speed.json and the tables of docs/performance.md.

python experiments/speed.py [--cpu-time] [TABLE ...]

Run it with nothing else running. The measurements are in timings/.
"""

import argparse
import importlib
import json
import os
import pkgutil
import platform
import re
from collections.abc import Callable
from pathlib import Path

import torch

import timing
import timings
from cbm_gym.training.run import versions
from saving import RESULTS, save
from speed_tables import markdown, write_tables
from timing import Table

TABLES: dict[str, Callable[[], Table]] = {
    measure.__name__: measure
    for module in pkgutil.iter_modules(timings.__path__)
    for measure in importlib.import_module(f"timings.{module.name}").TABLES
}


def setting(cpu_time: bool) -> dict[str, str]:
    processor = platform.processor()
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists() and (name := re.search(r"model name\s*: (.*)", cpuinfo.read_text())):
        processor = name[1]
    return {
        "Machine": f"{processor}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}",
        "Clock": "CPU time, summed over threads" if cpu_time else "Wall time",
        "Versions": ", ".join(f"{name} {number}" for name, number in versions().items()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)}")
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is not idle")
    options = parser.parse_args()
    if unknown := set(options.tables) - TABLES.keys():
        parser.error(f"There is no table {min(unknown)!r}. Choose from {', '.join(TABLES)}.")
    if options.cpu_time:
        timing.clock = timing.cpu_time
    torch.set_num_threads(1)

    result = json.loads((RESULTS / "speed.json").read_text("utf-8"))
    current = setting(options.cpu_time)
    if not options.tables:
        result = {"setting": current, "tables": {}}
    for name in options.tables or TABLES:
        table = TABLES[name]()
        print(markdown(table), flush=True)
        if result["setting"] == current:
            result["tables"][name] = table
            save("speed", result)
            write_tables()
        else:
            print("Not saved, since speed.json has another machine, clock or version.")


if __name__ == "__main__":
    main()
