import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import (
    FrameStackObservation,
    NormalizeReward,
    TransformObservation,
    TransformReward,
)
from pytest import approx
from scipy.special import expit
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from cbm_gym import InputError, ThresholdPolicy, from_torch, load, load_policy, sb3, solve, values

POLICY = ThresholdPolicy("sharp", 0.6)
PAIR = load("six-parts", parts=load("six-parts").parts[:2])
READY = "CBM/sharp-v0"


def by_sampling(truth, critic):
    observations = truth.sample(200_000, seed=0)
    errors = critic(observations) - truth.v(observations)
    explained = 1 - errors.var() / truth.v(observations).var()
    return np.sqrt(np.mean(errors**2)), errors.mean(), explained


def statistics(comparison):
    return comparison.rmse, comparison.bias, comparison.explained_variance


def predicted(model):
    return lambda rows: model.policy.predict_values(torch.tensor(rows)).detach().numpy()[:, 0]


@pytest.mark.parametrize("scenario", ["repair", PAIR, load(PAIR, period=np.inf)])
def test_errors_are_weighted_by_the_stationary_distribution(scenario):
    truth = values(solve(scenario).policy, scenario, 0.9)

    def critic(observations):
        return 0.7 * truth.v(observations) + 300 * observations[:, 0] * observations[:, -1]

    found = truth.compare(critic)
    assert statistics(found) == approx(by_sampling(truth, critic), 0.01)
    assert len(found.plot().axes) == 2


def test_a_constant_is_a_bias_unless_the_values_are_differential():
    truth = values(POLICY, "sharp", 0.9)
    assert statistics(truth.compare(lambda rows: truth.v(rows) + 7)) == approx((7, 7, 1))
    truth = values(POLICY, "sharp")
    assert statistics(truth.compare(lambda rows: truth.v(rows) + 7)) == approx((0, 0, 1), abs=1e-9)


def test_a_q_network_has_its_actions_weighted_equally():
    truth = values(POLICY, READY, 0.9)
    found = truth.compare(lambda rows: truth.q(rows[:, None], [0, 1]) + np.array([0, 2]))
    assert (found.rmse, found.bias) == approx((2**0.5, 1), 1e-3)


def test_a_critic_is_queried_through_the_wrappers():
    class Numbered(gym.ActionWrapper):
        action_space = gym.spaces.Discrete(4)

        def action(self, action):
            return np.array(divmod(action, 2))

    plain = gym.make("CBMSystem-v0", scenario=PAIR)
    env = TransformObservation(plain, lambda seen: -seen, gym.spaces.Box(-3, 0, (4,)))
    env = TransformReward(Numbered(env), lambda reward: reward / 1000)
    truth = values(lambda seen: 2 * int(seen[0] == -1), env, 0.9)
    sets = [divmod(action, 2) for action in range(4)]
    found = truth.compare(lambda rows: truth.q(-rows[:, None], sets) / 1000)
    assert found.rmse < 1e-3


def test_a_torch_module_and_its_method():
    truth = values(POLICY, READY, 0.9)
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Linear(6, 1), torch.nn.Dropout())
    expected = truth.compare(lambda rows: module[0](torch.tensor(rows)))
    assert truth.compare(module) == truth.compare(module.forward) == expected
    assert module.training


def test_a_live_model_and_a_saved_one(tmp_path, capsys):
    model = PPO("MlpPolicy", READY, gamma=0.9, n_steps=64, seed=0).learn(64)
    truth = values(model, READY, 0.9, deterministic=False)
    found = truth.compare(model)
    assert statistics(found) == approx(by_sampling(truth, predicted(model)), 0.02)
    model.save(tmp_path / "model.zip")
    assert truth.compare(PPO.load(tmp_path / "model.zip")) == found
    assert truth.compare(model.policy) == found
    for critic in (model, PPO.load(tmp_path / "model.zip")):
        with pytest.raises(InputError, match="another reward"):
            values(model, "sharp", 0.9).compare(critic)
    capsys.readouterr()
    values(model, READY, 0.5).compare(model)
    said = capsys.readouterr().err
    assert "gamma=0.9" in said
    assert "deterministic=False" in said


def test_dqn_and_its_network():
    model = DQN("MlpPolicy", READY, buffer_size=10, seed=0)
    truth = values(model, READY, 0.99)
    expected = truth.compare(lambda rows: model.q_net(torch.tensor(rows)))
    assert truth.compare(model) == truth.compare(model.q_net) == expected


def test_the_scaling_of_a_normaliser_is_undone(tmp_path):
    venv = VecNormalize(sb3.make_vec_env("sharp", 8), gamma=0.9)
    model = A2C("MlpPolicy", venv, gamma=0.9, seed=0).learn(2000)
    scale = np.sqrt(venv.ret_rms.var + venv.epsilon)
    count = venv.ret_rms.count
    truth = values(model, venv, 0.9, deterministic=False)
    expected = by_sampling(truth, lambda rows: scale * predicted(model)(venv.normalize_obs(rows)))
    found = truth.compare(model)
    assert statistics(found) == approx(expected, 0.02)
    assert venv.ret_rms.count == count
    on_scenario = values(model, "sharp", 0.9, deterministic=False)
    assert statistics(on_scenario.compare(model)) == approx(statistics(found))
    model.save(tmp_path / "model.zip")
    venv.save(tmp_path / "statistics.pkl")
    loaded = load_policy(tmp_path / "model.zip", "sharp", normalizer=tmp_path / "statistics.pkl")
    assert statistics(on_scenario.compare(loaded)) == approx(statistics(found), 1e-5)
    venv.clip_reward = 0.1
    with pytest.raises(InputError, match="VecNormalize changes the reward"):
        truth.compare(model)


def test_missing_statistics_of_the_reward_are_refused(tmp_path):
    def normalised():
        return VecNormalize(sb3.make_vec_env(READY, 8), norm_obs=False)

    A2C("MlpPolicy", normalised(), seed=0).learn(200).save(tmp_path / "model.zip")
    for env in (READY, normalised()):
        with pytest.raises(InputError, match="statistics of the reward"):
            values(POLICY, env, 0.99).compare(A2C.load(tmp_path / "model.zip"))


def test_a_new_normaliser_of_the_reward_is_not_that_of_the_training(tmp_path):
    A2C("MlpPolicy", NormalizeReward(gym.make(READY))).learn(5).save(tmp_path / "model.zip")
    for env in (
        NormalizeReward(gym.make(READY)),
        gym.wrappers.vector.NormalizeReward(gym.make_vec(READY, 2)),
        VecNormalize(sb3.make_vec_env(READY, 2), norm_obs=False),
    ):
        truth = values(POLICY, env, 0.99)
        for critic in (truth.v, A2C.load(tmp_path / "model.zip")):
            with pytest.raises(InputError, match="statistics of the reward"):
                truth.compare(critic)


@pytest.mark.parametrize("normalised", [False, True])
def test_a_saved_dqn_says_if_it_lost_a_normaliser(normalised, tmp_path, capsys):
    venv = sb3.make_vec_env(READY, 4)
    venv = VecNormalize(venv, norm_obs=False) if normalised else venv
    DQN("MlpPolicy", venv, buffer_size=64, seed=0).learn(32).save(tmp_path / "model.zip")
    values(POLICY, READY, 0.99).compare(DQN.load(tmp_path / "model.zip"))
    assert ("wrong units" in capsys.readouterr().err) == normalised


def test_sub_environments_may_each_normalise_the_reward():
    venv = gym.vector.SyncVectorEnv([lambda: NormalizeReward(gym.make(READY))] * 2)
    for env, variance in zip(venv.envs, (1 / 4, 1 / 16), strict=True):
        env.return_rms.var = variance
        env.return_rms.count = 1000
    truth = values(POLICY, venv, 0.9)
    assert truth.compare(lambda rows: 3 * truth.v(rows)).rmse < 1e-6


def test_a_cleanrl_agent_and_a_q_network_that_is_a_policy():
    class Agent(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.critic = torch.nn.Linear(6, 1)

        def get_value(self, observations):
            return self.critic(observations)

    truth = values(POLICY, READY, 0.9)
    agent = Agent()
    assert truth.compare(agent) == truth.compare(agent.critic)
    network = torch.nn.Linear(6, 2)
    assert truth.compare(from_torch(network, "values")) == truth.compare(network)


def test_tensors_with_gradients_are_observations():
    truth = values(POLICY, "sharp", 0.9)
    rows = [[1, 1, 0.5], [2, 0, 0]]
    assert truth.v(torch.tensor(rows, requires_grad=True)) == approx(truth.v(rows))


def test_values_pickle_even_if_their_environment_does_not():
    expected = values(POLICY, READY, 0.9)
    rows = expected.sample(3, seed=0)
    assert pickle.loads(pickle.dumps(expected)).compare(expected.v).rmse < 1e-6
    for env in (
        TransformReward(gym.make(READY), lambda reward: 2 * reward),
        VecNormalize(sb3.make_vec_env(READY, 2), norm_obs=False),
    ):
        truth = pickle.loads(pickle.dumps(values(POLICY, env, 0.9)))
        assert truth.v(rows) == approx(expected.v(rows))
        with pytest.raises(InputError, match="without their environment"):
            truth.compare(expected.v)


@pytest.mark.parametrize(("bias", "drawn"), [(100, 100), (10**6, 0)])
def test_a_bias_that_would_flatten_the_plot_is_left_out_and_named(bias, drawn):
    truth = values(POLICY, "sharp", 0.9)
    figure = truth.compare(lambda rows: truth.v(rows) + bias).plot()
    truths, estimates = figure.axes[1].lines[0].get_data()
    assert estimates - truths == approx(drawn, abs=1e-3)
    assert ("bias of" in figure.get_suptitle()) == (bias != drawn)


def test_a_critic_with_memory_is_refused():
    model = A2C("MlpPolicy", FrameStackObservation(gym.make(READY), 2))
    with pytest.raises(InputError, match="FrameStackObservation"):
        values(POLICY, READY, 0.99).compare(model)


@pytest.mark.parametrize(
    ("critic", "message"),
    [
        ("model.zip", "load_policy"),
        (POLICY, "is a policy, and not a critic"),
        (from_torch(torch.nn.Linear(3, 2), "logits"), "is a policy, and not a critic"),
        (torch.nn.Linear(6, 1), r"fails on observations of the shape \(2, 3\)"),
        (torch.nn.Module(), "forward"),
        (lambda rows: 0.0, "must return the shape"),
        (lambda rows: rows, r"or \(2, 2\) for Q. It gave the shape \(2, 3\)"),
        (lambda rows: rows[:, 0] * np.nan, "NaN"),
        (lambda rows, actions: 0, r"must take \(observations\)"),
    ],
)
def test_a_bad_critic_is_refused(critic, message):
    with pytest.raises(InputError, match=message):
        values(POLICY, "sharp").compare(critic)


def test_a_sampled_policy_that_is_all_but_certain_has_values():
    """It strays too seldom for a check of its draws to see that it is stochastic."""
    model = PPO("MlpPolicy", gym.make("CBM-v0", scenario="sharp"), seed=0)
    rare = torch.nn.Linear(3, 2)
    rare.weight.data = torch.tensor([[0.0, 0, 0], [0, 0, 600]])
    rare.bias.data = torch.tensor([604.0, 0])
    model.policy.mlp_extractor.policy_net = torch.nn.Identity()
    model.policy.action_net = rare
    truth = values(model, "sharp", 0.9, deterministic=False)
    late = [1, 1, 1]
    assert truth.v(late) == approx(expit([4, -4]) @ truth.q(late, [0, 1]), 1e-5)
