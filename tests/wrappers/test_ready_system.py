"""A system's ready id gives a shaped reward, whose long-run sum must still measure the cost."""

import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cbm_gym
from cbm_gym import InputError
from cbm_gym.model.scenarios import built_in
from cbm_gym.problems.system import reward as system_reward
from cbm_gym.problems.system.reward import REFERENCE_RATES, Advantage
from cbm_gym.wrappers.ready_system import AdvantageReward
from plays import MIXED, actions_in, play

ID = "CBM/six-parts-v0"
PUMPS = dataclasses.asdict(cbm_gym.load("pump-station"))
SUDDEN = {"name": "sudden", "wear_rates": [0.5]}
SYSTEMS = {
    "mixed": MIXED,
    "no-schedule": MIXED | {"period": "inf"},
    "no-outside": MIXED | {"unscheduled_rate": 0},
    "only-failures": MIXED | {"period": "inf", "unscheduled_rate": 0},
    "downtime": PUMPS,
    "some-downtime": PUMPS | {"parts": [PUMPS["parts"][1], MIXED["parts"][1]]},
    "one-rate": PUMPS | {"parts": [PUMPS["parts"][0] | SUDDEN, MIXED["parts"][1]]},
    "one-rate-no-downtime": MIXED | {"parts": [MIXED["parts"][0] | SUDDEN, MIXED["parts"][1]]},
    "large-one-rate": PUMPS
    | {"parts": [PUMPS["parts"][0] | SUDDEN | {"count": 14, "needed": 12, "cost_failure": 0}]},
}


@pytest.mark.parametrize("limits", [(2, 1), (1, 0)])
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_rewards_sum_to_the_saving_over_the_baseline(name, limits):
    system = cbm_gym.load(SYSTEMS[name])
    rule = cbm_gym.simple_rule(system, *limits)
    envs = gym.make_vec(ID, 400, scenario=system, max_episode_steps=-1).env
    observations, _ = envs.reset(seed=0)
    rewards, times = np.zeros((2, 400))
    for step in range(600):
        observations, reward, *_, info = envs.step(rule.predict(observations)[0])
        if step >= 100:
            rewards = rewards + reward
            times = times + info["duration"]
    exact = cbm_gym.score(rule, system).cost
    errors = envs.scale * rewards - (envs.cost_rate - exact) * times
    standard_error = errors.std() / np.sqrt(len(errors))
    assert abs(errors.mean()) < 4 * standard_error < 0.02 * exact * times.mean()


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_gives_the_single_environments_rewards_across_episodes(mode):
    arguments = {"id": "CBM/pump-station-v0", "num_envs": 3, "max_episode_steps": 7}
    native = gym.make_vec(**arguments, autoreset_mode=mode)
    singles = gym.make_vec(
        **arguments, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}
    )
    for envs in (native, singles):
        envs.reset(seed=[4, 5, 6])
    for actions in actions_in(native.action_space, 100):
        np.testing.assert_allclose(native.step(actions)[1], singles.step(actions)[1], atol=1e-12)


@pytest.mark.parametrize("name", SYSTEMS)
def test_counting_by_condition_gives_the_same_rewards(name, monkeypatch):
    rewards = []
    for large in (1, np.inf):
        monkeypatch.setattr(system_reward, "_LARGE_PART", large)
        envs = gym.make_vec(ID, 20, scenario=SYSTEMS[name])
        envs.reset(seed=0)
        rng = np.random.default_rng(0)
        rewards.append([envs.step(rng.random(envs.action_space.shape) < 0.1)[1] for _ in range(50)])
    np.testing.assert_allclose(*rewards, rtol=0, atol=1e-12)


def test_a_part_with_one_wear_rate_has_an_input_for_each_condition_that_it_shows():
    parts = [PUMPS["parts"][0] | SUDDEN, MIXED["parts"][1] | {"count": 1, "wear_rates": [1]}]
    env = gym.make(ID, scenario=PUMPS | {"parts": parts}, max_episode_steps=-1)
    assert env.observation([0, 1, 1, 1, 1, 0.75]).tolist() == [1, 0, 0, 1, 0, 1, 1, 1, 1]


def test_the_reward_keeps_its_own_copy_of_the_last_observation():
    envs = [AdvantageReward(gym.make("CBMSystem-v0").unwrapped) for _ in range(2)]
    envs[0].reset(seed=0)
    observation, _ = envs[1].reset(seed=0)
    for action in actions_in(envs[0].action_space, 30):
        observation[:] = 1
        observation, reward, *_ = envs[1].step(action)
        assert reward == envs[0].step(action)[1]


def test_a_pickle_restored_over_shared_memory_does_not_write_to_it():
    env = gym.make(ID)
    env.reset(seed=0)
    buffers = []
    data = pickle.dumps(env, protocol=5, buffer_callback=buffers.append)
    shared = [bytes(buffer.raw()) for buffer in buffers]
    before = [buffer.hex() for buffer in shared]
    actions = actions_in(env.action_space, 30)
    assert play(pickle.loads(data, buffers=shared), actions) == play(env, actions)
    assert [buffer.hex() for buffer in shared] == before


@settings(max_examples=10)
@given(money=st.floats(1e-4, 1e4), time=st.floats(1e-4, 1e4))
def test_the_reward_does_not_depend_on_the_units(money, time):
    def converted(fields):
        factors = dict.fromkeys(("wear_rates", "unscheduled_rate"), 1 / time)
        factors |= {k: money for k in fields if k.startswith(("cost", "setup", "overtime"))}
        factors |= {"period": time, "cost_downtime": money / time}
        return fields | {
            k: np.multiply(fields[k], factors[k]).tolist() for k in factors.keys() & fields
        }

    other = converted(PUMPS) | {"parts": [converted(part) for part in PUMPS["parts"]]}
    envs = gym.make_vec("CBMSystem-v0", 50, scenario=PUMPS)
    envs.reset(seed=0)
    for actions in actions_in(envs.action_space, 10):
        before = envs.step(actions)[0]
    following, *_, info = envs.step(actions)
    rewards = [
        Advantage(cbm_gym.load(fields))(
            before, actions, following, unit * info["duration"], info["failures"]
        )
        for fields, unit in ((PUMPS, 1), (other, time))
    ]
    np.testing.assert_allclose(*rewards, atol=1e-6)


def test_every_built_in_system_has_a_baseline():
    assert REFERENCE_RATES.keys() == built_in("systems").keys()


@pytest.mark.parametrize("name", [name for name in REFERENCE_RATES if name != "factory"])
def test_the_baseline_is_the_best_simple_rules_cost(name):
    assert REFERENCE_RATES[name] == round(cbm_gym.solve(name).simple_cost, -1)


def test_the_baseline_of_the_factory_is_its_simple_rules_cost():
    rule = cbm_gym.simple_rule("factory", scheduled=2, unscheduled=1)
    envs = gym.make_vec("CBM/factory-v0", 500).env
    observations = envs.reset(seed=0)[0]
    rewards = []
    for _ in range(200):
        observations, reward, *_ = envs.step(rule.predict(observations)[0])
        rewards.append(reward)
    assert abs(np.mean(rewards[50:])) < 0.005  # About 0.5% of the cost.


def test_another_system_has_its_own_baseline():
    env = gym.make(ID, scenario=MIXED)
    assert env.get_wrapper_attr("cost_rate") == cbm_gym.solve(MIXED).simple_cost


def test_a_wrapper_whose_effect_would_be_dropped_is_refused():
    with pytest.raises(InputError, match="wrap that instead"):
        AdvantageReward(gym.wrappers.TransformReward(gym.make("CBMSystem-v0"), lambda r: r - 1))


@pytest.mark.parametrize("name", ["wind-farm", "pump-station"])
def test_the_return_that_evalcallback_uses_ranks_the_policies(name):
    best = cbm_gym.solve(name)
    rules = [cbm_gym.simple_rule(name, **best.simple_limits), cbm_gym.simple_rule(name, 1, 0)]
    returns = []
    for policy in (best.policy, *rules, cbm_gym.simple_rule(name, 0, 0)):
        envs = gym.make_vec(f"CBM/{name}-v0", 5).env
        observations = envs.reset(seed=0)[0]
        total = 0
        for _ in range(1000):
            observations, rewards, *_ = envs.step(policy.predict(observations)[0])
            total += rewards.mean()
        returns.append(total)
    assert returns == sorted(returns, reverse=True) and returns[0] > 0 > returns[2]


@pytest.mark.parametrize("name", ["six-parts", "pump-station", "remote-farm"])
def test_a_good_policys_return_has_less_noise_than_its_cost(name):
    envs = gym.make_vec(f"CBM/{name}-v0", 400).env
    best = cbm_gym.solve(name)
    observations = envs.reset(seed=0)[0]
    shaped = 0
    unshaped = 0
    for _ in range(100):
        observations, rewards, *_, info = envs.step(best.policy.predict(observations)[0])
        shaped += envs.scale * rewards
        unshaped += envs.cost_rate * info["duration"] - info["cost"]
    assert np.std(shaped) < 0.9 * np.std(unshaped)
