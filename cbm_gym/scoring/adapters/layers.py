"""The layers of an environment, and what each is known to leave as it is."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import gymnasium as gym
import numpy as np

from cbm_gym.io.checks import InputError

# A Gymnasium or Stable-Baselines3 environment or wrapper, single or vector.
Layer: TypeAlias = Any
Encode: TypeAlias = Callable[[np.ndarray], np.ndarray]

OBSERVATIONS = "observations"
ACTIONS = "actions"
COSTS = "costs"
# It changes the reward, but only as a learning signal.
SIGNAL = "signal"
ANYTHING = frozenset([OBSERVATIONS, ACTIONS, COSTS])

_LIBRARIES = ("gymnasium", "stable_baselines3", "minari", "cbm_gym")
_FILE_WRITERS = ("RecordVideo", "VecVideoRecorder", "HumanRendering", "DataCollector")
_PASS_THROUGH = (
    *_FILE_WRITERS,
    *("Wrapper", "VecEnv", "VecEnvWrapper", "DummyVecEnv", "SyncVectorEnv", "DictInfoToList"),
    *("SubprocVecEnv", "AsyncVectorEnv"),
    *("TimeLimit", "PassiveEnvChecker", "OrderEnforcing", "Autoreset", "VecCheckNan"),
    *("Monitor", "VecMonitor", "RecordEpisodeStatistics", "RenderCollection", "RecordRegret"),
)
_SIGNALS = ("NormalizeReward", "ClipReward", "CentredReward", "SimpleRuleReward", "AdvantageReward")
_OUR_ENCODERS = [f"{name}Observation" for name in ("Condition", "Belief", "Event", "Posterior")]
# What the classes of those libraries may change, by `name_of`.
_EFFECTS: dict[str, set[str]] = {
    **{name: set() for name in _PASS_THROUGH},
    **{name: {SIGNAL} for name in _SIGNALS},
    **{name: {OBSERVATIONS} for name in (*_OUR_ENCODERS, "ObservationWrapper")},
    "ActionWrapper": {ACTIONS},
    "RewardWrapper": {COSTS},
    "VecNormalize": {SIGNAL},
}
_STEPPING = ("step", "reset", "step_async", "step_wait")


class Remote(NamedTuple):
    """A wrapper in a worker process.

    Fetching a wrapper that cannot be pickled would kill the worker, so it is known only by its name
    in `str(env)`. A test holds Gymnasium to that format.
    """

    name: str


def inner_layers(layer: Layer) -> list[Layer]:
    """The one that it wraps, or a vector's sub-environments in this process."""
    for key in ("venv", "env", "envs"):
        if (inner := vars(layer).get(key)) is not None:
            return inner if isinstance(inner, list) else [inner]
    return []


def every_layer(env: Layer) -> Iterator[Layer]:
    """Those in this process, of all sub-environments, from the inside out."""
    for inner in inner_layers(env):
        yield from every_layer(inner)
    yield env


def layers_of(env: Layer) -> list[Layer]:
    """From the unwrapped environment outwards. A vector of single ones is read by its first."""
    stacks = [layers_of(inner) for inner in inner_layers(env)]
    if not stacks and hasattr(env, "get_attr") and not vars(env).get("closed"):
        core = env.get_attr("unwrapped")[0]
        for text in (getattr(env, "env_method", None) or env.call)("__str__"):
            *names, _ = re.findall(r"<(\w+)(?=<|\sinstance)", text)
            stacks.append([core, *map(Remote, reversed(names)), Remote("VecEnv")])
    if len({tuple(active_names(stack)) for stack in stacks}) > 1:
        raise InputError("The sub-environments have different wrappers. Give one of them.")
    return [*stacks[0], env] if stacks else [env]


def effects_of(layer: Layer) -> frozenset[str] | set[str]:
    """What it may change, by the classes whose code steps it."""
    if isinstance(layer, Remote):
        is_reward = any(kind.__name__ == layer.name for kind in _subclasses(gym.RewardWrapper))
        return _EFFECTS.get(layer.name, {COSTS} if is_reward else ANYTHING)
    kind = type(layer)
    if attributes_of(layer).keys() & {"action_masks", *_STEPPING} or hasattr(kind, "action_masks"):
        return ANYTHING
    if kind.__module__.startswith("cbm_gym.") or _library_name(kind) in _SIGNALS:
        return _EFFECTS.get(name_of(layer), set())
    owners = {next((k for k in kind.__mro__ if name in vars(k)), None) for name in _STEPPING}
    effects = [_EFFECTS.get(_library_name(owner), ANYTHING) for owner in owners if owner]
    return set().union(*effects, [OBSERVATIONS] if vars(layer).get("norm_obs") else [])


def changes_play(layer: Layer) -> bool:
    """Whether it may change what the agent sees or does."""
    return bool(effects_of(layer) & {OBSERVATIONS, ACTIONS})


def active_names(layers: list[Layer]) -> list[str]:
    return [name_of(layer) for layer in layers if changes_play(layer)]


def encoder_of(layer: Layer) -> Encode | None:
    """Its observations as a function of a batch, if that is known to be all that it changes."""
    if isinstance(layer, Remote) or effects_of(layer) - {SIGNAL} != {OBSERVATIONS}:
        return None
    if is_normaliser(layer):
        return layer.normalize_obs
    return vars(layer).get("_inputs") if _library_name(type(layer)) else None


def is_our_encoder(layer: Layer) -> bool:
    name = layer.name if isinstance(layer, Remote) else _library_name(type(layer))
    return name in _OUR_ENCODERS and effects_of(layer) == {OBSERVATIONS}


def is_normaliser(layer: Layer) -> bool:
    """Whether it is Stable-Baselines3's `VecNormalize`."""
    return "VecNormalize" in map(_library_name, type(layer).__mro__)


def is_vec_env(layer: Layer) -> bool:
    """Whether it has Stable-Baselines3's interface, and not one of Gymnasium's."""
    return not isinstance(layer, gym.Env | gym.vector.VectorEnv)


def is_layer(thing: object) -> bool:
    return not {"Env", "VecEnv"}.isdisjoint(map(_library_name, type(thing).__mro__))


def only_writes_files(thing: object) -> bool:
    return _library_name(type(thing)) in _FILE_WRITERS


def attributes_of(layer: Layer) -> dict[str, Any]:
    """Without the `step` by which a budget or a record of regret watches an environment of ours."""
    attributes = vars(layer).copy()
    if attributes.get("_watched"):
        attributes.pop("step", None)
    return attributes


def noting_actions(core: Layer, step: Callable[[Any], Any], actions: Any) -> Any:
    """A watcher that keeps the count of steps and the last actions, for our history encoders."""
    result = step(actions)
    core._taken = core._taken[0] + 1, actions
    return result


def spaces_of(layer: Layer) -> tuple[gym.Space, gym.Space]:
    """Those of one sub-environment."""
    if isinstance(layer, gym.vector.VectorEnv):
        return layer.single_observation_space, layer.single_action_space
    return layer.observation_space, layer.action_space


def name_of(layer: Layer) -> str:
    return layer.name if isinstance(layer, Remote) else type(layer).__name__.removeprefix("Vector")


def _library_name(kind: type) -> str:
    """Empty for a class of the user's."""
    known = str(kind.__module__).partition(".")[0] in _LIBRARIES
    return kind.__name__.removeprefix("Vector") if known else ""


def _subclasses(kind: type) -> Iterator[type]:
    children: list[type] = kind.__subclasses__()
    for child in children:
        yield from (child, *_subclasses(child))
