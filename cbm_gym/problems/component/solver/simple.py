"""The best simple rule: one that ignores the clock."""

import functools

import numpy as np

from cbm_gym.io.progress import waiting
from cbm_gym.model.component import Model
from cbm_gym.problems.component.policy import Plan, limit_actions, unchecked_plan
from cbm_gym.problems.component.solver.evaluation import Chain

# Every pair of rules is tried up to this many, which is reached at 28 conditions with repairs.
MAX_PAIRS = 180_000
_STARTS = 8


@functools.lru_cache(maxsize=32)
@waiting("Comparing the simple rules")
def best_simple_rule(model: Model) -> tuple[Plan, float]:
    """For each kind of opportunity: replace at or below one condition, repair up to another.

    The search is exhaustive up to `MAX_PAIRS`, and beyond that is coordinate descent from several
    starts. Returns the rule and its cost.
    """
    chain = Chain(model)
    n = model.conditions
    limits = [(r, p) for r in range(n + 1) for p in range(r, n + 1 if model.repair else r + 1)]
    rules = np.eye(model.actions)[[limit_actions(n, *pair) for pair in limits]]
    between = rules if model.unscheduled_rate else rules[:1]
    intervals = chain.intervals(between, np.ones(len(between)))
    jumps = chain.scheduled_jump(rules if model.has_schedule else rules[:1])

    def costs(periods: np.ndarray) -> np.ndarray:
        return chain.long_run(periods)[0].sum(-1) / chain.period

    @functools.cache
    def best_with(unscheduled: int) -> tuple[float, int, int]:
        row = costs(intervals[unscheduled] @ jumps)
        return float(row.min()), unscheduled, int(row.argmin())

    def descend(unscheduled: int) -> tuple[float, int, int]:
        here = best_with(unscheduled)
        better = int(costs(intervals @ jumps[here[2]]).argmin())
        return descend(better) if best_with(better) < here else here

    if len(intervals) * len(jumps) <= MAX_PAIRS:
        cost, unscheduled, scheduled = min(map(best_with, range(len(intervals))))
    else:
        starts = range(0, len(intervals), len(intervals) // _STARTS)
        cost, unscheduled, scheduled = min(map(descend, starts))
    return unchecked_plan([0, 1], rules[[unscheduled]], rules[scheduled]), cost
