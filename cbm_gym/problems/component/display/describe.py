"""A plan in plain words."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from cbm_gym.io.text import amount, between
from cbm_gym.model.component import ACTION_NAMES, NOTHING, REPLACE, Model
from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.component.solver.mistakes import Mistake

_NEGLIGIBLE = 0.001
_MOST_MISTAKES = 12


def runs(plan: Plan, condition: int) -> list[tuple[float, float, np.ndarray]]:
    """The intervals in which this condition's probabilities are constant: start, end and those."""
    probabilities = plan.unscheduled[:, condition - 1]
    firsts = np.flatnonzero(np.append(True, (probabilities[1:] != probabilities[:-1]).any(1)))
    edges = plan.edges[[*firsts, -1]].tolist()
    return [
        (a, b, probabilities[k])
        for (a, b), k in zip(itertools.pairwise(edges), firsts, strict=True)
    ]


def threshold_of(plan: Plan, model: Model, condition: int) -> float | None:
    """The residual time from which the plan replaces, or None if that is not all that it does."""
    intervals = runs(plan, condition)
    actions = [int(probabilities.argmax()) for _, _, probabilities in intervals]
    if actions == [NOTHING, REPLACE]:
        return intervals[1][0] * model.period
    return math.inf if actions == [NOTHING] else 0.0 if actions == [REPLACE] else None


def describe(plan: Plan, model: Model, names: Sequence[str] = (), unit: str = "") -> str:
    """A line for each group of conditions that are treated alike.

    `names` are the user's own for the conditions, worst first, and `unit` is theirs for time.
    """
    noun = "Reading" if model.sensor else "Condition"
    lines = []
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
    """Probabilities can differ at every instant, so average them while one action is likeliest."""
    for _, group in itertools.groupby(runs(plan, condition), lambda run: run[2].argmax()):
        starts, ends, probabilities = map(np.array, zip(*group, strict=True))
        yield starts[0], _choice(np.average(probabilities, 0, ends - starts))


def _choice(probabilities: np.ndarray) -> str:
    if probabilities.max() > 1 - _NEGLIGIBLE:
        return ACTION_NAMES[probabilities.argmax()]
    named = zip(ACTION_NAMES, probabilities, strict=False)
    return " or ".join(f"{name} ({100 * p:.3g}%)" for name, p in named if p >= _NEGLIGIBLE / 2)


def describe_mistakes(mistakes: Sequence[Mistake], model: Model) -> list[str]:
    # A network's rounding makes intervals whose ends would be written alike.
    wide = [m for m in mistakes if m.end == 0 or amount(m.start) != amount(m.end)]
    listed = (wide or mistakes)[:_MOST_MISTAKES]
    lines = [f"  {_mistake_in_words(mistake, model)}" for mistake in listed]
    if len(mistakes) > len(listed):
        lines.append(f"  and {len(mistakes) - len(listed)} more, which --json lists.")
    return ["Where it errs:" if mistakes else "It makes no mistakes.", *lines]


def _mistake_in_words(mistake: Mistake, model: Model) -> str:
    where = "unscheduled" if mistake.unscheduled else "scheduled"
    if mistake.unscheduled and model.has_schedule:
        where += f", residual time {between((mistake.start, mistake.end))}"
    often = ""
    if mistake.chance < 1 - 1e-9:
        often = f"errs with probability {mistake.chance:.3g}, most often to "
    return (
        f"Condition {mistake.condition}, {where}: {often}{ACTION_NAMES[mistake.action]}, "
        f"where the best is to {ACTION_NAMES[mistake.optimal_action]}."
    )
