"""From a folder's runs to the leaderboard's statistics."""

import math
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cbm_gym.benchmark.jobs import Models
from cbm_gym.benchmark.protocol import TRACKS, scenario_of
from cbm_gym.benchmark.published import published_records
from cbm_gym.benchmark.settings import Settings
from cbm_gym.benchmark.statistics import LEAST_SEEDS, bootstrap_interval, interquartile_mean
from cbm_gym.benchmark.store import Record
from cbm_gym.core.problem import Problem
from cbm_gym.model.scenarios import load
from cbm_gym.scoring.solve import solve


@dataclass(frozen=True)
class Cell:
    """One agent on one scenario: medians over its finished runs, which `records` lists by gap.

    Where each seed has its own model, there is also the IQM of the measure, unless a run failed.
    `means` are those of the track's other measures.
    """

    runs: int
    failed: int
    gap: float | None
    worst_gap: float | None
    skill: float | None
    learning_gap: float | None
    seconds: float | None
    iqm: float | None
    iqm_interval: tuple[float, float] | None
    means: dict[str, float | None]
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
    decisions: float | None
    learning_gap: float | None
    seconds: float | None
    means: dict[str, float | None]
    scenarios: dict[str, Cell]
    published: bool = field(repr=False)

    @property
    def label(self) -> str:
        return f"{self.agent} (published)" if self.published else self.agent


class Pooled(NamedTuple):
    iqm: float | None
    interval: tuple[float, float] | None


@dataclass(frozen=True)
class Board:
    """One track, best first. `measure` is what `iqm` averages.

    `published` are our own results, where the folder's runs can be compared with them.
    """

    track: str
    measure: str
    ranked: list[str]
    unranked: list[str]
    departures: list[str]
    standings: list[Standing]
    published: list[Standing]
    models: Models = field(repr=False)

    @property
    def everyone(self) -> list[Standing]:
        return _best_first([*self.standings, *self.published], self.measure)


def boards(records: list[Record], settings: Settings) -> list[Board]:
    by_track = _grouped(records, lambda record: record.job.track)
    return [_board(track, by_track[track], settings) for track in TRACKS if track in by_track]


def pooled(
    standing: Standing, labels: Sequence[str], measure: str, with_interval: bool = True
) -> Pooled:
    """A measure over some of an agent's scenarios, on the terms of `Standing`."""
    found = [standing.scenarios.get(label) for label in labels]
    if not all(each and not each.failed for each in found):
        return Pooled(None, None)
    rows = [sorted(each.records, key=lambda r: r.job.seed) for each in found if each]
    if any(record.run["result"].get(measure) is None for row in rows for record in row):
        return Pooled(None, None)
    return _iqm(rows, measure, with_interval)


def _board(track: str, records: list[Record], settings: Settings) -> Board:
    official = TRACKS[track].labels(TRACKS[track].ranked, settings.budgets(track))
    # A failed run may be of an older scenario of the same name.
    found = {r.job.scenario: r.job.model for r in sorted(records, key=lambda r: not r.error)}
    names = (*official, *TRACKS[track].sanity, *found)
    models = {name: found[name] for name in names if name in found}
    measure = TRACKS[track].measure
    # With no headroom there is no skill.
    flat = {r.job.scenario for r in records if not r.error and r.run["result"].get(measure) is None}
    scored = {record.job.scenario for record in records if not record.error}
    ranked = [name for name in models if name not in flat | (set(TRACKS[track].sanity) - scored)]
    by_agent = _grouped(records, lambda record: record.job.agent)
    if set(official) <= set(ranked):  # A scenario added for one agent must not unrank the others.
        played = ({record.job.scenario for record in runs} for runs in by_agent.values())
        common = set.intersection(*played)
        ranked = [name for name in ranked if name in official or name in common]

    def standings(groups: Iterable[list[Record]]) -> list[Standing]:
        in_ranking = {name: models[name] for name in ranked}
        return _best_first([_standing(runs, measure, in_ranking) for runs in groups], measure)

    ours: list[list[Record]] = []
    comparable = _has_listed_budgets(track, by_agent, settings) and not settings.tuning
    if comparable and ranked == official and _are_built_in(track, official, models):
        following = {agent for agent, runs in by_agent.items() if _has_the_seeds(runs, official)}
        wanted = published_records(track) if following else []
        if TRACKS[track].budgets:
            wanted = [record for record in wanted if record.job.steps in settings.budgets(track)]
        by_name = _grouped(wanted, lambda record: record.job.agent)
        ours = [runs for agent, runs in by_name.items() if agent not in following]
    unranked = [name for name in models if name not in ranked]
    departures = _departures(track, models, by_agent, settings)
    own = standings(by_agent.values())
    return Board(track, measure, ranked, unranked, departures, own, standings(ours), models)


def _best_first(standings: list[Standing], measure: str) -> list[Standing]:
    sign = -1 if measure == "skill" else 1
    return sorted(standings, key=lambda s: math.inf if s.iqm is None else sign * s.iqm)


def _standing(records: list[Record], measure: str, ranked: Models) -> Standing:
    by_scenario = _grouped(records, lambda record: record.job.scenario)
    cells = {scenario: _cell(runs) for scenario, runs in by_scenario.items()}
    rows = [by_scenario.get(scenario, []) for scenario in ranked]
    finished = [record for row in rows for record in row if not record.error]
    iqm, interval = _iqm(rows, measure)
    track = TRACKS[records[0].job.track]
    problems = [track.problem(model) for model in ranked.values()]
    if interval and measure == "skill" and not all(p.solver.is_exact for p in problems):
        ends = [bootstrap_interval(_scores(rows, measure) * by) for by in _skill_shifts(problems)]
        interval = min(low for low, _ in ends), max(high for _, high in ends)
    return Standing(
        agent=records[0].job.agent,
        iqm=iqm,
        iqm_interval=interval,
        seeds=min(cell.runs for cell in cells.values()),
        decisions=_median(record.run["decisions"] for record in finished),
        learning_gap=_median(record.run["learning_gap"] for record in finished),
        seconds=_median(record.run["seconds"] for record in finished),
        means=_means(track.other_measures, finished),
        scenarios=cells,
        published=records[0].folder is None,
    )


def _iqm(rows: list[list[Record]], measure: str, with_interval: bool = True) -> Pooled:
    same_seeds = len({frozenset(record.job.seed for record in row) for row in rows}) == 1
    if not same_seeds or not rows[0] or any(record.error for row in rows for record in row):
        return Pooled(None, None)
    scores = _scores(rows, measure)
    # A seed's budgets share its model, or the start of its log.
    paired = bool(TRACKS[rows[0][0].job.track].budgets)
    has_interval = with_interval and scores.shape[1] >= LEAST_SEEDS
    interval = bootstrap_interval(scores, paired) if has_interval else None
    return Pooled(interquartile_mean(scores), interval)


def _means(measures: Sequence[str], finished: list[Record]) -> dict[str, float | None]:
    """Each is over the runs that have it."""
    means = {}
    for name in measures:
        known = [x for record in finished if (x := record.run["result"][name]) is not None]
        means[name] = statistics.fmean(known) if known else None
    return means


def _scores(rows: list[list[Record]], measure: str) -> np.ndarray:
    return np.array([[record.run["result"][measure] for record in row] for row in rows])


def _skill_shifts(problems: list[Problem]) -> np.ndarray:
    """What each scenario's skills are multiplied by, if the optimum is at either of its bounds.

    The shape is (2, scenarios, 1).
    """
    solved = [solve(problem.model) for problem in problems]
    shifts = [[(s.simple_cost - s.cost) / (s.simple_cost - g) for g in s.bounds] for s in solved]
    return np.array(shifts).T[..., None]


def _cell(records: list[Record]) -> Cell:
    finished = [record for record in records if not record.error]
    finished.sort(key=lambda record: record.run["result"].get("gap", 0))
    results = [record.run["result"] for record in finished]
    track = TRACKS[records[0].job.track]
    iqm, interval = _iqm([records], track.measure) if track.draws_models else (None, None)
    return Cell(
        runs=len(finished),
        failed=len(records) - len(finished),
        gap=_median(result.get("gap") for result in results),
        worst_gap=results[-1].get("gap") if results else None,
        skill=_median(result.get("skill") for result in results),
        learning_gap=_median(record.run["learning_gap"] for record in finished),
        seconds=_median(record.run["seconds"] for record in finished),
        iqm=iqm,
        iqm_interval=interval,
        means=_means(track.other_measures, finished),
        records=finished,
    )


def _departures(
    track: str, models: Models, by_agent: dict[str, list[Record]], settings: Settings
) -> list[str]:
    """How these runs differ from the protocol."""
    usual = TRACKS[track].labels(TRACKS[track].scenarios, settings.budgets(track))
    are_usual = set(models) <= set(usual) and _are_built_in(track, models, models)
    listed = _has_listed_budgets(track, by_agent, settings)
    budgets = TRACKS[track].budgets
    only_one = listed and len(settings.budgets(track)) < len(budgets)
    odd = ", ".join(
        agent
        for agent, runs in by_agent.items()
        if not _has_the_seeds(runs, {record.job.scenario for record in runs})
    )
    differences = {
        "another budget": not listed,
        f"only one of the track's {len(budgets)} budgets": only_one,
        "the tuning seeds": settings.tuning,
        "other scenarios": not are_usual,
        "only some of the track's scenarios": are_usual and len(models) < len(usual),
        f"unfinished runs or another number of seeds for {odd}": bool(odd),
    }
    return [difference for difference, holds in differences.items() if holds]


def _has_listed_budgets(track: str, agents: Iterable[str], settings: Settings) -> bool:
    """Whether every budget here is one that the protocol gives that agent."""
    return all(
        set(settings.budgets(track, agent)) <= set(Settings().budgets(track, agent))
        for agent in agents
    )


def _are_built_in(track: str, labels: Iterable[str], models: Models) -> bool:
    return TRACKS[track].draws_models or all(models[x] == load(scenario_of(x)) for x in labels)


def _has_the_seeds(runs: list[Record], scenarios: Iterable[str]) -> bool:
    """Whether one agent has finished as many runs as the protocol requires on each scenario."""
    job = runs[0].job
    finished = [record for record in runs if not record.error]
    # The first release did not mark the runs of fixed policies.
    track = TRACKS[job.track]
    fixed = job.fixed or (job.agent in track.baselines and track.is_exact and bool(track.ranked))
    counts = Counter(record.job.scenario for record in finished)
    return {counts[name] for name in scenarios} == {1 if fixed else track.seeds}


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None


def _grouped(records: list[Record], key: Callable[[Record], str]) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = {}
    for record in records:
        groups.setdefault(key(record), []).append(record)
    return groups
