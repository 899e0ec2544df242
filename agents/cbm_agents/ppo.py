"""Stable-Baselines3's PPO, aimed at the cost per unit of time.

Most decisions are about a new component, where acting only wastes money. Plain PPO learns that
first, carries it over to the rare worn component, and can stop trying replacements there for good.
Two things prevent it: each condition has inputs of its own, and a barrier keeps every action alive.
"""

from collections.abc import Callable
from typing import Any

import torch
from gymnasium.vector import VectorEnv
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.utils import LinearSchedule

from cbm_gym import Task, sb3
from cbm_gym.wrappers import vector

ENVS = 512
LAYERS = [32, 32]
LEARNING_RATE = 0.007
SETTINGS: dict[str, Any] = {
    "n_steps": 32,
    "n_epochs": 3,
    "gamma": 0.999,
    "gae_lambda": 0.5,
    "ent_coef": 0.005,
}
BATCHES = 4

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


def fleet_size(task: Task, most: int) -> int:
    """Fewer environments for a small budget, so that it still has many updates."""
    return max(1, min(most, task.steps // 2000))


def agent(
    task: Task, view: Wrapper | None = None, signal: Wrapper = vector.CentredReward, **changes: Any
) -> PPO:
    """For variants: `view` wraps the observations, `signal` wraps the rewards, and `changes`
    replace arguments of PPO.
    """
    torch.set_num_threads(1)  # More threads only slow so small a network.
    count = fleet_size(task, ENVS)
    envs: Any = view(task.make_envs(count)) if view else task.make_envs(count)
    arguments: dict[str, Any] = SETTINGS | {
        "policy": BarrierPolicy,
        "learning_rate": LinearSchedule(LEARNING_RATE, 0, 1),
        "batch_size": count * SETTINGS["n_steps"] // BATCHES,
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
    task.track(learner, learning_rate=LEARNING_RATE, **shape, **SETTINGS)
    task.track(learner, changes={name: repr(value) for name, value in changes.items()})
    return learner.learn(task.steps)
