"""The cheapest of several policies of a system that is beyond the solver, by successive halving.

Each round simulates the remaining policies on the same seeds, and keeps the cheaper ones. The seeds
and the amount of work are fixed, so the result is too.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from cbm_gym.engine.layout import COST, TIME
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.model.system import System, failure_rate
from cbm_gym.problems.system.dynamics.simulator import SystemSimulator

BatchedRule: TypeAlias = Callable[[np.ndarray], np.ndarray]

# Work is counted in steps of one component. A step of a run adds some, and so does a Python call.
_WORK_IN_ROUND = 6e7
_MOST_WORK = 1e9
_RUN_WORK = 20
_CALL_WORK = 3000
_FEWEST_RUNS = 4
# A run starts with all components new, so its beginning is left out. Both are in lifetimes.
_WARM_UP = 1
_MEASURED = 4
# A period of more lifetimes than this is not played to its end.
_LONGEST_PERIOD = 20
# Far from the seeds that users choose, so that they do not judge the winner on these draws.
_SEED = 2**40


def cheapest(system: System, policies: Sequence[BatchedRule]) -> tuple[int, float | None]:
    """The winner's position, and its estimated cost.

    Give the most promising first, since a huge system can afford only those. If it can afford
    none, the first wins with no estimate.
    """
    lifetime = max(part.count / failure_rate(part) for part in system.parts)
    window = np.array([_WARM_UP, _WARM_UP + _MEASURED]) * lifetime
    if system.period <= _LONGEST_PERIOD * lifetime:
        window = np.ceil(np.array([_WARM_UP, _MEASURED]) * lifetime / system.period).cumsum()
        window *= system.period
    pace = system.unscheduled_rate + 1 / system.period + sum(map(failure_rate, system.parts))
    steps = pace * window[1]
    affordable = _MOST_WORK / (steps * (_FEWEST_RUNS * system.components + _CALL_WORK))
    remaining = np.arange(min(len(policies), int(affordable)))
    if not len(remaining):
        return 0, None
    totals = np.zeros(len(policies))
    played = 0
    while True:
        runs = int(_WORK_IN_ROUND / (len(remaining) * steps * (system.components + _RUN_WORK)))
        runs = min(max(runs, _FEWEST_RUNS), 8192)
        seeds = distinct_seeds(_SEED + played, runs)
        for i in remaining.tolist():
            totals[i] += _total_cost(system, policies[i], seeds, window)
        played += runs
        ranked = remaining[np.argsort(totals[remaining], kind="stable")]
        if len(remaining) <= 2:
            return int(ranked[0]), float(totals[ranked[0]] / played / (window[1] - window[0]))
        remaining = ranked[: max(math.ceil(len(remaining) / 3), 2)]


def _total_cost(system: System, policy: BatchedRule, seeds: list[int], window: np.ndarray) -> float:
    """Of the steps that begin within the window of time, summed over a run for each seed."""
    simulator = SystemSimulator(system, len(seeds))
    every = np.arange(len(seeds))
    simulator.seed(every, seeds)
    simulator.restart(every)
    observations = simulator.observe()
    times = np.zeros(len(seeds))
    total = 0.0
    while times.min() < window[1]:
        stepped = simulator.step(policy(observations))
        assert stepped is not None
        observations, outcomes = stepped
        total += outcomes[COST] @ ((window[0] <= times) & (times < window[1]))
        times = outcomes[TIME]
    return total
