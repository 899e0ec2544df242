"""Stable-Baselines3's PPO, aimed at the cost per unit of time.

Most decisions are about a new component, where acting only wastes money. Plain PPO learns that
first, carries it over to the rare worn component, and can stop trying replacements there for good.
Two things prevent it: each condition has inputs of its own, and a barrier keeps every action alive.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from gymnasium.vector import VectorEnv
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.utils import LinearSchedule

from cbm_gym import Task, sb3
from cbm_gym.wrappers import vector


class Settings(NamedTuple):
    # A small budget has fewer environments, each with this many steps, to still have many updates.
    steps_per_env: int = 2000
    learning_rate: float = 0.007
    batches: int = 4
    n_steps: int = 32
    n_epochs: int = 3
    gamma: float = 0.999
    gae_lambda: float = 0.5
    ent_coef: float = 0.005


ENVS = 512
LAYERS = [32, 32]
# For a budget below each number of decisions.
SETTINGS = {
    3_000: Settings(steps_per_env=250, learning_rate=0.02, batches=1, n_steps=25, n_epochs=8),
    20_000: Settings(
        steps_per_env=500, learning_rate=0.02, batches=1, n_steps=25, n_epochs=8, gae_lambda=0.1
    ),
    math.inf: Settings(),
}

Wrapper = Callable[[VectorEnv], Any]


class Barrier:
    """Makes a policy's "entropy" the mean log chance of the actions.

    Entropy's pull fades as an action's chance nears zero. This one's does not.
    """

    action_dist: Any

    def evaluate_actions(self, *arguments: Any, **named: Any) -> Any:
        values, log_chances, _ = super().evaluate_actions(*arguments, **named)  # type: ignore[misc]
        return values, log_chances, self.action_dist.distribution.logits.mean(-1)


class BarrierPolicy(Barrier, ActorCriticPolicy):
    """Saved models name this class, so it stays here."""


def agent(
    task: Task, view: Wrapper | None = None, signal: Wrapper = vector.CentredReward, **changes: Any
) -> PPO:
    """For variants: `view` wraps the observations, `signal` wraps the rewards, and `changes`
    replace arguments of PPO.
    """
    torch.set_num_threads(1)  # More threads only slow so small a network.
    for_budget = next(each for limit, each in SETTINGS.items() if task.steps < limit)
    settings = Settings() if view else for_budget
    count = max(1, min(ENVS, task.steps // settings.steps_per_env))
    envs: Any = view(task.make_envs(count)) if view else task.make_envs(count)
    arguments: dict[str, Any] = {
        "policy": BarrierPolicy,
        "learning_rate": LinearSchedule(settings.learning_rate, 0, 1),
        "batch_size": count * settings.n_steps // settings.batches,
        "n_steps": settings.n_steps,
        "n_epochs": settings.n_epochs,
        "gamma": settings.gamma,
        "gae_lambda": settings.gae_lambda,
        "ent_coef": settings.ent_coef,
        "policy_kwargs": {
            "net_arch": LAYERS,
            "features_extractor_class": sb3.ConditionFeatures,
            "features_extractor_kwargs": {"conditions": task.conditions},
        },
    }
    learner = PPO(
        env=sb3.as_vec_env(signal(envs)), seed=task.seed, device="cpu", **arguments | changes
    )
    shape = {"envs": count, "layers": LAYERS, "batch_size": learner.batch_size}
    task.track(learner, **shape, **settings._asdict())
    task.track(learner, changes={name: repr(value) for name, value in changes.items()})
    return learner.learn(task.steps)
