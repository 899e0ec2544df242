"""The learning signals for cost per unit of time."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from cbm_gym.envs.single import Reset, Step
from cbm_gym.envs.vector import Step as VectorStep
from cbm_gym.io.checks import positive
from cbm_gym.model.environments import problem_played_by
from cbm_gym.problems.component.reward import centred, centred_batch, reference
from cbm_gym.wrappers.base import SingleLayer, VectorLayer
from cbm_gym.wrappers.inner import changed_info, stepped

MEMORY = 100_000


class _Centring:
    """The reward is -(cost - ρ·duration) / scale, with ρ estimated from experience alone.

    Args:
        scale: By default the cost of a failure, as seen so far, or that of the most expensive
            action if that is more.
        memory: About how many recent decisions ρ averages over.
    """

    def _start(self, scale: float | None, memory: float) -> None:
        self._given_scale = None if scale is None else positive("scale", scale)
        self._memory = positive("memory", memory)
        self._cost = self._time = self._largest_action_cost = 0.0
        self._cheapest_failure = math.inf

    @property
    def cost_rate(self) -> float:
        """ρ: the recent cost per unit of time."""
        return self._cost / self._time if self._time else 0.0

    @property
    def scale(self) -> float:
        failure = self._cheapest_failure if self._cheapest_failure < math.inf else 0.0
        return self._given_scale or max(failure, self._largest_action_cost) or 1.0

    def _centred(
        self, cost: Any, duration: Any, decisions: int, totals: tuple[float, float]
    ) -> Any:
        kept = math.exp(-decisions / self._memory)
        self._cost = kept * self._cost + totals[0]
        self._time = kept * self._time + totals[1]
        return centred(cost, duration, self.cost_rate, self.scale)


class _Rewarding(SingleLayer):
    """The cost is minus the reward from inside, so that any fee or scaling there counts."""

    _reward: Any
    _clock = math.inf

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Reset:
        self._clock = 0.0
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        try:
            duration = info["duration"]
            time = info["time"]
        except (KeyError, TypeError) as error:
            raise changed_info(
                "duration" if isinstance(error, TypeError) else error.args[0]
            ) from None
        # A wrapper inside may take several steps, and pass on the last one's info.
        if time - self._clock > duration + 1e-6 * time:
            duration = time - self._clock
        self._clock = time
        reward = self._reward(-float(reward), duration, info)
        return observation, reward, terminated, truncated, info


class CentredReward(_Centring, _Rewarding):
    __doc__ = _Centring.__doc__

    def __init__(self, env: gym.Env, scale: float | None = None, memory: float = MEMORY):
        super().__init__(env, scale=scale, memory=memory)
        self._start(scale, memory)

    def _reward(self, cost: float, duration: float, info: dict[str, Any]) -> Any:
        if not (failures := stepped(info, "failures")):
            self._largest_action_cost = max(self._largest_action_cost, abs(cost))
        elif cost > 0:
            self._cheapest_failure = min(self._cheapest_failure, cost / float(failures))
        return self._centred(cost, duration, 1, (cost, duration))


class VectorCentredReward(_Centring, VectorLayer):
    __doc__ = _Centring.__doc__

    def __init__(self, env: VectorEnv, scale: float | None = None, memory: float = MEMORY):
        super().__init__(env)
        self._start(scale, memory)

    def step(self, actions: ArrayLike) -> VectorStep:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        cost = -rewards
        duration = stepped(info, "duration")
        failures = stepped(info, "failures")
        failed = failures > 0
        each = cost[failed] / failures[failed]
        self._cheapest_failure = each.min(initial=self._cheapest_failure, where=each > 0)
        self._largest_action_cost = np.abs(cost[~failed]).max(initial=self._largest_action_cost)
        rewards = self._centred(cost, duration, len(cost), (cost.sum(), duration.sum()))
        return observations, rewards, terminated, truncated, info


class _AgainstSimpleRule:
    """The reward is -(cost - ρ·duration) / scale, with ρ the best simple rule's cost rate.

    So the reward has no state, and a positive return means beating that rule. The scale is the cost
    of a failure; in a system, of the most expensive one. With unknown rates, ρ is that of the prior
    means, so it reveals nothing of the rates that were drawn.

    ρ comes from the true model, so a task's environments refuse this wrapper.
    """

    def _start(self, env: gym.Env | VectorEnv) -> None:
        self.cost_rate, self.scale = reference(problem_played_by(env))


class SimpleRuleReward(_AgainstSimpleRule, _Rewarding):
    __doc__ = _AgainstSimpleRule.__doc__

    def __init__(self, env: gym.Env):
        super().__init__(env)
        self._start(env)

    def _reward(self, cost: Any, duration: Any, info: dict[str, Any]) -> Any:
        return centred(cost, duration, self.cost_rate, self.scale)


class VectorSimpleRuleReward(_AgainstSimpleRule, VectorLayer):
    __doc__ = _AgainstSimpleRule.__doc__

    def __init__(self, env: VectorEnv):
        super().__init__(env)
        self._start(env)

    def step(self, actions: ArrayLike) -> VectorStep:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        durations = stepped(info, "duration")
        rewards = centred_batch(rewards, durations, self.cost_rate, self.scale)
        return observations, rewards, terminated, truncated, info
