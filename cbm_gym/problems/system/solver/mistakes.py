"""The mistakes of a system's plan that cost the most: how often each is made, times its regret."""

from dataclasses import dataclass

import numpy as np

from cbm_gym.problems.system.policy import TICKS, SystemPlan
from cbm_gym.problems.system.solver.evaluation import LongRun
from cbm_gym.problems.system.solver.optimum import SystemOptimum
from cbm_gym.problems.system.solver.outcomes import batches, outcomes_of
from cbm_gym.problems.system.stochastic_policy import AnySystemPlan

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
    If the policy is `sampled`, that covers all its actions, and `action` is a likely wrong one.
    """

    conditions: tuple[int, ...]
    unscheduled: bool
    start: float
    end: float
    action: tuple[int, ...]
    optimal_action: tuple[int, ...]
    cost: float
    sampled: bool = False


def costliest(run: LongRun, optimum: SystemOptimum, most: int = MOST_LISTED) -> list[SystemMistake]:
    """Cut time at the switches of both plans, and integrate regret times visits over each interval.

    A midpoint rule with few slices picks the candidates, and a finer one ranks them.
    """
    plan = run.plan
    process = run.process
    states = run.process.states
    sampled = not isinstance(plan, SystemPlan)
    keys = optimum.plan.keys if sampled else np.union1d(plan.keys, optimum.plan.keys)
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
        each = _regrets(plan, optimum, x, True, middles)
        return (counts * each.reshape(counts.shape)).sum(0)

    likely = np.argsort(-regrets(np.arange(len(keys)), 8 if sampled else 2))[
        : max(_CANDIDATES, most)
    ]
    every = np.arange(states.size)
    scheduled = run.before_scheduled * _regrets(plan, optimum, every, False, 0 * every)
    costs = np.concatenate([regrets(likely, _SLICES), scheduled * process.system.has_schedule])
    found = []
    for i in np.argsort(-costs)[:most]:
        if costs[i] <= _LEAST * optimum.cost * process.period:
            break
        unscheduled = bool(i < len(likely))
        x = owners[likely[[i]]] if unscheduled else every[[i - len(likely)]]
        start, end = (starts[likely[i]], ends[likely[i]]) if unscheduled else (0.0, 0.0)
        conditions = states.observations(x, 0, 0)[0, :-2].astype(int)
        optimal = optimum.plan.choices_at(x, unscheduled, start)
        wrong = _wrong_choice(plan, x, unscheduled, np.linspace(start, end, _SLICES + 1), optimal)
        own, best = (tuple(states.actions(x, choice)[0].tolist()) for choice in (wrong, optimal))
        times = [
            float(fraction * process.system.period) if fraction else 0.0
            for fraction in (start, end)
        ]
        cost = float(costs[i] / process.period)
        found.append(
            SystemMistake(
                tuple(conditions.tolist()),
                unscheduled,
                times[0],
                times[1],
                own,
                best,
                cost,
                sampled,
            )
        )
    return found


def _regrets(
    plan: AnySystemPlan,
    optimum: SystemOptimum,
    states: np.ndarray,
    unscheduled: bool,
    fractions: np.ndarray,
) -> np.ndarray:
    """The expected regret of the plan's decisions."""
    kinds = np.full(len(states), unscheduled)
    if isinstance(plan, SystemPlan):
        return optimum.regrets(states, plan.choices_at(states, kinds, fractions), kinds, fractions)
    best = optimum.plan.choices_at(states, kinds, fractions)
    regrets = -optimum.action_values(states, best, kinds, fractions)
    for some in batches(plan, len(states)):
        moves, costs = outcomes_of(
            optimum.process, plan, states[some], unscheduled, fractions[some]
        )
        rows = np.arange(moves.shape[0]).repeat(np.diff(moves.indptr))
        targets = moves.indices.astype(np.int64)
        after = optimum.action_values(targets, targets, kinds[some][rows], fractions[some][rows])
        regrets[some] += costs.sum(0) + np.bincount(rows, moves.data * after)
    return regrets.clip(0)


def _wrong_choice(
    plan: AnySystemPlan, x: np.ndarray, unscheduled: bool, fractions: np.ndarray, best: np.ndarray
) -> np.ndarray:
    """In one state: the plan's likeliest action; or if that is the best, its next likeliest."""
    if isinstance(plan, SystemPlan):
        return plan.choices_at(x, unscheduled, fractions[0])
    chances = plan.probabilities_at(x.repeat(len(fractions)), unscheduled, fractions).mean(0)
    observation = plan.states.observations(x, unscheduled, fractions[0])
    action = chances > 0.5
    if plan.states.read(observation, action)[1] == best:
        action[np.abs(chances - 0.5).argmin()] ^= True
    return plan.states.read(observation, action)[1]
