"""A native vector environment as a Stable-Baselines3 `VecEnv`."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.envs.vector import MAX_ENVS
from cbm_gym.io.checks import InputError, shown, whole
from cbm_gym.model.scenarios import Scenario, load
from cbm_gym.problems import problem_of

_INFO_KEYS = ("cost", "duration", "failures", "time")
_SPELT_OUT = (*_INFO_KEYS, "final_obs", "final_info")


def make_vec_env(
    scenario: Scenario | None = None,
    n_envs: int = 1,
    seed: int | None = None,
    *,
    wrappers: Iterable[Callable[[VectorEnv], VectorEnv]] = (),
    env_id: str | None = None,
    **arguments: Any,
) -> VecEnv:
    """`n_envs` sub-environments of any scenario, stepped in one compiled call.

    Args:
        scenario: By default that of `env_id`. An id, such as "CBM/sharp-v0", stands for both.
            An environment gives only its model, and none of its wrappers.
        wrappers: Vector wrappers, such as `cbm_gym.wrappers.vector.CentredReward`; innermost first.
        env_id: By default the plain id for the kind of scenario.
        arguments: As for `gym.make_vec`: the model's fields, `max_episode_steps`, `render_mode`.
    """
    if isinstance(scenario, str) and scenario.removeprefix("cbm_gym:") in gym.registry:
        env_id = scenario
    elif scenario is not None:
        arguments["scenario"] = scenario
    if "autoreset_mode" in arguments:
        raise InputError("A VecEnv always resets in the same step, so give no autoreset_mode.")
    if not isinstance(wrappers, Iterable) or not all(map(callable, wrappers := list(wrappers))):
        raise InputError(f"wrappers must be a list of vector wrappers, not {shown(wrappers)}.")
    envs = gym.make_vec(
        env_id or _id_for(arguments),
        whole("n_envs", n_envs, 1, MAX_ENVS),
        autoreset_mode=AutoresetMode.SAME_STEP,
        **arguments,
    )
    for wrapper in wrappers:
        envs = wrapper(envs)
    venv = as_vec_env(envs)
    if seed is not None:
        venv.seed(seed)
    return venv


def _id_for(arguments: dict[str, Any]) -> str:
    if arguments.keys() & {"periods", "shape", "draw_unscheduled_rate", "prior"}:
        return "CBMUnknown-v0"
    fields = {k: v for k, v in arguments.items() if k not in ("max_episode_steps", "render_mode")}
    with contextlib.suppress(InputError):  # Making the environment says what is wrong.
        return problem_of(load(**fields)).env_id
    return "CBM-v0"


def as_vec_env(envs: VectorEnv) -> VecEnv:
    """Adapt one of our vector environments, wrapped or not, that resets in the same step."""
    if not isinstance(envs, VectorEnv):
        raise InputError(f"Give a vector environment from gym.make_vec, not {shown(envs)}.")
    if envs.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
        raise InputError('Make the vector environment with autoreset_mode="SameStep".')
    return _Adapter(envs)


class _Adapter(VecEnv):
    def __init__(self, envs: VectorEnv):
        self.envs: Any = envs
        self._started = False
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Derived, not counted up, so that runs seeded 0 and 1 share no random stream."""
        self._seeds = [
            *distinct_seeds(None if seed is None else whole("seed", seed, 0), self.num_envs)
        ]
        return self._seeds

    def reset(self) -> np.ndarray:
        # Those that share their options are reset together, since each call costs a whole batch.
        groups = np.array([id(options) if options else 0 for options in self._options])
        firsts = np.unique(groups, return_index=True)[1]
        if len(firsts) > 1 and not self._started:
            self.envs.reset(seed=self._seeds)  # The first reset must cover all of them.
        for first in firsts:
            options = {**self._options[first], "reset_mask": groups == groups[first]}
            observations, info = self.envs.reset(seed=self._seeds, options=options)
        if not info.keys() >= set(_INFO_KEYS):
            raise InputError("This VecEnv needs a cbm-gym environment, with its info unchanged.")
        self._started = True
        self.reset_infos = [_at_reset(each) for each in _split(info)]
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        infos = _split(info)
        ended = terminated | truncated
        restarted = info.get("_final_obs", np.zeros_like(ended))
        if restarted.any():
            finals = _split(info["final_info"])
            for i in np.flatnonzero(restarted).tolist():
                # What a wrapper adds to info is the step's, though it lies beside the reset's.
                self.reset_infos[i] = _at_reset(infos[i])
                infos[i] = infos[i] | finals[i]
                infos[i]["terminal_observation"] = info["final_obs"][i]
        # A wrapper may have ended episodes that the environment would go on with.
        if (ended & ~restarted).any():
            last = observations
            observations, info = self.envs.reset(options={"reset_mask": ended & ~restarted})
            fresh = _split(info)
            for i in np.flatnonzero(ended & ~restarted).tolist():
                self.reset_infos[i] = _at_reset(fresh[i])
                infos[i]["terminal_observation"] = last[i]
        for i in np.flatnonzero(ended).tolist():
            infos[i]["TimeLimit.truncated"] = not terminated[i]
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        frames: Any = self.envs.render() if self.render_mode == "rgb_array" else None
        return list(frames or [None] * self.num_envs)

    def _holder(self, name: str) -> Any:
        """The outermost layer that has the attribute. All sub-environments share its value."""
        layer: Any = self.envs
        while not hasattr(layer, name) and hasattr(layer, "env"):
            layer = layer.env
        return layer

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        name = f"single_{attr_name}" if attr_name.endswith("_space") else attr_name
        return [getattr(self._holder(name), name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        setattr(self._holder(attr_name), attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "render":
            frames = self.envs.render() or [None] * self.num_envs
            return [frames[i] for i in self._get_indices(indices)]
        self._require_all(indices)
        return [getattr(self._holder(method_name), method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError("The sub-environments are one batch, so indices must be all of them.")


def _at_reset(info: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in info.items() if key != "TimeLimit.truncated"}


def _split(info: dict[str, Any]) -> list[dict[str, Any]]:
    """A dictionary for each sub-environment. Spelt out, since this is most of a step's time."""
    columns = (info[key].tolist() for key in _INFO_KEYS)
    infos = [
        {"cost": c, "duration": d, "failures": f, "time": t, "TimeLimit.truncated": False}
        for c, d, f, t in zip(*columns, strict=True)
    ]
    if len(info) > 2 * len(_INFO_KEYS):
        _distribute({k: v for k, v in info.items() if k.lstrip("_") not in _SPELT_OUT}, infos)
    return infos


def _distribute(info: dict[str, Any], infos: list[dict[str, Any]]) -> None:
    """Gymnasium's form: an array or a nested dictionary for each key, and its mask at `_key`."""
    for key, values in info.items():
        if key.startswith("_") and key[1:] in info:
            continue
        if isinstance(values, dict):
            parts: list[dict[str, Any]] = [{} for _ in infos]
            _distribute(values, parts)
            values = parts
        elif np.shape(values)[:1] != (len(infos),):
            values = [values] * len(infos)
        elif np.ndim(values) == 1:
            values = np.asarray(values).tolist()
        for i in np.flatnonzero(info.get(f"_{key}", np.ones(len(infos)))).tolist():
            infos[i][key] = values[i]
