"""Giving a learner a history encoder's output in place of the observation."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from cbm_gym.core.encoder import EncoderState
from cbm_gym.envs.single import Reset, Step
from cbm_gym.envs.vector import Step as VectorStep
from cbm_gym.io.checks import InputError
from cbm_gym.problems.component.encoders import EventEncoder
from cbm_gym.problems.unknown.encoder import PosteriorEncoder
from cbm_gym.scoring.adapters.batches import select
from cbm_gym.wrappers.base import SingleLayer, VectorLayer
from cbm_gym.wrappers.inner import (
    encode_final,
    note_actions,
    problem_inside,
    require_plain_observations,
    step_noted,
)


class _Belief:
    """Shows the exact probability of each condition, given all readings, actions and failures.

    Then come whether the opportunity is unscheduled, and the residual time over the period.
    """

    _encoder_name = "belief"
    _needs = "is for one component, and this scenario is a system"


class _Events:
    __doc__ = EventEncoder.__doc__

    _encoder_name = "events"
    _needs = _Belief._needs


class _Posterior:
    __doc__ = PosteriorEncoder.__doc__

    _encoder_name = "posterior"
    _needs = "needs CBMUnknown-v0 inside it, and here the rates are known"


def _encoder_for(env: gym.Env | VectorEnv, wrapper: Any) -> Any:
    encoders = problem_inside(env).history_encoders()
    if wrapper._encoder_name not in encoders:
        raise InputError(f"{type(wrapper).__name__.removeprefix('Vector')} {wrapper._needs}.")
    require_plain_observations(env, wrapper)
    return encoders[wrapper._encoder_name]()


class _Encoded(SingleLayer):
    def __init__(self, env: gym.Env):
        super().__init__(env)
        self.encoder = self.view = _encoder_for(env, self)
        self._state = EncoderState(self.encoder)
        note_actions(env, self)
        self.observation_space = self.encoder.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Reset:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._state.encode(None, observation, info)[0].astype(np.float32), info

    def step(self, action: Any) -> Step:
        action, (observation, reward, terminated, truncated, info) = step_noted(self.env, action)
        inputs = self._state.encode(action, observation, info)[0].astype(np.float32)
        return inputs, reward, terminated, truncated, info


class _VectorEncoded(VectorLayer):
    def __init__(self, env: VectorEnv):
        super().__init__(env)
        self.encoder = self.view = _encoder_for(env, self)
        self._state = EncoderState(self.encoder)
        note_actions(env, self)
        self.single_observation_space = self.encoder.space
        self.observation_space = batch_space(self.encoder.space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Reset:
        mask = (options or {}).get("reset_mask")
        before = self._state.last
        observations, info = self.env.reset(seed=seed, options=options)
        inputs = self._state.encode(None, observations, info)
        if mask is not None and before is not None:
            inputs[~np.asarray(mask)] = before[~np.asarray(mask)]
        return inputs.astype(np.float32), info

    def step(self, actions: ArrayLike) -> VectorStep:
        actions, (observations, rewards, terminated, truncated, info) = step_noted(
            self.env, actions
        )
        if "final_obs" in info and self._state.last is not None:
            ended = np.flatnonzero(info["_final_obs"])
            final = self.encoder(
                self._state.last[ended],
                np.asarray(actions, int)[ended],
                np.stack(info["final_obs"][ended]),
                select(info["final_info"], ended),
            )
            for i, row in zip(ended, final.astype(np.float32), strict=True):
                info["final_obs"][i] = row
        inputs = self._state.encode(actions, observations, info).astype(np.float32)
        return inputs, rewards, terminated, truncated, info


class BeliefObservation(_Belief, _Encoded):
    __doc__ = _Belief.__doc__


class EventObservation(_Events, _Encoded):
    __doc__ = _Events.__doc__


class PosteriorObservation(_Posterior, SingleLayer):
    __doc__ = _Posterior.__doc__

    def __init__(self, env: gym.Env):
        super().__init__(env)
        self.encoder = self.view = _encoder_for(env, self)
        self.observation_space = self.encoder.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Reset:
        observation, info = self.env.reset(seed=seed, options=options)
        return self.encoder.encode(observation), info

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self.encoder.encode(observation), reward, terminated, truncated, info


class VectorBeliefObservation(_Belief, _VectorEncoded):
    __doc__ = _Belief.__doc__


class VectorEventObservation(_Events, _VectorEncoded):
    __doc__ = _Events.__doc__


class VectorPosteriorObservation(_Posterior, VectorLayer):
    __doc__ = _Posterior.__doc__

    def __init__(self, env: VectorEnv):
        super().__init__(env)
        self.encoder = self.view = _encoder_for(env, self)
        self.single_observation_space = self.encoder.space
        self.observation_space = batch_space(self.encoder.space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Reset:
        observations, info = self.env.reset(seed=seed, options=options)
        return self.encoder.encode(observations), info

    def step(self, actions: ArrayLike) -> VectorStep:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_obs" in info:
            encode_final(info, self.encoder.encode)
        return self.encoder.encode(observations), rewards, terminated, truncated, info
