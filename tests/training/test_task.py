import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import cbm_gym
from cbm_gym.model.prior import Prior
from cbm_gym.training.step_counter import BudgetSpent
from cbm_gym.training.task import Task

SHARP = cbm_gym.load("sharp")


def task_of(problem=SHARP, steps=10_000, seed=0):
    return Task(problem, steps, seed, lambda decisions: None)


def durations(envs):
    envs.reset()
    return envs.step(np.zeros(envs.num_envs, int))[4]["duration"].tolist()


def test_a_task_shows_the_sizes_and_not_the_model():
    task = task_of(cbm_gym.load("repair"), steps=7, seed=5)
    public = {name: getattr(task, name) for name in dir(task) if not name.startswith("_")}
    figures = {name: value for name, value in public.items() if not callable(value)}
    of_systems = {"parts": None, "part_names": None}
    env = task.make_env()
    spaces = {"observation_space": env.observation_space, "action_space": env.action_space}
    others = {"data": None, "policies": None, **spaces, **of_systems}
    assert figures == {"steps": 7, "seed": 5, "conditions": 4, "actions": 3, **others}


def test_all_environments_draw_on_one_budget():
    task = task_of(steps=9)
    envs = task.make_envs(4)
    env = task.make_env()
    envs.step([0] * 4)
    envs.step([0] * 4)
    with pytest.raises(BudgetSpent):
        envs.step([0] * 4)
    env.step(0)
    with pytest.raises(BudgetSpent):
        env.step(0)


def test_the_seed_fixes_the_play_and_no_two_members_share_it():
    task = task_of()
    first = durations(task.make_envs(8))
    second = durations(task.make_envs(8))
    assert first == durations(task_of().make_envs(8))
    assert len({*first, *second, *durations(task_of(seed=1).make_envs(8))}) == 24


def test_info_holds_no_regret():
    assert set(task_of().make_env().step(1)[4]) == {"cost", "duration", "failures", "time"}


@pytest.mark.parametrize(("problem", "ends"), [(SHARP, []), (Prior(SHARP), [1000])])
def test_only_unknown_rates_come_in_episodes(problem, ends):
    task = task_of(problem)
    envs = task.make_envs(2)
    env = task.make_env()
    assert [k for k in range(1, 1002) if envs.step([0, 0])[3].all()] == ends
    assert [k for k in range(1, 1001) if env.step(0)[3]] == ends


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_and_the_unwrapped_environment_draw_on_it_too(duplicate):
    task = task_of(steps=6)
    duplicate(task.make_envs(4)).step([0] * 4)
    env = task.make_env()
    duplicate(env.unwrapped).step(0)
    env.unwrapped.step(0)
    with pytest.raises(BudgetSpent):
        duplicate(env).step(0)


def test_another_process_cannot_play_outside_the_budget(monkeypatch):
    env = task_of().make_env()
    monkeypatch.setattr("os.getpid", lambda: -1)
    with pytest.raises(cbm_gym.InputError, match="another process"):
        env.step(0)


def test_neither_the_spec_nor_our_own_functions_give_the_model_away():
    task = task_of()
    for env in (task.make_env(), task.make_envs(2)):
        assert env.spec.kwargs == env.unwrapped.spec.kwargs == {}
        with pytest.raises(gym.error.Error, match="entry_point"):
            gym.make(env.spec)
        for asking in (cbm_gym.load, cbm_gym.solve, cbm_gym.wrappers.vector.SimpleRuleReward):
            with pytest.raises(cbm_gym.InputError, match="may not see its model"):
                asking(env if asking in (cbm_gym.load, cbm_gym.solve) else task.make_envs(1))
