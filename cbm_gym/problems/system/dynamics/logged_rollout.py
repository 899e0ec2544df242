"""A table played with exploration, and every decision recorded, without leaving compiled code."""

import numba
import numpy as np
from numba import float32, float64, int8, int64, uint64

from cbm_gym.engine.compiled import compiled, inlined
from cbm_gym.engine.draws import uniform
from cbm_gym.problems.system.dynamics.kernel import advance
from cbm_gym.problems.system.dynamics.layout import ARRAYS

# With S states, K components and I intervals in all:
#   group_offsets (K,)      a component's condition plus this is its number among all the parts'
#   weights (groups, K + 1) those of the combinatorial number system, as in `States`
#   firsts (S + 1,)         each state's first interval
#   starts (I,)             where each interval begins, as a fraction of the period
#   rows (I + S, K)         the probability of replacing each component in each interval, and then
#                           in each state at a scheduled opportunity
LOOKUP = numba.types.Tuple((int64[::1], int64[:, ::1], int64[::1], float64[::1], float64[:, ::1]))


@inlined
def _explore(policy: np.ndarray, epsilon: float, stream: np.ndarray, action: np.ndarray) -> float:
    """Fill in `action` from a draw for each component, and return its probability."""
    flip = epsilon / len(policy)
    word = stream[0]
    probability = 1.0
    for k in range(len(policy)):
        replace = policy[k] * (1 - flip) + (1 - policy[k]) * flip
        leave = policy[k] * flip + (1 - policy[k]) * (1 - flip)
        word, draw = uniform(word)
        action[k] = draw < replace
        probability *= replace if draw < replace else leave
    stream[0] = word
    return probability


@compiled(float64[::1], float64, uint64[::1], int64[::1])
def explore(policy: np.ndarray, epsilon: float, stream: np.ndarray, action: np.ndarray) -> float:
    return _explore(policy, epsilon, stream, action)


@inlined
def _row_of(seen: np.ndarray, lookup: tuple[np.ndarray, ...]) -> int:
    group_offsets, weights, firsts, starts, _ = lookup
    state = 0
    below = 0
    # An observation is sorted by part and condition, so one pass counts those at or below each.
    for group in range(len(weights)):
        while below < len(group_offsets) and group_offsets[below] + int(seen[below]) <= group:
            below += 1
        state += weights[group, below]
    if not seen[-2]:
        return len(starts) + state
    own = starts[firsts[state] : firsts[state + 1]]
    return firsts[state] + np.searchsorted(own, np.float64(seen[-1]), "right") - 1


@compiled(
    LOOKUP,
    int64[:, ::1],
    float64,
    uint64[::1],
    float32[:, ::1],
    int8[:, ::1],
    float64[:, ::1],
    ARRAYS,
)
def play(
    lookup: tuple[np.ndarray, ...],
    action: np.ndarray,
    epsilon: float,
    stream: np.ndarray,
    observations: np.ndarray,
    actions: np.ndarray,
    outcomes: np.ndarray,
    arrays: tuple[np.ndarray, ...],
) -> None:
    """As the component's `play`. `action` is scratch space, of shape (1, K)."""
    scratch = arrays[1][0]
    probabilities = outcomes[0]
    costs = outcomes[1]
    durations = outcomes[2]
    failures = outcomes[3]
    for i in range(len(actions)):
        policy = lookup[-1][_row_of(observations[i], lookup)]
        probabilities[i] = _explore(policy, epsilon, stream, action[0])
        for k in range(len(policy)):
            actions[i, k] = action[0, k]
        advance(0, np.uint64(1), action, observations[i + 1 :], arrays)
        costs[i] = scratch.cost[0]
        durations[i] = scratch.duration[0]
        failures[i] = scratch.failing[0] >= 0
