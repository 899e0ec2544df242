"""The totals of an agent's simulated play, as paid."""

import dataclasses
import functools
import math
import sys

from cbm_gym.core.problem import why_no_table
from cbm_gym.core.rollout import Rollout
from cbm_gym.engine import intervals
from cbm_gym.engine.estimates import Batches
from cbm_gym.registration import EPISODE_STEPS
from cbm_gym.scoring.adapters import fees
from cbm_gym.scoring.adapters.session import session
from cbm_gym.scoring.adapters.wrapped import CHECK_SEED, WrappedAgent
from cbm_gym.scoring.consistency import for_simulation, probe

_FEE_PROBE_DECISIONS = 512


def play(
    agent: WrappedAgent, decisions: int, seed: int | None, runs: int | None = None
) -> tuple[Batches, bool]:
    """The batches, and whether a wrapper added fees to their costs."""
    agent = for_simulation(agent, decisions)
    problem = agent.problem
    with agent.session(seed) as playing:
        runs = runs if agent.vectorised else playing.runs
        memoryless = bool(agent.vectorised) and not agent.adapter.has_memory
        loop_of = functools.partial(playing.loop, memoryless=memoryless)

        def rollout_of(seeds: list[int]) -> Rollout:
            compiles = agent.table and not why_no_table(problem)
            compiled = compiles and problem.evaluator().compiled_rollout(agent.table, seeds)
            return compiled or loop_of(seeds)

        if problem.known is problem:
            played = intervals.long_runs(rollout_of, problem, decisions, seed, runs)
        else:
            # With no horizon, it is the time limit that draws new rates.
            limit = min(agent.stack.episode_steps or EPISODE_STEPS, decisions)
            steps = limit if problem.scales.horizon == math.inf else sys.maxsize
            played = intervals.episodes(loop_of, problem, decisions, seed, runs, steps)
    verdicts = playing.verdicts
    if verdicts and not agent.adapter.has_memory:
        # A fee for a rare event may show only with faster wear.
        with session(agent.adapter, agent.stack, CHECK_SEED, verdicts) as probing:
            probe(probing, _FEE_PROBE_DECISIONS)
    if not fees.charging(verdicts):
        return played, False
    costs, times = fees.paid(verdicts, played.fees)
    paid = {"costs": played.costs + costs, "times": played.times + times}
    return dataclasses.replace(played, regrets=None, **paid), True
