"""A deterministic plan, played without leaving compiled code."""

import numpy as np
from numba import float32, float64, int64, uint8

from cbm_gym.engine.compiled import compiled
from cbm_gym.problems.component.dynamics.calls import ARRAYS
from cbm_gym.problems.component.dynamics.kernel import advance, read_clock
from cbm_gym.problems.component.dynamics.layout import BLOCK_SIZE, Arrays


@compiled(
    int64, float64[::1], uint8[:, :, ::1], float64[:, ::1], float32[:, ::1], ARRAYS, nogil=True
)
def play(
    rounds: int,
    switches: np.ndarray,
    actions: np.ndarray,
    totals: np.ndarray,
    mistakes: np.ndarray,
    arrays: Arrays,
) -> int:
    """Play `rounds` decisions in each sub-environment, and return the number of mistakes.

    Args:
        switches: The residual times over the period at which an interval begins, after the first.
        actions: Of shape (2, intervals, 1 + conditions): the plan's, then the optimal ones.
            Interval 0 is the scheduled opportunity.
        totals: Of shape (2, size). The cost and the time are added to its rows.
        mistakes: Of shape (rounds·size, 5). Where the two actions differ, a row gets the
            sub-environment, the true condition, whether the opportunity is unscheduled, the
            residual time over the period, and the plan's action.
    """
    blocks, steps, all_rules, rates, monitor, trace = arrays
    step = steps[0]
    rules = all_rules[0]
    rows = 0
    planned = actions[0]
    optimal = actions[1]
    interval = step.wearing  # Free until `advance` needs it.
    for b in range(len(blocks)):
        block = blocks[b]
        first = b * BLOCK_SIZE
        count = min(BLOCK_SIZE, totals.shape[1] - first)
        costs = totals[0][first:]
        times = totals[1][first:]
        read_clock(block, 0, count, step, rules.period)
        for _ in range(rounds):
            for j in range(count):
                interval[j] = block.unscheduled[j]
            for switch in switches:
                for j in range(count):
                    interval[j] += np.uint32(step.fraction[j] >= switch)
            for j in range(count):
                action = step.action[j] = planned[interval[j], block.reading[j]]
                if action != optimal[interval[j], block.condition[j]]:
                    row = mistakes[rows]
                    row[0] = first + j
                    row[1] = block.condition[j]
                    row[2] = block.unscheduled[j]
                    row[3] = step.fraction[j]
                    row[4] = action
                    rows += 1
            advance(block, first, count, step, rules, rates, monitor, trace)
            for j in range(count):
                costs[j] += step.cost[j]
                times[j] += step.duration[j]
    return rows
