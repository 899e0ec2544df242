"""The learning signal for cost per unit of time."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from cbm_gym.io.checks import positive
from cbm_gym.wrappers.inner import stepped

MEMORY = 100_000


class _Centring:
    """The reward is -(cost - ρ·duration) / scale, with ρ estimated from experience alone.

    Args:
        scale: By default the cost of a failure, as seen so far, or of the dearest action if more.
        memory: About how many recent decisions ρ averages over.
    """

    def _start(self, scale: float | None, memory: float) -> None:
        self._given_scale = None if scale is None else positive("scale", scale)
        self._memory = positive("memory", memory)
        self._cost = self._time = self._dearest_action = 0.0
        self._cheapest_failure = math.inf

    @property
    def cost_rate(self) -> float:
        """ρ: the recent cost per unit of time."""
        return self._cost / self._time if self._time else 0.0

    @property
    def scale(self) -> float:
        failure = self._cheapest_failure if self._cheapest_failure < math.inf else 0.0
        return self._given_scale or max(failure, self._dearest_action) or 1.0

    def _centred(
        self, cost: Any, duration: Any, decisions: int, totals: tuple[float, float]
    ) -> Any:
        kept = math.exp(-decisions / self._memory)
        self._cost, self._time = kept * self._cost + totals[0], kept * self._time + totals[1]
        return (self.cost_rate * duration - cost) / self.scale


class CentredReward(_Centring, gym.Wrapper, RecordConstructorArgs):
    __doc__ = _Centring.__doc__

    def __init__(self, env: gym.Env, scale: float | None = None, memory: float = MEMORY):
        RecordConstructorArgs.__init__(self, scale=scale, memory=memory)
        gym.Wrapper.__init__(self, env)
        self._start(scale, memory)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        cost, duration = info["cost"], info["duration"]
        if info["failures"]:
            self._cheapest_failure = min(self._cheapest_failure, cost / info["failures"])
        else:
            self._dearest_action = max(self._dearest_action, cost)
        reward = self._centred(cost, duration, 1, (cost, duration))
        return observation, reward, terminated, truncated, info


class VectorCentredReward(_Centring, VectorWrapper):
    __doc__ = _Centring.__doc__

    def __init__(self, env: VectorEnv, scale: float | None = None, memory: float = MEMORY):
        VectorWrapper.__init__(self, env)
        self._start(scale, memory)

    def step(self, actions: Any) -> tuple[Any, np.ndarray, Any, Any, dict[str, Any]]:
        observations, _, terminated, truncated, info = self.env.step(actions)
        cost, duration, failures = (stepped(info, key) for key in ("cost", "duration", "failures"))
        failed = failures > 0
        self._cheapest_failure = (cost[failed] / failures[failed]).min(
            initial=self._cheapest_failure
        )
        self._dearest_action = cost[~failed].max(initial=self._dearest_action)
        rewards = self._centred(cost, duration, len(cost), (cost.sum(), duration.sum()))
        return observations, rewards, terminated, truncated, info
