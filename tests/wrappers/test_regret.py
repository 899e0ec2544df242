import copy

import gymnasium as gym
import numpy as np
import pytest

import cbm_gym
from cbm_gym import InputError
from cbm_gym.wrappers import RecordRegret, vector
from plays import assert_mean, do_nothing, play, record, replace_worn, some_actions


@pytest.mark.parametrize("scenario", ["paper", "repair"])
def test_it_sums_each_decisions_value_above_the_best_over_all_episodes(scenario):
    env = RecordRegret(gym.make("CBM-v0", scenario=scenario))
    best = cbm_gym.solve(scenario)
    assert env.regret == 0
    total = time = 0
    for seed in range(2):
        observation = env.reset(seed=seed)[0]
        for action in some_actions(100, env.action_space.n):
            values = best.action_values(observation)
            observation, _, _, _, info = env.step(action)
            total = total + values[action] - values.min()
            time = time + info["duration"]
        assert (env.total_regret, env.time, env.regret) == pytest.approx(
            (total, time, total / time)
        )
    assert env.decisions == 200 and total > 0


def test_the_optimal_policy_has_none():
    envs = vector.RecordRegret(gym.make_vec("CBM-v0", 64))
    best = cbm_gym.solve("paper")
    record(envs, lambda observations: best.policy.predict(observations)[0], 300)
    assert envs.regret == pytest.approx(0, abs=1e-6) and envs.decisions == 64 * 300


@pytest.mark.parametrize("scenario", ["sharp", "noisy-sensor"])
def test_it_tends_to_the_cost_above_the_optimum(scenario):
    exact = cbm_gym.score(cbm_gym.ThresholdPolicy(scenario, 0), scenario).regret
    regrets = []
    for run in range(12):
        envs = vector.RecordRegret(gym.make_vec("CBM-v0", 128, scenario=scenario))
        record(envs, replace_worn, 400, seed=128 * run)
        regrets.append(envs.regret)
    assert_mean(regrets, exact, precision=0.06 * exact)


def test_the_learner_sees_nothing_new():
    plain = gym.make("CBM-v0")
    env = RecordRegret(gym.make("CBM-v0"))
    np.testing.assert_equal(env.reset(seed=0), plain.reset(seed=0))
    assert play(env, some_actions(50)) == play(plain, some_actions(50))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_vector_records_the_sum_of_its_sub_environments_and_no_filler_step(mode):
    envs = vector.RecordRegret(gym.make_vec("CBM-v0", 3, max_episode_steps=5, autoreset_mode=mode))
    env = RecordRegret(gym.make("CBM-v0", max_episode_steps=5))
    actions = some_actions((40, 3))
    envs.reset(seed=0)
    for row in actions:
        if envs.step(row)[3].any() and mode == "NextStep":
            envs.step([1, 1, 1])
    for i in range(3):
        env.reset(seed=i)
        play(env, actions[:, i])
    assert envs.decisions == env.decisions == 120
    assert (envs.total_regret, envs.time) == pytest.approx((env.total_regret, env.time))


def test_a_copy_keeps_its_own_record_and_a_refused_action_leaves_none():
    env = RecordRegret(gym.make("CBM-v0"))
    env.reset(seed=0)
    play(env, some_actions(30))
    twin = copy.deepcopy(env)
    with pytest.raises(InputError):
        env.step(5)
    for each in (env, twin):
        play(each, some_actions(30))
    assert (twin.total_regret, twin.decisions) == (env.total_regret, 60)


def test_it_refuses_what_it_cannot_value():
    for env, message in (
        (gym.make("CBMUnknown-v0"), "needs the optimum"),
        (gym.make("CBMUnknown-v0", periods=3, prior=lambda rng: {}), "needs the optimum"),
        (gym.make("CBMSystem-v0", scenario="factory"), "needs the optimum"),
        (gym.make("CartPole-v1"), "needs a cbm-gym environment"),
    ):
        with pytest.raises(InputError, match=message):
            RecordRegret(env)
    with pytest.raises(InputError, match="native vector"):
        vector.RecordRegret(gym.make_vec("CBM-v0", 2, "sync"))


def test_with_a_horizon_it_is_the_cost_above_the_bayes_optimum():
    prior = cbm_gym.load("unknown-sharp", periods=2)
    envs = vector.RecordRegret(gym.make_vec("CBMUnknown-v0", 4000, scenario=prior))
    # About 20 episodes each, so that the unfinished last one matters little.
    costs = record(envs, do_nothing, 400)["cost"]
    excess = costs.sum() / envs.time - cbm_gym.solve(prior).cost
    assert envs.regret == pytest.approx(excess, rel=0.04)
