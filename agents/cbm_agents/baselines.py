"""Agents that do not learn. Each is given the model."""

from typing import Any

import numpy as np

from cbm_gym import Baseline, InputError, Model, Plan, SavingsRule, System, simple_rule, solve


class RandomReplacement:
    """Replaces each component of a system with probability 1/2."""

    def probabilities(self, observations: np.ndarray) -> np.ndarray:
        return np.full_like(observations[..., :-2], 0.5)


def uniformly_random(model: Model | System) -> Plan | RandomReplacement:
    if isinstance(model, System):
        return RandomReplacement()
    probabilities = np.full((model.conditions, model.actions), 1 / model.actions)
    return Plan([0, 1], probabilities[None], probabilities)


def best_opportunistic(model: Model | System) -> Any:
    if not isinstance(model, System):
        raise InputError("opportunistic is for a system. For one component, use always.")
    return SavingsRule.opportunistic(model)


optimal = Baseline(lambda model: solve(model).policy)
always = Baseline(lambda model: simple_rule(model, scheduled=1, unscheduled=1))
scheduled_only = Baseline(lambda model: simple_rule(model, scheduled=1))
corrective = Baseline(simple_rule)
random = Baseline(uniformly_random)
opportunistic = Baseline(best_opportunistic)

# With a sensor, the optimum acts on the belief: the exact probability of each condition.
belief = optimal
last_reading = Baseline(lambda model: solve(model).memoryless_policy)
