"""A learner that plays behind wrappers, and returns a policy that does not carry them."""

import gymnasium as gym
import numpy as np
import pytest

import cbm_gym
from cbm_gym.wrappers import vector

ALWAYS = pytest.approx(2112.7395, abs=1e-4)
NOTICE = "If it learnt behind wrappers"


def below_the_mean(observation):
    return int(observation[0] < 0)


def learner(wrap, policy, named):
    def agent(task):
        plain = task.make_env()
        env = wrap(plain)
        task.track(policy, **{"wrapped": {"env": env}, "plain": {"env": plain}, None: {}}[named])
        env.reset()
        for _ in range(task.steps):
            env.step(0)
        return policy

    return agent


def test_the_environment_that_it_names_gives_the_wrappers(capsys):
    agent = learner(gym.wrappers.NormalizeObservation, below_the_mean, "wrapped")
    run = cbm_gym.train(agent, "sharp", 1000)
    assert (run.result.cost, run.decisions, run.settings) == (ALWAYS, 1000, {})
    assert NOTICE not in capsys.readouterr().err


@pytest.mark.parametrize(("named", "notices"), [(None, 1), ("plain", 0)])
def test_otherwise_the_policy_gets_plain_observations_and_one_notice(capsys, named, notices):
    agent = learner(gym.wrappers.NormalizeObservation, lambda seen: int(seen[0] == 1), named)
    assert cbm_gym.train(agent, "sharp", 1000).result.cost == ALWAYS
    assert capsys.readouterr().err.count(NOTICE) == notices


@pytest.mark.parametrize("named", [None, "wrapped"])
def test_a_learner_s_own_reward_is_no_cost_and_needs_no_notice(capsys, named):
    def with_a_fee(env):
        return gym.wrappers.TransformReward(env, lambda reward: reward - 100)

    rule = cbm_gym.ThresholdPolicy("sharp", 0.6)
    agent = learner(with_a_fee, lambda seen: rule(seen), named)
    assert cbm_gym.train(agent, "sharp", 100).result.cost == pytest.approx(1867.97, abs=0.005)
    assert NOTICE not in capsys.readouterr().err


@pytest.mark.parametrize("periods", [2, None])
def test_a_policy_of_the_posterior_plays_as_its_twin_on_plain_observations(periods):
    prior = cbm_gym.Prior(cbm_gym.load("equal-costs"), periods=periods)

    class Rule:
        def __init__(self, worn):
            self.predict = lambda observations: worn(observations).astype(np.int64)

    def agent(task):
        envs = vector.PosteriorObservation(task.make_envs(4))
        task.track(Rule(lambda seen: seen[:, 1] == 0), env=envs)

    sizes = {"draws": 20, "decisions_per_draw": 50}
    twin = cbm_gym.train(lambda task: Rule(lambda seen: seen[:, 0] == 1), prior, **sizes)
    assert cbm_gym.train(agent, prior, **sizes).result.gap == twin.result.gap
