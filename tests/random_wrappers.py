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


class Masked(gym.Wrapper):
    """Allows no action but doing nothing while the last entry that it passed on is in a range."""

    def reset(self, **arguments):
        self.last, info = self.env.reset(**arguments)
        return self.last, info

    def step(self, action):
        self.last, *rest = self.env.step(action)
        return self.last, *rest

    def action_masks(self):
        return (np.arange(self.action_space.n) == 0) | (not 0.2 < np.ravel(self.last)[-1] < 0.5)


class CarryingOn(gym.Wrapper):
    """Only a seed renews the components, as in scoring."""

    def reset(self, *, seed=None, options=None):
        if seed is not None or not hasattr(self, "last"):
            self.last = self.env.reset(seed=seed)
        return self.last

    def step(self, action):
        seen, reward, terminated, truncated, info = self.env.step(action)
        self.last = seen, info
        return seen, reward, terminated, truncated, info


def normalised(env):
    env = stock.NormalizeObservation(env)
    env.action_space.seed(0)
    env.reset(seed=1)
    for _ in range(120):
        if any(env.step(env.action_space.sample())[2:4]):
            env.reset(seed=2)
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


def flipped_vector(envs):
    highest = getattr(envs.single_action_space, "n", 2) - 1
    return stock.vector.TransformAction(envs, lambda actions: highest - actions)


class Kind(NamedTuple):
    """`inexact` rules out an exact score. A saved model keeps no trace of what is `unseen`, and
    cannot rebuild what is `foreign`. One that `acts` may change the actions.
    """

    wrap: Callable
    inexact: bool = False
    unseen: bool = False
    foreign: bool = True
    of_vectors: bool = False
    acts: bool = False


# Those that need the plain observation or reward, of which a stack has at most one.
INNERMOST = {
    "conditions": Kind(wrappers.ConditionObservation, foreign=False),
    "centred": Kind(wrappers.CentredReward, foreign=False),
    "fee in info": Kind(lambda env: Fee(env, True), inexact=True, unseen=True),
    "fee in reward": Kind(lambda env: Fee(env, False), inexact=True, unseen=True),
}
ANYWHERE = {
    "flipped": Kind(flipped, unseen=True, acts=True),
    "shield": Kind(Shield, unseen=True, acts=True),
    "normalised": Kind(normalised),
    "tanh": Kind(lambda env: stock.TransformObservation(env, np.tanh, env.observation_space)),
    "scaled": Kind(
        lambda env: stock.TransformReward(env, lambda reward: reward / 7), foreign=False
    ),
    "statistics": Kind(stock.RecordEpisodeStatistics, foreign=False),
    "idle": Kind(IdleCounter, inexact=True),
    "stacked": Kind(lambda env: stock.FrameStackObservation(env, 2), inexact=True),
    "sticky": Kind(lambda env: stock.StickyAction(env, 0.3), inexact=True, unseen=True),
    "delayed": Kind(lambda env: stock.DelayObservation(env, 1), inexact=True, unseen=True),
    "twice": Kind(Twice, inexact=True, unseen=True),
}
OUTERMOST = {
    kind: Kind(respaced(kind), acts=True) for kind in ("numbered", "binary", "box", "tuple")
}
OUTERMOST |= {
    "dictionary": Kind(in_dictionary),
    "masked": Kind(Masked, unseen=True),
    "flipped vector": Kind(flipped_vector, of_vectors=True, acts=True),
    "tanh vector": Kind(
        lambda envs: stock.vector.TransformObservation(envs, np.tanh), of_vectors=True
    ),
}
KINDS = INNERMOST | ANYWHERE | OUTERMOST
KINDS |= {
    "posterior": Kind(wrappers.PosteriorObservation, foreign=False),
    "belief": Kind(wrappers.BeliefObservation, inexact=True),
    "limit": Kind(lambda env: stock.TimeLimit(env, 150), unseen=True),
}


def random_stack(rng, problem, ready):
    """Names, innermost first."""
    innermost = [0] if ready else [0, 0, 1]
    names = []
    for group, counts in ((INNERMOST, innermost), (ANYWHERE, [0, 0, 1, 1, 2]), (OUTERMOST, [0, 1])):
        # Most stacks should have an exact score to compare.
        weights = np.array([1 if kind.inexact else 12 for kind in group.values()])
        chosen = rng.choice(list(group), rng.choice(counts), False, weights / weights.sum())
        names += chosen.tolist()
    left_out = {"scaled"} if "fee in reward" in names else set()
    if problem == "unknown":
        # The naive loop counts the agent's decisions, and plays no vector of episodes.
        left_out |= {"twice", "flipped vector", "tanh vector"}
    elif problem in ("system", "downtime"):
        left_out.add("masked")
    encoder = {"unknown": "posterior", "sensor": rng.choice(["belief", "conditions"])}
    names = [encoder.get(problem, name) if name == "conditions" else name for name in names]
    names = [name for name in names if name not in left_out]
    is_single = not any(KINDS[name].of_vectors for name in names)
    if (
        is_single
        and not {problem, *names} & {"unknown", "belief", "masked"}
        and rng.random() < 0.15
    ):
        return [*names, "limit"]
    return names
