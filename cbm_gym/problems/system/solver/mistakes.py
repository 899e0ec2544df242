"""The mistakes of a system's plan that cost the most: how often each is made, times its regret."""

from dataclasses import dataclass

import numpy as np

from cbm_gym.problems.system.policy import TICKS
from cbm_gym.problems.system.solver.evaluation import LongRun
from cbm_gym.problems.system.solver.optimum import SystemOptimum

MOST_LISTED = 5
_CANDIDATES = 200
_SLICES = 64
# Below this fraction of the optimal cost, a mistake cannot be told from rounding.
_LEAST = 1e-7


@dataclass(frozen=True)
class SystemMistake:
    """An interval of residual time, in the system's unit, over which a policy errs in one state.

    At a scheduled opportunity `start` and `end` are 0. The conditions and actions are in the order
    of an observation. `cost` is its part of the regret, per unit of time, to about three digits.
    """

    conditions: tuple[int, ...]
    unscheduled: bool
    start: float
    end: float
    action: tuple[int, ...]
    optimal_action: tuple[int, ...]
    cost: float


def costliest(run: LongRun, optimum: SystemOptimum, most: int = MOST_LISTED) -> list[SystemMistake]:
    """Cut time at the switches of both plans, and integrate regret times visits over each interval.

    A midpoint rule with two slices picks the candidates, and a finer one ranks them.
    """
    plan = run.plan
    process = run.process
    states = run.process.states
    keys = np.union1d(plan.keys, optimum.plan.keys)
    owners = keys // TICKS
    starts = keys % TICKS / TICKS
    ends = (np.append(keys[1:], states.size * TICKS) - owners * TICKS) / TICKS
    met = run.opportunities()
    np.cumsum(met, axis=0, out=met)

    def regrets(chosen: np.ndarray, slices: int) -> np.ndarray:
        edges = np.linspace(starts[chosen], ends[chosen], slices + 1)
        x = owners[chosen]
        step, inside = np.divmod(edges * (len(met) - 1) * (1 - 1e-12), 1)
        before, after = (met[step.astype(int) + k, x] for k in (0, 1))
        counts = np.diff(before + inside * (after - before), axis=0)
        middles = ((edges[1:] + edges[:-1]) / 2).ravel()
        x = np.tile(x, slices)
        each = optimum.regrets(x, plan.choices_at(x, True, middles), np.ones(len(x)), middles)
        return (counts * each.reshape(counts.shape)).sum(0)

    likely = np.argsort(-regrets(np.arange(len(keys)), 2))[: max(_CANDIDATES, most)]
    every = np.arange(states.size)
    zeros = np.zeros(states.size)
    scheduled = run.before_scheduled * optimum.regrets(every, plan.scheduled, zeros, zeros)
    costs = np.concatenate([regrets(likely, _SLICES), scheduled * process.system.has_schedule])
    found = []
    for i in np.argsort(-costs)[:most]:
        if costs[i] <= _LEAST * optimum.cost * process.period:
            break
        unscheduled = bool(i < len(likely))
        x = owners[likely[[i]]] if unscheduled else every[[i - len(likely)]]
        start, end = (starts[likely[i]], ends[likely[i]]) if unscheduled else (0.0, 0.0)
        conditions = states.observations(x, 0, 0)[0, :-2].astype(int)
        own, best = (
            tuple(states.actions(x, p.choices_at(x, unscheduled, start))[0].tolist())
            for p in (plan, optimum.plan)
        )
        times = [
            float(fraction * process.system.period) if fraction else 0.0
            for fraction in (start, end)
        ]
        cost = float(costs[i] / process.period)
        found.append(
            SystemMistake(
                tuple(conditions.tolist()), unscheduled, times[0], times[1], own, best, cost
            )
        )
    return found
