"""The kernel's entry points from Python. `arrays` are those of a `SystemSimulator`."""

import math

import numpy as np
from numba import float32, float64, int64, uint64

from cbm_gym.engine.compiled import compiled, nested
from cbm_gym.engine.draws import bits, exponential, mixed
from cbm_gym.engine.layout import COST, DURATION, FAILURES, REWARD, TIME
from cbm_gym.problems.system.dynamics.kernel import advance, renew, show
from cbm_gym.problems.system.dynamics.layout import ARRAYS, BLOCK_SIZE, Arrays, Record


@compiled(int64[::1], float32[::1], ARRAYS)
def step_one(
    action: np.ndarray, observation: np.ndarray, arrays: Arrays
) -> tuple[bool, float, float, float, float]:
    """Step a batch of one, which the compiler does without any loop over sub-environments.

    Returns whether the action was valid, and the outcomes from `COST` on.
    """
    blocks, scratches, rules, _, components = arrays[:5]
    if len(action) != len(components) or not _is_binary(action):
        return False, 0.0, 0.0, 0.0, 0.0
    advance(0, np.uint64(1), action.reshape((1, -1)), observation.reshape((1, -1)), arrays)
    scratch = scratches[0]
    failures = 1.0 if scratch.failing[0] >= 0 else 0.0
    time = _time(blocks[0], 0, rules[0].period)
    return True, scratch.cost[0], scratch.duration[0], failures, time


@compiled(int64[:, ::1], float32[:, ::1], float64[:, ::1], ARRAYS)
def step_all(
    actions: np.ndarray, observations: np.ndarray, outcomes: np.ndarray, arrays: Arrays
) -> bool:
    """Step the whole batch, unless an action is neither 0 nor 1. Returns whether it stepped."""
    blocks, scratches, rules = arrays[:3]
    if not _is_binary(actions.reshape(-1)):
        return False
    for b in range(len(blocks)):
        first = b * BLOCK_SIZE
        count = np.uint64(min(BLOCK_SIZE, len(actions) - first))
        advance(b, count, actions[first:], observations[first:], arrays)
        _report(blocks[b], count, scratches[0], rules[0], outcomes, first)
    return True


@nested
def _is_binary(actions: np.ndarray) -> bool:
    seen = np.uint64(0)
    for i in range(len(actions)):
        seen |= np.uint64(actions[i])
    return int(seen >> np.uint64(1)) == 0


@nested
def _report(
    block: Record, count: int, scratch: Record, rules: Record, outcomes: np.ndarray, first: int
) -> None:
    rewards = outcomes[REWARD][first:]
    costs = outcomes[COST][first:]
    durations = outcomes[DURATION][first:]
    failures = outcomes[FAILURES][first:]
    times = outcomes[TIME][first:]
    period = rules.period
    for j in range(count):
        rewards[j] = 0.0 - scratch.cost[j]
        costs[j] = scratch.cost[j]
    for j in range(count):
        durations[j] = scratch.duration[j]
        failures[j] = 1.0 if scratch.failing[j] >= 0 else 0.0
    for j in range(count):
        times[j] = _time(block, j, period)


@nested
def _time(block: Record, j: int, period: float) -> float:
    scheduled_time = block.clock[j] * period + (period - block.residual[j])
    return block.clock[j] if period == math.inf else scheduled_time


@compiled(int64[::1], uint64[::1], ARRAYS)
def seed(chosen: np.ndarray, seeds: np.ndarray, arrays: Arrays) -> None:
    for i in range(len(chosen)):
        block = arrays[0][chosen[i] // BLOCK_SIZE]
        j = chosen[i] % BLOCK_SIZE
        stream, block.opportunity_stream[j] = bits(mixed(seeds[i]))
        stream, block.wear_stream[j] = bits(stream)


@compiled(int64[::1], ARRAYS)
def restart(chosen: np.ndarray, arrays: Arrays) -> None:
    blocks, scratch, rules, _, components, sojourns, left, conditions, _, _ = arrays
    for i in chosen:
        b = i // BLOCK_SIZE
        j = np.uint32(i % BLOCK_SIZE)
        block = blocks[b]
        lives = components, sojourns, left[b], conditions[b]
        for k in range(len(components)):
            scratch[0].listed[0] = k * BLOCK_SIZE + j
            renew(block, np.uint64(1), scratch[0], lives)
            conditions[b, k, j] = components[k].conditions
        block.opportunity_stream[j], draw = exponential(block.opportunity_stream[j])
        block.gap[j] = draw * rules[0].mean_gap
        block.residual[j] = rules[0].period
        block.unscheduled[j] = rules[0].period == math.inf
        block.clock[j] = 0.0


@compiled(float32[:, ::1], ARRAYS)
def observe(observations: np.ndarray, arrays: Arrays) -> None:
    blocks, scratch, rules, parts, _, _, _, conditions, places, _ = arrays
    for b in range(len(blocks)):
        rows = observations[b * BLOCK_SIZE :]
        count = np.uint64(min(BLOCK_SIZE, len(rows)))
        show(blocks[b], count, scratch[0], rules[0], parts, conditions[b], places, rows)
