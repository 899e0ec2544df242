"""A plan in plain words."""

import itertools
import math

import numpy as np

from cbm_gym.figures import amount
from cbm_gym.model import ACTION_NAMES, NOTHING, REPLACE, Model
from cbm_gym.policies import Plan


def runs(plan: Plan, condition: int) -> list[tuple[float, float, np.ndarray]]:
    """The start, end and chances of each stretch over which this condition is treated alike."""
    chances = plan.unscheduled[:, condition - 1]
    firsts = np.flatnonzero(np.append(True, (chances[1:] != chances[:-1]).any(1)))
    edges = plan.edges[[*firsts, -1]].tolist()
    return [(a, b, chances[k]) for (a, b), k in zip(itertools.pairwise(edges), firsts, strict=True)]


def threshold_of(plan: Plan, model: Model, condition: int) -> float | None:
    """The residual time from which the plan replaces, or None if that is not all that it does."""
    stretches = runs(plan, condition)
    actions = [int(chances.argmax()) for _, _, chances in stretches]
    if actions == [NOTHING, REPLACE]:
        return stretches[1][0] * model.period
    return math.inf if actions == [NOTHING] else 0.0 if actions == [REPLACE] else None


def describe(plan: Plan, model: Model) -> str:
    """A line for each group of conditions that are treated alike.

    Unscheduled chances are rounded to the likeliest action, as they can differ at every instant.
    """
    likeliest = np.eye(plan.actions)[plan.unscheduled.argmax(-1)]
    plan = Plan(plan.edges, likeliest, plan.scheduled)
    noun, lines = "Reading" if model.sensor else "Condition", []
    conditions = range(1, model.conditions + 1)
    for advice, group in itertools.groupby(conditions, lambda c: _advice(plan, model, c)):
        first, *rest = group
        label = f"{noun}s {first} to {rest[-1]}" if rest else f"{noun} {first}"
        lines.append(f"{label}: {advice}.")
    return "\n".join(lines)


def _advice(plan: Plan, model: Model, condition: int) -> str:
    chances = plan.scheduled[condition - 1]
    scheduled = ACTION_NAMES[chances.argmax()]
    if chances.max() < 0.995:
        named = zip(ACTION_NAMES, chances, strict=False)
        scheduled = " or ".join(f"{name} ({chance:.0%})" for name, chance in named if chance)
    stretches = runs(plan, condition)[::-1]
    unscheduled = ACTION_NAMES[stretches[-1][2].argmax()]
    if len(stretches) > 1:
        far = [
            f"{ACTION_NAMES[chances.argmax()]} if the next scheduled one is at least "
            f"{amount(start * model.period)} away, "
            for start, _, chances in stretches[:-1]
        ]
        unscheduled = "else ".join([*far, unscheduled])
    if not model.has_schedule:
        return unscheduled
    if not model.unscheduled_rate or scheduled == unscheduled:
        return scheduled
    return f"at a scheduled opportunity, {scheduled}; at an unscheduled one, {unscheduled}"
