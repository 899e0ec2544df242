import sys

import pytest

MINE = """
import signal

import numpy as np

from cbm_gym.problems.component.policy import ThresholdPolicy


def rule(observation):
    print("chatter")
    return int(observation[0] == 1)


def forgets_to_return(o):
    if o[0] == 1:
        return 1


def wants_info(observation, info):
    return 0


def repairs(observation):
    return 2


def misnamed_learner(t):
    return rule


def overspends(task):
    task.make_envs(task.steps + 1).step(np.zeros(task.steps + 1, int))


class IgnoresInfo:
    def reset(self):
        pass

    def act(self, observation):
        return 0


class Memory:
    def reset(self):
        pass

    def act(self, observation, info):
        return int(observation[0] == 1)


class NeedsArguments(Memory):
    def __init__(self, level):
        pass


def learner(task):
    print("chatter")
    task.track(ThresholdPolicy("sharp", 0.5), schedule=len, rate=np.float32(0.5), cap=np.inf)
    envs = task.make_envs(10)
    envs.reset()
    while True:
        envs.step(np.zeros(10, int))


def interrupted(task):
    task.track(ThresholdPolicy("sharp", 0.5))
    task.make_envs(10).step(np.zeros(10, int))
    signal.raise_signal(signal.SIGINT)


def interrupted_at_once(task):
    signal.raise_signal(signal.SIGINT)


def learns_a_memory(task):
    task.make_env().step(0)
    return Memory()
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """A user's module, mine.py, in the working folder."""
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    sys.modules.pop("mine", None)


@pytest.fixture
def without_train_extra(monkeypatch):
    ours = ("cbm_gym.sb3", "cbm_agents.ppo", "cbm_agents.dqn")
    for name in [name for name in sys.modules if name.startswith(ours)]:
        monkeypatch.delitem(sys.modules, name)
    for name in ("torch", "stable_baselines3", "sb3_contrib"):
        monkeypatch.setitem(sys.modules, name, None)
