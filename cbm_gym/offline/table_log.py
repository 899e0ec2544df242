"""Logging a table in compiled code. The log is the one that a plain loop would give."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from cbm_gym.core.problem import Problem, action_shape, why_no_table
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.model.system import shape_of
from cbm_gym.offline.dataset import Dataset
from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.system.policy import TICKS, SystemPlan
from cbm_gym.problems.system.solver.states import States, states_of

# Between calls, Python can answer an interrupt.
_DECISIONS_PER_CALL = 2**16


def table_log(
    policy: Any, problem: Problem, decisions: int, epsilon: float, seed: int
) -> Dataset | None:
    """The log of a memoryless policy of ours on the plain id; None if it has no table."""
    if why_no_table(problem):
        return None
    is_table = isinstance(policy, Plan | SystemPlan)
    if not (is_table or action_shape(problem)):
        return None
    query = getattr(policy, "probabilities", policy)
    play = _compiled_play(policy, query, problem)
    simulator: Any = problem.simulator(1)
    only = np.zeros(1, np.int64)
    simulator.seed(only, [seed])
    simulator.restart(only)
    stream = np.array(distinct_seeds(seed, 1), np.uint64)
    observations = np.empty((decisions + 1, simulator.width), np.float32)
    observations[:1] = simulator.observe()
    shape = action_shape(problem)
    actions = np.empty((decisions, *shape), np.int8 if shape else np.int64)
    probabilities, costs, durations = (np.empty(decisions) for _ in range(3))
    for first in range(0, decisions, _DECISIONS_PER_CALL):
        rows = slice(first, min(first + _DECISIONS_PER_CALL, decisions))
        records = (record[rows] for record in (actions, probabilities, costs, durations))
        play(epsilon, stream, observations[first:], *records, simulator.arrays)
        if not (is_table or _ignores_the_clock(query, observations[rows])):
            return None
    return Dataset(
        observations[:-1], actions, probabilities, 0.0 - costs, costs, durations, observations[1:]
    )


def _compiled_play(policy: Any, query: Callable[..., Any], problem: Problem) -> Callable[..., None]:
    if isinstance(policy, Plan):
        from cbm_gym.problems.component.dynamics.logged_rollout import play

        table = policy.table / policy.table.sum(-1, keepdims=True)
        return functools.partial(play, policy.edges[1:-1].copy(), np.ascontiguousarray(table))
    from cbm_gym.problems.system.dynamics.logged_rollout import play

    states = states_of(shape_of(problem.model))
    keys = policy.keys if isinstance(policy, SystemPlan) else np.arange(states.size) * TICKS
    scratch = np.zeros((1, states.components), np.int64)
    return functools.partial(play, _lookup(query, states, keys), scratch)


def _lookup(query: Callable[..., Any], states: States, keys: np.ndarray) -> tuple[np.ndarray, ...]:
    """`logged_rollout.LOOKUP`, for a policy that switches only at these keys of a `SystemPlan`."""
    every = np.arange(states.size + 1)
    starts = keys % TICKS / TICKS
    between = query(states.observations(keys // TICKS, True, starts))
    scheduled = query(states.observations(every[:-1], False, 0.0))
    counts, conditions, _ = np.array(states.shape).T
    return (
        (states.new_cells - conditions).repeat(counts),
        states._weights,
        np.searchsorted(keys, every * TICKS),
        starts,
        np.concatenate([between, scheduled], dtype=float),
    )


def _ignores_the_clock(query: Callable[..., Any], observations: np.ndarray) -> bool:
    """A rule that is no table was read with no time left, which must have made no difference."""
    as_read = observations.copy()
    as_read[:, -1] = 0
    return np.array_equal(query(as_read), query(observations))
