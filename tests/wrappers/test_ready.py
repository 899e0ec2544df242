"""The ids that are ready to learn, and the two wrappers that they are made of."""

import copy
import functools
import pickle
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import cbm_gym
from cbm_gym import wrappers
from cbm_gym.benchmark.protocol import TRACKS
from plays import assert_mean, play, record, some_actions

READY = [f"CBM/{name}-v0" for name in (*TRACKS["exact"].ranked, *TRACKS["sensor"].ranked)]


@pytest.mark.parametrize("env_id", READY)
def test_it_is_the_plain_play_with_other_inputs_and_rewards(env_id):
    model = cbm_gym.load(env_id[4:-3])
    env = gym.make(env_id)
    plain = gym.make("CBM-v0", scenario=model)
    n = model.conditions
    for each in (env, plain):
        each.reset(seed=0)
    actions = some_actions(100, model.actions)
    rho = cbm_gym.solve(model).simple_cost
    for ours, theirs in zip(play(env, actions), play(plain, actions), strict=True):
        condition, unscheduled, fraction = theirs[0]
        info = theirs[4]
        when = [1 - unscheduled, unscheduled, unscheduled * (4 * fraction - 2)]
        assert ours[0] == pytest.approx(np.outer(when, np.eye(n)[int(condition) - 1]).ravel())
        assert ours[1] == pytest.approx(
            -(info["cost"] - rho * info["duration"]) / model.cost_failure
        )
        assert ours[2:] == theirs[2:]


def test_the_spec_and_copies_make_the_same_environment():
    env = gym.make("CBM/repair-v0", period=3)
    actions = some_actions(40, 3)
    twins = [gym.make(EnvSpec.from_json(env.spec.to_json())), copy.deepcopy(env)]
    twins.append(pickle.loads(pickle.dumps(env)))
    for each in (env, *twins):
        each.reset(seed=0)
    assert [play(twin, actions) for twin in twins] == [play(env, actions)] * 3


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_plays_as_single_ones_do(mode):
    native = gym.make_vec("CBM/repair-v0", 3, max_episode_steps=5, autoreset_mode=mode)
    singles = gym.make_vec(
        "CBM/repair-v0", 3, "sync", {"autoreset_mode": mode}, max_episode_steps=5
    )
    assert native.autoreset_mode is native.unwrapped.autoreset_mode is singles.autoreset_mode
    np.testing.assert_equal(native.reset(seed=0)[0], singles.reset(seed=0)[0])
    for actions in some_actions((20, 3), 3):
        ours = native.step(actions)
        theirs = singles.step(actions)
        np.testing.assert_equal(ours[:4], theirs[:4])
        np.testing.assert_equal(
            list(ours[4].get("final_obs", [])), list(theirs[4].get("final_obs", []))
        )


def test_the_best_simple_rule_earns_nothing_in_the_long_run():
    envs = gym.make_vec("CBM/sharp-v0", 2000, max_episode_steps=-1)
    rewards = record(envs, lambda observed: observed[:, 0].astype(int), 540)["reward"]
    assert_mean(rewards[90:].mean(0), 0, precision=6e-4)


def test_an_agent_that_wrongly_never_acts_is_told_what_to_use(capsys):
    assert cbm_gym.score(lambda observed: 0, "run-to-failure").hint is None
    assert cbm_gym.score(lambda observed: observed[0] == 1, "sharp").hint is None
    assert capsys.readouterr().err == ""
    hint = cbm_gym.score(lambda observed: 0, "sharp").hint
    assert "CBM/sharp-v0" in hint and capsys.readouterr().err == hint + "\n"


def as_bytes(step):
    return [np.asarray(part).tobytes() for part in (*step[:4], *step[4].values())]


@pytest.mark.parametrize("env_id", ["CBM/sharp-v0", "CBM/repair-v0", "CBM/noisy-sensor-v0"])
@pytest.mark.parametrize("shape", [(), (300,)])
def test_the_fused_step_equals_that_of_the_layers_to_the_bit(env_id, shape):
    fused, layered = (gym.make_vec(env_id, *shape) if shape else gym.make(env_id) for _ in "ab")
    layered.unwrapped._watched = True
    for env in (fused, layered):
        env.reset(seed=0)
    encoding = fused if shape else fused.env
    with mock.patch.object(encoding._inputs, "encode", side_effect=AssertionError("Not fused.")):
        for actions in some_actions((100, *shape), fused.unwrapped.model.actions):
            assert as_bytes(fused.step(actions)) == as_bytes(layered.step(actions))


@pytest.mark.parametrize("shape", [(), (2,)])
@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.parametrize("patched", [lambda layer: layer, type])
def test_no_inner_step_that_was_replaced_is_bypassed(shape, depth, patched):
    make = functools.partial(gym.make_vec, num_envs=2) if shape else gym.make
    env = make("CBM/sharp-v0", max_episode_steps=-1)
    env.reset(seed=0)
    layer = env.env if depth == 1 else env.env.env
    with (
        mock.patch.object(patched(layer), "step", autospec=True, side_effect=EOFError),
        pytest.raises(EOFError),
    ):
        env.step(np.zeros(shape, int))


def test_a_wrapper_outside_a_ready_id_sees_every_step():
    env = wrappers.RecordRegret(gym.make("CBM/sharp-v0"))
    env.reset(seed=0)
    play(env, some_actions(20))
    assert env.decisions == 20


def test_a_priors_id_shows_the_posterior_and_centres_the_reward_on_the_prior_means():
    env = gym.make("CBM/unknown-equal-costs-v0")
    plain = wrappers.PosteriorObservation(gym.make("CBMUnknown-v0", scenario="unknown-equal-costs"))
    np.testing.assert_equal(env.reset(seed=0), plain.reset(seed=0))
    rho = cbm_gym.solve("equal-costs").simple_cost
    actions = some_actions(200)
    steps = play(env, actions)
    for ours, (inputs, reward, *rest, info) in zip(steps, play(plain, actions), strict=True):
        assert ours == (inputs, (reward + rho * info["duration"]) / 15000, *rest, info)
    assert any(step[2] for step in steps)


@pytest.mark.parametrize("scenario", ["sharp", "unknown-sharp", "six-parts"])
@pytest.mark.parametrize("fault", ["too wide", "too deep", -1e9, 1e9, np.nan])
def test_a_compiled_encoder_refuses_what_would_lie_outside_its_arrays(scenario, fault):
    envs = gym.make_vec(f"CBM/{scenario}-v0", 2)
    encoder = getattr(envs, "encoder", None) or envs._inputs
    observations, _ = envs.unwrapped.reset(seed=0)
    if fault == "too wide":
        observations = np.hstack([observations, observations])
    elif fault == "too deep":
        observations = observations[None, None]
    else:
        observations[-1, 0] = fault
    for given in (observations, observations[-1]):
        with pytest.raises(cbm_gym.InputError, match="plain observation"):
            encoder.encode(given)


def test_a_priors_inputs_are_the_same_in_a_large_batch_as_one_at_a_time():
    envs = gym.make_vec("CBM/unknown-sharp-v0", 300, shape=2, draw_unscheduled_rate=True)
    envs.reset(seed=0)
    for actions in some_actions((50, 300)):
        observations = envs.unwrapped.step(actions)[0]
    singly = [envs.encoder.encode(observation) for observation in observations]
    np.testing.assert_array_equal(envs.encoder.encode(observations), singly)
