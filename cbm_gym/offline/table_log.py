"""Logging a table in compiled code. The log is the one that a plain loop would give."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from cbm_gym.core.problem import Problem, action_shape, why_no_table
from cbm_gym.engine.recording import start
from cbm_gym.model.system import shape_of
from cbm_gym.offline.dataset import Dataset
from cbm_gym.offline.exploration import action_stream
from cbm_gym.offline.outputs import ComputedOutputs, Steps
from cbm_gym.offline.records import Records
from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.system.policy import TICKS, SystemPlan
from cbm_gym.problems.system.solver.states import States, states_of

# Few enough that the arrays of a call stay in the processor's cache.
_DECISIONS_PER_CALL = 2**14


def table_log(
    policy: Any,
    problem: Problem,
    outputs: ComputedOutputs,
    decisions: int,
    epsilon: float,
    seed: int,
) -> Dataset | None:
    """The log of a memoryless policy of ours; None if it has no table."""
    is_table = isinstance(policy, Plan | SystemPlan)
    shape = action_shape(problem)
    if why_no_table(problem) or not (is_table or shape):
        return None
    query = getattr(policy, "probabilities", policy)
    play = _compiled_play(policy, query, problem)
    simulator: Any = problem.simulator(1)
    start(simulator, [seed])
    stream = action_stream(seed)
    records = Records(decisions, unbroken=True)
    while size := min(records.missing, _DECISIONS_PER_CALL):
        observations = simulator.observe().repeat(size + 1, axis=0)
        actions = np.empty((size, *shape), np.int8 if shape else np.int64)
        outcomes = np.empty((4, size))
        play(epsilon, stream, observations, actions, outcomes, simulator.arrays)
        if not (is_table or _ignores_the_clock(query, observations)):
            return None
        info = dict(zip(("cost", "duration", "failures"), outcomes[1:], strict=True))
        records.add(
            actions=actions,
            probabilities=outcomes[0],
            terminations=np.zeros(size, bool),
            **outputs(Steps(observations, actions, info)),
        )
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
        (states.new_groups - conditions).repeat(counts),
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
