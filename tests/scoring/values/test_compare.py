import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FrameStackObservation, TransformObservation, TransformReward
from pytest import approx
from scipy.special import expit
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from cbm_gym import InputError, ThresholdPolicy, load, load_policy, sb3, solve, values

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


def test_a_critic_with_memory_is_refused():
    model = A2C("MlpPolicy", FrameStackObservation(gym.make(READY), 2))
    with pytest.raises(InputError, match="FrameStackObservation"):
        values(POLICY, READY, 0.99).compare(model)


@pytest.mark.parametrize(
    ("critic", "message"),
    [
        ("model.zip", "load_policy"),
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
