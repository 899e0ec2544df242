"""Stable-Baselines3's learners on our environments."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import cbm_gym
from cbm_gym import InputError, sb3, wrappers
from cbm_gym.sb3.features import ConditionFeatures
from cbm_gym.sb3.loading import load_zip
from plays import IDS


def simulator(scenario="sharp", **arguments):
    return sb3.make_vec_env(scenario, 8, wrappers=[wrappers.vector.CentredReward], **arguments)


def ppo(env, seed=0, **settings):
    settings = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "device": "cpu"} | settings
    return PPO("MlpPolicy", env, seed=seed, **settings)


def weights(learner):
    return torch.nn.utils.parameters_to_vector(learner.policy.parameters()).tolist()


def test_the_same_seed_gives_the_same_training_run():
    first, again, other = (weights(ppo(simulator(), seed).learn(256)) for seed in (0, 0, 1))
    assert first == again != other


def test_ppo_bootstraps_through_the_time_limit():
    """With no costs to speak of, what is stored as reward is the bootstrapped value alone."""
    free = {"wear_rates": [1e-9, 1e-9], "cost_scheduled": 1e-20, "cost_unscheduled": 1e-20}
    learner = ppo(sb3.make_vec_env(n_envs=2, max_episode_steps=4, **free), gamma=0.5)
    torch.nn.init.zeros_(learner.policy.value_net.weight)
    torch.nn.init.constant_(learner.policy.value_net.bias, 6)
    rewards = learner.learn(32).rollout_buffer.rewards
    assert rewards[:, 0] == pytest.approx([0, 0, 0, 3] * 4)


def test_dqn_stores_a_time_limit_as_no_end():
    venv = sb3.make_vec_env(max_episode_steps=4, period=1e4)
    buffer = DQN("MlpPolicy", venv, buffer_size=12, seed=0, device="cpu").learn(12).replay_buffer
    assert buffer.dones.sum() == 3 and not buffer.sample(100).dones.any()
    assert (buffer.next_observations[..., 1] == 1).all()


@pytest.mark.parametrize("env_id", IDS)
def test_what_predict_returns_is_a_valid_action(env_id):
    env = gym.make(env_id, scenario="repair")
    envs = gym.make_vec(env_id, 4, scenario="repair")
    learner = ppo(env)
    observation = env.reset(seed=0)[0]
    taken = set()
    for _ in range(30):
        action = learner.predict(observation)[0]
        observation = env.step(action)[0]
        taken.add(int(action))
    assert taken == {0, 1, 2}
    actions = learner.predict(envs.reset(seed=0)[0])[0]
    assert ((envs.step(actions)[4]["cost"] > 0) >= (actions > 0)).all()


def test_loading_reseeds_the_environment(tmp_path):
    ppo(simulator(), seed=3).save(tmp_path / "agent")
    loaded = PPO.load(tmp_path / "agent", simulator(seed=9), "cpu").get_env()
    seeded = simulator(seed=3)
    for venv in (loaded, seeded):
        venv.reset()
    np.testing.assert_equal(loaded.step(np.zeros(8, int)), seeded.step(np.zeros(8, int)))


def test_a_saved_agent_scores_the_same_once_reloaded(tmp_path):
    features = {
        "features_extractor_class": ConditionFeatures,
        "features_extractor_kwargs": {"conditions": 4},
    }
    for learner in (
        ppo(simulator("repair"), policy_kwargs=features),
        DQN("MlpPolicy", simulator("repair"), buffer_size=500, seed=0, device="cpu"),
    ):
        learner.learn(256).save(tmp_path / "agent.zip")
        loaded = load_zip(tmp_path / "agent.zip")
        assert type(loaded) is type(learner)
        for deterministic in (True, False):
            before = cbm_gym.score(learner, "repair", deterministic=deterministic)
            assert cbm_gym.score(loaded, "repair", deterministic=deterministic).cost == before.cost


def test_so_does_one_that_normalises_its_observations(tmp_path):
    def cost(learner):
        return cbm_gym.score(learner, "sharp", deterministic=False).cost

    venv = VecNormalize(simulator(), norm_reward=False)
    learner = ppo(venv, learning_rate=0.01).learn(256)
    learner.save(tmp_path / "agent")
    venv.save(tmp_path / "normaliser.pkl")
    venv = VecNormalize.load(tmp_path / "normaliser.pkl", simulator())
    assert cost(PPO.load(tmp_path / "agent", venv, "cpu")) == cost(learner)
    with pytest.raises(InputError, match="statistics are missing"):
        cost(PPO.load(tmp_path / "agent", device="cpu"))


def test_a_file_that_is_no_model_is_refused(tmp_path):
    (tmp_path / "agent.zip").write_text("not a zip")
    with pytest.raises(InputError, match="not a saved Stable-Baselines3 model"):
        load_zip(tmp_path / "agent.zip")


def test_evaluate_policy_takes_our_policies_and_reports_cost_per_episode():
    best = cbm_gym.solve("sharp")
    venv = VecMonitor(sb3.make_vec_env("sharp", 50, seed=0))
    mean, deviation = evaluate_policy(best.policy, venv, 50)
    assert -mean == pytest.approx(best.cost * 1000 / 9, abs=4 * deviation / np.sqrt(50))
    assert deviation / -mean > 0.1


@pytest.mark.parametrize("scenario", ["sharp", "rare-failures"])
def test_centred_rewards_escape_clipping_and_the_huber_loss(scenario):
    venv = sb3.make_vec_env(scenario, 256, seed=0, wrappers=[wrappers.vector.CentredReward])
    venv.reset()
    steps = [venv.step(np.zeros(256, int)) for _ in range(100)]
    rewards = np.array([step[1] for step in steps])
    failures = np.array([[info["failures"] for info in step[3]] for step in steps])
    assert np.abs(rewards[failures <= 1]).max() <= 1
    assert np.median(rewards[failures == 1]) < -0.9


def test_the_callback_logs_exact_scores_to_tensorboard(tmp_path):
    callback = sb3.ExactGapCallback("sharp", every=100)
    learner = ppo(simulator(), tensorboard_log=str(tmp_path), learning_rate=0.01).learn(
        256, callback
    )
    assert [decisions for decisions, _ in callback.curve] == [104, 200, 256]
    assert callback.curve[-1][1] == cbm_gym.score(learner, "sharp")
    events = EventAccumulator(str(tmp_path / "PPO_1")).Reload()
    for name in ("cost", "gap", "skill"):
        logged = {event.step: event.value for event in events.Scalars(f"exact/{name}")}
        assert logged == pytest.approx({at: getattr(score, name) for at, score in callback.curve})


def test_the_callback_changes_no_training_and_carries_on_with_it():
    callback = sb3.ExactGapCallback("equal-costs", every=128)
    watched = ppo(simulator("equal-costs")).learn(256, callback)
    assert weights(watched) == weights(ppo(simulator("equal-costs")).learn(256))
    watched.learn(128, callback, reset_num_timesteps=False)
    assert [decisions for decisions, _ in callback.curve] == [128, 256, 384]


def test_the_callback_refuses_an_unscorable_learner_before_it_trains():
    venv = sb3.make_vec_env("noisy-sensor", wrappers=[wrappers.vector.BeliefObservation])
    learner = ppo(venv)
    with pytest.raises(InputError, match="BeliefObservation has memory"):
        learner.learn(64, sb3.ExactGapCallback("noisy-sensor"))
    assert learner.num_timesteps == 0


def test_condition_features_give_each_condition_its_own_inputs():
    plain = ConditionFeatures(gym.spaces.Box(0, 2, (3,)), 2)
    assert plain(torch.tensor([[1, 0, 0], [2, 1, 0.75]])).tolist() == [
        [1, 0, 0, 0, 0, 0],
        [0, 0, 0, 1, 0, 1],
    ]
    viewed = ConditionFeatures(gym.spaces.Box(0, 9, (5,)), 2)
    assert viewed.features_dim == 7
    features = viewed(torch.tensor([[0.25, 0.75, 1, 0.25, 9]]))
    assert features.tolist() == [[0, 0, 0.25, 0.75, -0.25, -0.75, 9]]


def test_a_model_for_another_number_of_conditions_is_refused():
    learner = PPO("MlpPolicy", "CBM-v0", device="cpu")
    with pytest.raises(cbm_gym.InputError, match="for 2 conditions"):
        cbm_gym.score(learner, "five-conditions")
