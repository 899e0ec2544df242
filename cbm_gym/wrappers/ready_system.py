"""The systems that are ready to learn, such as `CBM/six-parts-v0`: `CBMSystem-v0` in two wrappers.

Saved specs name the functions and classes here, so they stay where they are.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from cbm_gym.engine.pickling import OwnsArrays
from cbm_gym.envs.base import METADATA
from cbm_gym.envs.system import CBMSystemEnv, CBMSystemVectorEnv
from cbm_gym.io.checks import InputError
from cbm_gym.problems import problem_of
from cbm_gym.problems.system.reward import ready_reward
from cbm_gym.wrappers.base import SingleLayer, VectorLayer
from cbm_gym.wrappers.inner import stepped
from cbm_gym.wrappers.inputs import ConditionObservation, VectorConditionObservation


class _Advantaged(OwnsArrays):
    """Gives the reward of `cbm_gym.problems.system.reward`, against the best simple rule.

    It is computed from the true model, so a task's environments refuse it.
    """

    _observations: np.ndarray

    def _start(self, env: gym.Env | VectorEnv) -> None:
        # The reward would drop whatever an inner wrapper did.
        if not isinstance(env, CBMSystemEnv | CBMSystemVectorEnv):
            raise InputError("Make a ready id such as CBM/six-parts-v0, and wrap that instead.")
        self._rewards = ready_reward(problem_of(env))
        self.cost_rate = self._rewards.cost_rate
        self.scale = self._rewards.scale


class AdvantageReward(_Advantaged, SingleLayer):
    __doc__ = _Advantaged.__doc__

    def __init__(self, env: gym.Env):
        super().__init__(env)
        self._start(env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        self._observations = np.array(observation, np.float32).ravel()
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        reward = self._rewards.step_one(
            self._observations, action, observation, info["duration"], info["failures"]
        )
        return observation, reward, terminated, truncated, info


class VectorAdvantageReward(_Advantaged, VectorLayer):
    __doc__ = _Advantaged.__doc__

    def __init__(self, env: VectorEnv):
        super().__init__(env)
        self._start(env)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        self._observations = observations.copy()
        return observations, info

    def step(self, actions: Any) -> tuple[Any, np.ndarray, Any, Any, dict[str, Any]]:
        observations, _, terminated, truncated, info = self.env.step(actions)
        following = observations
        step = info
        if "final_obs" in info:
            following = observations.copy()
            following[info["_final_obs"]] = list(info["final_obs"][info["_final_obs"]])
            step = {key: stepped(info, key) for key in ("duration", "failures", "time")}
        rewards = self._rewards(
            self._observations, actions, following, step["duration"], step["failures"], step["time"]
        )
        self._observations[...] = observations
        return observations, rewards, terminated, truncated, info


def rewarded_env(**arguments: Any) -> gym.Env:
    """For a team, whose agents have observations of their own."""
    return AdvantageReward(CBMSystemEnv(**arguments))


def ready_env(**arguments: Any) -> gym.Env:
    return ConditionObservation(rewarded_env(**arguments))


def ready_vector_env(**arguments: Any) -> VectorEnv:
    return VectorConditionObservation(VectorAdvantageReward(CBMSystemVectorEnv(**arguments)))


# Gymnasium reads the render modes from the entry point.
vars(ready_env)["metadata"] = vars(rewarded_env)["metadata"] = METADATA
