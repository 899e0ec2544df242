import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import cbm_gym
from cbm_gym import InputError
from cbm_gym.wrappers import CentredReward, vector
from plays import IDS, play, record, replace_worn, some_actions
from random_models import in_other_units


@pytest.mark.parametrize("env_id", IDS)
def test_the_reward_is_the_cost_less_the_rate_so_far_and_nothing_else_changes(env_id):
    plain = gym.make(env_id)
    env = CentredReward(gym.make(env_id), scale=100, memory=1e99)
    for each in (plain, env):
        each.reset(seed=0)
    actions = some_actions(200)
    expected = play(plain, actions)
    steps = play(env, actions)
    costs, durations = np.array([(step[4]["cost"], step[4]["duration"]) for step in expected]).T
    centred = -(costs - costs.cumsum() / durations.cumsum() * durations) / 100
    assert [step[1] for step in steps] == pytest.approx(centred)
    assert {type(step[1]) for step in steps} == {float}
    assert [(step[0], *step[2:]) for step in steps] == [(step[0], *step[2:]) for step in expected]


def test_the_rate_follows_the_present_policy_and_the_scale_is_the_cost_of_a_failure():
    envs = vector.CentredReward(gym.make_vec("CBM-v0", 1000, scenario="sharp"), memory=200_000)
    record(envs, lambda _: np.ones(1000, int), 20)
    assert envs.cost_rate > 30_000
    rewards = record(envs, replace_worn, 1500)["reward"]
    assert envs.cost_rate == pytest.approx(2112.7395, rel=0.03)
    assert abs(rewards[-200:].mean()) < 0.03 * 2112.7395 / 9 / 15000
    assert envs.scale == 15000


def test_the_scale_is_the_most_expensive_action_if_that_is_more():
    env = CentredReward(gym.make("CBM-v0", cost_failure=50))
    env.reset(seed=0)
    play(env, some_actions(300))
    assert env.scale == 10000


def test_the_reward_does_not_depend_on_the_units():
    def rewards(model):
        envs = vector.CentredReward(gym.make_vec("CBM-v0", 8, scenario=model))
        return record(envs, replace_worn, 100)["reward"]

    model = cbm_gym.load("sharp")
    assert rewards(in_other_units(model, 24, 100)) == pytest.approx(rewards(model))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("native", [True, False])
def test_a_vector_of_one_gives_the_single_rewards_across_episodes(mode, native):
    env = CentredReward(gym.make("CBM-v0", max_episode_steps=5), memory=1e99)
    how = {"autoreset_mode": mode}
    how = how if native else {"vectorization_mode": "sync", "vector_kwargs": how}
    envs = vector.CentredReward(gym.make_vec("CBM-v0", max_episode_steps=5, **how), memory=1e99)
    env.reset(seed=0)
    envs.reset(seed=0)
    for action in some_actions(60):
        _, reward, _, truncated, _ = play(env, [action])[0]
        assert envs.step([action])[1] == pytest.approx([reward])
        if truncated and mode == "NextStep":
            assert envs.step([1])[1] == [0]


def test_the_wrapper_is_in_the_spec_and_survives_a_copy():
    env = CentredReward(gym.make("CBM-v0"), scale=7, memory=50)
    remade = gym.make(EnvSpec.from_json(env.spec.to_json()))
    for each in (env, remade):
        each.reset(seed=0)
    actions = some_actions(40)
    assert play(remade, actions) == play(env, actions)
    assert play(copy.deepcopy(env), actions) == play(env, actions)


@pytest.mark.parametrize("name", ["scale", "memory"])
def test_a_bad_argument_is_named(name):
    with pytest.raises(InputError, match=name):
        CentredReward(gym.make("CBM-v0"), **{name: 0})
