"""The kernel's entry points from Python.

`arrays` are those of a `ComponentSimulator`. With `size` sub-environments, `actions` has the shape
(size,), `observations` (size, width) and `outcomes` (rows, size), with the rows of
`engine.layout`. `chosen` lists some sub-environments by number.

For the ready ids, a step can also do the work of their two wrappers. Observations with 3n columns
in place of 3 are written as `ConditionInputs` would encode them, and a positive `scale` makes the
reward that of `SimpleRuleReward`.
"""

import math

import numba
import numpy as np
from numba import float32, float64, int64, uint64

from cbm_gym.engine.compiled import compiled, inlined
from cbm_gym.engine.draws import bits, exponential, mixed, uniform
from cbm_gym.engine.layout import COST, DURATION, FAILURES, REWARD, TIME, TIME_SINCE_FAILURE
from cbm_gym.problems.component.dynamics.inputs import write_inputs
from cbm_gym.problems.component.dynamics.kernel import advance, arrive, rate_of
from cbm_gym.problems.component.dynamics.layout import ARRAY_TYPES, BLOCK_SIZE, Arrays
from cbm_gym.problems.component.reward import inlined_centred

ARRAYS = numba.types.Tuple(ARRAY_TYPES)
Outcomes = tuple[float, float, float, float, float]


@inlined
def _observe(
    block: np.record,
    first: int,
    count: int,
    step: np.record,
    monitor: np.ndarray,
    flat: np.ndarray,
    width: int,
) -> None:
    """Fill in rows of the observations, which `flat` holds end to end."""
    if len(monitor):
        rows = flat[width * first :]
        totals = monitor[first:]
        stride = np.uint64(width)
        for j in range(np.uint64(count)):
            _observe_one(block, j, step, rows, stride * j)
        # The short loop is outermost, as that is faster.
        for column in range(np.uint64(width - 3)):
            for j in range(np.uint64(count)):
                rows[stride * j + column + np.uint64(3)] = totals[j, column]
    else:  # A width that the compiler knows lets it store whole vectors.
        rows = flat[3 * first :]
        for j in range(np.uint64(count)):
            _observe_one(block, j, step, rows, np.uint64(3) * j)


@inlined
def _observe_one(block: np.record, j: int, step: np.record, flat: np.ndarray, at: int) -> None:
    flat[np.uint64(at)] = block.reading[j]
    flat[np.uint64(at) + np.uint64(1)] = block.unscheduled[j]
    flat[np.uint64(at) + np.uint64(2)] = step.fraction[j]


@inlined
def _encode(block: np.record, count: int, step: np.record, rows: np.ndarray, n: int) -> None:
    width = np.uint64(3) * n
    for at in range(np.uint64(count) * width):
        rows[at] = 0
    for j in range(np.uint64(count)):
        write_inputs(rows, j * width, n, block.reading[j], block.unscheduled[j], step.fraction[j])


@inlined
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for j in range(count):
        target[j] = source[j]


@compiled(int64, float32[::1], ARRAYS)
def step_one(action: int, observation: np.ndarray, arrays: Arrays) -> Outcomes:
    """Step a batch of one. Returns the outcomes from `COST` on."""
    blocks, steps, rules, rates, monitor, trace = arrays
    block = blocks[0]
    step = steps[0]
    step.action[0] = action
    advance(block, 0, 1, step, rules[0], rates, monitor, trace)
    _observe(block, 0, 1, step, monitor, observation, len(observation))
    since_failure = block.time_since_failure[0]
    return step.cost[0], step.duration[0], step.failures[0], step.time[0], since_failure


@compiled(int64, float32[::1], ARRAYS)
def step_one_encoded(action: int, inputs: np.ndarray, arrays: Arrays) -> Outcomes:
    """As `step_one`, for a ready id. It stands apart so that a plain id compiles less."""
    blocks, steps, rules, rates, monitor, trace = arrays
    block = blocks[0]
    step = steps[0]
    step.action[0] = action
    advance(block, 0, 1, step, rules[0], rates, monitor, trace)
    _encode(block, 1, step, inputs, np.uint64(len(inputs) // 3))
    since_failure = block.time_since_failure[0]
    return step.cost[0], step.duration[0], step.failures[0], step.time[0], since_failure


@inlined
def step_blocks(
    start: int,
    stop: int,
    actions: np.ndarray,
    observations: np.ndarray,
    outcomes: np.ndarray,
    cost_rate: float,
    scale: float,
    arrays: Arrays,
) -> None:
    blocks, steps, rules, rates, monitor, trace = arrays
    step = steps[0]
    flat = observations.reshape(-1)
    width = observations.shape[1]
    for b in range(start, stop):
        block = blocks[b]
        first = b * BLOCK_SIZE
        count = min(BLOCK_SIZE, len(actions) - first)
        _copy(actions[first:], step.action, count)
        advance(block, first, count, step, rules[0], rates, monitor, trace)
        if width > 3 and not len(monitor):
            _encode(block, count, step, flat[first * width :], np.uint64(width // 3))
        else:
            _observe(block, first, count, step, monitor, flat, width)
        rewards = outcomes[REWARD][first:]
        if scale > 0:
            for j in range(count):
                rewards[j] = inlined_centred(step.cost[j], step.duration[j], cost_rate, scale)
        else:
            for j in range(count):
                rewards[j] = 0.0 - step.cost[j]
        _copy(step.cost, outcomes[COST][first:], count)
        _copy(step.duration, outcomes[DURATION][first:], count)
        _copy(step.failures, outcomes[FAILURES][first:], count)
        _copy(step.time, outcomes[TIME][first:], count)
        if rules[0].has_sensor:
            _copy(block.time_since_failure, outcomes[TIME_SINCE_FAILURE][first:], count)


@compiled(int64[::1], float32[:, ::1], float64[:, ::1], float64, float64, ARRAYS)
def step_all(
    actions: np.ndarray,
    observations: np.ndarray,
    outcomes: np.ndarray,
    cost_rate: float,
    scale: float,
    arrays: Arrays,
) -> bool:
    """Step the whole batch, unless an action is out of range. Returns whether it stepped."""
    blocks, _, rules, _, _, _ = arrays
    largest = np.uint64(0)
    for i in range(len(actions)):
        largest = max(largest, np.uint64(actions[i]))  # A negative one wraps round to a huge one.
    if largest >= np.uint64(rules[0].actions):
        return False
    step_blocks(0, len(blocks), actions, observations, outcomes, cost_rate, scale, arrays)
    return True


@compiled(int64[::1], uint64[::1], ARRAYS)
def seed(chosen: np.ndarray, seeds: np.ndarray, arrays: Arrays) -> None:
    for k in range(len(chosen)):
        block = arrays[0][chosen[k] // BLOCK_SIZE]
        j = chosen[k] % BLOCK_SIZE
        stream, block.opportunity_stream[j] = bits(mixed(seeds[k]))
        stream, block.wear_stream[j] = bits(stream)
        stream, block.noise_stream[j] = bits(stream)


@compiled(int64[::1], float64[:, ::1], ARRAYS)
def fill_uniform(chosen: np.ndarray, draws: np.ndarray, arrays: Arrays) -> None:
    """Fill a row of `draws` for each, from the stream that no action affects."""
    for k in range(len(chosen)):
        block = arrays[0][chosen[k] // BLOCK_SIZE]
        j = chosen[k] % BLOCK_SIZE
        for column in range(draws.shape[1]):
            block.opportunity_stream[j], draws[k, column] = uniform(block.opportunity_stream[j])


@inlined
def restart_one(i: int, arrays: Arrays) -> None:
    blocks, steps, all_rules, rates, monitor, trace = arrays
    rules = all_rules[0]
    block = blocks[i // BLOCK_SIZE]
    j = i % BLOCK_SIZE
    if len(monitor):
        for column in range(monitor.shape[1]):
            monitor[i, column] = 0.0
    if len(trace):
        trace[i, 0, 0] = 0.0
    block.wear_stream[j], block.hazard[j] = exponential(block.wear_stream[j])
    block.condition[j] = rules.conditions
    block.rate[j] = block.rate_when_new[j] = rate_of(i, rules.conditions, rates)
    block.mean_gap[j] = 1 / rate_of(i, 0, rates)
    block.residual[j] = rules.period
    block.unscheduled[j] = rules.period == math.inf
    block.clock[j] = block.time_since_failure[j] = 0.0
    arrive(block, i - j, j, j + 1, steps[0], rules, trace)


@compiled(int64[::1], ARRAYS)
def restart(chosen: np.ndarray, arrays: Arrays) -> None:
    for i in chosen:
        restart_one(i, arrays)
