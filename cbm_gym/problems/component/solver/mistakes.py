"""Where a component's policy differs from the optimal one."""

from dataclasses import dataclass

import numpy as np

from cbm_gym.model.component import Model
from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.component.solver.optimum import fully_observed

# A float32 observation cannot place a switch more finely than this fraction of its residual time.
_NARROWEST = 2.0**-21


@dataclass(frozen=True)
class Mistake:
    """An interval of residual time, in the model's unit, over which a policy errs.

    At a scheduled opportunity `start` and `end` are 0. `chance` is the probability of a
    wrong action there, and `action` is the likeliest wrong one.
    """

    condition: int
    unscheduled: bool
    start: float
    end: float
    action: int
    optimal_action: int
    chance: float


def mistakes_of(plan: Plan, model: Model) -> tuple[Mistake, ...]:
    found = []
    if model.has_schedule:
        found += _wrong_intervals(plan, model, False, np.array([0.0, 1.0]))
    if model.unscheduled_rate:
        edges = np.union1d(plan.edges, fully_observed(model).plan.edges)
        found += _wrong_intervals(plan, model, True, edges)
    return tuple(sorted(found, key=lambda mistake: mistake.condition))


def _wrong_intervals(
    plan: Plan, model: Model, unscheduled: bool, edges: np.ndarray
) -> list[Mistake]:
    optimum = fully_observed(model)
    widths = np.diff(edges)
    found = []
    middles = edges[:-1] + widths / 2
    rows, optimal_rows = (
        p.interval_at(middles) if unscheduled else [-1] for p in (plan, optimum.plan)
    )
    for condition in range(1, model.conditions + 1):
        same = np.ones(len(widths))
        values = optimum.action_values(condition * same, unscheduled * same, middles)
        best = optimum.plan.table[optimal_rows, condition - 1].argmax(1)
        least = values[np.arange(len(best)), best, None]
        # An action that ties with the best is no mistake.
        ties = np.abs(values - least) <= 1e-13 * np.abs(values).max()
        wrong = plan.table[rows, condition - 1] * ~ties
        labels = np.where(wrong.any(1), wrong.argmax(1) * model.actions + best, -1)
        firsts = np.flatnonzero(np.diff(labels, prepend=-2))
        for first, stop in zip(firsts, [*firsts[1:], len(labels)], strict=True):
            start, end = float(edges[first]), float(edges[stop])
            if labels[first] >= 0 and end - start > _NARROWEST * end:
                probability = np.average(wrong[first:stop].sum(1), weights=widths[first:stop])
                times = [s * model.period if s and unscheduled else 0.0 for s in (start, end)]
                actions = divmod(int(labels[first]), model.actions)
                found.append(
                    Mistake(
                        condition, unscheduled, times[0], times[1], *actions, float(probability)
                    )
                )
    return found
