"""An agent is scored through its wrappers just as it plays through them, or else refused."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as stock
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import cbm_gym
from cbm_gym import InputError, wrappers

ALWAYS = approx(2112.7395, abs=1e-4)


def sharp(**arguments):
    return gym.make("CBM-v0", scenario="sharp", **arguments)


def always(observation):
    return int(observation[0] == 1)


class Flipped(gym.ActionWrapper):
    def action(self, action):
        return 1 - action


class Shifted(gym.Wrapper):
    """Written by hand, with no base class that says what it does."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, env.observation_space.shape)

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        return observation - 0.5, info

    def step(self, action):
        observation, *rest = self.env.step(action)
        return observation - 0.5, *rest


class NotJustBeforeAVisit(gym.Wrapper):
    """Its action depends on the observation that it last passed on."""

    def reset(self, **arguments):
        self.last, info = self.env.reset(**arguments)
        return self.last, info

    def step(self, action):
        self.last, *rest = self.env.step(0 if 0 < self.last.flat[-1] < 0.3 else action)
        return self.last, *rest


class Repeated(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(0)


def normalised(env):
    env = stock.NormalizeObservation(env)
    env.reset(seed=1)
    for _ in range(300):
        env.step(0)
    env.update_running_mean = False
    return env


FORGETFUL = {
    "flipped": Flipped,
    "shifted": Shifted,
    "guarded": NotJustBeforeAVisit,
    "normalised": normalised,
    "tanh": lambda env: stock.TransformObservation(env, np.tanh, None),
    "reward": lambda env: stock.TransformReward(env, np.sign),
    "centred": wrappers.CentredReward,
    "limit": lambda env: stock.TimeLimit(env, 150),
}
REMEMBERING = {
    "sticky": lambda env: stock.StickyAction(env, 0.2),
    "delayed": lambda env: stock.DelayObservation(env, 1),
    "stacked": lambda env: stock.FrameStackObservation(env, 2),
    "repeated": Repeated,
}
LAYERS = FORGETFUL | REMEMBERING


class Noted(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.decisions = []

    def reset(self, **arguments):
        self.seen, info = self.env.reset(**arguments)
        return self.seen, info

    def step(self, action):
        self.decisions.append((self.seen, action))
        self.seen, *rest = self.env.step(action)
        return self.seen, *rest


def stacked(names, env):
    for name in names:
        env = LAYERS[name](env)
    return env


@settings(max_examples=15)
@given(st.lists(st.sampled_from(list(LAYERS)), max_size=4, unique=True), st.integers(0, 99))
def test_score_agrees_with_real_play_through_any_stack_or_refuses(names, seed):
    env = stacked(names, sharp())
    noted = Noted(sharp())
    weights = np.random.default_rng(seed).normal(size=env.observation_space.shape)

    def policy(seen):
        return int(np.sin(3 * np.sum(weights * seen)) > 0.3)

    try:
        plan = cbm_gym.score(policy, env).policy
    except InputError as error:
        assert set(names) & set(REMEMBERING) and "simulate" in str(error)
        return
    real = stacked(names, noted)
    observation, _ = real.reset(seed=seed)
    noted.decisions.clear()
    for _ in range(400):
        observation, _, _, truncated, _ = real.step(policy(observation))
        observation = real.reset()[0] if truncated else observation
    assert [plan(seen) for seen, _ in noted.decisions] == [action for _, action in noted.decisions]


@pytest.mark.parametrize(
    ("name", "culprit"),
    [("sticky", "StickyAction"), ("stacked", "FrameStackObservation"), ("repeated", "Repeated")],
)
def test_a_wrapper_with_memory_is_named(name, culprit):
    with pytest.raises(InputError, match=f"wrapper {culprit} has memory.*simulate"):
        env = stacked(["tanh", name, "flipped"], sharp())
        cbm_gym.score(lambda seen: int(seen.flat[-1] > 0.4), env)


def test_simulate_plays_through_a_wrapper_with_memory():
    class Late:
        def reset(self):
            self.last = np.array([1, 0, 0])  # What the wrapper shows first.

        def act(self, observation, info):
            seen = self.last
            self.last = observation
            return always(seen)

    delayed = stacked(["delayed", "flipped"], sharp(max_episode_steps=-1))
    through = cbm_gym.simulate(lambda seen: 1 - always(seen), delayed, decisions=2000)
    assert through == cbm_gym.simulate(Late(), "sharp", decisions=2000)
    assert through.gap > 0.5


def test_an_online_agent_is_played_through_the_wrappers_and_its_error_comes_out():
    class Online:
        def reset(self):
            pass

        def act(self, observation, info):
            return 1 - always(observation + 0.5) if info["time"] < 100 else 1 // 0

    env = Flipped(Shifted(sharp()))
    plain = cbm_gym.simulate(always, "sharp", decisions=300)
    assert cbm_gym.simulate(Online(), env, decisions=300).cost == approx(plain.cost)
    with pytest.raises(ZeroDivisionError):
        cbm_gym.simulate(Online(), env, decisions=3000)


def test_a_normaliser_is_frozen_and_the_environment_is_left_as_it_was():
    env = normalised(sharp())
    env.update_running_mean = True
    before = pickle.dumps(env)
    mean = env.obs_rms.mean[0]
    deviation = env.obs_rms.var[0] ** 0.5
    assert (
        cbm_gym.score(lambda seen: abs(seen[0] * deviation + mean - 1) < 1e-3, env).cost == ALWAYS
    )
    assert pickle.dumps(env) == before


@pytest.mark.parametrize("steps", [None, 0, 50])
def test_a_normaliser_that_has_seen_too_little_is_refused(steps):
    env = stock.NormalizeObservation(sharp())
    if steps is not None:
        env.reset(seed=0)
        for _ in range(steps):
            env.step(0)
    with pytest.raises(InputError, match="NormalizeObservation has seen few or no observations"):
        cbm_gym.score(always, env)


def test_one_reset_of_a_wide_vector_is_too_little_for_its_normaliser():
    envs = stock.vector.NormalizeObservation(gym.make_vec("CBM-v0", 256))
    envs.reset(seed=0)
    with pytest.raises(InputError, match="few or no observations"):
        cbm_gym.score(always, envs)


def test_probabilities_pass_through_an_action_wrapper():
    def hesitant(seen):
        return [0.25, 0.75] if seen[0] == 1 else [1, 0]

    through = cbm_gym.score(lambda seen: hesitant(seen)[::-1], Flipped(sharp()))
    assert through.cost == approx(cbm_gym.score(hesitant, "sharp").cost)


def test_dictionaries_and_continuous_actions_pass_through():
    space = gym.spaces.Dict({"all": sharp().observation_space})
    env = stock.TransformObservation(sharp(), lambda seen: {"all": seen}, space)
    env = stock.TransformAction(env, lambda push: int(push[0] > 0), gym.spaces.Box(-1, 1, (1,)))
    assert cbm_gym.score(lambda seen: np.array([1.5 - seen["all"][0]]), env).cost == ALWAYS


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_vector_wrappers_are_stepped_too(mode):
    envs = gym.make_vec("CBM-v0", 5, mode, scenario="sharp", max_episode_steps=3)
    envs = stock.vector.TransformAction(envs, lambda actions: 1 - actions)
    envs = stock.vector.TransformObservation(envs, lambda seen: -seen)
    assert cbm_gym.score(lambda seen: 1 - always(-seen), envs).cost == ALWAYS


def test_wrappers_in_another_process_are_known_or_refused():
    known = gym.make_vec("CBM/sharp-v0", 1, "async")
    unknown = gym.make_vec("CBM-v0", 1, "async", wrappers=[Flipped])
    try:
        assert cbm_gym.score(lambda seen: int(seen[0] + seen[2]), known).cost == ALWAYS
        with pytest.raises(InputError, match="Flipped runs in another process"):
            cbm_gym.score(always, unknown)
    finally:
        known.close()
        unknown.close()


def test_switch_points_need_no_inputs_but_do_meet_action_wrappers():
    rule = cbm_gym.ThresholdPolicy("sharp", 0)
    assert cbm_gym.score(rule, "CBM/sharp-v0").cost == ALWAYS
    later = cbm_gym.score(cbm_gym.ThresholdPolicy("sharp", 0.3), "sharp").cost
    assert cbm_gym.score(rule, NotJustBeforeAVisit(sharp())).cost == approx(later)


def test_an_environment_stands_for_its_model_where_it_has_just_one():
    assert cbm_gym.solve(sharp(period=2)).model == cbm_gym.load("CBM/sharp-v0", period=2)
    assert cbm_gym.load(copy.deepcopy(gym.make_vec("CBM/repair-v0", 2))) == cbm_gym.load("repair")
    mixed = gym.vector.SyncVectorEnv([sharp, lambda: sharp(period=2)])
    for env, reason in (
        ("CBMUnknown-v0", "no one optimum"),
        ("CartPole-v1", "not a cbm-gym"),
        ("CBM/shrap-v0", "Did you mean 'CBM/sharp-v0'"),
        (mixed, "different models"),
    ):
        with pytest.raises(InputError, match=reason):
            cbm_gym.solve(env)
