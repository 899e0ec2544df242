"""The environment that a log came from, as a stored data set describes it."""

import copy
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from cbm_gym.core.problem import Problem
from cbm_gym.scoring.adapters.layers import layers_of, spaces_of


@dataclass(frozen=True)
class Origin:
    """`spec` is Gymnasium's, as JSON. It is None if that would not give the same environment."""

    spec: str | None
    observation_space: gym.Space
    action_space: gym.Space
    seed: int


def origin_of(problem: Problem, env: Any, seed: int) -> Origin:
    if env is None:
        env = gym.make(problem.env_id, scenario=problem.model)
    return Origin(_spec_of(env), copy.deepcopy(spaces_of(env)[0]), problem.action_space, seed)


def _spec_of(env: Any) -> str | None:
    spec = env.spec if isinstance(env, gym.Env) else None
    if spec is None or any(wrapper.kwargs is None for wrapper in spec.additional_wrappers):
        return None
    # The log holds the simulator's actions, and a normaliser would be made without its statistics.
    layers = layers_of(env)
    maps_actions = any(isinstance(layer, gym.ActionWrapper) for layer in layers)
    maps_actions |= env.action_space != env.unwrapped.action_space
    if maps_actions or any(map(_has_statistics, layers)):
        return None
    try:
        return spec.to_json()
    except (TypeError, ValueError):  # An argument is a function, or something else beyond JSON.
        return None


def _has_statistics(layer: Any) -> bool:
    return bool(vars(layer).keys() & {"obs_rms", "return_rms"})
