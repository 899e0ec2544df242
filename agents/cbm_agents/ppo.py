"""Stable-Baselines3's PPO, aimed at the cost per unit of time.

Most decisions are about a new component, where acting only wastes money. Plain PPO learns that
first, carries it over to the rare worn component, and can stop trying replacements there for good.
Two things prevent it: each condition has inputs of its own, and a barrier keeps every action alive.

On a system, a separate choice for each component seldom hits on the groups that share a set-up, so
the network plays through `ByPart`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.utils import LinearSchedule

from cbm_gym import Task, sb3
from cbm_gym.wrappers import vector


class Settings(NamedTuple):
    most_envs: int = 512
    # A small budget has fewer environments, each with this many steps, to still have many updates.
    steps_per_env: int = 2000
    learning_rate: float = 0.007
    batches: int = 4
    n_steps: int = 32
    n_epochs: int = 3
    gamma: float = 0.999
    gae_lambda: float = 0.5
    ent_coef: float = 0.005


LAYERS = [32, 32]
SMALLEST_BATCH = 8
# For a budget below each number of decisions.
SETTINGS = {
    3_000: Settings(steps_per_env=250, learning_rate=0.02, batches=1, n_steps=25, n_epochs=8),
    20_000: Settings(
        steps_per_env=500, learning_rate=0.02, batches=1, n_steps=25, n_epochs=8, gae_lambda=0.1
    ),
    math.inf: Settings(),
}
SYSTEM_SETTINGS = Settings(
    most_envs=2048,
    steps_per_env=1000,
    learning_rate=0.01,
    batches=8,
    n_steps=8,
    n_epochs=1,
    gae_lambda=0.2,
)
# How many caps on a system's replacements there are to choose from, evenly spaced in their log.
CAPS = 12

Wrapper = Callable[[VectorEnv], VectorEnv]


class Barrier:
    """Makes a policy's "entropy" the mean log probability of the actions.

    Entropy's pull fades as an action's probability nears zero. This one's does not.
    """

    action_dist: Any

    def evaluate_actions(self, *arguments: Any, **named: Any) -> Any:
        values, log_probabilities, _ = super().evaluate_actions(*arguments, **named)  # type: ignore[misc]
        heads = self.action_dist.distribution
        if not isinstance(heads, list):
            return values, log_probabilities, heads.logits.mean(-1)
        return values, log_probabilities, torch.stack([d.logits.mean(-1) for d in heads]).mean(0)


class BarrierPolicy(Barrier, ActorCriticPolicy):
    """Saved models name this class, so it stays here."""


class ByPart(VectorWrapper):
    """A system as the network meets it, which is no larger for many of a part than for one.

    It sees how many of each part are in each condition. It chooses whether to act, a cap on the
    replacements, and for each part the condition at or below which they are due, worst first.
    A failed component is always due.
    """

    def __init__(self, envs: VectorEnv, parts: tuple[int, ...]):
        super().__init__(envs)
        _, self.firsts, self.parts, sizes = np.unique(parts, True, True, True)
        self.places = np.arange(len(parts)) - self.firsts[self.parts]
        self.scales = np.sqrt(sizes)
        space = cast(spaces.Box, envs.single_observation_space)
        worst = space.low[self.firsts].astype(int)
        new = space.high[self.firsts].astype(int)
        self.conditions = np.arange(worst.min(), new.max())[:, None]
        self.worn = (worst <= self.conditions) & (self.conditions < new)
        self.caps = np.unique(np.geomspace(1, len(parts), CAPS).round().astype(int))
        self.single_action_space = spaces.MultiDiscrete([2, len(self.caps), *new])
        self.single_observation_space = spaces.Box(-np.inf, np.inf, (int(self.worn.sum()) + 2,))

    def counts(self, observations: np.ndarray) -> np.ndarray:
        """By system, worn condition and part."""
        found = observations[:, None, :-2] == self.conditions
        return np.add.reduceat(found, self.firsts, 2, int) * self.worn

    def inputs(self, observations: np.ndarray) -> np.ndarray:
        counts = (self.counts(observations) / self.scales)[:, self.worn]
        unscheduled, fraction = observations[:, -2:].T
        clock = 2 * unscheduled - 1, unscheduled * (4 * fraction - 2)
        return np.column_stack([counts, *clock]).astype(np.float32)

    def replaced(self, observations: np.ndarray, choices: np.ndarray) -> np.ndarray:
        due = self.counts(observations) * (self.conditions <= choices[:, None, 2:])
        ahead = due.reshape(len(due), -1).cumsum(1).reshape(due.shape) - due
        most = choices[:, 0] * self.caps[choices[:, 1]]
        numbers = np.clip(most[:, None, None] - ahead, 0, due).sum(1)
        return self.places < numbers[:, self.parts]

    def reset(self, **arguments: Any) -> tuple[np.ndarray, dict[str, Any]]:
        self.latest, info = self.env.reset(**arguments)
        return self.inputs(self.latest), info

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        outcome = self.env.step(self.replaced(self.latest, actions))
        self.latest = outcome[0]
        return self.inputs(self.latest), *outcome[1:]


class SystemPolicy:
    def __init__(self, envs: ByPart, learner: PPO):
        self.envs = envs
        self.learner = learner

    @property
    def conditions(self) -> np.ndarray:
        return cast(spaces.Box, self.envs.env.single_observation_space).high[:-2]

    def predict(self, observations: np.ndarray) -> np.ndarray:
        choices = self.learner.predict(self.envs.inputs(observations), deterministic=True)[0]
        return self.envs.replaced(observations, choices)


def agent(
    task: Task, view: Wrapper | None = None, signal: Wrapper = vector.CentredReward, **changes: Any
) -> PPO | SystemPolicy:
    """For variants: `view` wraps the observations of one component, `signal` wraps the rewards, and
    `changes` replace arguments of PPO.
    """
    torch.set_num_threads(1)  # More threads only slow so small a network.
    network: dict[str, Any] = {"net_arch": LAYERS}
    if task.parts and not view:
        settings = SYSTEM_SETTINGS
        view = partial(ByPart, parts=task.parts)
    else:
        for_budget = next(each for limit, each in SETTINGS.items() if task.steps < limit)
        settings = Settings() if view else for_budget
        network["features_extractor_class"] = sb3.ConditionFeatures
        network["features_extractor_kwargs"] = {"conditions": task.conditions}
    count = max(1, min(settings.most_envs, task.steps // settings.steps_per_env))
    envs = view(task.make_envs(count)) if view else task.make_envs(count)
    arguments: dict[str, Any] = {
        "policy": BarrierPolicy,
        "learning_rate": LinearSchedule(settings.learning_rate, 0, 1),
        "batch_size": max(count * settings.n_steps // settings.batches, SMALLEST_BATCH),
        "n_steps": settings.n_steps,
        "n_epochs": settings.n_epochs,
        "gamma": settings.gamma,
        "gae_lambda": settings.gae_lambda,
        "ent_coef": settings.ent_coef,
        "policy_kwargs": network,
    }
    learner = PPO(
        env=sb3.as_vec_env(signal(envs)), seed=task.seed, device="cpu", **arguments | changes
    )
    policy = SystemPolicy(envs, learner) if isinstance(envs, ByPart) else learner
    shape = {"envs": count, "layers": LAYERS, "batch_size": learner.batch_size}
    task.track(policy, **shape, **settings._asdict())
    task.track(policy, changes={name: repr(value) for name, value in changes.items()})
    learner.learn(task.steps)
    return policy
