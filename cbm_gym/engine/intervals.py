"""Dividing a simulation among runs and batches, so that its intervals can be trusted."""

import itertools
import math
import sys

import numpy as np

from cbm_gym.core.agent import AnyAgent
from cbm_gym.core.problem import Problem, why_no_table
from cbm_gym.core.rollout import Rollout
from cbm_gym.engine.estimates import Batches
from cbm_gym.engine.loop import fixed_runs, session
from cbm_gym.engine.players import LoopRollout, parts_with_downtime
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.io.progress import Progress, waiting
from cbm_gym.scoring.adapters.sandbox import Sandbox, never_steps
from cbm_gym.scoring.adapters.wrapped import WrappedAgent, as_agent
from cbm_gym.scoring.consistency import for_simulation
from cbm_gym.scoring.reported import ReportedCosts, reported_costs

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


def play(
    agent: AnyAgent | WrappedAgent,
    problem: Problem,
    decisions: int,
    seed: int | None,
    burn_ins_per_run: int = 16,
    runs: int | None = None,
) -> Batches:
    """Divide the decisions among `runs`, or as many as can each last `burn_ins_per_run` burn-ins.

    With a horizon, play as many whole episodes as are expected to hold those decisions.
    """
    agent = for_simulation(as_agent(agent, problem), decisions)
    with session(agent, seed) as box, waiting("Simulating") as advance:
        runs = fixed_runs(agent, box) or runs
        reported = reported_costs(agent, box)
        if problem.scales.horizon < math.inf:
            runs = runs or _MOST_EPISODES_AT_ONCE
            totals, largest, decisions = _episodes(
                agent, box, reported, decisions, seed, runs, advance
            )
        else:
            affordable = decisions // (burn_ins_per_run * burn_in_decisions(problem))
            runs = runs or min(max(affordable, 1), _MOST_RUNS)
            seeds = distinct_seeds(seed, runs)
            player = (
                agent.table
                and not why_no_table(problem)
                and problem.evaluator().compiled_rollout(agent.table, seeds)
            )
            player = player or LoopRollout(agent, box, seeds, reported)
            totals = _long_runs(player, problem, decisions, runs, advance)
            largest = player.largest_regret
    costs, times, regrets, *others = totals
    if not times.any():
        raise never_steps()
    parts = parts_with_downtime(problem)
    time_up = zip(parts, others, strict=False)
    as_reported = others[len(parts) :]
    availability = {part: float(up.sum() / times.sum()) for part, up in time_up} or None
    # A fee for a rare event may have shown in the probe alone.
    row = agent.costs_changed if reported is None or reported.changed is None else reported.changed
    if changed := row is not None:
        costs = as_reported[row]
        times = as_reported[1]
    compared = None if changed or problem.solver.why_no_optimum else regrets
    return Batches(
        costs=costs,
        times=times,
        regrets=compared,
        costs_changed=changed,
        availability=availability,
        decisions=decisions,
        runs=runs,
        step_cost=problem.scales.step_cost,
        largest_regret=largest,
    )


def _long_runs(
    player: Rollout, problem: Problem, decisions: int, runs: int, advance: Progress
) -> np.ndarray:
    """The player's rows of totals, with a column for each batch."""
    burn_in = burn_in_decisions(problem)
    steps, extra = divmod(decisions, runs)
    if runs > 1:  # Many short runs would each carry the bias of a new start.
        player.play(min(burn_in, max(decisions, _MOST_RUNS)))
    slices = _staggering(problem, runs) if steps >= burn_in else []
    group = np.arange(runs) % _GROUPS
    steps -= sum(slices)
    lead = sum(player.play(length) * (group <= k) for k, length in enumerate(slices))
    segments = min(-(-_BATCHES // runs), max(steps // burn_in, 8))
    cuts = [steps * k // segments for k in range(segments + 1)]
    totals = []
    for start, stop in itertools.pairwise(cuts):
        totals.append(player.play(stop - start))
        if segments > 1:
            advance(stop / max(steps, 1))
    totals[0] += lead
    totals[-1] += sum(player.play(length) * (group > k) for k, length in enumerate(slices))
    if extra:
        totals[-1][:, :extra] += player.play(1)[:, :extra]
    return np.hstack(totals)


def _episodes(
    agent: WrappedAgent,
    box: Sandbox | None,
    reported: ReportedCosts | None,
    decisions: int,
    seed: int | None,
    runs: int,
    advance: Progress,
) -> tuple[np.ndarray, float, int]:
    """The totals of batches of whole episodes, the largest regret, and the decisions taken.

    Each run plays one episode to its end, so short episodes are not favoured. An episode's seed
    depends only on its number, so every agent meets the same rates.
    """
    problem = agent.problem
    episodes = max(round(decisions * problem.scales.step / problem.scales.horizon), _LEAST_EPISODES)
    if not agent.vectorised:
        episodes = -(-episodes // runs) * runs
    [first_seed] = distinct_seeds(seed, 1)
    batches = min(episodes, _MOST_RUNS)
    totals = np.zeros(0)
    largest = 0.0
    taken = 0
    for first in range(0, episodes, runs):
        numbers = np.arange(first, min(first + runs, episodes))
        player = LoopRollout(agent, box, [first_seed + k for k in numbers.tolist()], reported)
        own = player.play(sys.maxsize)
        totals = totals if first else np.zeros((len(own), batches))
        np.add.at(totals.T, numbers % batches, own.T)
        largest = max(largest, player.largest_regret)
        taken = taken + player.decisions
        advance(numbers[-1] / episodes)
    return totals, largest, taken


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
