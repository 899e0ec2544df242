"""From an environment of any kind, or its id, to the model that it plays."""

import copy
import inspect
import os
import re
from typing import Any, Protocol

import gymnasium as gym

from cbm_gym.io.checks import InputError, unknown


class Environment(Protocol):
    """Gymnasium's, single or vector, or a Stable-Baselines3 `VecEnv`."""

    @property
    def unwrapped(self) -> Any: ...


def as_environment(scenario: object) -> Any:
    """The environment that `scenario` is or names, or None if it is a scenario of another kind."""
    if isinstance(scenario, str):
        env_id = scenario.removeprefix("cbm_gym:")
        if env_id in gym.registry:
            return gym.make(env_id)
        if re.fullmatch(r"CBM\S*-v\d+", env_id, re.I) and not os.path.exists(env_id):
            raise unknown("id", env_id, [name for name in gym.registry if name.startswith("CBM")])
        return None
    if not hasattr(scenario, "unwrapped"):
        return None
    if hasattr(scenario, "possible_agents"):
        return _system_of_team(scenario)
    # TorchRL's forward the attribute, and would be taken for the bare environment beneath them.
    if inspect.getattr_static(scenario, "unwrapped", None) is None:
        raise InputError(
            f"{type(scenario).__name__} is neither Gymnasium's nor Stable-Baselines3's, so what it "
            "does to observations cannot be seen. Give the id or the Gymnasium environment inside "
            "it, and apply any transforms in the policy."
        )
    return scenario


def _system_of_team(team: Any) -> Any:
    if type(team).__module__.startswith("cbm_gym."):
        return team._env
    raise InputError(
        f"{type(team).__name__} wraps a team, and PettingZoo's wrappers cannot be checked. Give "
        "env.unwrapped, and apply any transforms in the policy."
    )


def cores(env: Any) -> list[Any]:
    """The unwrapped environments beneath all wrappers and vectors; copies, from other processes."""
    core = env.unwrapped
    if not hasattr(core, "get_attr"):
        return [core]
    if vars(core).get("closed"):
        raise InputError("This environment is closed. Give an open one, or name the scenario.")
    distinct = {id(inner): inner for inner in core.get_attr("unwrapped")}
    return [found for inner in distinct.values() for found in cores(inner)]


def model_of(env: Any) -> Any:
    problem = problem_played_by(env)
    if getattr(problem, "custom_prior", None):
        raise InputError(problem.solver.why_no_optimum)
    return problem.model


def problem_played_by(env: Any) -> Any:
    found = cores(env)
    if not all(hasattr(core, "_simulator") for core in found):
        raise InputError(f"{found[0]} is not a cbm-gym environment.")
    first = found[0]
    if first._hides_model:
        raise InputError("This is a task's environment, and a learner may not see its model.")
    if any(core._problem.model != first._problem.model for core in found):
        raise InputError("The sub-environments have different models. Give one of them.")
    return copy.copy(first._problem)  # What it caches must not end up in the environment.
