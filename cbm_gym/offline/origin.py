"""The environment that a log came from, as a stored data set describes it."""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from cbm_gym.core.problem import Problem


@dataclass(frozen=True)
class Origin:
    """`spec` is Gymnasium's, as JSON. It is None if that would not give the same environment."""

    spec: str | None
    observation_space: gym.Space
    action_space: gym.Space
    seed: int


def origin_of(problem: Problem, env: Any, seed: int) -> Origin:
    env = env or gym.make(problem.env_id, scenario=problem.model)
    spec = env.spec.to_json() if env.spec else None
    return Origin(spec, env.observation_space, problem.action_space, seed)
