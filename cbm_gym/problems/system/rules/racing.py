"""Simulating the rules of a system that is beyond the solver, to choose among them.

The cheapest is found by successive halving: each round plays the remaining policies on the same
seeds, and keeps the cheaper ones. The seeds and the amount of work are fixed, so the result is too.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import stdtrit

from cbm_gym.engine.layout import COST, TIME
from cbm_gym.engine.recording import start
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.io.checks import InputError
from cbm_gym.model.system import System, failure_rate, mean_life
from cbm_gym.problems.system.dynamics.simulator import SystemSimulator

BatchedRule: TypeAlias = Callable[[np.ndarray], np.ndarray]
# From observations, and the number of the policy that each follows, to actions.
Entrants: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Work is counted in steps of one component. A step of a run adds some, and so does a Python call.
_WORK_IN_ROUND = 6e7
_MOST_WORK = 1e9
_RUN_WORK = 20
_CALL_WORK = 3000
_FEWEST_RUNS = 4
_MOST_RUNS = 8192
# A search has many races, so its rounds are shorter, and a sample is shorter still.
_SEARCH_FRACTION = 0.2
_SAMPLE_FRACTION = 0.05
_MOST_SAMPLED = 2**21
# A run starts with all components new, so its beginning is left out. Both are in lifetimes.
_WARM_UP = 1
_MEASURED = 4
# A period of more lifetimes than this is not played to its end.
_LONGEST_PERIOD = 20
# Far from the seeds that users choose, so that they do not judge the winner on these draws.
_SEED = 2**40


class Sample(NamedTuple):
    """Observations as a rule meets them. `pace` is the number of opportunities per unit of time."""

    observations: np.ndarray
    pace: float


class Estimate(NamedTuple):
    """A simulated cost per unit of time, and the half-width of its 95% interval."""

    cost: float
    margin: float


def affordable_runs(system: System) -> int:
    """How many runs a whole search may play. With 0, the system is too slow to simulate."""
    steps = _pace(system) * _short_window(system)[1]
    if steps * _CALL_WORK > _MOST_WORK:
        return 0
    return max(int(_MOST_WORK / (steps * (system.components + _RUN_WORK))), 1)


def require_affordable(system: System) -> None:
    if not affordable_runs(system):
        raise InputError(
            f"This system has about {_pace(system) * _short_window(system)[1]:,.0f} opportunities "
            "in a few lives of a component, which is too many to solve it or to simulate its "
            "rules. Check that its rates and its period use the same unit of time."
        )


def estimate(system: System, policy: BatchedRule) -> Estimate:
    """Every policy meets the same seeds, which no race has used."""
    window = _short_window(system, _MOST_WORK / _FEWEST_RUNS)
    runs = _runs(system, window, 2 * _WORK_IN_ROUND, _FEWEST_RUNS)
    costs = _costs(system, policy, distinct_seeds(2 * _SEED, runs), window) / np.ptp(window)
    margin = stdtrit(runs - 1, 0.975) * costs.std(ddof=1) / math.sqrt(runs)
    return Estimate(float(costs.mean()), float(margin))


def time_if_cut_short(system: System) -> float | None:
    """When the runs of an `estimate` end, if that is too soon for the longest lives."""
    end = _short_window(system, _MOST_WORK / _FEWEST_RUNS)[1]
    return float(end) if end < _window(system)[1] / 2 else None


def cheapest(system: System, policies: Sequence[BatchedRule]) -> tuple[int, float | None]:
    """The winner's position, and its estimated cost.

    Give the most promising first, since a huge system can afford only those. If it can afford
    none, the first wins with no estimate.
    """
    window = _window(system)
    steps = _pace(system) * window[1]
    affordable = int(_MOST_WORK / (steps * (_FEWEST_RUNS * system.components + _CALL_WORK)))
    if not affordable:
        return 0, None

    def totals(remaining: np.ndarray, seeds: list[int]) -> np.ndarray:
        return np.array([_costs(system, policies[i], seeds, window).sum() for i in remaining])

    count = min(len(policies), affordable)
    return _race(system, count, totals, window, _WORK_IN_ROUND, _FEWEST_RUNS, _SEED)


def cheapest_together(system: System, entrants: Entrants, count: int, race: int) -> int:
    """For many policies that act in one call. Each `race` has seeds of its own."""
    window = _short_window(system)

    def totals(remaining: np.ndarray, seeds: list[int]) -> np.ndarray:
        numbers = remaining.repeat(len(seeds))
        costs = _costs(system, lambda seen: entrants(seen, numbers), seeds * len(remaining), window)
        return costs.reshape(len(remaining), -1).sum(1)

    work = _SEARCH_FRACTION * _WORK_IN_ROUND
    return _race(system, count, totals, window, work, 1, _SEED + (1 + race) * 2**20)[0]


def sample(system: System, policy: BatchedRule, seed: int) -> Sample:
    window = _short_window(system)
    runs = _runs(system, window, _SAMPLE_FRACTION * _WORK_IN_ROUND, 1)
    steps = _pace(system) * window[1]
    kept = min(_MOST_SAMPLED / (runs * steps * system.components), 1)
    rng = np.random.default_rng(seed)
    found = []
    total = 0
    seeds = distinct_seeds(_SEED - 1 - seed, runs)
    for observations, _, counted in _steps(system, policy, seeds, window):
        found.append(observations[counted & (rng.random(runs) < kept)])
        total += counted.sum()
    return Sample(np.concatenate(found), total / runs / (window[1] - window[0]))


def _race(
    system: System,
    count: int,
    totals_of: Callable[[np.ndarray, list[int]], np.ndarray],
    window: np.ndarray,
    work: float,
    fewest_runs: int,
    seed: int,
) -> tuple[int, float]:
    remaining = np.arange(count)
    totals = np.zeros(count)
    played = 0
    while True:
        runs = _runs(system, window, work / len(remaining), fewest_runs)
        totals[remaining] += totals_of(remaining, distinct_seeds(seed + played, runs))
        played += runs
        ranked = remaining[np.argsort(totals[remaining], kind="stable")]
        if len(remaining) <= 2:
            return int(ranked[0]), float(totals[ranked[0]] / played / (window[1] - window[0]))
        remaining = ranked[: max(math.ceil(len(remaining) / 3), 2)]


def _pace(system: System) -> float:
    """About the most opportunities per unit of time that any policy meets."""
    return system.unscheduled_rate + 1 / system.period + sum(map(failure_rate, system.parts))


def _runs(system: System, window: np.ndarray, work: float, fewest: int) -> int:
    runs = int(work / (_pace(system) * window[1] * (system.components + _RUN_WORK)))
    return min(max(runs, fewest), _MOST_RUNS)


def _window(system: System, longest: float = math.inf) -> np.ndarray:
    """When the measuring of a run starts and ends, in whole periods if they are short enough."""
    lifetime = min(max(map(mean_life, system.parts)), longest)
    if system.period > _LONGEST_PERIOD * lifetime:
        return np.array([_WARM_UP, _WARM_UP + _MEASURED]) * lifetime
    periods = np.ceil(np.array([_WARM_UP, _MEASURED]) * lifetime / system.period)
    return periods.cumsum() * system.period


def _short_window(system: System, work: float = _SAMPLE_FRACTION * _WORK_IN_ROUND) -> np.ndarray:
    """Cut to this work for a run, but never so far that most components would stay new."""
    steps = work / (system.components + _CALL_WORK)
    typical_life = system.components / sum(map(failure_rate, system.parts))
    return _window(system, max(steps / _pace(system) / (_WARM_UP + _MEASURED), typical_life / 2))


def _costs(system: System, policy: BatchedRule, seeds: list[int], window: np.ndarray) -> np.ndarray:
    """The total of a run for each seed."""
    totals = np.zeros(len(seeds))
    for _, costs, counted in _steps(system, policy, seeds, window):
        totals += costs * counted
    return totals


def _steps(
    system: System, policy: BatchedRule, seeds: list[int], window: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """By run: each step's observation, its cost, and whether it begins within the window."""
    simulator = SystemSimulator(system, len(seeds))
    start(simulator, seeds)
    observations = simulator.observe()
    times = np.zeros(len(seeds))
    while times.min() < window[1]:
        stepped = simulator.step(policy(observations))
        assert stepped is not None
        following, outcomes = stepped
        yield observations, outcomes[COST], (window[0] <= times) & (times < window[1])
        observations = following
        times = outcomes[TIME]
