"""Episodes of `CBMUnknown-v0` that terminate."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import cbm_gym
from cbm_gym import InputError, wrappers
from cbm_gym.training.task import env_arguments
from plays import play, some_actions

# A period that is no binary fraction, and wear that often leaves the component worn at the end.
SHORT = {"scenario": "sharp", "period": 0.3, "wear_rates": [1, 3], "periods": 7}


def episode(env, seed):
    env.reset(seed=seed)
    steps = [env.step(0)]
    while not (steps[-1][2] or steps[-1][3]):
        steps.append(env.step(0))
    return steps


def test_an_episode_is_the_endless_one_cut_at_the_horizon_with_a_charge_if_worn():
    env, endless = (gym.make("CBMUnknown-v0", **SHORT | {"periods": n}) for n in (7, None))
    charges = set()
    for seed in range(20):
        steps = episode(env, seed)
        endless.reset(seed=seed)
        *expected, (observation, reward, _, _, info) = play(endless, [0] * len(steps))
        assert [(step[0].tolist(), *step[1:]) for step in steps[:-1]] == expected
        assert sum(step[0][1] == 0 for step in steps) == 7 and info["time"] == 7 * 0.3
        charge = env.unwrapped.cost_scheduled * (observation[0] == 1)
        info["cost"] += charge
        assert steps[-1][0].tolist() == observation
        assert steps[-1][1:] == (reward - charge, True, False, info)
        charges.add(charge)
    assert len(charges) == 2


def test_a_step_past_the_horizon_costs_nothing_and_takes_no_time():
    env = gym.make("CBMUnknown-v0", **SHORT)
    last = episode(env, 0)[-1]
    info = {"cost": 0, "duration": 0, "failures": 0, "time": last[4]["time"]}
    for action in [1] + [0] * 30:
        observation, *rest = env.step(action)
        assert (observation.tolist(), *rest) == (last[0].tolist(), 0, True, False, info)
    assert (env.unwrapped._simulator.observe() == last[0]).all()


@pytest.mark.parametrize("limit", [-1, 24])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_native_vector_plays_as_gymnasiums_own(mode, limit):
    arguments = SHORT | {"max_episode_steps": limit}
    ours = gym.make_vec("CBMUnknown-v0", 5, autoreset_mode=mode, **arguments)
    theirs = gym.make_vec("CBMUnknown-v0", 5, "sync", {"autoreset_mode": mode}, **arguments)
    np.testing.assert_equal(ours.reset(seed=3), theirs.reset(seed=3))
    endings = np.zeros(2)
    for actions in some_actions((120, 5)):
        step = ours.step(actions)
        np.testing.assert_equal(listed(step), listed(theirs.step(actions)))
        endings += np.sum(step[2:4], 1)
        if mode is AutoresetMode.DISABLED and (ended := step[2] | step[3]).any():
            with pytest.raises(gym.error.ResetNeeded):
                ours.step(actions)
            starts = [envs.reset(options={"reset_mask": ended})[0] for envs in (ours, theirs)]
            np.testing.assert_equal(*starts)
    assert endings[0] > 5 and bool(endings[1]) == (limit > 0)


def listed(step):
    return *step[:4], step[4] | {"final_obs": list(step[4].get("final_obs", ()))}


@pytest.mark.parametrize("mode", [None, "vector_entry_point", "sync"])
@pytest.mark.parametrize(
    ("arguments", "cut"),
    [({"periods": 160}, False), ({"periods": 160, "max_episode_steps": 1000}, True), ({}, True)],
)
def test_only_a_limit_that_was_given_cuts_an_episode_with_a_horizon(mode, arguments, cut):
    arguments = {"scenario": "sharp", **arguments}
    if mode:
        make = gym.make_vec
        action = [0]
        made = gym.make_vec("CBMUnknown-v0", 1, mode, **arguments)
    else:
        make = gym.make
        action = 0
        made = gym.make("CBMUnknown-v0", **arguments)
    for env in (made, make(EnvSpec.from_json(made.spec.to_json()))):
        env.reset(seed=0)
        steps = 0
        terminated = False
        truncated = False
        while not (terminated or truncated):
            steps = steps + 1
            _, _, terminated, truncated, _ = env.step(action)
        assert (steps == 1000 and not terminated) if cut else (steps > 1100 and not truncated)
    assert gym.spec("CBMUnknown-v0").max_episode_steps == 1000


def test_a_prior_is_a_scenario_and_arguments_override_it():
    prior = cbm_gym.Prior(cbm_gym.load("sharp"), shape=(0.5, 4), periods=24)
    for arguments in (
        {"scenario": "unknown-sharp"},
        {"scenario": prior},
        {"scenario": "sharp", "shape": (0.5, 4), "periods": 24},
        env_arguments(prior),
    ):
        env = gym.make(EnvSpec.from_json(gym.make("CBMUnknown-v0", **arguments).spec.to_json()))
        assert (env.unwrapped.prior, env.unwrapped.model) == (prior, prior.model)
    env = gym.make("CBMUnknown-v0", scenario=prior, periods=None, period=2)
    assert env.unwrapped.prior == cbm_gym.Prior(cbm_gym.load("sharp", period=2), (0.5, 4))


@pytest.mark.parametrize("env_id", ["CBM-v0", "CBMSystem-v0"])
def test_the_other_ids_send_a_prior_to_its_own(env_id):
    with pytest.raises(InputError, match="make it with CBMUnknown-v0"):
        gym.make(env_id, scenario="unknown-sharp")


def test_the_posterior_inputs_end_with_the_time_left():
    env = wrappers.PosteriorObservation(gym.make("CBMUnknown-v0", **SHORT))
    assert env.reset(seed=0)[0][-1] == 1
    steps = episode(env, 0)
    left = [1 - info["time"] / 2.1 for *_, info in steps]
    assert [step[0][-1] for step in steps] == pytest.approx(left, abs=1e-6)
    assert all(step[0] in env.observation_space for step in steps) and steps[-1][2]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("name", ["EventObservation", "PosteriorObservation", "SimpleRuleReward"])
def test_a_vector_wrapper_ends_episodes_as_its_single_form_does(name, mode):
    native = gym.make_vec("CBMUnknown-v0", 3, autoreset_mode=mode, **SHORT)
    ours = getattr(wrappers.vector, name)(native)
    single = [getattr(wrappers, name)]
    theirs = gym.make_vec("CBMUnknown-v0", 3, "sync", {"autoreset_mode": mode}, single, **SHORT)
    np.testing.assert_equal(ours.reset(seed=3), theirs.reset(seed=3))
    endings = 0
    for actions in some_actions((80, 3)):
        step = ours.step(actions)
        np.testing.assert_equal(listed(step), listed(theirs.step(actions)))
        endings += step[2].sum()
    assert endings > 5
