"""The dynamics of a system, written once: `advance` takes a block to its next opportunities.

Time is continuous. A renewed component draws its whole life at once: for each condition, the time
until it leaves it. Its condition is then the number of those times that have not yet run out,
and a step ends when the first whole life does, if no other opportunity comes sooner. So a step's
work is in proportion to the components, however many of them wear. A component that stays down
after it fails has an infinite time left, which marks it as in condition 0.
"""

import math

import numpy as np

from cbm_gym.engine.compiled import nested
from cbm_gym.engine.draws import exponential, skipped
from cbm_gym.problems.system.dynamics.layout import BLOCK_SIZE, LIST_SIZE, Arrays, Record

_ONE = np.uint64(1)
_BLOCK_SIZE = np.uint64(BLOCK_SIZE)


@nested
def advance(
    b: int, count: int, actions: np.ndarray, observations: np.ndarray, arrays: Arrays
) -> None:
    """Step the `count` sub-environments of block b, whose actions and observations these are."""
    blocks, scratches, all_rules, parts, components, sojourns, left, conditions, places, ended = (
        arrays
    )
    block = blocks[b]
    scratch = scratches[0]
    rules = all_rules[0]
    lives = components, sojourns, left[b], conditions[b]
    _read_actions(count, actions, places)
    _act(block, count, scratch, rules, parts, conditions[b], places)
    _renew_chosen(block, count, scratch, lives, places)
    _wait(block, count, scratch, rules, lives)
    _charge_downtime(count, scratch, parts, lives)
    _wear(block, count, scratch, parts, lives, ended[b * BLOCK_SIZE :])
    show(block, count, scratch, rules, parts, conditions[b], places, observations)


@nested
def _read_actions(count: int, actions: np.ndarray, places: np.ndarray) -> None:
    for j in range(count):
        for k in range(len(places)):
            places[k, j] = actions[j, k]


@nested
def _act(
    block: Record,
    count: int,
    scratch: Record,
    rules: Record,
    parts: np.ndarray,
    conditions: np.ndarray,
    places: np.ndarray,
) -> None:
    """Charge for the actions in `places`, and leave there which components are to be renewed.

    A new component's life is as good as a fresh draw, so only worn ones are.
    """
    for j in range(count):
        scratch.cost[j] = scratch.replaced[j] = 0.0
    for part in parts:
        if part.count > _ONE:
            _count_quotas(block, count, scratch, part, conditions, places)
            for k in range(part.first, part.first + part.count):
                _take_quota(count, scratch, part, conditions[k], places[k])
        else:
            condition = conditions[part.first]
            action = places[part.first]
            new = np.uint8(part.conditions)
            for j in range(count):
                chosen = action[j] | ((condition[j] | block.unscheduled[j]) == 0)
                scratch.chosen[j] = chosen
                action[j] = chosen & (condition[j] != new)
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


@nested
def _count_worn(count: int, scratch: Record, part: Record, conditions: np.ndarray) -> None:
    """`tally[c]`: how many of the part are in condition c or below, for each worn c."""
    for level in range(part.worst_condition, part.conditions):
        limit = np.uint8(level)
        for j in range(count):
            scratch.tally[level, j] = 0
        for k in range(part.first, part.first + part.count):
            condition = conditions[k]
            for j in range(count):
                scratch.tally[level, j] += condition[j] <= limit


@nested
def _count_quotas(
    block: Record,
    count: int,
    scratch: Record,
    part: Record,
    conditions: np.ndarray,
    places: np.ndarray,
) -> None:
    """`tally[c]`: how many in condition c are to be replaced. They were observed worst first."""
    _count_worn(count, scratch, part, conditions)
    actions = places[part.first :]
    for j in range(count):
        scratch.chosen[j] = scratch.start[j] = 0
    for place in range(part.count):
        action = actions[place]
        if not part.worst_condition:  # A scheduled opportunity replaces every failed one.
            for j in range(count):
                action[j] |= (np.uint16(place) < scratch.tally[0, j]) & (block.unscheduled[j] == 0)
        for j in range(count):
            scratch.chosen[j] += action[j]
    for level in range(part.worst_condition, part.conditions):
        for j in range(count):
            scratch.stop[j] = scratch.tally[level, j]
            scratch.quota[j] = 0
        for place in range(part.count):
            action = actions[place]
            at = np.uint16(place)
            for j in range(count):
                scratch.quota[j] += action[j] & (scratch.start[j] <= at) & (at < scratch.stop[j])
        for j in range(count):
            scratch.tally[level, j] = scratch.quota[j]
            scratch.start[j] = scratch.stop[j]


@nested
def _take_quota(
    count: int, scratch: Record, part: Record, condition: np.ndarray, hits: np.ndarray
) -> None:
    """Components in one condition are interchangeable, so the first ones found are replaced."""
    for level in range(part.worst_condition, part.conditions):
        wanted = np.uint8(level)
        kept = np.uint8(level > part.worst_condition)
        for j in range(count):
            hit = (condition[j] == wanted) & (scratch.tally[level, j] > 0)
            scratch.tally[level, j] -= hit
            hits[j] = (hits[j] & kept) | hit


@nested
def _renew_chosen(
    block: Record, count: int, scratch: Record, lives: Arrays, places: np.ndarray
) -> None:
    listed = np.uint64(0)
    for k in range(len(places)):
        hits = places[k]
        for j in range(count):  # A list, kept without branches, which would be mispredicted.
            scratch.listed[listed] = np.uint64(k) * _BLOCK_SIZE + j
            listed += hits[j]
        if listed + count > LIST_SIZE or k == len(places) - 1:
            renew(block, listed, scratch, lives)
            listed = np.uint64(0)


@nested
def renew(block: Record, listed: int, scratch: Record, lives: Arrays) -> None:
    """Draw a life for each of `scratch.listed`, a condition at a time from the best down."""
    components, sojourns, left, _ = lives
    longest = np.uint64(0)
    for i in range(listed):
        component = components[scratch.listed[i] // _BLOCK_SIZE]
        j = scratch.listed[i] % _BLOCK_SIZE
        scratch.stream[i] = block.wear_stream[j]
        scratch.life[i] = 0.0
        block.wear_stream[j] = skipped(block.wear_stream[j], component.conditions)
        longest = max(longest, component.conditions)
    for drawn in range(longest):
        for i in range(listed):
            scratch.stream[i], scratch.draw[i] = exponential(scratch.stream[i])
        for i in range(listed):
            component = components[scratch.listed[i] // _BLOCK_SIZE]
            if drawn < component.conditions:
                row = component.row + component.conditions - _ONE - drawn
                scratch.life[i] += scratch.draw[i] * sojourns[row]
                left[row, scratch.listed[i] % _BLOCK_SIZE] = scratch.life[i]


@nested
def _wait(block: Record, count: int, scratch: Record, rules: Record, lives: Arrays) -> None:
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


@nested
def _charge_downtime(count: int, scratch: Record, parts: np.ndarray, lives: Arrays) -> None:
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


@nested
def _wear(
    block: Record,
    count: int,
    scratch: Record,
    parts: np.ndarray,
    lives: Arrays,
    ended: np.ndarray,
) -> None:
    components, _, left, conditions = lives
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
    listed = renewed = np.uint64(0)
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
        left[row, j] = math.inf
        conditions[failed, j] = new * part.worst_condition
        scratch.listed[renewed] = failed * _BLOCK_SIZE + j
        renewed += part.worst_condition
    renew(block, renewed, scratch, lives)


@nested
def show(
    block: Record,
    count: int,
    scratch: Record,
    rules: Record,
    parts: np.ndarray,
    conditions: np.ndarray,
    places: np.ndarray,
    observations: np.ndarray,
) -> None:
    """Fill in the observations, with each part's conditions sorted by counting."""
    for part in parts:
        _sort(count, scratch, part, conditions, places)
    size = np.uint64(len(places))
    period = rules.period
    for j in range(count):
        fraction = block.residual[j] / period * block.unscheduled[j]
        scratch.fraction[j] = 1.0 if period == math.inf else fraction
    for j in range(count):
        for k in range(size):
            observations[j, k] = places[k, j]
        observations[j, size] = block.unscheduled[j]
        observations[j, size + _ONE] = scratch.fraction[j]


@nested
def _sort(
    count: int, scratch: Record, part: Record, conditions: np.ndarray, places: np.ndarray
) -> None:
    if part.count == _ONE:
        for j in range(count):
            places[part.first, j] = conditions[part.first, j]
        return
    _count_worn(count, scratch, part, conditions)
    for place in range(part.count):
        shown = places[part.first + place]
        at = np.uint16(place)
        for j in range(count):
            shown[j] = part.worst_condition
        for level in range(part.worst_condition, part.conditions):
            for j in range(count):
                shown[j] += at >= scratch.tally[level, j]
