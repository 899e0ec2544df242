"""Solving, printing a rule, and learning the savings rule."""

import dataclasses
import json
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import cbm_gym
from cbm_gym.model import scenarios
from timing import COMMAND, Table, Work, as_table, in_turns, run_python

SYSTEMS = ("six-parts", "small-crew", "wind-farm", "large-wind-farm", "pump-station", "remote-farm")
PRIORS = ("unknown-sharp", "unknown-rare-failures", "unknown-equal-costs")


def fresh_solve(scenario: str, attribute: str = "cost", **fields: Any) -> Work:
    """Each call has a slightly different period, so that no cache helps."""
    rng = np.random.default_rng(0)
    model = cbm_gym.load(scenario, **fields)
    period = getattr(model, "model", model).period

    def solve() -> object:
        varied = cbm_gym.load(model, period=period * rng.uniform(1, 1.001))
        return getattr(cbm_gym.solve(varied), attribute)

    return Work(solve)


def solving() -> Table:
    costs: dict[str, Any] = {
        "cost_scheduled": 300,
        "cost_unscheduled": 3000,
        "unscheduled_rate": 6,
        "period": 2,
    }
    works = {("`paper`", "`solve`"): fresh_solve("paper")}
    for wear, speed in (("slow", 0.001), ("middling", 4), ("fast", 40)):
        work = fresh_solve("paper", wear_rates=speed * np.linspace(1.2, 0.6, 20), **costs)
        works[f"20 conditions, {wear} wear", "`solve`"] = work
    cells = in_turns(works)
    names = (*SYSTEMS, *PRIORS)
    cells |= in_turns({(f"`{name}`", "`solve`"): fresh_solve(name) for name in names}, 3)
    column = "With `opportunistic_cost`"
    works = {(f"`{name}`", column): fresh_solve(name, "opportunistic_cost") for name in SYSTEMS}
    cells |= in_turns(works, 1)
    for name in ("paper", *names, "factory"):
        figures = run_python(*COMMAND, "solve", name, turns=5 if name == "paper" else 1)
        cells[f"`{name}`", "`cbm-gym solve`"], cells[f"`{name}`", "Its peak memory"] = figures
    return as_table(cells)


def plant(parts: int) -> cbm_gym.System:
    """`factory` with eight each of so many parts, all different, and a crew in proportion."""
    factory = cbm_gym.load("factory")
    rng = np.random.default_rng(0)
    made = []
    for k in range(parts):
        part = factory.parts[k % len(factory.parts)]
        rates = np.array(part.wear_rates) * rng.uniform(0.7, 1.3)
        made.append(dataclasses.replace(part, name=f"P{k}", count=8, wear_rates=rates))
    return cbm_gym.load(factory, parts=made, crew=2 * parts)


def savings() -> Table:
    systems = {"`factory`: 30 components in 6 parts": cbm_gym.load("factory")}
    systems |= {f"{8 * n} components in {n} parts": plant(n) for n in (10, 20, 40)}
    table = {}
    for row, system in systems.items():
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "plant.toml")
            out = Path(folder, "run")
            scenarios.save(system, file)
            log = Path(folder, "printed.txt")
            seconds, peak = run_python(
                *COMMAND, "train", f"{file}", "--agent=savings", f"--out={out}", log=log
            )
            printed = re.findall(
                r"^(this|opportunistic) .* ([\d,.]+)$", log.read_text("utf-8"), re.M
            )
            costs = {name: float(cost.replace(",", "")) for name, cost in printed}
            run = json.loads((out / "run.json").read_text("utf-8"))
        table[row] = {
            "Learning, wall time": {"seconds": run["seconds"]},
            "`cbm-gym train`": seconds,
            "Its peak memory": peak,
            "Saving on the opportunistic rule": {
                "fraction": 1 - costs["this"] / costs["opportunistic"]
            },
        }
    return table


TABLES = [solving, savings]
