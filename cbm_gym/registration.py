"""The environment ids. Importing `cbm_gym` registers them."""

import contextlib
import threading
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from cbm_gym.io.checks import InputError
from cbm_gym.model.scenarios import load

EPISODE_STEPS = 1000


class DefaultLimit(int):
    """A limit on steps that nobody asked for. It does not apply to episodes that terminate."""


class _Making(threading.local):
    """Whether the episodes terminate, of the environment that `gym.make` is about to wrap."""

    noted: bool | None = None
    terminates: bool | None = None


MAKING = _Making()


class _LimitUnlessEpisodic(EnvSpec):
    """A spec that has the default limit only if the episodes that it describes never terminate.

    Gymnasium gives an id one limit, and tells a single environment nothing of it, yet the arguments
    of `gym.make` may add or remove a horizon. So the environment notes its own in `MAKING`. That
    holds from where `gym.make` reads `order_enforce` to where it reads `additional_wrappers`, which
    is just around its reading of the limit. The tests check that order.
    """

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if name == "order_enforce":
            MAKING.terminates = MAKING.noted
            MAKING.noted = None
        elif name == "additional_wrappers":
            MAKING.terminates = None
        elif name == "max_episode_steps" and isinstance(value, DefaultLimit):
            if MAKING.terminates is None:
                return None if _terminates(self.kwargs) else value
            return None if MAKING.terminates else int(value)
        return value


def _terminates(arguments: dict[str, Any]) -> bool:
    if "periods" in arguments:
        return bool(arguments["periods"])
    with contextlib.suppress(InputError):  # Making the environment says what is wrong.
        return bool(getattr(load(arguments.get("scenario", "paper")), "periods", None))
    return False


def _register(
    env_id: str, single: str, vector: str, kind: type[EnvSpec] = EnvSpec, **arguments: str
) -> None:
    # The environments check the order of calls and every action themselves, and the tests run
    # the full checker, so Gymnasium's two checking wrappers would only add time to each step.
    gymnasium.registry[env_id] = kind(
        env_id,
        entry_point=f"cbm_gym.{single}",
        vector_entry_point=f"cbm_gym.{vector}",
        max_episode_steps=EPISODE_STEPS if kind is EnvSpec else DefaultLimit(EPISODE_STEPS),
        order_enforce=False,
        disable_env_checker=True,
        kwargs=arguments,
    )


def _register_ready(prefix: str, scenarios: str, kind: type[EnvSpec] = EnvSpec) -> None:
    single = f"wrappers.{prefix}_env"
    vector = f"wrappers.{prefix}_vector_env"
    for scenario in scenarios.split():
        _register(f"CBM/{scenario}-v0", single, vector, kind, scenario=scenario)


_register("CBM-v0", "envs.single:CBMEnv", "envs.vector:CBMVectorEnv")
_register(
    "CBMUnknown-v0",
    "envs.unknown:CBMUnknownEnv",
    "envs.unknown:CBMUnknownVectorEnv",
    _LimitUnlessEpisodic,
)
_register("CBMSystem-v0", "envs.system:CBMSystemEnv", "envs.system:CBMSystemVectorEnv")
_register_ready("ready:ready", "sharp paper rare-failures five-conditions repair noisy-sensor")
_register_ready(
    "ready:ready_unknown",
    "unknown-sharp unknown-rare-failures unknown-equal-costs",
    _LimitUnlessEpisodic,
)
_register_ready(
    "ready_system:ready",
    "six-parts small-crew wind-farm large-wind-farm factory pump-station remote-farm",
)
