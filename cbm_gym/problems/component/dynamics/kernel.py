"""The dynamics, written once: `advance` takes a block of components to their next opportunities.

Time is continuous. A component holds a `hazard`, an exponential draw of mean 1, and spends it at
its condition's wear rate; when it runs out, the condition drops. What is left of it is
exponential again, so neither a decision nor a replacement needs a new draw.

Each function works on `count` sub-environments of `block`, of which the first is number `first` in
the batch. `layout` defines the records `block`, `step` and `rules`, and `ComponentSimulator` gives
the shapes of `rates`, `monitor` and `trace`.
"""

import math

import numpy as np

from cbm_gym.engine.compiled import inlined
from cbm_gym.engine.draws import exponential, uniform
from cbm_gym.model.component import NOTHING, REPAIR, REPLACE
from cbm_gym.problems.component.dynamics.layout import (
    FAILED,
    REPAIRED,
    REPLACED,
    SCHEDULED,
    UNSCHEDULED,
    WORN,
)


@inlined
def advance(
    block: np.record,
    first: int,
    count: int,
    step: np.record,
    rules: np.record,
    rates: np.ndarray,
    monitor: np.ndarray,
    trace: np.ndarray,
) -> None:
    """Take `step.action`, run to the next opportunity, and fill in the rest of `step`."""
    _act(block, first, count, step, rules, rates, trace)
    _wait(block, count, step, rules)
    _wear(block, first, count, step, rules, rates, monitor, trace)
    # As plain integers, or numba would compile `arrive` again for each constant.
    arrive(block, np.int64(first), np.int64(0), np.int64(count), step, rules, trace)


@inlined
def _act(
    block: np.record,
    first: int,
    count: int,
    step: np.record,
    rules: np.record,
    rates: np.ndarray,
    trace: np.ndarray,
) -> None:
    new = rules.conditions
    at_scheduled = rules.prices[0, REPLACE]
    at_unscheduled = rules.prices[1, REPLACE]
    for j in range(count):
        replaced = step.action[j] == REPLACE
        condition = block.condition[j]
        rate = block.rate[j]
        rate_when_new = block.rate_when_new[j]
        step.cost[j] = replaced * (at_unscheduled if block.unscheduled[j] else at_scheduled)
        block.condition[j] = condition + replaced * (new - condition)
        block.rate[j] = max(replaced * rate_when_new, (not replaced) * rate)
    if rules.actions > REPAIR:
        for j in range(count):
            if step.action[j] == REPAIR:
                step.cost[j] = rules.prices[block.unscheduled[j], REPAIR]
                block.noise_stream[j], draw = uniform(block.noise_stream[j])
                if draw < rules.repair_success:
                    block.condition[j] = min(block.condition[j] + rules.repair_levels, new)
                    block.rate[j] = rate_of(first + j, block.condition[j], rates)
    if len(trace):
        for j in range(count):
            if step.action[j] != NOTHING:
                kind = REPLACED if step.action[j] == REPLACE else REPAIRED
                _record(trace, first + j, _time(block, j, rules.period), block.condition[j], kind)


@inlined
def _wait(block: np.record, count: int, step: np.record, rules: np.record) -> None:
    """Find the next opportunity, and spend hazard until then as if the condition held."""
    period = rules.period
    for j in range(count):
        block.opportunity_stream[j], draw = exponential(block.opportunity_stream[j])
        gap = draw * block.mean_gap[j]
        residual = block.residual[j]
        unscheduled = gap < residual
        duration = gap if unscheduled else residual
        block.unscheduled[j] = unscheduled
        block.residual[j] = residual - gap if unscheduled else period
        block.clock[j] += duration if period == math.inf else 1.0 - unscheduled
        block.hazard[j] -= block.rate[j] * duration
        step.duration[j] = duration
        step.failures[j] = 0.0


@inlined
def _wear(
    block: np.record,
    first: int,
    count: int,
    step: np.record,
    rules: np.record,
    rates: np.ndarray,
    monitor: np.ndarray,
    trace: np.ndarray,
) -> None:
    """Drop the condition of each component whose hazard has run out, until there is none."""
    new = rules.conditions
    cost_failure = rules.cost_failure
    has_sensor = rules.has_sensor
    recorded = has_sensor or len(monitor) > 0 or len(trace) > 0
    if has_sensor:
        for j in range(count):
            block.time_since_failure[j] += step.duration[j]
    if len(monitor):
        totals = monitor[first:]
        for at in range(np.uint64(count)):
            totals[at, np.uint64(block.condition[at] - 1)] += step.duration[at]
            totals[at, np.uint64(2 * new)] += block.unscheduled[at]

    # A list, kept without branches: wear is random, so a branch would be mispredicted.
    wearing = np.uint64(0)
    for j in range(count):
        step.wearing[wearing] = j
        wearing += np.uint64(block.hazard[j] < 0)
    while wearing:
        listed = wearing
        wearing = np.uint64(0)
        for k in range(listed):
            step.stream[k] = block.wear_stream[step.wearing[k]]
        for k in range(listed):
            step.stream[k], step.draw[k] = exponential(step.stream[k])
        for k in range(listed):
            j = step.wearing[k]
            ago = -block.hazard[j] / block.rate[j]
            before = block.condition[j]
            failed = before == 1
            after = before - 1 + failed * new
            rate = rate_of(first + j, after, rates)
            hazard = step.draw[k] - rate * ago
            block.condition[j] = after
            block.rate[j] = rate
            block.hazard[j] = hazard
            block.wear_stream[j] = step.stream[k]
            step.failures[j] += failed
            step.wearing[wearing] = j
            wearing += np.uint64(hazard < 0)
            if recorded:
                i = first + j
                if failed:
                    block.time_since_failure[j] = min(ago, step.duration[j])
                if len(monitor):
                    monitor[i, before - 1] = max(monitor[i, before - 1] - ago, 0.0)
                    monitor[i, after - 1] += ago
                    monitor[i, new + before - 1] += 1
                if len(trace):
                    time = _time(block, j, rules.period) - ago
                    _record(trace, i, time, after, FAILED if failed else WORN)
    for j in range(count):
        step.cost[j] += step.failures[j] * cost_failure


@inlined
def arrive(
    block: np.record,
    first: int,
    start: int,
    stop: int,
    step: np.record,
    rules: np.record,
    trace: np.ndarray,
) -> None:
    """Read the clock and the sensor at an opportunity, for entries `start` to `stop`."""
    read_clock(block, start, stop, step, rules.period)
    for j in range(np.uint64(start), np.uint64(stop)):
        block.reading[j] = block.condition[j]
    if rules.has_sensor:
        for k in range(start, stop):
            block.noise_stream[k], draw = uniform(block.noise_stream[k])
            reading = 1
            while draw >= rules.sensor_sums[block.condition[k] - 1, reading - 1]:
                reading += 1
            block.reading[k] = reading
    if len(trace):
        for k in range(start, stop):
            kind = UNSCHEDULED if block.unscheduled[k] else SCHEDULED
            _record(trace, first + k, step.time[k], block.condition[k], kind)


@inlined
def read_clock(block: np.record, start: int, stop: int, step: np.record, period: float) -> None:
    for j in range(np.uint64(start), np.uint64(stop)):
        fraction = block.residual[j] / period * block.unscheduled[j]
        step.fraction[j] = 1.0 if period == math.inf else fraction
        step.time[j] = _time(block, j, period)


@inlined
def rate_of(i: int, condition: int, rates: np.ndarray) -> float:
    return rates[np.uint64(i if len(rates) > 1 else 0), np.uint64(condition)]


@inlined
def _time(block: np.record, j: int, period: float) -> float:
    scheduled_time = block.clock[j] * period + (period - block.residual[j])
    return block.clock[j] if period == math.inf else scheduled_time


@inlined
def _record(trace: np.ndarray, i: int, time: float, condition: int, kind: int) -> None:
    """Add to a ring buffer of recent events, whose first row counts them."""
    slot = 1 + int(trace[i, 0, 0]) % (trace.shape[1] - 1)
    trace[i, 0, 0] += 1
    trace[i, slot, 0] = time
    trace[i, slot, 1] = condition
    trace[i, slot, 2] = kind
