"""A plan in plain words."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from cbm_gym.io.text import amount
from cbm_gym.model.component import ACTION_NAMES, NOTHING, REPLACE, Model
from cbm_gym.policies.plan import Plan

_NEGLIGIBLE = 0.001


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


def describe(plan: Plan, model: Model, names: Sequence[str] = (), unit: str = "") -> str:
    """A line for each group of conditions that are treated alike.

    `names` are the user's own for the conditions, worst first, and `unit` is theirs for time.
    """
    noun, lines = "Reading" if model.sensor else "Condition", []
    conditions = range(1, model.conditions + 1)
    for advice, group in itertools.groupby(conditions, lambda c: _advice(plan, model, c, unit)):
        first, *rest = group
        label = f"{noun}s {first} to {rest[-1]}" if rest else f"{noun} {first}"
        if names and list(names) != list(map(str, conditions)):
            label = f"{noun}{'s' * bool(rest)} {', '.join(names[c - 1] for c in (first, *rest))}"
        lines.append(f"{label}: {advice}.")
    return "\n".join(lines)


def _advice(plan: Plan, model: Model, condition: int, unit: str) -> str:
    scheduled = _choice(plan.scheduled[condition - 1])
    (_, nearest), *farther = _stages(plan, condition)
    away = f"{unit} away".strip()
    far = [
        f"{choice} if the next scheduled one is at least {amount(start * model.period)} {away}, "
        for start, choice in reversed(farther)
    ]
    unscheduled = "else ".join([*far, nearest])
    if not model.has_schedule:
        return unscheduled
    if not model.unscheduled_rate or scheduled == unscheduled:
        return scheduled
    return f"at a scheduled opportunity, {scheduled}; at an unscheduled one, {unscheduled}"


def _stages(plan: Plan, condition: int) -> Iterator[tuple[float, str]]:
    """Chances can differ at every instant, so they are averaged while one action is likeliest."""
    for _, group in itertools.groupby(runs(plan, condition), lambda run: run[2].argmax()):
        starts, ends, chances = map(np.array, zip(*group, strict=True))
        yield starts[0], _choice(np.average(chances, 0, ends - starts))


def _choice(chances: np.ndarray) -> str:
    if chances.max() > 1 - _NEGLIGIBLE:
        return ACTION_NAMES[chances.argmax()]
    named = zip(ACTION_NAMES, chances, strict=False)
    return " or ".join(f"{name} ({100 * p:.3g}%)" for name, p in named if p >= _NEGLIGIBLE / 2)
