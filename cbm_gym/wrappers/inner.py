"""What wrappers read from the environment inside them."""

from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from cbm_gym.core.problem import Problem
from cbm_gym.io.checks import InputError
from cbm_gym.model.environments import cores
from cbm_gym.scoring.adapters.layers import active_names, layers_of, noting_actions


def problem_inside(env: gym.Env | VectorEnv) -> Problem:
    """That of the unwrapped environment, or of the first in one of Gymnasium's own vectors."""
    core = cores(env)[0]
    if not hasattr(core, "_problem"):
        raise InputError(f"This wrapper needs a cbm-gym environment inside it, not {core}.")
    return core._problem


def stepped(info: Mapping[str, Any], key: str) -> np.ndarray:
    """An outcome of the step just taken. A same-step reset moves it to `final_info`."""
    try:
        if "final_info" in info:
            return np.where(info["_final_info"], info["final_info"][key], info[key])
        return info[key]
    except (KeyError, TypeError):
        raise changed_info(key) from None


def changed_info(key: str) -> InputError:
    return InputError(
        f"This wrapper needs info[{key!r}], and one inside it has changed the info. Put that one "
        "outside."
    )


def encode_final(info: dict[str, Any], encode: Callable[[np.ndarray], np.ndarray]) -> None:
    """Encode the last observations that a same-step reset has put in `info`."""
    ended = np.flatnonzero(info["_final_obs"])
    if len(ended):
        final = info["final_obs"]
        for i, row in zip(ended.tolist(), encode(np.array(list(final[ended]))), strict=True):
            final[i] = row


def require_plain_observations(env: gym.Env | VectorEnv, wrapper: object) -> None:
    name = "observation_space" if isinstance(env, gym.Env) else "single_observation_space"
    if getattr(env, name) != problem_inside(env).observation_space:
        raise InputError(
            f"{type(wrapper).__name__} needs the plain observation, and a wrapper inside it has "
            "changed that. Put that one outside."
        )


def note_actions(env: gym.Env | VectorEnv, wrapper: object) -> None:
    """Have the environment keep the actions that reach it, for `step_noted`."""
    core: Any = env.unwrapped
    if not hasattr(core, "_watch"):
        if changing := active_names(layers_of(core)[1:]):
            raise InputError(
                f"{type(wrapper).__name__} cannot see which actions pass {changing[0]} in the "
                "sub-environments of this vector. Use its single form in each of them."
            )
    elif not hasattr(core, "_taken"):
        core._taken = 0, None
        core._watch(noting_actions)


def step_noted(env: gym.Env | VectorEnv, actions: Any) -> tuple[Any, Any]:
    """The actions as they reached the environment, and the step's result."""
    core: Any = env.unwrapped
    before, _ = getattr(core, "_taken", (None, None))
    result = env.step(actions)
    if before is None:
        return actions, result
    if core._taken[0] != before + 1:
        raise InputError(
            "This wrapper must see every step, and one inside it skips some. Put that one outside."
        )
    return core._taken[1], result
