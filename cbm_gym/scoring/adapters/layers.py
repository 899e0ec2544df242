"""The layers of an environment, and what each is known to do to observations and actions."""

import re
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from cbm_gym.io.checks import InputError
from cbm_gym.io.progress import announce

# A Gymnasium or Stable-Baselines3 environment or wrapper, single or vector.
Layer: TypeAlias = Any
Encode: TypeAlias = Callable[[np.ndarray], np.ndarray]

_LIBRARIES = ("gymnasium", "stable_baselines3", "minari", "cbm_gym")
# They only record, and some write files, so scoring bypasses them.
_RECORDERS = frozenset(
    [
        "Monitor",
        "VecMonitor",
        "RecordVideo",
        "VecVideoRecorder",
        "RenderCollection",
        "HumanRendering",
        "DataCollector",
        "PassiveEnvChecker",
        "OrderEnforcing",
        "Autoreset",
        "VecCheckNan",
        "RecordRegret",
        "VectorRecordRegret",
    ]
)
# They pass observations and actions through as they are.
_TRANSPARENT = _RECORDERS | frozenset(
    [
        "Wrapper",
        "VectorWrapper",
        "VecEnv",
        "VecEnvWrapper",
        "RewardWrapper",
        "VectorRewardWrapper",
        "NormalizeReward",
        "TimeLimit",
        "RecordEpisodeStatistics",
        "DictInfoToList",
        "DummyVecEnv",
        "SyncVectorEnv",
    ]
)
STEPPING = ("step", "reset", "step_async", "step_wait")


class RemoteWrappers:
    """Stands for the wrappers in a worker process, which are all ours or transparent.

    Fetching a wrapper that cannot be pickled would kill the worker, so they are known only by the
    names in `str(env)`. A test holds Gymnasium to that format.
    """

    def __init__(self, vector: Layer):
        self._call = call = getattr(vector, "env_method", None) or vector.call
        *names, _ = re.findall(r"<(\w+)(?=<|\sinstance)", call("__str__")[0])
        ours = {k.__name__ for k in _subclasses(gym.Wrapper) if k.__module__.startswith("cbm_gym.")}
        rewards = {kind.__name__ for kind in _subclasses(gym.RewardWrapper)}
        for name in set(names) - ours - rewards - _TRANSPARENT:
            raise _runs_elsewhere(f"The wrapper {name}")
        self.observation_space = spaces_of(vector)[0]
        self._rewards = sorted(set(names) & rewards - ours)

    def require_plain(self, core: Layer, costs_count: bool) -> None:
        if not is_ours(core):
            raise _runs_elsewhere(f"The subclass {name_of(core)}")
        if costs_count and self._rewards:
            if self._call("reward", 0.0)[0] < 0:
                raise _runs_elsewhere("A wrapper that lowers the reward")
            announce(
                f"{', '.join(self._rewards)} runs in another process, so any fee that it adds is "
                "left out. To have it checked, give one environment with the same wrappers."
            )


def _runs_elsewhere(what: str) -> InputError:
    return InputError(
        f"{what} runs in another process, where it cannot be checked. In place of the scenario, "
        "give one environment with the same wrappers."
    )


def inner_layers(layer: Layer) -> list[Layer]:
    """The one that it wraps, or a vector's sub-environments in this process."""
    for key in ("venv", "env", "envs"):
        if (inner := vars(layer).get(key)) is not None:
            return inner if isinstance(inner, list) else [inner]
    return []


def layers_of(env: Layer) -> list[Layer]:
    """From the unwrapped environment outwards. A vector of single ones is read by its first."""
    if inner := inner_layers(env):
        first, *others = map(layers_of, inner)
        if any(active_names(other) != active_names(first) for other in others):
            raise InputError("The sub-environments have different wrappers. Give one of them.")
        return [*first, env]
    if hasattr(env, "get_attr") and not vars(env).get("closed"):
        remote = RemoteWrappers(env)
        return [env.get_attr("unwrapped")[0], remote]
    return [env]


def spaces_of(layer: Layer) -> tuple[gym.Space, gym.Space]:
    """Those of one sub-environment."""
    if isinstance(layer, gym.vector.VectorEnv):
        return layer.single_observation_space, layer.single_action_space
    return layer.observation_space, layer.action_space


def name_of(layer: Layer) -> str:
    return type(layer).__name__.removeprefix("Vector")


def active_names(layers: list[Layer]) -> list[str]:
    return [name_of(layer) for layer in layers[1:] if not is_clear(layer)]


def is_ours(layer: Layer) -> bool:
    # Our own environments may hold a watcher as their `step`.
    patched = vars(layer).keys() & {"action_masks", *STEPPING}
    own_patch = {"step"} if getattr(layer, "_watched", False) is True else set()
    return type(layer).__module__.startswith("cbm_gym.") and patched <= own_patch


def is_wrapper(thing: object) -> bool:
    kinds = frozenset(["Wrapper", "VectorWrapper", "VecEnvWrapper"])
    return any(_is_among(kind, kinds) for kind in type(thing).__mro__)


def is_recorder(layer: Layer) -> bool:
    return _is_among(type(layer), _RECORDERS)


def is_normaliser(layer: Layer) -> bool:
    """Whether it is Stable-Baselines3's `VecNormalize`."""
    return "norm_obs" in vars(layer) and steps_as(layer, "VecNormalize")


def is_clear(layer: Layer) -> bool:
    """Whether it is known to change neither observations nor actions."""
    if vars(layer).keys() & {"_inputs", "encoder"}:
        return False
    return is_ours(layer) or steps_as(layer) or (is_normaliser(layer) and not layer.norm_obs)


def encoding_of(layer: Layer) -> Encode | None:
    """Its observations as a function of a batch, if that is known to be all that it changes."""
    if is_normaliser(layer):
        return layer.normalize_obs
    return vars(layer).get("_inputs") if is_ours(layer) else None


def steps_as(layer: Layer, *names: str) -> bool:
    """Whether it steps only by the code of these or of transparent classes, and adds no masks."""
    if hasattr(type(layer), "action_masks") or vars(layer).keys() & {"action_masks", *STEPPING}:
        return False
    owners = (next((k for k in type(layer).__mro__ if m in vars(k)), None) for m in STEPPING)
    known = _TRANSPARENT | set(names)
    return all(_is_among(owner, known) for owner in owners if owner)


def _is_among(kind: type, names: frozenset[str]) -> bool:
    return kind.__name__ in names and kind.__module__.partition(".")[0] in _LIBRARIES


def _subclasses(kind: type) -> Iterator[type]:
    children: list[type] = kind.__subclasses__()
    for child in children:
        yield from (child, *_subclasses(child))
