"""Dividing a simulation among runs and batches, so that its intervals can be trusted."""

import itertools
import math
import sys
from collections.abc import Callable

import numpy as np

from cbm_gym.core.problem import Problem, action_shape
from cbm_gym.core.rollout import Rollout
from cbm_gym.engine.estimates import Batches
from cbm_gym.engine.loop import Loop
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.io.progress import Progress, waiting

_MOST_RUNS = 1024
_MOST_EPISODES_AT_ONCE = 4096
_BATCHES = 64
_LEAST_EPISODES = 8
_GROUPS = 8
_IN_STEP = 24


def burn_in_decisions(problem: Problem) -> int:
    """Enough to forget a new start: four lifetimes and four periods."""
    scales = problem.scales
    period = scales.period if scales.period < math.inf else 0
    return 4 * int(1 + (scales.lifetime + period) / scales.step)


def long_runs(
    rollout_of: Callable[[list[int]], Rollout],
    problem: Problem,
    decisions: int,
    seed: int | None,
    runs: int | None = None,
    burn_ins_per_run: int = 16,
) -> Batches:
    """Divide the decisions among `runs`, or as many as can each last `burn_ins_per_run` burn-ins.

    `rollout_of` makes a rollout with a run for each seed.
    """
    affordable = decisions // (burn_ins_per_run * burn_in_decisions(problem))
    runs = runs or min(max(affordable, 1), _MOST_RUNS)
    with waiting("Simulating") as advance:
        rollout = rollout_of(distinct_seeds(seed, runs))
        totals = _batch_totals(rollout, problem, decisions, runs, advance)
    return _batches(totals, problem, decisions, runs, rollout.largest_regret)


def episodes(
    loop_of: Callable[[list[int]], Loop],
    problem: Problem,
    decisions: int,
    seed: int | None,
    runs: int | None = None,
    steps: int = sys.maxsize,
) -> Batches:
    """Play as many whole episodes as are expected to hold these decisions, `runs` at a time.

    Each run plays one episode to its horizon, or for `steps`, so short episodes are not favoured.
    An episode's seed depends only on its number, so every agent meets the same rates.
    """
    expected = max(decisions * problem.scales.step / problem.scales.horizon, decisions / steps)
    count = max(round(expected), _LEAST_EPISODES)
    count = -(-count // runs) * runs if runs else count
    runs = runs or _MOST_EPISODES_AT_ONCE
    [first_seed] = distinct_seeds(seed, 1)
    batches = min(count, _MOST_RUNS)
    totals = np.zeros(0)
    largest_regret = 0.0
    taken = 0
    with waiting("Simulating") as advance:
        for first in range(0, count, runs):
            numbers = np.arange(first, min(first + runs, count))
            loop = loop_of([first_seed + k for k in numbers.tolist()])
            own = loop.play(steps)
            totals = totals if first else np.zeros((len(own), batches))
            np.add.at(totals.T, numbers % batches, own.T)
            largest_regret = max(largest_regret, loop.largest_regret)
            taken += loop.decisions
            advance(numbers[-1] / count)
    return _batches(totals, problem, taken, runs, largest_regret)


def _batches(
    totals: np.ndarray, problem: Problem, decisions: int, runs: int, largest_regret: float
) -> Batches:
    """From the rows of `Loop.play`, with a column for each batch."""
    costs, times, regrets = totals[:3]
    nothing = np.zeros((1, *action_shape(problem)), np.int64)
    parts = problem.simulator(1).available(problem.observation_space.high[None], nothing)
    fractions = totals[3 : 3 + len(parts)].sum(1) / times.sum()
    return Batches(
        costs=costs,
        times=times,
        regrets=None if problem.solver.why_no_optimum else regrets,
        fees=totals[3 + len(parts) :],
        availability=dict(zip(parts, fractions.tolist(), strict=True)) or None,
        decisions=decisions,
        runs=runs,
        step_cost=problem.scales.step_cost,
        largest_regret=largest_regret,
    )


def _batch_totals(
    rollout: Rollout, problem: Problem, decisions: int, runs: int, advance: Progress
) -> np.ndarray:
    """The rollout's rows of totals, with a column for each batch."""
    burn_in = burn_in_decisions(problem)
    steps, extra = divmod(decisions, runs)
    if runs > 1:  # Many short runs would each carry the bias of a new start.
        rollout.play(min(burn_in, max(decisions, _MOST_RUNS)))
    slices = _staggering(problem, runs) if steps >= burn_in else []
    group = np.arange(runs) % _GROUPS
    steps -= sum(slices)
    lead = sum(rollout.play(length) * (group <= k) for k, length in enumerate(slices))
    segments = min(-(-_BATCHES // runs), max(steps // burn_in, 8))
    cuts = [steps * k // segments for k in range(segments + 1)]
    totals = []
    for start, stop in itertools.pairwise(cuts):
        totals.append(rollout.play(stop - start))
        if segments > 1:
            advance(stop / max(steps, 1))
    totals[0] += lead
    totals[-1] += sum(rollout.play(length) * (group > k) for k, length in enumerate(slices))
    if extra:
        totals[-1][:, :extra] += rollout.play(1)[:, :extra]
    return np.hstack(totals)


def _staggering(problem: Problem, runs: int) -> list[int]:
    """A period's decisions, in one slice for each group of runs.

    With many opportunities in a period, runs stay in step with each other long after they settle.
    They would all count the same part of a period once too often, so each group starts, and stops,
    a slice later than the one before.
    """
    per_period = problem.scales.period / problem.scales.step
    if runs < _GROUPS or not _IN_STEP <= per_period < math.inf:
        return []
    return np.diff(np.linspace(0, per_period, _GROUPS + 1).round().astype(int)).tolist()
