"""Agents that do not learn. Each is told the model."""

import numpy as np

from cbm_gym import Baseline, Model, Plan, System, simple_rule, solve


class FairCoins:
    """Replaces each component of a system with a chance of a half."""

    def probabilities(self, observations: np.ndarray) -> np.ndarray:
        return np.full_like(observations[..., :-2], 0.5)


def fair_dice(model: Model | System) -> Plan | FairCoins:
    if isinstance(model, System):
        return FairCoins()
    chances = np.full((model.conditions, model.actions), 1 / model.actions)
    return Plan([0, 1], chances[None], chances)


optimal = Baseline(lambda model: solve(model).policy)
always = Baseline(lambda model: simple_rule(model, scheduled=1, unscheduled=1))
scheduled_only = Baseline(lambda model: simple_rule(model, scheduled=1))
corrective = Baseline(simple_rule)
random = Baseline(fair_dice)

# With a sensor, the optimum acts on the exact chance of each condition, given all that was seen.
belief = optimal
last_reading = Baseline(lambda model: solve(model).memoryless_policy)
