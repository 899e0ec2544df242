"""From a folder's runs to the leaderboard's figures."""

import math
import statistics
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cbm_gym.benchmark.protocol import (
    EXACT,
    PROTOCOL,
    SENSOR,
    TRACKS,
    UNKNOWN,
    Settings,
    scenarios_of,
)
from cbm_gym.benchmark.statistics import LEAST_SEEDS, bootstrap_interval, interquartile_mean
from cbm_gym.benchmark.store import Record
from cbm_gym.model.component import Model
from cbm_gym.model.scenarios import load
from cbm_gym.scoring.solve import solve


@dataclass(frozen=True)
class Cell:
    """One agent on one scenario: medians over its finished runs, which `records` lists by gap."""

    runs: int
    failed: int
    gap: float | None
    worst_gap: float | None
    skill: float | None
    learning_gap: float | None
    seconds: float | None
    records: list[Record] = field(repr=False)


@dataclass(frozen=True)
class Standing:
    """One agent in one track. It has no `iqm` unless every ranked scenario has the same seeds and
    none of its runs there failed: leaving a bad run out would flatter it.
    """

    agent: str
    iqm: float | None
    iqm_interval: tuple[float, float] | None
    seeds: int
    learning_gap: float | None
    seconds: float | None
    scenarios: dict[str, Cell]


@dataclass(frozen=True)
class Board:
    """One track, best first. `measure` is what `iqm` averages: skill, or with unknown rates gap."""

    track: str
    measure: str
    ranked: list[str]
    unranked: list[str]
    departures: list[str]
    standings: list[Standing]
    models: dict[str, Model] = field(repr=False)


def boards(records: list[Record], settings: Settings) -> list[Board]:
    by_track = _grouped(records, lambda record: record.job.track)
    return [_board(track, by_track[track], settings) for track in TRACKS if track in by_track]


def _board(track: str, records: list[Record], settings: Settings) -> Board:
    # A failed run may be of an older scenario of the same name.
    found = {r.job.scenario: r.job.model for r in sorted(records, key=lambda r: not r.error)}
    models = {name: found[name] for name in (*scenarios_of(track), *found) if name in found}
    ranked = [n for n, m in models.items() if track == UNKNOWN or solve(m).skill(0) is not None]
    measure = "gap" if track == UNKNOWN else "skill"
    by_agent = _grouped(records, lambda record: record.job.agent)
    official = TRACKS[track]["ranked"]
    if set(official) <= set(ranked):  # A scenario added for one agent must not unrank the others.
        played = ({record.job.scenario for record in runs} for runs in by_agent.values())
        common = set.intersection(*played)
        ranked = [name for name in ranked if name in official or name in common]
    standings = [
        _standing(runs, measure, {n: models[n] for n in ranked}) for runs in by_agent.values()
    ]
    sign = 1 if measure == "gap" else -1
    standings.sort(key=lambda standing: math.inf if standing.iqm is None else sign * standing.iqm)
    unranked = [name for name in models if name not in ranked]
    departures = _departures(track, models, standings, settings)
    return Board(track, measure, ranked, unranked, departures, standings, models)


def _standing(records: list[Record], measure: str, ranked: dict[str, Model]) -> Standing:
    by_scenario = _grouped(records, lambda record: record.job.scenario)
    cells = {scenario: _cell(runs) for scenario, runs in by_scenario.items()}
    rows = [by_scenario.get(scenario, []) for scenario in ranked]
    finished = [record for row in rows for record in row if not record.error]
    iqm, interval = None, None
    same_seeds = len({frozenset(record.job.seed for record in row) for row in rows}) == 1
    if finished and same_seeds and len(finished) == sum(map(len, rows)):
        scores = np.array([[record.run["result"][measure] for record in row] for row in rows])
        iqm = interquartile_mean(scores)
        if scores.shape[1] >= LEAST_SEEDS:
            interval = bootstrap_interval(scores)
        if interval and records[0].job.track == SENSOR:
            ends = [bootstrap_interval(scores * shifts) for shifts in _skill_shifts(ranked)]
            interval = min(low for low, _ in ends), max(high for _, high in ends)
    return Standing(
        agent=records[0].job.agent,
        iqm=iqm,
        iqm_interval=interval,
        seeds=min(cell.runs for cell in cells.values()),
        learning_gap=_median(record.run["learning_gap"] for record in finished),
        seconds=_median(record.run["seconds"] for record in finished),
        scenarios=cells,
    )


def _skill_shifts(models: dict[str, Model]) -> np.ndarray:
    """What each scenario's skills are multiplied by, if the optimum is at either of its bounds."""
    solved = [solve(model) for model in models.values()]
    shifts = [[(s.simple_cost - s.cost) / (s.simple_cost - g) for g in s.bounds] for s in solved]
    return np.array(shifts).T[..., None]


def _cell(records: list[Record]) -> Cell:
    finished = sorted((r for r in records if not r.error), key=lambda r: r.run["result"]["gap"])
    results = [record.run["result"] for record in finished]
    return Cell(
        runs=len(finished),
        failed=len(records) - len(finished),
        gap=_median(result["gap"] for result in results),
        worst_gap=results[-1]["gap"] if results else None,
        skill=_median(result.get("skill") for result in results),
        learning_gap=_median(record.run["learning_gap"] for record in finished),
        seconds=_median(record.run["seconds"] for record in finished),
        records=finished,
    )


def _departures(
    track: str, models: dict[str, Model], standings: list[Standing], settings: Settings
) -> list[str]:
    """How these runs differ from the protocol."""

    def has_all_seeds(standing: Standing) -> bool:
        ours = track == EXACT and standing.agent in TRACKS[EXACT]["agents"]
        fixed = ours and standing.seeds == 1 and standing.learning_gap is None
        return fixed or {cell.runs for cell in standing.scenarios.values()} == {PROTOCOL["seeds"]}

    odd = ", ".join(standing.agent for standing in standings if not has_all_seeds(standing))
    differences = {
        "another budget": settings.steps != PROTOCOL["steps"],
        "the tuning seeds": settings.tuning,
        "other scenarios": models != {name: load(name) for name in scenarios_of(track)},
        f"another number of seeds for {odd}": bool(odd),
    }
    return [difference for difference, holds in differences.items() if holds]


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None


def _grouped(records: list[Record], key: Callable[[Record], Any]) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = {}
    for record in records:
        groups.setdefault(key(record), []).append(record)
    return groups
