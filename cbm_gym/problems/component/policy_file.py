"""`policy.json`: a plan's switch points, which open with no torch and no pickle."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cbm_gym.io.checks import InputError, probability, shown, whole
from cbm_gym.model.component import MAX_CONDITIONS, REPAIR
from cbm_gym.problems.component.display.describe import runs
from cbm_gym.problems.component.policy import Plan

MAX_TABLE_ROWS = 10_000_000


def to_document(plan: Plan) -> dict[str, Any]:
    """For each condition from 1: its scheduled choice, and its unscheduled ones by rising start."""

    def choice(probabilities: np.ndarray) -> int | list[float]:
        return int(probabilities.argmax()) if probabilities.max() == 1 else probabilities.tolist()

    return {
        "actions": plan.actions,
        "conditions": [
            {
                "scheduled": choice(plan.scheduled[condition - 1]),
                "unscheduled": [
                    {"from": start, "action": choice(probabilities)}
                    for start, _, probabilities in runs(plan, condition)
                ],
            }
            for condition in range(1, plan.conditions + 1)
        ],
    }


def from_document(document: object) -> Plan:
    count = whole("actions", _field(document, "actions", "the policy"), 2, REPAIR + 1)
    conditions = _field(document, "conditions", "the policy")
    if not isinstance(conditions, list) or not 2 <= len(conditions) <= MAX_CONDITIONS:
        raise InputError(f"conditions must be a list of 2 to {MAX_CONDITIONS} entries.")
    scheduled = []
    starts = []
    choices = []
    for i, entry in enumerate(conditions):
        name = f"conditions[{i}]"
        scheduled.append(
            _probabilities(f"{name}.scheduled", _field(entry, "scheduled", name), count)
        )
        intervals = _field(entry, "unscheduled", name)
        name = f"{name}.unscheduled"
        if not isinstance(intervals, list) or not intervals:
            raise InputError(f'{name} must be a list, such as [{{"from": 0, "action": 0}}].')
        starts.append([probability(f"{name}: from", _field(s, "from", name)) for s in intervals])
        if starts[-1][0] != 0 or (np.diff(starts[-1]) <= 0).any():
            raise InputError(f"{name}: the values of from must start at 0 and rise.")
        choices.append([_probabilities(name, _field(s, "action", name), count) for s in intervals])
    edges = np.unique(np.concatenate(starts))
    if len(edges) * len(conditions) > MAX_TABLE_ROWS:
        raise InputError(f"Switch points times conditions must be at most {MAX_TABLE_ROWS:,}.")
    columns = [
        np.array(chosen)[np.searchsorted(start, edges, "right") - 1]
        for start, chosen in zip(starts, choices, strict=True)
    ]
    return Plan(np.append(edges, 1), np.stack(columns, axis=1), np.array(scheduled))


def _field(entry: object, key: str, owner: str) -> Any:
    if not isinstance(entry, Mapping) or key not in entry:
        raise InputError(f"Missing field: add {key} to {owner}.")
    return entry[key]


def _probabilities(name: str, choice: object, count: int) -> list[float]:
    if not isinstance(choice, list):
        action = whole(f"{name}: an action", choice, 0, count - 1)
        return [float(a == action) for a in range(count)]
    probabilities = [probability(name, entry) for entry in choice]
    if len(probabilities) != count or abs(sum(probabilities) - 1) > 1e-6:
        raise InputError(f"{name} needs {count} probabilities that sum to 1, not {shown(choice)}.")
    return probabilities
