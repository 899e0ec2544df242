"""The environment ids. Importing `cbm_gym` registers them."""

import math
import sys

import gymnasium
from gymnasium.envs.registration import EnvSpec

EPISODE_STEPS = 1000


class _LimitUnlessEpisodic(EnvSpec):
    """A spec whose default limit on steps does not apply to episodes that terminate.

    Gymnasium gives an id one limit, whatever the arguments, and tells the environment nothing of
    it. So the limit depends on who reads it. `gym.make` reads it once it has made the environment,
    and only if the user gave no limit. `gym.make_vec` finds none, since a vector environment
    applies the default itself. The tests check both assumptions.
    """

    @property
    def max_episode_steps(self) -> int | None:
        caller = sys._getframe(1)
        if caller.f_code is gymnasium.make_vec.__code__ or self.kwargs.get("periods"):
            return None
        made = caller.f_locals.get("env") if caller.f_code is gymnasium.make.__code__ else None
        return None if made and made.unwrapped._horizon < math.inf else self._limit

    @max_episode_steps.setter
    def max_episode_steps(self, limit: int | None) -> None:
        self._limit = limit


def _register(
    env_id: str, single: str, vector: str, kind: type[EnvSpec] = EnvSpec, **arguments: str
) -> None:
    # The environments check the order of calls and every action themselves, and the tests run
    # the full checker, so Gymnasium's two checking wrappers would only add time to each step.
    gymnasium.registry[env_id] = kind(
        env_id,
        entry_point=f"cbm_gym.{single}",
        vector_entry_point=f"cbm_gym.{vector}",
        max_episode_steps=EPISODE_STEPS,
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
