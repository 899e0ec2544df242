"""The dynamics of a system, written once: `step_all` takes a batch to its next opportunities.

Time is continuous. A renewed component draws its whole life at once: for each condition, the time
until it leaves it. Its condition is then the number of those times that have not yet run out,
and a step ends when the first whole life does, if no other opportunity comes sooner. So a step's
work is in proportion to the components, however many of them wear. A component that stays down
after it fails has an infinite time left, which marks it as in condition 0.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numba import float32, float64, int64, uint64

from cbm_gym.engine.compiled import compiled, inlined
from cbm_gym.engine.draws import bits, exponential, mixed
from cbm_gym.engine.layout import COST, DURATION, FAILURES, REWARD, TIME
from cbm_gym.problems.system.dynamics.layout import ARRAYS, BLOCK_SIZE

_ONE = np.uint64(1)

# The arrays of `ARRAYS`, or some of them.
_Arrays: TypeAlias = tuple[np.ndarray, ...]
# An element of a structured array. numba reads its fields as attributes, which no type expresses.
_Record: TypeAlias = Any


@compiled(int64[:, ::1], float32[:, ::1], float64[:, ::1], ARRAYS)
def step_all(
    actions: np.ndarray, observations: np.ndarray, outcomes: np.ndarray, arrays: _Arrays
) -> bool:
    """Step the whole batch, unless an action is neither 0 nor 1. Returns whether it stepped."""
    blocks, scratches, all_rules, parts, components, sojourns, left, conditions, tally, ended = (
        arrays
    )
    flat = actions.reshape(-1)
    seen = np.uint64(0)
    for i in range(len(flat)):
        seen |= np.uint64(flat[i])
    if seen > _ONE:
        return False
    scratch = scratches[0]
    rules = all_rules[0]
    width = left.shape[2]
    for b in range(len(blocks)):
        block = blocks[b]
        first = b * width
        count = np.uint64(min(width, len(actions) - first))
        lives = components, sojourns, left[b], conditions[b]
        _act(block, count, scratch, rules, parts, lives, tally, actions[first:])
        _wait(block, count, scratch, rules, lives)
        _charge_downtime(count, scratch, parts, lives)
        _wear(block, count, scratch, parts, lives, ended[first:])
        _observe(block, count, scratch, rules, parts, conditions[b], tally, observations[first:])
        _report(block, count, scratch, rules, outcomes, first)
    return True


@inlined
def _act(
    block: _Record,
    count: int,
    scratch: _Record,
    rules: _Record,
    parts: np.ndarray,
    lives: _Arrays,
    tally: np.ndarray,
    actions: np.ndarray,
) -> None:
    components, sojourns, left, conditions = lives
    for j in range(count):
        scratch.cost[j] = scratch.replaced[j] = 0.0
    for part in parts:
        first = part.first
        new = np.uint8(part.conditions)
        if part.count > _ONE:
            _count_chosen(block, count, scratch, part, conditions, tally, actions)
        for k in range(first, first + part.count):
            condition = conditions[k]
            # A new component's life is as good as a fresh draw, so only worn ones are renewed.
            if part.count > _ONE:
                if not _take_quota(count, scratch, part, condition, tally):
                    continue
            else:
                for j in range(count):
                    chosen = scratch.chosen[j] = actions[j, k]
                    scratch.hit[j] = chosen & (condition[j] != new)
                if not part.worst_condition:
                    for j in range(count):
                        if condition[j] == 0 and not block.unscheduled[j]:
                            scratch.chosen[j] = scratch.hit[j] = 1
            listed = np.uint64(0)
            for j in range(count):  # A list, kept without branches, which would be mispredicted.
                scratch.listed[listed] = j
                listed += scratch.hit[j]
            row = components[k].row
            for i in range(listed):
                _renew(block, scratch.listed[i], row, part.conditions, sojourns, left)
        at_scheduled = part.prices[0]
        at_unscheduled = part.prices[1]
        for j in range(count):
            price = at_unscheduled if block.unscheduled[j] else at_scheduled
            scratch.cost[j] += scratch.chosen[j] * price
            scratch.replaced[j] += scratch.chosen[j]
    at_scheduled = rules.setups[0]
    at_unscheduled = rules.setups[1]
    crew = rules.crew
    overtime = rules.overtime
    for j in range(count):
        setup = at_unscheduled if block.unscheduled[j] else at_scheduled
        replaced = scratch.replaced[j]
        scratch.cost[j] += min(replaced, 1.0) * setup + max(replaced - crew, 0.0) * overtime


@inlined
def _count_worn(count: int, part: _Record, conditions: np.ndarray, tally: np.ndarray) -> None:
    """`tally[c]`: how many of the part are in condition c or below, for each worn c."""
    for level in range(part.worst_condition, part.conditions):
        below = tally[level]
        limit = np.uint8(level)
        for j in range(count):
            below[j] = 0
        for k in range(part.first, part.first + part.count):
            condition = conditions[k]
            for j in range(count):
                below[j] += condition[j] <= limit


@inlined
def _count_chosen(
    block: _Record,
    count: int,
    scratch: _Record,
    part: _Record,
    conditions: np.ndarray,
    tally: np.ndarray,
    actions: np.ndarray,
) -> None:
    """`tally[c]`: how many in condition c are to be replaced. They were shown worst first."""
    _count_worn(count, part, conditions, tally)
    for j in range(count):
        row = actions[j, part.first :]
        start = np.uint64(0)
        total = np.int64(0)
        for level in range(part.worst_condition, part.conditions + _ONE):
            stop = np.uint64(tally[level, j]) if level < part.conditions else part.count
            chosen = np.int64(0)
            for place in range(start, stop):
                chosen += row[place]
            if not (level or block.unscheduled[j]):
                chosen = np.int64(stop)  # A scheduled opportunity replaces every failed one.
            tally[level, j] = chosen
            start = stop
            total = total + chosen
        scratch.chosen[j] = total


@inlined
def _take_quota(
    count: int, scratch: _Record, part: _Record, condition: np.ndarray, tally: np.ndarray
) -> bool:
    """Components in one condition are interchangeable, so the first ones found are replaced."""
    for j in range(count):
        scratch.hit[j] = 0
    hits = False
    for level in range(part.worst_condition, part.conditions):
        quota = tally[level]
        wanted = np.uint8(level)
        for j in range(count):
            hit = (condition[j] == wanted) & (quota[j] > 0)
            quota[j] -= hit
            scratch.hit[j] |= hit
            hits |= hit
    return hits


@inlined
def _renew(
    block: _Record,
    j: int,
    first_row: np.uint64,
    conditions: np.uint64,
    sojourns: np.ndarray,
    left: np.ndarray,
) -> None:
    stream = block.wear_stream[j]
    life = 0.0
    row = first_row + conditions
    while row > first_row:
        row -= _ONE
        stream, draw = exponential(stream)
        life += draw * sojourns[row]
        left[row, j] = life
    block.wear_stream[j] = stream


@inlined
def _wait(block: _Record, count: int, scratch: _Record, rules: _Record, lives: _Arrays) -> None:
    """Find the next opportunity: scheduled, from outside, or the failure of one component."""
    components, _, left, _ = lives
    period = rules.period
    mean_gap = rules.mean_gap
    for j in range(count):
        scratch.duration[j] = min(block.gap[j], block.residual[j])
        scratch.failing[j] = -1
    for k in range(len(components)):
        life = left[components[k].row]
        for j in range(count):
            duration = scratch.duration[j]
            failing = scratch.failing[j]
            scratch.failing[j] = k if life[j] < duration else failing
            scratch.duration[j] = min(life[j], duration)
    for j in range(count):
        # A gap is drawn only when the last is used up, so no action moves an outside opportunity.
        duration = scratch.duration[j]
        gap = block.gap[j]
        stream = block.opportunity_stream[j]
        advanced, draw = exponential(stream)
        block.opportunity_stream[j] = advanced if duration == gap else stream
        block.gap[j] = draw * mean_gap if duration == gap else gap - duration
        unscheduled = duration < block.residual[j]
        block.unscheduled[j] = unscheduled
        block.residual[j] = block.residual[j] - duration if unscheduled else period
        block.clock[j] += duration if period == math.inf else 1.0 - unscheduled


@inlined
def _charge_downtime(count: int, scratch: _Record, parts: np.ndarray, lives: _Arrays) -> None:
    """A step ends at the first failure, so a part's shortfall is constant within it."""
    components, _, left, _ = lives
    for part in parts:
        if part.worst_condition:
            continue
        for j in range(count):
            scratch.down[j] = 0.0
        for k in range(part.first, part.first + part.count):
            life = left[components[k].row]
            for j in range(count):
                scratch.down[j] += life[j] == math.inf
        spares = part.spares
        rate = part.cost_downtime
        for j in range(count):
            scratch.cost[j] += max(scratch.down[j] - spares, 0.0) * rate * scratch.duration[j]


@inlined
def _wear(
    block: _Record,
    count: int,
    scratch: _Record,
    parts: np.ndarray,
    lives: _Arrays,
    ended: np.ndarray,
) -> None:
    components, sojourns, left, conditions = lives
    for k in range(len(components)):
        life = left[components[k].row]
        condition = conditions[k]
        for j in range(count):
            life[j] -= scratch.duration[j]
        if parts[components[k].part].worst_condition:
            for j in range(count):
                condition[j] = 1
        else:
            for j in range(count):
                condition[j] = life[j] < math.inf
        for above in range(_ONE, components[k].conditions):
            time = left[components[k].row + above]
            for j in range(count):
                time[j] -= scratch.duration[j]
                condition[j] += time[j] > 0
    listed = np.uint64(0)
    for j in range(count):
        scratch.listed[listed] = j
        listed += np.uint64(scratch.failing[j] >= 0)
    for i in range(listed):
        j = scratch.listed[i]
        failed = np.uint64(scratch.failing[j])
        row = components[failed].row
        new = components[failed].conditions
        if len(ended):
            ended[j, 0] = failed
            for above in range(new):
                ended[j, _ONE + above] = left[row + above, j]
        part = parts[components[failed].part]
        scratch.cost[j] += part.cost_failure
        if part.worst_condition:
            _renew(block, j, row, new, sojourns, left)
            conditions[failed, j] = new
        else:
            left[row, j] = math.inf
            conditions[failed, j] = 0


@inlined
def _observe(
    block: _Record,
    count: int,
    scratch: _Record,
    rules: _Record,
    parts: np.ndarray,
    conditions: np.ndarray,
    tally: np.ndarray,
    observations: np.ndarray,
) -> None:
    for part in parts:
        first = part.first
        condition = conditions[part.first]
        if part.count == _ONE:
            for j in range(count):
                observations[j, first] = condition[j]
            continue
        _count_worn(count, part, conditions, tally)
        for j in range(count):
            row = observations[j, first:]
            start = np.uint64(0)
            for level in range(part.worst_condition, part.conditions + _ONE):
                stop = np.uint64(tally[level, j]) if level < part.conditions else part.count
                for place in range(start, stop):
                    row[place] = level
                start = stop
    size = np.uint64(len(conditions))
    period = rules.period
    for j in range(count):
        fraction = block.residual[j] / period * block.unscheduled[j]
        scratch.fraction[j] = 1.0 if period == math.inf else fraction
    for j in range(count):
        observations[j, size] = block.unscheduled[j]
        observations[j, size + _ONE] = scratch.fraction[j]


@inlined
def _report(
    block: _Record, count: int, scratch: _Record, rules: _Record, outcomes: np.ndarray, first: int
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
        scheduled_time = block.clock[j] * period + (period - block.residual[j])
        times[j] = block.clock[j] if period == math.inf else scheduled_time


@compiled(int64[::1], uint64[::1], ARRAYS)
def seed(chosen: np.ndarray, seeds: np.ndarray, arrays: _Arrays) -> None:
    for i in range(len(chosen)):
        block = arrays[0][chosen[i] // BLOCK_SIZE]
        j = chosen[i] % BLOCK_SIZE
        stream, block.opportunity_stream[j] = bits(mixed(seeds[i]))
        stream, block.wear_stream[j] = bits(stream)


@compiled(int64[::1], ARRAYS)
def restart(chosen: np.ndarray, arrays: _Arrays) -> None:
    blocks, _, rules, _, components, sojourns, left, conditions, _, _ = arrays
    for i in chosen:
        b = i // BLOCK_SIZE
        j = np.uint32(i % BLOCK_SIZE)
        block = blocks[b]
        for k in range(len(components)):
            _renew(block, j, components[k].row, components[k].conditions, sojourns, left[b])
            conditions[b, k, j] = components[k].conditions
        block.opportunity_stream[j], draw = exponential(block.opportunity_stream[j])
        block.gap[j] = draw * rules[0].mean_gap
        block.residual[j] = rules[0].period
        block.unscheduled[j] = rules[0].period == math.inf
        block.clock[j] = 0.0


@compiled(float32[:, ::1], ARRAYS)
def observe(observations: np.ndarray, arrays: _Arrays) -> None:
    blocks, scratch, rules, parts, _, _, _, conditions, tally, _ = arrays
    for b in range(len(blocks)):
        rows = observations[b * BLOCK_SIZE :]
        count = np.uint64(min(BLOCK_SIZE, len(rows)))
        _observe(blocks[b], count, scratch[0], rules[0], parts, conditions[b], tally, rows)
