"""Logging a table in compiled code. The log is the one that a plain loop would give."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from cbm_gym.core.problem import Problem, action_shape, why_no_table
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.model.system import shape_of
from cbm_gym.offline.dataset import Dataset
from cbm_gym.offline.id_outputs import Outputs, Steps
from cbm_gym.offline.records import Records
from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.system.policy import TICKS, SystemPlan
from cbm_gym.problems.system.solver.states import States, states_of

# Few enough that the arrays of a call stay in the processor's cache.
_DECISIONS_PER_CALL = 2**14


def table_log(
    policy: Any, problem: Problem, outputs: Outputs, decisions: int, epsilon: float, seed: int
) -> Dataset | None:
    """The log of a memoryless policy of ours; None if it has no table."""
    is_table = isinstance(policy, Plan | SystemPlan)
    if why_no_table(problem) or not (is_table or action_shape(problem)):
        return None
    simulator: Any = problem.simulator(1)
    only = np.zeros(1, np.int64)
    simulator.seed(only, [seed])
    simulator.restart(only)
    current = simulator.observe()
    records = Records(problem, outputs.observations(current), decisions)
    query = getattr(policy, "probabilities", policy)
    play = _compiled_play(policy, query, problem)
    stream = np.array(distinct_seeds(seed, 1), np.uint64)
    for first in range(0, decisions, _DECISIONS_PER_CALL):
        rows = slice(first, first + _DECISIONS_PER_CALL)
        actions = records.actions[rows]
        observations = current.repeat(len(actions) + 1, axis=0)
        outcomes = np.empty((4, len(actions)))
        play(epsilon, stream, observations, actions, outcomes, simulator.arrays)
        if not (is_table or _ignores_the_clock(query, observations)):
            return None
        steps = Steps(observations, actions, *outcomes[1:])
        records.observations[first : rows.stop + 1] = outputs.observations(observations)
        records.probabilities[rows] = outcomes[0]
        records.rewards[rows] = outputs.rewards(steps)
        records.costs[rows] = steps.costs
        records.durations[rows] = steps.durations
        current = observations[-1:]
    return records.dataset()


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
