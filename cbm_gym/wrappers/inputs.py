"""Inputs that a stock network can learn from.

Around exactly `SimpleRuleReward` and the plain environment of one component, as in a ready id, one
compiled call does the work of all three layers. Each step checks that those layers are still ours
and that nothing watches or has replaced their `step`.
"""

from operator import index
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space
from numpy import empty
from numpy.typing import ArrayLike

from cbm_gym.core.encoder import Encoder
from cbm_gym.engine.layout import FLOAT32
from cbm_gym.envs.single import CBMEnv, Reset, Step
from cbm_gym.envs.vector import CBMVectorEnv
from cbm_gym.envs.vector import Step as VectorStep
from cbm_gym.io.checks import InputError
from cbm_gym.problems.component.dynamics.calls import step_one_encoded
from cbm_gym.problems.component.reward import centred
from cbm_gym.wrappers.base import SingleLayer, VectorLayer
from cbm_gym.wrappers.inner import encode_final, problem_inside, require_plain_observations
from cbm_gym.wrappers.reward import SimpleRuleReward, VectorSimpleRuleReward

_MANUAL = """Gives each condition inputs of its own.

    As a number, the condition invites a network to treat a worn component like a new one. For n
    conditions there are 3n entries: n for a scheduled opportunity, n for an unscheduled one, and n
    for the residual time at an unscheduled one, spread from -2 to 2. Only the entries of the
    present condition differ from 0.

    In a system, each component's condition is one-hot, from 0 if it can be down. Then come whether
    the opportunity is unscheduled, and if so its residual time, spread from -2 to 2.
    """

_REWARD_STEP = SimpleRuleReward.step
_CORE_STEP = CBMEnv.step
_VECTOR_REWARD_STEP = VectorSimpleRuleReward.step
_VECTOR_CORE_STEP = CBMVectorEnv.step


def _inputs_for(env: gym.Env | VectorEnv, wrapper: object) -> Encoder:
    problem = problem_inside(env)
    require_plain_observations(env, wrapper)
    if problem.known is not problem:
        raise InputError("With unknown rates, use PosteriorObservation.")
    return problem.encoder()


class ConditionObservation(SingleLayer, gym.ObservationWrapper):
    __doc__ = _MANUAL

    def __init__(self, env: gym.Env):
        super().__init__(env)
        self._inputs = _inputs_for(env, self)
        self.observation_space = self._inputs.space
        self._fusable = type(self) is ConditionObservation and type(env.unwrapped) is CBMEnv

    def observation(self, observation: ArrayLike) -> np.ndarray:
        return self._inputs.encode(observation)

    def step(self, action: Any) -> Step:
        rewarding: Any = self.env
        core: Any
        try:
            fused = (
                self._fusable
                and type(rewarding) is SimpleRuleReward
                and type(core := rewarding.env) is CBMEnv
                and not core._watched
                and 0 <= (choice := index(action)) < core._direct_actions
                and rewarding.step.__func__ is _REWARD_STEP  # type: ignore[attr-defined]
                and core.step.__func__ is _CORE_STEP  # type: ignore[attr-defined]
            )
        except (AttributeError, TypeError):
            fused = False
        if not fused:
            observation, reward, terminated, truncated, info = rewarding.step(action)
            return self.observation(observation), reward, terminated, truncated, info
        simulator = core._simulator
        inputs = empty(simulator.inputs_width, FLOAT32)
        cost, duration, failures, time, since_failure = step_one_encoded(
            choice, inputs, simulator.arrays
        )
        info = {"cost": cost, "duration": duration, "failures": failures, "time": time}
        if core._has_sensor:
            info["time_since_failure"] = since_failure
        rewarding._clock = time
        reward = centred(cost, duration, rewarding.cost_rate, rewarding.scale)
        return inputs, reward, False, False, info


class VectorConditionObservation(VectorLayer):
    __doc__ = _MANUAL

    def __init__(self, env: VectorEnv):
        super().__init__(env)
        self._inputs = _inputs_for(env, self)
        self.single_observation_space = self._inputs.space
        self.observation_space = batch_space(self._inputs.space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Reset:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._inputs.encode(observations), info

    def step(self, actions: ArrayLike) -> VectorStep:
        rewarding: Any = self.env
        if (
            type(rewarding) is VectorSimpleRuleReward
            and type(core := rewarding.env) is CBMVectorEnv
            and not core._watched
            and core._direct
            and core._steps + 1 < core._next_deadline
            and rewarding.scale > 0
            and getattr(rewarding.step, "__func__", None) is _VECTOR_REWARD_STEP
            and getattr(core.step, "__func__", None) is _VECTOR_CORE_STEP
        ):
            shape = core.num_envs, core._simulator.inputs_width
            return core._step_within_episodes(actions, shape, rewarding.cost_rate, rewarding.scale)
        observations, rewards, terminated, truncated, info = rewarding.step(actions)
        if "final_obs" in info:
            encode_final(info, self._inputs.encode)
        return self._inputs.encode(observations), rewards, terminated, truncated, info
