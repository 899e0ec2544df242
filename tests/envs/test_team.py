import pickle

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.test.state_test import test_parallel_env as check_state

import cbm_gym
from cbm_gym import InputError
from plays import MIXED, actions_in

pytestmark = pytest.mark.filterwarnings("error")
READY = "CBM/six-parts-v0"
either_reward = pytest.mark.parametrize("env_id", [None, READY])


def durations(team):
    return [
        team.step(dict.fromkeys(team.agents, 0))[4][team.agents[0]]["duration"] for _ in range(5)
    ]


def copies(team):
    return [pickle.loads(pickle.dumps(team)) for _ in range(2)]


@either_reward
@pytest.mark.parametrize("scenario", [MIXED, "pump-station"], ids=["mixed", "downtime"])
def test_the_team_passes_pettingzoos_tests(scenario, env_id):
    def team():
        return cbm_gym.parallel_env(scenario, env_id=env_id, max_episode_steps=40)

    parallel_api_test(team(), num_cycles=50)
    parallel_seed_test(team, num_cycles=50)
    check_state(team())


@either_reward
def test_the_team_plays_the_system_and_shares_the_ids_reward(env_id):
    team = cbm_gym.parallel_env(MIXED, env_id=env_id)
    plain, rewarded = (gym.make(i or "CBMSystem-v0", scenario=MIXED) for i in (None, env_id))
    for env in (team, plain, rewarded):
        env.reset(seed=0)
    for action in actions_in(plain.action_space, 30):
        seen, rewards, *_ = team.step(dict(reversed([*zip(team.agents, action, strict=True)])))
        observation = plain.step(action)[0]
        reward = rewarded.step(action)[1]
        assert rewards == dict.fromkeys(["1_0", "1_1", "1_2", "2_0", "3_0", "3_1"], reward)
        assert seen["2_0"].tolist() == [observation[3], *observation]
    with pytest.raises(InputError, match="must map each of"):
        team.step({"1_0": 1})


def test_an_agent_sees_its_component_stay_down():
    team = cbm_gym.parallel_env("pump-station")
    own = set()
    team.reset(seed=0)
    for _ in range(100):
        seen = team.step(dict.fromkeys(team.agents, 0))[0]["main_0"]
        assert seen in team.observation_space("main_0")
        own.add(seen[0])
    assert 0 in own


def test_an_id_stands_for_its_scenario_and_its_reward():
    team = cbm_gym.parallel_env("cbm_gym:CBM/wind-farm-v0")
    team.reset(seed=0)
    assert team.model == cbm_gym.load("wind-farm")
    _, rewards, *_, infos = team.step(dict.fromkeys(team.agents, 1))
    assert infos["turbine_0"]["cost"] == 20 * 600 + 15 * 3000
    assert -7 < rewards["turbine_0"] < -5
    assert cbm_gym.parallel_env().model == cbm_gym.load("six-parts")


@pytest.mark.parametrize(
    "arguments", [{"scenario": "CBM/sharp-v0"}, {"env_id": "CBM-v0"}, {"env_id": "wind-farm"}]
)
def test_an_id_that_is_no_systems_is_refused(arguments):
    with pytest.raises(InputError, match="needs the id of a system"):
        cbm_gym.parallel_env(**arguments)


@either_reward
def test_copies_play_differently_or_warn(env_id):
    team = cbm_gym.parallel_env(env_id=env_id)
    first, second = copies(team)
    first.reset()
    second.reset()
    assert durations(first) != durations(second)

    team.reset(seed=0)
    first, second = copies(team)
    for copy in (first, second):
        with pytest.warns(UserWarning, match="will play alike"):
            copy.reset()
    assert durations(first) == durations(second)

    first, second = copies(team)
    for seed, copy in enumerate((first, second)):
        copy.reset(seed=seed)
        copy.reset()
    assert durations(first) != durations(second)


def test_a_team_with_the_ready_reward_is_scored_in_money():
    team = cbm_gym.from_team(lambda seen: int(seen[0] == 1))
    env = cbm_gym.parallel_env("CBM/wind-farm-v0")
    result = cbm_gym.simulate(team, env, decisions=5000)
    np.testing.assert_allclose(result.cost, 30398.98, rtol=0.1)
