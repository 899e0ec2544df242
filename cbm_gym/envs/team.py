"""A system as a PettingZoo `ParallelEnv`: an agent for each component, and one cost for all."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec

from cbm_gym.io.checks import InputError, require_extra, shown
from cbm_gym.model.scenarios import Scenario
from cbm_gym.model.system import System
from cbm_gym.problems import problem_of

require_extra("multi-agent", "A team of agents", "pettingzoo")

from pettingzoo import ParallelEnv  # noqa: E402

_PLAIN_ID = "CBMSystem-v0"
_READY_SYSTEM = "cbm_gym.wrappers.ready_system"


class TeamEnv(ParallelEnv):
    """`CBMSystem-v0`, with one agent for each entry of its action.

    Agents are named for their part and position, as in `turbine_0`. Within a part the worst comes
    first, so `turbine_0` always decides for the most worn turbine. Each observes its component's
    condition and then the system's whole observation, which is also `state()`. Each acts with 0
    or 1, and each gets the system's whole reward and info.
    """

    # Whether this is a copy of a started environment, and has not been stepped or reset since.
    _repeats_original = False

    def __init__(self, env: gym.Env):
        self._env = env
        self.metadata = {**env.metadata, "name": "cbm_system_v0", "is_parallelizable": True}
        self.render_mode = env.render_mode
        self.possible_agents = [
            f"{part.name}_{k}" for part in self.model.parts for k in range(part.count)
        ]
        self.agents: list[str] = []
        self.state_space = space = problem_of(self.model).observation_space
        low, high = space.low, space.high
        self.observation_spaces = {
            agent: spaces.Box(np.append(low[k], low), np.append(high[k], high))
            for k, agent in enumerate(self.possible_agents)
        }
        self.action_spaces = {agent: spaces.Discrete(2) for agent in self.possible_agents}
        self._state: np.ndarray | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._repeats_original = self._state is not None

    @property
    def model(self) -> System:
        return self._env.get_wrapper_attr("model")

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Discrete:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict, dict]:
        """There are no options. PettingZoo requires that unknown ones be ignored."""
        if self._repeats_original and seed is None:
            warnings.warn(
                "This environment was copied after a reset, so it has the random state of the "
                "original, and all such copies will play alike. Give each copy's reset its own "
                "seed. With SuperSuit, call concat_vec_envs_v1 before any reset, and then "
                "reset(seed=...) on its result (with Stable-Baselines3, on its .venv).",
                stacklevel=2,
            )
        self._repeats_original = False
        self.agents = self.possible_agents.copy()
        return self._shared(*self._env.reset(seed=seed))

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise gym.error.ResetNeeded("Call reset() before step().")
        if not isinstance(actions, Mapping) or actions.keys() != set(self.agents):
            raise InputError(
                f"actions must map each of {shown(self.agents)} to 0 or 1, not {shown(actions)}."
            )
        observation, reward, terminated, truncated, info = self._env.step(
            [actions[agent] for agent in self.agents]
        )
        self._repeats_original = False
        observations, infos = self._shared(observation, info)
        rewards, terminations, truncations = (
            dict.fromkeys(self.agents, value) for value in (reward, terminated, truncated)
        )
        if truncated:
            self.agents = []
        return observations, rewards, terminations, truncations, infos

    def state(self) -> np.ndarray:
        if self._state is None:
            raise gym.error.ResetNeeded("Call reset() before state().")
        return self._state.copy()

    def render(self) -> Any:
        return self._env.render()

    def _shared(self, observation: np.ndarray, info: dict[str, Any]) -> tuple[dict, dict]:
        self._state = observation
        rows = np.column_stack([observation[:-2], np.tile(observation, (len(self.agents), 1))])
        return dict(zip(self.agents, rows, strict=True)), {a: dict(info) for a in self.agents}


def parallel_env(
    scenario: Scenario | None = None, *, env_id: str | None = None, **arguments: Any
) -> TeamEnv:
    """A system for a team of agents, as a PettingZoo `ParallelEnv`.

    Args:
        scenario: By default that of `env_id`. An id, such as "CBM/wind-farm-v0", stands for both.
        env_id: The id whose reward the team gets. By default it is `CBMSystem-v0`, whose reward is
            minus the cost. That of a ready id is much easier to learn from. The agents'
            observations are the same with either.
        arguments: Those of `CBMSystem-v0`.
    """
    if isinstance(scenario, str) and scenario.removeprefix("cbm_gym:") in gym.registry:
        named = _spec_of(scenario)
        env_id = env_id or scenario
        scenario = named.kwargs.get("scenario")
    if scenario is not None:
        arguments["scenario"] = scenario
    return TeamEnv(gym.make(_spec_of(env_id or _PLAIN_ID), **arguments))


def _spec_of(env_id: str) -> EnvSpec:
    """That of a system's id, without its wrapper of the observations."""
    spec = gym.registry.get(str(env_id).removeprefix("cbm_gym:"))
    if spec and spec.id == _PLAIN_ID:
        return spec
    if spec and spec.entry_point == f"{_READY_SYSTEM}:ready_env":
        return dataclasses.replace(
            spec, entry_point=f"{_READY_SYSTEM}:rewarded_env", vector_entry_point=None
        )
    raise InputError(
        f"A team needs the id of a system, such as {_PLAIN_ID} or CBM/six-parts-v0, not "
        f"{shown(env_id)}."
    )
