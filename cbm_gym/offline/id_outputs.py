"""The observations and rewards of our own ids, as functions of a batch of plain steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from cbm_gym.envs.single import CBMEnv
from cbm_gym.envs.system import CBMSystemEnv
from cbm_gym.problems.component.reward import centred
from cbm_gym.wrappers.inputs import ConditionObservation
from cbm_gym.wrappers.reward import SimpleRuleReward


class Steps(NamedTuple):
    """Of a plain id. `observations` has a row more than the others."""

    observations: np.ndarray
    actions: np.ndarray
    costs: np.ndarray
    durations: np.ndarray
    failures: np.ndarray


class Outputs(NamedTuple):
    observations: Callable[[np.ndarray], np.ndarray] = np.asarray
    rewards: Callable[[Steps], np.ndarray] = lambda steps: 0.0 - steps.costs


def outputs_of(env: Any) -> Outputs | None:
    """None unless it is a plain or a ready id with known rates. No environment means a plain id."""
    if type(env) is gym.wrappers.TimeLimit and _is_unchanged(env):
        env = env.env
    if env is None or (type(env) in (CBMEnv, CBMSystemEnv) and _is_unchanged(env)):
        return Outputs()
    if type(env) is not ConditionObservation or not _is_unchanged(env):
        return None
    rewarding: Any = env.env
    if not _is_unchanged(rewarding) or outputs_of(getattr(rewarding, "env", "")) != Outputs():
        return None
    if type(rewarding) is SimpleRuleReward:
        reference = rewarding.cost_rate, rewarding.scale
        return Outputs(env._inputs, lambda steps: centred(steps.costs, steps.durations, *reference))
    from cbm_gym.wrappers.ready_system import AdvantageReward  # It loads SciPy.

    def advantages(steps: Steps) -> np.ndarray:
        before = steps.observations[:-1]
        after = steps.observations[1:]
        return rewarding._rewards(before, steps.actions, after, steps.durations, steps.failures)

    return Outputs(env._inputs, advantages) if type(rewarding) is AdvantageReward else None


def _is_unchanged(layer: Any) -> bool:
    return not vars(layer).keys() & {"step", "reset", "observation"}
