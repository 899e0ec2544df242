"""Self-normalised, per-decision importance sampling over the cycles between regenerations.

The process starts afresh whenever a scheduled opportunity leaves the same conditions behind. So a
cost is weighted by the product of the action ratios since the last such time, and the estimate is
the weighted cost over the weighted duration. The cycles are independent, which gives the interval.

Over long cycles the weight falls on a few steps, or on none. The product is then cut to the longest
window of recent decisions for which it does not. That is biased, and has no interval.
"""

import math
from typing import Any

import numpy as np

from cbm_agents.estimators.action_ratios import action_ratios
from cbm_agents.estimators.intervals import NO_ANSWER, with_interval
from cbm_agents.offline.log import Log
from cbm_gym import Task

WINDOWS = (math.inf, 32, 16, 8, 4, 2, 1, 0)
# The effective number of steps must be at least this multiple of the root of the log's size.
ENOUGH = 0.2
# Products of ratios have a mean of 1, unless the log lacks the paths that would carry the weight.
LEAST_MEAN = 0.5
# It stands for the logarithm of 0, so that differences of running sums can be taken.
IMPOSSIBLE = -1e4


def regenerations(log: Log) -> np.ndarray:
    """Whether each decision leaves a whole period, and the conditions most often left with one."""
    unscheduled, fractions = log.data.observations[:, -2:].T
    whole_period = (unscheduled == 0) | (fractions == 1)
    afterstates = log.decisions.afterstates
    return whole_period & (afterstates == np.bincount(afterstates, whole_period).argmax())


def are_sound(products: np.ndarray, size: int) -> bool:
    total = products.sum()
    effective = total**2 > ENOUGH * math.sqrt(size) * (products @ products)
    return bool(effective and total >= LEAST_MEAN * len(products))


def estimate(log: Log, renewed: np.ndarray, policy: Any) -> tuple[float, float, float]:
    ratios = action_ratios(log.data, policy)
    if ratios is None:
        return NO_ANSWER
    steps = np.arange(log.size)
    ages = steps - np.maximum.accumulate(steps * renewed)
    sums = np.log(ratios, np.full(log.size, IMPOSSIBLE), where=ratios > 0).cumsum()
    # Each step runs from just after its own action to just after the next.
    next_ratios = np.append(ratios[1:], 0)
    next_prices = np.append(log.price(log.decisions)[1:], 0)
    costs = log.running_costs + next_ratios * next_prices
    for window in WINDOWS:
        weights = np.exp(sums - sums[steps - np.minimum(ages, window).astype(int)])
        # Only products of full length are judged, since those at a cycle's start are always even.
        if are_sound((weights * next_ratios)[(ages >= window) | np.roll(renewed, -1)], log.size):
            break
    else:
        return NO_ANSWER
    time = weights @ log.data.durations
    cost = weights @ costs / time
    if window < math.inf:
        return cost, math.nan, math.nan
    errors = weights * (costs - cost * log.data.durations) / time
    return with_interval(cost, np.bincount(renewed.cumsum(), errors))


def agent(task: Task) -> np.ndarray:
    log = Log(task)
    renewed = regenerations(log)
    return np.array([estimate(log, renewed, policy) for policy in task.policies or ()])


agent.track = "off-policy-evaluation"  # type: ignore[attr-defined]
