"""The dynamics of a system, written once: `step_all` takes each member to its next opportunity.

Time is continuous. A renewed component draws its whole life at once: for each condition, the time
until it leaves it. Its condition is then the number of those times that have not yet run out,
and a step ends when the first whole life does, if no other opportunity comes sooner. So a step's
work is in proportion to the components, however many of them wear.

Members come in blocks, with the member as the last axis, so that loops over a block compile to
vector instructions. The arrays are a `SystemFleet`'s, which describes them.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import float32, float64, int64, uint8, uint16, uint64

from cbm_gym.model.component import MAX_CONDITIONS
from cbm_gym.simulator.compiled import compiled, inlined
from cbm_gym.simulator.draws import bits, exponential, mixed
from cbm_gym.simulator.layout import COST, DURATION, FAILURES, REWARD, TIME

MOST_IN_BLOCK = 128
STREAMS = ("opportunity_stream", "wear_stream")
BLOCK = np.dtype(
    [
        (name, kind, MOST_IN_BLOCK)
        for name, kind in dict(
            **dict.fromkeys(STREAMS, "u8"),
            gap="f8",  # Until the next opportunity from outside.
            residual="f8",  # The whole period at a scheduled opportunity.
            clock="f8",  # Whole periods, so that rounding never builds up. With no schedule, time.
            unscheduled="u1",
        ).items()
    ],
    align=True,
)
SCRATCH = np.dtype(
    [
        *((name, "f8", MOST_IN_BLOCK) for name in ("cost", "replaced", "duration", "life", "draw")),
        *((name, "i8", MOST_IN_BLOCK) for name in ("chosen", "failing")),
        ("stream", "u8", MOST_IN_BLOCK),
        ("listed", "u4", MOST_IN_BLOCK + 1),
        ("tally", "u2", (1 + MAX_CONDITIONS, MOST_IN_BLOCK)),
    ],
    align=True,
)
COMPONENT = np.dtype(
    [
        ("conditions", "u8"),
        ("row", "u8"),  # In `left` and `sojourns`, of its condition 1.
        ("alike", "u8"),  # The part's count for its first component, and 0 for the others.
        ("cost_failure", "f8"),
        ("prices", "f8", 2),  # By whether unscheduled.
    ]
)
RULES = np.dtype(
    [("period", "f8"), ("mean_gap", "f8"), ("setups", "f8", 2), ("crew", "f8"), ("overtime", "f8")]
)
FLEET = numba.types.Tuple(
    (
        *(numba.from_dtype(record)[::1] for record in (BLOCK, SCRATCH, RULES, COMPONENT)),
        float64[::1],
        float64[:, :, ::1],
        uint8[:, :, ::1],
        uint16[:, :, ::1],
        float64[:, ::1],
    )
)
_ONE = np.uint64(1)


@compiled(int64[:, ::1], float32[:, ::1], float64[:, ::1], FLEET)
def step_all(actions: Any, observations: Any, figures: Any, fleet: Any) -> bool:
    """Step every member, or none if an action is neither 0 nor 1. Returns whether it stepped."""
    blocks, scratches, all_rules, components, sojourns, left, conditions, places, ended = fleet
    flat, seen = actions.reshape(-1), np.uint64(0)
    for i in range(len(flat)):
        seen |= np.uint64(flat[i])
    if seen > _ONE:
        return False
    scratch, rules, width = scratches[0], all_rules[0], left.shape[2]
    for b in range(len(blocks)):
        block, first = blocks[b], b * width
        count = np.uint64(min(width, len(actions) - first))
        lives = components, sojourns, left[b]
        _act(block, count, scratch, rules, lives, conditions[b], places[b], actions[first:])
        _wait(block, count, scratch, rules, lives)
        _wear(block, count, scratch, lives, conditions[b], ended[first:])
        for k in range(len(components)):
            if components[k].alike > _ONE:
                _sort(count, scratch.tally, np.uint64(k), components[k], conditions[b], places[b])
        _observe(
            block, count, scratch, rules, components, conditions[b], places[b], observations[first:]
        )
        _report(block, count, scratch, rules, figures, first)
    return True


@inlined
def _act(
    block: Any,
    count: int,
    scratch: Any,
    rules: Any,
    lives: Any,
    conditions: Any,
    places: Any,
    actions: Any,
) -> None:
    components = lives[0]
    for j in range(count):
        scratch.cost[j] = scratch.replaced[j] = 0.0
    for k in range(len(components)):
        new, (at_scheduled, at_unscheduled) = components[k].conditions, _pair(components[k].prices)
        condition, place = conditions[k], places[k]
        # A list, kept without branches. A new component's life is as good as a fresh draw.
        listed = np.uint64(0)
        for j in range(count):
            chosen = scratch.chosen[j] = actions[j, place[j]]
            scratch.listed[listed] = j
            listed += np.uint64(chosen) & np.uint64(condition[j] != new)
        for j in range(count):
            share = 1.0 if scratch.chosen[j] else 0.0
            scratch.cost[j] += share * (at_unscheduled if block.unscheduled[j] else at_scheduled)
            scratch.replaced[j] += share
        _renew_listed(block, listed, scratch, k, lives)
    (at_scheduled, at_unscheduled), crew, overtime = _pair(rules.setups), rules.crew, rules.overtime
    for j in range(count):
        setup = at_unscheduled if block.unscheduled[j] else at_scheduled
        replaced = scratch.replaced[j]
        scratch.cost[j] += min(replaced, 1.0) * setup + max(replaced - crew, 0.0) * overtime


@inlined
def _renew_listed(block: Any, listed: int, scratch: Any, k: int, lives: Any) -> None:
    """As `_renew` for each listed member, with the draws in vectors."""
    components, sojourns, left = lives
    for i in range(listed):
        scratch.stream[i], scratch.life[i] = block.wear_stream[scratch.listed[i]], 0.0
    padded = (listed + np.uint64(7)) & ~np.uint64(7)  # Whole vectors cost less than a remainder.
    row = components[k].row + components[k].conditions
    while listed and row > components[k].row:
        row -= _ONE
        sojourn, target = sojourns[row], left[row]
        for i in range(padded):
            scratch.stream[i], draw = exponential(scratch.stream[i])
            scratch.life[i] += draw * sojourn
        for i in range(listed):
            target[scratch.listed[i]] = scratch.life[i]
    for i in range(listed):
        block.wear_stream[scratch.listed[i]] = scratch.stream[i]


@inlined
def _renew(block: Any, j: int, k: int, lives: Any) -> None:
    components, sojourns, left = lives
    stream, life, row = block.wear_stream[j], 0.0, components[k].row + components[k].conditions
    while row > components[k].row:
        row -= _ONE
        stream, draw = exponential(stream)
        life += draw * sojourns[row]
        left[row, j] = life
    block.wear_stream[j] = stream


@inlined
def _wait(block: Any, count: int, scratch: Any, rules: Any, lives: Any) -> None:
    """Find the next opportunity: scheduled, from outside, or the failure of one component."""
    components, _, left = lives
    period, mean_gap = rules.period, rules.mean_gap
    for j in range(count):
        scratch.duration[j], scratch.failing[j] = min(block.gap[j], block.residual[j]), -1
    for k in range(len(components)):
        life = left[components[k].row]
        for j in range(count):
            duration, failing = scratch.duration[j], scratch.failing[j]
            scratch.failing[j] = k if life[j] < duration else failing
            scratch.duration[j] = min(life[j], duration)
    for j in range(count):
        # A gap is drawn only when the last is used up, so no action moves an outside opportunity.
        duration, gap, stream = scratch.duration[j], block.gap[j], block.opportunity_stream[j]
        advanced, draw = exponential(stream)
        block.opportunity_stream[j] = advanced if duration == gap else stream
        block.gap[j] = draw * mean_gap if duration == gap else gap - duration
        unscheduled = duration < block.residual[j]
        block.unscheduled[j] = unscheduled
        block.residual[j] = block.residual[j] - duration if unscheduled else period
        block.clock[j] += duration if period == math.inf else 1.0 - unscheduled


@inlined
def _wear(block: Any, count: int, scratch: Any, lives: Any, conditions: Any, ended: Any) -> None:
    components, _, left = lives
    for k in range(len(components)):
        life, condition = left[components[k].row], conditions[k]
        for j in range(count):
            life[j] -= scratch.duration[j]
            condition[j] = 1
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
        if len(ended):
            ended[j, 0] = failed
            for above in range(components[failed].conditions):
                ended[j, _ONE + above] = left[components[failed].row + above, j]
        _renew(block, j, failed, lives)
        conditions[failed, j] = components[failed].conditions
        scratch.cost[j] += components[failed].cost_failure


@inlined
def _observe(
    block: Any,
    count: int,
    scratch: Any,
    rules: Any,
    components: Any,
    conditions: Any,
    places: Any,
    observations: Any,
) -> None:
    size, period = np.uint64(len(components)), rules.period
    for k in range(size):
        condition, place = conditions[k], places[k]
        for j in range(count):
            observations[j, place[j]] = condition[j]
    for j in range(count):
        share = block.residual[j] / period * block.unscheduled[j]
        scratch.draw[j] = 1.0 if period == math.inf else share
    for j in range(count):
        observations[j, size], observations[j, size + _ONE] = block.unscheduled[j], scratch.draw[j]


@inlined
def _sort(count: int, tally: Any, first: int, part: Any, conditions: Any, places: Any) -> None:
    """Place the components of a part worst first, by counting."""
    for level in range(part.conditions + _ONE):
        for j in range(count):
            tally[level, j] = 0 if level else first
    for k in range(first, first + part.alike):
        for j in range(count):
            tally[conditions[k, j], j] += 1
    for level in range(part.conditions):
        below, here = tally[level], tally[level + _ONE]
        for j in range(count):
            here[j] += below[j]
    for k in range(first, first + part.alike):
        for j in range(count):
            level = conditions[k, j] - _ONE
            places[k, j] = tally[level, j]
            tally[level, j] += 1


@inlined
def _report(block: Any, count: int, scratch: Any, rules: Any, figures: Any, first: int) -> None:
    rewards, costs = figures[REWARD][first:], figures[COST][first:]
    durations, failures = figures[DURATION][first:], figures[FAILURES][first:]
    times, period = figures[TIME][first:], rules.period
    for j in range(count):
        rewards[j], costs[j] = 0.0 - scratch.cost[j], scratch.cost[j]
    for j in range(count):
        durations[j], failures[j] = scratch.duration[j], 1.0 if scratch.failing[j] >= 0 else 0.0
    for j in range(count):
        scheduled_time = block.clock[j] * period + (period - block.residual[j])
        times[j] = block.clock[j] if period == math.inf else scheduled_time


@inlined
def _pair(values: Any) -> tuple[float, float]:
    return values[0], values[1]


@compiled(int64[::1], uint64[::1], FLEET)
def seed(chosen: Any, seeds: Any, fleet: Any) -> None:
    width = fleet[5].shape[2]
    for i in range(len(chosen)):
        block, j = fleet[0][chosen[i] // width], chosen[i] % width
        stream, block.opportunity_stream[j] = bits(mixed(seeds[i]))
        stream, block.wear_stream[j] = bits(stream)


@compiled(int64[::1], FLEET)
def restart(chosen: Any, fleet: Any) -> None:
    blocks, _, rules, components, sojourns, left, conditions, places, _ = fleet
    for i in chosen:
        b, j = divmod(i, left.shape[2])
        block = blocks[b]
        for k in range(len(components)):
            _renew(block, j, k, (components, sojourns, left[b]))
            conditions[b, k, j], places[b, k, j] = components[k].conditions, k
        block.opportunity_stream[j], draw = exponential(block.opportunity_stream[j])
        block.gap[j], block.residual[j] = draw * rules[0].mean_gap, rules[0].period
        block.unscheduled[j], block.clock[j] = rules[0].period == math.inf, 0.0


@compiled(float32[:, ::1], FLEET)
def observe(observations: Any, fleet: Any) -> None:
    blocks, scratch, rules, components, _, left, conditions, places, _ = fleet
    for b in range(len(blocks)):
        rows = observations[b * left.shape[2] :]
        count = np.uint64(min(left.shape[2], len(rows)))
        _observe(blocks[b], count, scratch[0], rules[0], components, conditions[b], places[b], rows)
