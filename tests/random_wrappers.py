"""Wrappers as users write them, each with what is true of it."""

from collections.abc import Callable
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium import wrappers as stock

from cbm_gym import wrappers


class Shield(gym.Wrapper):
    """Blocks every action when the last entry that it passed on is in a range."""

    def reset(self, **arguments):
        self.last, info = self.env.reset(**arguments)
        return self.last, info

    def step(self, action):
        blocked = 0.1 < np.ravel(self.last)[-1] < 0.6
        self.last, *rest = self.env.step(action * 0 if blocked else action)
        return self.last, *rest


class IdleCounter(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = spaces.Box(-99, 99, (spaces.flatdim(env.observation_space) + 1,))

    def reset(self, **arguments):
        seen, info = self.env.reset(**arguments)
        self.idle = 0
        return np.append(seen, 0).astype(np.float32), info

    def step(self, action):
        self.idle = 0 if np.any(action) else min(self.idle + 1, 3)
        seen, *rest = self.env.step(action)
        return np.append(seen, self.idle).astype(np.float32), *rest


class Fee(gym.Wrapper):
    def __init__(self, env, in_info):
        super().__init__(env)
        self.in_info = in_info

    def step(self, action):
        seen, reward, terminated, truncated, info = self.env.step(action)
        fee = 400 + 900 * np.any(action)
        info = info | {"cost": info["cost"] + fee * self.in_info}
        return seen, reward - fee, terminated, truncated, info


class Twice(gym.Wrapper):
    def step(self, action):
        seen, reward, terminated, truncated, info = self.env.step(action)
        if terminated or truncated:
            return seen, reward, terminated, truncated, info
        seen, more, terminated, truncated, last = self.env.step(action * 0)
        sums = {key: info[key] + last[key] for key in ("cost", "duration")}
        return seen, reward + more, terminated, truncated, last | sums


def normalised(env):
    env = stock.NormalizeObservation(env)
    env.action_space.seed(0)
    env.reset(seed=1)
    for _ in range(30):
        if any(env.step(env.action_space.sample())[2:4]):
            env.reset()
    env.update_running_mean = False
    return env


def flipped(env):
    highest = getattr(env.action_space, "n", 2) - 1
    return stock.TransformAction(env, lambda action: highest - action, env.action_space)


def respaced(kind):
    """The same choices in another action space."""

    def wrap(env):
        single = isinstance(env.action_space, spaces.Discrete)
        size = 1 if single else len(env.action_space.nvec)
        powers = 2 ** np.arange(size)
        space, bits = {
            "numbered": (spaces.Discrete(2**size), lambda action: action // powers % 2),
            "binary": (spaces.MultiBinary(size), np.asarray),
            "box": (spaces.Box(-1, 1, (size,)), lambda action: action > 0),
            "tuple": (spaces.Tuple([spaces.Discrete(2)] * size), np.array),
        }[kind]
        shape = env.action_space.shape
        return stock.TransformAction(env, lambda a: bits(a).astype(int).reshape(shape)[()], space)

    return wrap


def in_dictionary(env):
    space = spaces.Dict({"all": env.observation_space})
    return stock.TransformObservation(env, lambda seen: {"all": seen}, space)


class Kind(NamedTuple):
    """`inexact` rules out an exact score, and a saved model keeps no trace of what is `unseen`."""

    wrap: Callable
    inexact: bool = False
    unseen: bool = False


# Those that need the plain observation or reward, of which a stack has at most one.
INNERMOST = {
    "conditions": Kind(wrappers.ConditionObservation),
    "centred": Kind(wrappers.CentredReward),
    "fee in info": Kind(lambda env: Fee(env, True), inexact=True, unseen=True),
    "fee in reward": Kind(lambda env: Fee(env, False), inexact=True, unseen=True),
}
ANYWHERE = {
    "flipped": Kind(flipped, unseen=True),
    "shield": Kind(Shield, unseen=True),
    "normalised": Kind(normalised),
    "tanh": Kind(lambda env: stock.TransformObservation(env, np.tanh, env.observation_space)),
    "statistics": Kind(stock.RecordEpisodeStatistics),
    "limit": Kind(lambda env: stock.TimeLimit(env, 700)),
    "idle": Kind(IdleCounter, inexact=True),
    "stacked": Kind(lambda env: stock.FrameStackObservation(env, 2), inexact=True),
    "sticky": Kind(lambda env: stock.StickyAction(env, 0.3), inexact=True, unseen=True),
    "delayed": Kind(lambda env: stock.DelayObservation(env, 1), inexact=True, unseen=True),
    "twice": Kind(Twice, inexact=True, unseen=True),
}
OUTERMOST = {kind: Kind(respaced(kind)) for kind in ("numbered", "binary", "box", "tuple")}
OUTERMOST["dictionary"] = Kind(in_dictionary)
KINDS = INNERMOST | ANYWHERE | OUTERMOST | {"posterior": Kind(wrappers.PosteriorObservation)}


def random_stack(rng):
    """Names, innermost first."""
    names = []
    for group, counts in ((INNERMOST, [0, 0, 1]), (ANYWHERE, [0, 0, 1, 1, 2]), (OUTERMOST, [0, 1])):
        # Most stacks should have an exact score to compare.
        weights = np.array([1 if kind.inexact else 3 for kind in group.values()])
        chosen = rng.choice(list(group), rng.choice(counts), False, weights / weights.sum())
        names += chosen.tolist()
    return names
