import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import ClipReward, TransformReward
from pytest import approx

from cbm_gym import InputError, ThresholdPolicy, load, score, simple_rule, solve, values
from cbm_gym.wrappers import CentredReward, SimpleRuleReward

POLICY = ThresholdPolicy("sharp", 0.6)
PAIR = load("six-parts", parts=load("six-parts").parts[:2])


@pytest.mark.parametrize("gamma", [0, -0.5, 1.01, float("nan"), "0.9", True, None])
def test_gamma_is_checked(gamma):
    with pytest.raises(InputError, match="gamma"):
        values(POLICY, "sharp", gamma)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("noisy-sensor", "sensor the observation is not the state"),
        ("CBM/unknown-sharp-v0", "unknown rates the observation is not the state"),
        ("factory", "at most 100,000"),
    ],
)
def test_a_problem_with_no_exact_values_is_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        values(POLICY, scenario)


@pytest.mark.parametrize(
    ("env", "observations", "message"),
    [
        ("sharp", [[1, 0]], r"shape \(n, 3\), not \(1, 2\)"),
        ("sharp", 3, r"shape \(n, 3\)"),
        ("sharp", "abc", "array of numbers"),
        ("sharp", [[1, 0, 0], [1]], "array of numbers"),
        ("sharp", [[1, 0, 0], [3, 0, 0]], r"from 1 to 2.* not \[3, 0, 0\]"),
        ("sharp", [1.5, 1, 0.5], "It is not"),
        ("sharp", [1, 1, 1.5], "It is not"),
        ("sharp", [1, 0, 0.5], "It is not"),
        ("sharp", [1, 1, np.nan], "It is not"),
        (load("sharp", period=np.inf), [1, 0, 0], "no schedule"),
        ("CBM/sharp-v0", [1, 0, 0], r"\(n, 6\).*give the scenario"),
        ("CBM/sharp-v0", [1, 1, 0, 0, 0, 0], "It is not"),
        ("CBM/sharp-v0", [0, 0, 1, 0, 0, 1], "It is not"),
        ("CBM/sharp-v0", [0, 0, 1, 0, 2.5, 0], "It is not"),
        ("CBM/sharp-v0", [0, 0, 1, 0, np.inf, 0], "It is not"),
        (PAIR, [4, 1, 0, 0], "It is not"),
        ("pump-station", [3, 1, 1, 1, 1, 1, 1, 0, 0], "worst first"),
    ],
)
def test_observations_are_checked(env, observations, message):
    truth = values(simple_rule(env, 1), env)
    for method in (truth.v, truth.density):
        with pytest.raises(InputError, match=message):
            method(observations)


@pytest.mark.parametrize(
    ("scenario", "actions", "message"),
    [
        ("sharp", 2, "from 0 to 1, and actions holds 2"),
        ("sharp", [0.5, 0.5], "holds 0.5"),
        ("sharp", [0, 1, 0], "one action for each"),
        (PAIR, [0, 1, 0], r"shape \(n, 2\)"),
        (PAIR, [0, -1], "zeros and ones"),
    ],
)
def test_actions_are_checked(scenario, actions, message):
    truth = values(simple_rule(scenario, 1), scenario)
    with pytest.raises(InputError, match=message):
        truth.q(truth.sample(2, seed=0), actions)


@pytest.mark.parametrize("env", ["sharp", "CBM/sharp-v0", PAIR, "CBM/pump-station-v0"])
def test_shapes_and_pickles(env):
    truth = values(simple_rule(env, 1), env, 0.9)
    observations = truth.sample(6, seed=0)
    assert observations.dtype == np.float32
    assert truth.v(observations).shape == truth.density(observations).shape == (6,)
    assert truth.v(observations[:0]).shape == truth.q([], []).shape == (0,)
    assert truth.v(observations[0].tolist()) == truth.v(observations)[0]
    assert pickle.loads(pickle.dumps(truth)).v(observations) == approx(truth.v(observations))
    with pytest.raises(InputError, match="count"):
        truth.sample(-1)


def test_a_column_of_actions_holds_one_for_each_observation():
    observations = [[1, 1, 0.3], [2, 0, 0], [1, 0, 0]]
    for q in (values(POLICY, "sharp").q, solve("sharp").action_values):
        assert q(observations, [[1], [0], [1]]).tolist() == q(observations, [1, 0, 1]).tolist()


class BonusForReplacing(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward + 0.01 * action, *rest


@pytest.mark.parametrize(
    ("wrap", "name"),
    [
        (lambda env: ClipReward(env, -0.5, 1), "ClipReward"),
        (lambda env: TransformReward(env, lambda r: r + 1), "TransformReward"),
        (lambda env: TransformReward(env, lambda r: -r), "TransformReward"),
        (lambda env: TransformReward(BonusForReplacing(env), lambda r: 2 * r), "BonusForReplacing"),
        (CentredReward, "CentredReward"),
        (SimpleRuleReward, "SimpleRuleReward"),
    ],
)
def test_a_changed_reward_is_refused_by_name(wrap, name):
    with pytest.raises(InputError, match=f"^{name} changes the reward"):
        values(lambda observation: 0, wrap(gym.make("CBM/sharp-v0")), 0.9)


def test_a_scaling_beneath_the_ready_reward_is_no_scaling_of_it():
    env = SimpleRuleReward(TransformReward(gym.make("CBM-v0", scenario="sharp"), lambda r: r / 2))
    with pytest.raises(InputError, match="TransformReward changes the reward"):
        values(POLICY, env, 0.9)


def test_components_that_are_sampled_together_have_no_exact_score():
    class BothOrNeither(gym.ActionWrapper):
        action_space = gym.spaces.Discrete(2)

        def action(self, action):
            return np.full(2, action)

    env = BothOrNeither(gym.make("CBMSystem-v0", scenario=PAIR))
    with pytest.raises(InputError, match="stochastic, and a wrapper changes its actions"):
        score(lambda observation: [0.5, 0.5], env)


def test_action_values_take_actions_everywhere():
    best = solve("repair")
    observations = np.array([[1, 0, 0], [2, 1, 0.5]])
    every = best.action_values(observations)
    assert best.action_values(observations, [2, 1]) == approx([every[0, 2], every[1, 1]])
    assert best.action_values(observations[:, None], [0, 1, 2]) == approx(every)
    for actions in (3, [0, 1, 2], "a"):
        with pytest.raises(InputError, match="actions must"):
            best.action_values(observations, actions)
    with pytest.raises(InputError, match="unknown rates"):
        solve("unknown-equal-costs").action_values(observations, [0, 1])


@pytest.mark.parametrize("scenario", ["repair", PAIR])
def test_action_values_are_minus_the_differential_q_of_the_optimum_up_to_a_constant(scenario):
    best = solve(scenario)
    truth = values(best.policy, scenario)
    observations = truth.sample(200, seed=0)
    actions = best.policy.predict(observations[::-1])[0]
    sums = best.action_values(observations, actions) + truth.q(observations, actions)
    assert np.ptp(sums) < 0.05
