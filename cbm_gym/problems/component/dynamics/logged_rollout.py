"""A plan played with exploration, and every decision recorded, without leaving compiled code."""

import numpy as np
from numba import float32, float64, int64, uint64

from cbm_gym.engine.compiled import compiled, inlined
from cbm_gym.engine.draws import uniform
from cbm_gym.problems.component.dynamics.calls import ARRAYS
from cbm_gym.problems.component.dynamics.kernel import advance
from cbm_gym.problems.component.dynamics.layout import Arrays


@inlined
def _explore(policy: np.ndarray, epsilon: float, stream: np.ndarray) -> tuple[int, float]:
    """An action and its probability, by inverting the ε-mixture's distribution at one draw."""
    stream[0], draw = uniform(stream[0])
    action = 0
    probability = 0.0
    below = 0.0
    for candidate in range(len(policy)):
        mixed = (1 - epsilon) * policy[candidate] + epsilon / len(policy)
        if mixed > 0 and below <= draw:
            action = candidate
            probability = mixed
        below += mixed
    return action, probability


@compiled(float64[::1], float64, uint64[::1], int64[::1])
def explore(policy: np.ndarray, epsilon: float, stream: np.ndarray, action: np.ndarray) -> float:
    """Fill in `action`, of shape (1,), as `play` would choose it, and return its probability."""
    action[0], probability = _explore(policy, epsilon, stream)
    return probability


@compiled(
    float64[::1],
    float64[:, :, ::1],
    float64,
    uint64[::1],
    float32[:, ::1],
    int64[::1],
    float64[:, ::1],
    ARRAYS,
)
def play(
    switches: np.ndarray,
    table: np.ndarray,
    epsilon: float,
    stream: np.ndarray,
    observations: np.ndarray,
    actions: np.ndarray,
    outcomes: np.ndarray,
    arrays: Arrays,
) -> None:
    """Play a batch of one, and record each of n decisions.

    Args:
        switches: The residual times over the period at which an interval begins, after the first.
        table: Of shape (intervals + 1, conditions, actions), as `Plan.table`.
        stream: Of shape (1,): the state of the random numbers that choose the actions.
        observations: Of shape (n + 1, 3). The first row is the current observation.
        outcomes: Of shape (4, n), for the probabilities, costs, durations and failures.
    """
    blocks, steps, rules, rates, monitor, trace = arrays
    block = blocks[0]
    step = steps[0]
    probabilities = outcomes[0]
    costs = outcomes[1]
    durations = outcomes[2]
    failures = outcomes[3]
    for i in range(len(actions)):
        seen = observations[i]
        interval = np.searchsorted(switches, np.float64(seen[2]), "right") if seen[1] else -1
        actions[i], probabilities[i] = _explore(table[interval, int(seen[0]) - 1], epsilon, stream)
        step.action[0] = actions[i]
        advance(block, 0, 1, step, rules[0], rates, monitor, trace)
        observations[i + 1, 0] = block.reading[0]
        observations[i + 1, 1] = block.unscheduled[0]
        observations[i + 1, 2] = step.fraction[0]
        costs[i] = step.cost[0]
        durations[i] = step.duration[0]
        failures[i] = step.failures[0]
