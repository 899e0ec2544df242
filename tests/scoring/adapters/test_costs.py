"""Wrappers and subclasses that change what a step costs, or how many steps are taken."""

import contextlib

import gymnasium as gym
import pytest
from pytest import approx

import cbm_gym
from cbm_gym import InputError, score, simulate
from cbm_gym.envs.single import CBMEnv

ALWAYS = 2112.7395
FEE = 20_000


def sharp():
    return gym.make("CBM-v0", scenario="sharp", max_episode_steps=-1)


def always(observation):
    return int(observation[0] == 1)


def with_fee(base, in_info):
    class Charging(base):
        def step(self, action):
            seen, reward, *ends, info = super().step(action)
            info["cost"] += FEE * action * in_info
            return seen, reward - FEE * action, *ends, info

    return Charging


@pytest.mark.parametrize("in_info", [True, False])
@pytest.mark.parametrize(("base", "argument"), [(gym.Wrapper, sharp), (CBMEnv, lambda: "sharp")])
def test_a_fee_is_refused_by_score_and_paid_in_simulate(base, argument, in_info):
    env = with_fee(base, in_info)(argument())
    with pytest.raises(InputError, match=r"not the model's.*simulate"):
        score(always, env)
    model = cbm_gym.load("sharp")
    prices = {kind: getattr(model, kind) + FEE for kind in ("cost_scheduled", "cost_unscheduled")}
    exact = score(always, cbm_gym.load(model, **prices)).cost
    played = simulate(always, env, decisions=5000)
    assert played.cost_interval[0] < exact < played.cost_interval[1] < 1.3 * exact
    assert (played.gap, played.skill, played.regret) == (None, None, None)


class Rate(gym.Wrapper):
    def step(self, action):
        seen, reward, *ends, info = self.env.step(action)
        return seen, reward / info["duration"], *ends, info


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: gym.wrappers.TransformReward(env, lambda reward: reward / 1000),
        lambda env: gym.wrappers.TransformReward(env, lambda reward: reward * 3),
        lambda env: gym.wrappers.ClipReward(env, -1, 1),
        gym.wrappers.NormalizeReward,
        Rate,
        cbm_gym.wrappers.CentredReward,
    ],
)
def test_a_reward_that_is_scaled_clipped_or_centred_leaves_the_costs(wrap):
    assert score(always, wrap(sharp())).cost == approx(ALWAYS)


class SkipNew(gym.Wrapper):
    def step(self, action):
        seen, total, *rest = self.env.step(action)
        while seen[0] == 2:
            seen, reward, *rest = self.env.step(0)
            total += reward
        return seen, total, *rest


def test_a_wrapper_that_skips_decisions_is_named_and_simulated():
    with pytest.raises(InputError, match=r"SkipNew .* skips steps"):
        score(always, SkipNew(sharp()))
    played = simulate(always, SkipNew(sharp()), decisions=2000)
    low, high = played.regret_interval
    assert low < ALWAYS - played.optimal_cost < high


def test_an_environment_that_never_steps_the_simulator_is_refused():
    class Idle(gym.Wrapper):
        def step(self, action):
            return self.observation_space.high, 0.0, False, False, {}

    with pytest.raises(InputError, match="No step reaches the simulator"):
        simulate(always, Idle(sharp()), decisions=100)


def test_a_result_says_what_was_scored():
    env = gym.wrappers.TransformAction(sharp(), lambda action: 1 - action, None)
    method = score(lambda seen: 1 - always(seen), env).method
    assert (method.wrappers, method.resolution) == (("TransformAction",), 1 / 1024)
    assert str(method).endswith("through TransformAction, on a grid of 1/1,024 of the period.")
    assert score(cbm_gym.solve("sharp").policy, "sharp").method.resolution is None


class FailureFee(gym.Wrapper):
    def step(self, action):
        seen, reward, *ends, info = self.env.step(action)
        return seen, reward - FEE * info["failures"], *ends, info


def test_a_fee_for_an_event_too_rare_to_be_met_still_leaves_no_gap():
    env = FailureFee(gym.make("CBM-v0", scenario="sharp", wear_rates=(1e-6, 1e-6)))
    assert simulate(always, env, decisions=100).gap is None


def test_a_fee_shows_beneath_a_scaling_and_on_failures_alone():
    scaled = gym.wrappers.TransformReward(with_fee(gym.Wrapper, False)(sharp()), lambda r: r / 1e3)
    played = simulate(always, scaled, decisions=2000)
    assert played.cost > 3 * ALWAYS and played.gap is None
    with pytest.raises(InputError, match="not the model's"):
        score(lambda seen: 0, FailureFee(sharp()))


class Variant(CBMEnv):
    pass


def test_a_subclass_or_a_fee_in_another_process_is_refused():
    for make in (
        lambda: gym.wrappers.TransformReward(sharp(), lambda reward: reward - 500),
        lambda: Variant("sharp"),
    ):
        envs = gym.vector.AsyncVectorEnv([make])
        with contextlib.closing(envs), pytest.raises(InputError, match="another process"):
            score(always, envs)


def test_free_renewals_at_each_failure_are_refused():
    class EndsOnFailure(gym.Wrapper):
        def step(self, action):
            seen, reward, _, truncated, info = self.env.step(action)
            return seen, reward, info["failures"] > 0, truncated, info

    with pytest.raises(InputError, match="renews the components for free"):
        score(lambda seen: 0, EndsOnFailure(sharp()))


@pytest.mark.parametrize("env_id", ["CBM/sharp-v0", "CBM/pump-station-v0"])
def test_a_fee_on_a_reward_that_is_not_in_money_is_refused(env_id):
    class Charging(gym.RewardWrapper):
        def reward(self, reward):
            return reward - 0.1

    env = Charging(gym.make(env_id))
    nothing = env.action_space.sample() * 0
    with pytest.raises(InputError, match="since Charging adds"):
        score(lambda seen: nothing, env)
    with pytest.raises(InputError, match=r"Charging takes a fee .* not in money"):
        simulate(lambda seen: nothing, env, decisions=100)


def test_fees_add_up_in_a_vector_and_in_its_sub_environments():
    def charged():
        return with_fee(gym.Wrapper, False)(sharp())

    envs = gym.wrappers.vector.TransformReward(
        gym.vector.SyncVectorEnv([charged] * 2), lambda r: r - 7
    )
    played, single = (simulate(always, env, decisions=500) for env in (envs, charged()))
    assert played.cost == approx(single.cost + 7 * 500 / single.time)


def test_a_wrapper_that_resets_in_the_middle_of_a_step_is_refused():
    class Overhauling(gym.Wrapper):
        def step(self, action):
            if action:
                self.env.reset()
            return self.env.step(0)

    with pytest.raises(InputError, match="renews the components for free"):
        simulate(always, Overhauling(sharp()), decisions=3000)
