"""Torch modules, and Stable-Baselines3 models with their wrappers, live or from files."""

import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import CheckpointCallback, EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)

import cbm_gym
from cbm_gym import InputError, from_torch, sb3, score

ALWAYS = pytest.approx(2112.7395, abs=1e-4)


def sharp():
    return gym.make("CBM-v0", scenario="sharp")


def linear():
    """Its second output is the greater for a worn component."""
    layer = torch.nn.Linear(3, 2)
    layer.load_state_dict(
        {"weight": torch.tensor([[0.0, 0, 0], [-2, 0, 0]]), "bias": torch.tensor([0.0, 3])}
    )
    return layer


def test_a_module_is_scored_once_its_outputs_are_named_and_is_left_training():
    module = torch.nn.Sequential(torch.nn.Dropout(0.5), linear())
    with pytest.raises(InputError, match="from_torch"):
        score(module, "sharp")
    for outputs in ("logits", "values"):
        assert score(from_torch(module, outputs), "sharp").cost == ALWAYS
    assert score(from_torch(module, "costs"), "sharp").gap > 1
    assert all(part.training for part in module.modules())


def test_logits_and_probabilities_give_the_same_probabilities_and_are_not_mistaken_for_each_other():
    logits = linear()
    probabilities = torch.nn.Sequential(linear(), torch.nn.Softmax(1))
    sure = 1 / (1 + np.exp(-1))
    expected = score(lambda seen: [1 - sure, sure] if seen[0] == 1 else [sure, 1 - sure], "sharp")
    for module, right, wrong in (
        (logits, "logits", "probabilities"),
        (probabilities, "probabilities", "logits"),
    ):
        sampled = score(from_torch(module, right), "sharp", deterministic=False)
        assert sampled.cost == pytest.approx(expected.cost)
        with pytest.raises(InputError, match=right):
            score(from_torch(module, wrong), "sharp", deterministic=False)


def test_a_module_for_other_inputs_is_told_to_bring_its_environment():
    with pytest.raises(InputError, match=r"shape \(3,\).*give that id"):
        score(from_torch(torch.nn.Linear(6, 2), "logits"), "sharp")


def test_a_module_that_is_no_actor_is_refused():
    with pytest.raises(InputError, match="no forward"):
        from_torch(torch.nn.Module(), "logits")
    with pytest.raises(InputError, match="a column for each action"):
        score(from_torch(torch.nn.Linear(3, 1), "values"), "sharp")
    with pytest.raises(InputError, match="from_torch"):
        score(lambda seen: linear()(torch.tensor(seen)), "sharp")


def trained(env, steps=64, callback=None, kind=PPO):
    """Where observations are centred it replaces a worn component; on raw ones it never acts."""
    settings = (
        {"n_steps": 16, "batch_size": 16, "n_epochs": 1} if kind is PPO else {"buffer_size": 99}
    )
    learner = kind(
        "MlpPolicy", env, learning_rate=0, policy_kwargs={"net_arch": []}, seed=0, **settings
    )
    head = learner.policy.action_net if kind is PPO else learner.policy.q_net.q_net[0]
    with torch.no_grad():
        head.weight[:] = 0
        head.bias[:] = 0
        head.weight[1, 0] = -1
    return learner.learn(steps, callback)


def normalised(**settings):
    return VecNormalize(sb3.make_vec_env("sharp", 4, wear_rates=[0.5, 9]), **settings)


def test_a_live_model_brings_its_wrappers():
    inner = gym.make("CBM-v0", scenario="sharp", wear_rates=[0.5, 9])
    learner = trained(gym.wrappers.NormalizeObservation(inner))
    assert score(learner, "sharp").cost == ALWAYS
    assert score(learner, inner).cost == score(learner, cbm_gym.load(inner)).cost
    with pytest.raises(InputError, match="trained behind NormalizeObservation"):
        score(learner, sharp())


@pytest.mark.parametrize("kind", [PPO, DQN])
def test_a_zip_is_scored_with_its_statistics_or_not_at_all(cli, kind):
    venv = normalised()
    trained(venv, kind=kind).save("model")
    assert "--normalizer" in cli("score", "sharp", "model.zip").err
    other = normalised()
    trained(other, 128, kind=kind)
    other.save("other_vecnormalize.pkl")
    assert cli("score", "sharp", "model.zip").code == 2
    venv.save("kept.pkl")
    assert (
        cli("score", "sharp", "model", "--normalizer", "kept.pkl", "--json").json["cost"] == ALWAYS
    )
    venv.save("vec_normalize.pkl")
    assert cli("score", "sharp", "model.zip", "--json").json["cost"] == ALWAYS
    before = pickle.dumps(venv)
    score(kind.load("model"), venv)
    assert pickle.dumps(venv) == before


@pytest.mark.parametrize("kind", [PPO, DQN])
def test_a_zip_that_needs_no_statistics_is_given_none(cli, kind):
    trained(normalised(norm_obs=False), kind=kind).save("model")
    outcome = cli("score", "sharp", "model.zip")
    assert outcome.code == 0 and "never acts" in outcome.out
    normalised().save("stray.pkl")
    assert (
        "not trained behind" in cli("score", "sharp", "model.zip", "--normalizer", "stray.pkl").err
    )


def test_statistics_are_found_where_checkpoints_and_the_zoo_keep_them(cli):
    venv = normalised()
    learner = trained(venv, callback=CheckpointCallback(15, "points", save_vecnormalize=True))
    assert cli("score", "sharp", "points/rl_model_60_steps.zip", "--json").json["cost"] == ALWAYS
    learner.save("zoo/CBM-v0")
    Path("zoo/CBM-v0").mkdir()
    venv.save("zoo/CBM-v0/vecnormalize.pkl")
    config = Path("zoo/CBM-v0/config.yml")
    config.write_text(
        "- - - env_wrapper\n    - cbm_gym.wrappers.CentredReward\n  - - gamma\n    - 0.99\n"
    )
    config.write_text(
        config.read_text() + "  - - learning_rate\n    - lin_0.003\n  - - z\n    - nn.ReLU\n"
    )
    assert cli("score", "sharp", "zoo", "--json").json["cost"] == ALWAYS
    config.write_text("- - - env_wrapper\n    - - mine.Flipped\n  - - gamma\n    - 0.99\n")
    assert "trained behind mine.Flipped," in cli("score", "sharp", "zoo").err


def test_only_a_pickle_that_shows_a_normaliser_is_opened(tmp_path):
    class LeavesATrace:
        def __reduce__(self):
            return Path.touch, (tmp_path / "opened",)

    venv = normalised()
    trained(venv).save(tmp_path / "model")
    (tmp_path / "a_norm_stats.pkl").write_bytes(pickle.dumps(LeavesATrace()))
    venv.save(tmp_path / "whatever.pkl")
    assert score(cbm_gym.load_policy(tmp_path / "model.zip"), "sharp").cost == ALWAYS
    assert not (tmp_path / "opened").exists()


def test_a_run_keeps_the_statistics_and_says_what_it_could_not_keep(tmp_path):
    def normalising(task):
        return trained(VecNormalize(sb3.as_vec_env(task.make_envs(4))), 640)

    def flipping(task):
        return trained(gym.wrappers.TransformAction(task.make_env(), lambda a: 1 - a, None))

    for learner in (normalising, flipping):
        cbm_gym.train(learner, "sharp", 640).save(tmp_path / learner.__name__)
    assert score(cbm_gym.load_policy(tmp_path / "normalising/model.zip"), "sharp").cost == ALWAYS
    flipped = json.loads((tmp_path / "flipping/run.json").read_text())["result"]["cost"]
    assert flipped == pytest.approx(score(lambda seen: 1, "sharp").cost)
    with pytest.raises(InputError, match="trained behind TransformAction"):
        cbm_gym.load_policy(tmp_path / "flipping/model.zip")


@pytest.mark.parametrize(
    "wrap",
    [
        gym.wrappers.NormalizeObservation,
        lambda env: gym.wrappers.TransformObservation(env, np.tanh, None),
    ],
)
def test_a_zip_trained_behind_another_observation_wrapper_needs_that_environment(wrap, tmp_path):
    env = wrap(sharp())
    learner = trained(env)
    learner.save(tmp_path / "model")
    with pytest.raises(InputError, match="observation wrapper"):
        score(PPO.load(tmp_path / "model"), "sharp")
    assert score(PPO.load(tmp_path / "model"), env) == score(learner, "sharp")


def test_a_zip_from_a_ready_id_is_scored_on_the_id_or_the_scenario(cli):
    learner = PPO("MlpPolicy", "CBM/sharp-v0", seed=0)
    learner.save("model")
    for scenario in ("sharp", "CBM/sharp-v0"):
        assert (
            cli("score", scenario, "model", "--json").json["cost"] == score(learner, "sharp").cost
        )


def test_masks_apply_and_a_model_without_them_is_refused(tmp_path):
    class Worn(gym.ObservationWrapper):
        def observation(self, observation):
            self.worn = observation[0] == 1
            return observation

    learner = MaskablePPO("MlpPolicy", ActionMasker(Worn(sharp()), lambda env: [True, env.worn]))
    learner.policy.action_net.bias.data = torch.tensor([0.0, 50])
    for deterministic in (True, False):
        assert score(learner, "sharp", deterministic=deterministic).cost == ALWAYS
    learner.save(tmp_path / "model")
    with pytest.raises(InputError, match="action masks"):
        score(cbm_gym.load_policy(tmp_path / "model"), "sharp")


def test_wrappers_of_a_vec_env_are_stepped(tmp_path):
    class Centred(VecEnvWrapper):
        def reset(self):
            return self.venv.reset() - 1.5

        def step_wait(self):
            observations, *rest = self.venv.step_wait()
            return observations - 1.5, *rest

    for venv in (sb3.make_vec_env("sharp", 4), make_vec_env(sharp, 4, monitor_dir=tmp_path)):
        assert score(trained(Centred(venv)), "sharp").cost == ALWAYS
        stacking = trained(VecFrameStack(venv, 2))
        with pytest.raises(InputError, match="VecFrameStack has memory"):
            score(stacking, "sharp")
    assert cbm_gym.simulate(stacking, "sharp", decisions=50).regret > 0


def test_a_recurrent_model_for_another_number_of_conditions_is_refused():
    learner = RecurrentPPO("MlpLstmPolicy", sharp(), policy_kwargs={"lstm_hidden_size": 4})
    with pytest.raises(InputError, match="for 2 conditions"):
        cbm_gym.simulate(learner, "five-conditions", decisions=100)


def test_the_callback_scores_through_the_wrappers_and_may_be_a_child():
    callback = sb3.ExactGapCallback("CBM/sharp-v0", 1)
    judged = sb3.make_vec_env("CBM/sharp-v0", max_episode_steps=5)
    parent = EvalCallback(judged, callback, n_eval_episodes=1, eval_freq=8, verbose=0, warn=False)
    learner = trained(sb3.make_vec_env("CBM/sharp-v0", 4), callback=parent)
    assert callback.curve[0] == (32, score(learner, "sharp"))


def test_a_network_of_the_users_own_is_not_taken_on_trust():
    class Smoothed(FlattenExtractor):
        last = 0.0

        def forward(self, observations):
            before = self.last
            self.last = observations[-1, 0].item() - 1.5
            return observations - 1.5 if len(observations) > 1 else observations * 0 + before

    learner = trained(sharp())
    learner.policy.pi_features_extractor = Smoothed(learner.observation_space)
    with pytest.raises(InputError, match="simulate"):
        score(learner, "sharp")


def test_a_model_whose_workers_have_closed_is_scored_by_its_traces():
    workers = SubprocVecEnv([sharp], "fork")
    learner = trained(VecNormalize(workers))
    stacking = trained(VecFrameStack(workers, 2))
    try:
        result = score(learner, "sharp")
        with pytest.raises(InputError, match="VecFrameStack is around environments in other"):
            score(stacking, "sharp")
    finally:
        workers.close()
    assert score(learner, "sharp") == result
    with pytest.raises(InputError, match="VecFrameStack is not around an open"):
        score(stacking, "sharp")


def test_a_model_loaded_behind_a_fresh_normaliser_is_refused(tmp_path):
    trained(normalised()).save(tmp_path / "model")
    with pytest.raises(InputError, match="VecNormalize has seen few or no observations"):
        score(PPO.load(tmp_path / "model", normalised()), "sharp")


def test_an_id_whose_scenario_is_not_that_of_the_training_gets_a_notice(capsys):
    learner = trained(make_vec_env("CBM/sharp-v0", env_kwargs={"cost_failure": 50_000}))
    score(learner, learner.get_env())
    assert "other rates or costs" not in capsys.readouterr().err
    assert score(learner, "CBM/sharp-v0").model == cbm_gym.load("sharp")
    assert "other rates or costs" in capsys.readouterr().err


def test_a_bare_policy_is_right_with_its_environment_and_gets_a_notice_without(capsys):
    venv = normalised()
    learner = trained(venv)
    assert score(learner.policy, venv).cost == score(learner, venv).cost
    assert "whole model" not in capsys.readouterr().err
    score(learner.policy, "sharp")
    assert "whole model" in capsys.readouterr().err


def test_a_normaliser_of_rewards_alone_serves_a_model_loaded_with_an_environment(tmp_path):
    venv = normalised(norm_obs=False)
    learner = trained(venv)
    learner.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model", env=sharp())
    assert score(loaded, venv).cost == score(learner, venv).cost


def test_a_zip_of_ars_is_scored_as_the_live_model_and_names_the_same_wrapper(tmp_path):
    learner = ARS("LinearPolicy", gym.make("CBM/sharp-v0"), seed=0, zero_policy=False)
    learner.save(tmp_path / "model")
    live = score(learner, "sharp")
    saved = score(cbm_gym.load_policy(tmp_path / "model.zip"), "sharp")
    assert (saved.cost, saved.method.wrappers) == (live.cost, ("ConditionObservation",))


@pytest.mark.parametrize("kind", [PPO, A2C, TRPO, DQN, QRDQN, RecurrentPPO])
def test_a_zip_loads_as_the_algorithm_that_saved_it(kind, tmp_path):
    settings = {"buffer_size": 10} if "DQN" in kind.__name__ else {}
    policy = "MlpLstmPolicy" if kind is RecurrentPPO else "MlpPolicy"
    kind(policy, sharp(), policy_kwargs={"net_arch": []}, **settings).save(tmp_path / "model")
    assert type(cbm_gym.load_policy(tmp_path / "model.zip")) is kind


def test_a_frozen_torchscript_module_is_scored():
    frozen = torch.jit.freeze(torch.jit.script(linear().eval()))
    assert score(from_torch(frozen, "logits"), "sharp").cost == ALWAYS


def test_a_zip_shows_an_observation_wrapper_beneath_its_normaliser(tmp_path):
    def squashed():
        return gym.wrappers.TransformObservation(sharp(), np.tanh, None)

    venv = VecNormalize(DummyVecEnv([squashed]))
    PPO("MlpPolicy", venv, n_steps=32, batch_size=32).learn(32).save(tmp_path / "model.zip")
    venv.save(tmp_path / "vecnormalize.pkl")
    with pytest.raises(InputError, match="behind an observation wrapper"):
        score(cbm_gym.load_policy(tmp_path / "model.zip"), "sharp")


def test_a_normaliser_is_recognised_when_most_flags_were_never_set(tmp_path):
    venv = VecNormalize(DummyVecEnv([lambda: gym.make("CBM/five-conditions-v0")]))
    model = PPO("MlpPolicy", venv, n_steps=4, batch_size=4, seed=0).learn(4)
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="statistics are missing"):
        score(cbm_gym.load_policy(tmp_path / "model.zip"), "five-conditions")
    venv.save(tmp_path / "vecnormalize.pkl")
    loaded = cbm_gym.load_policy(tmp_path / "model.zip")
    assert score(loaded, "five-conditions").cost == score(model, "five-conditions").cost


def test_a_compiled_module_is_scored():
    compiled = torch.compile(linear(), backend="eager")
    assert score(from_torch(compiled, "logits"), "sharp").cost == ALWAYS


def test_sampled_actions_are_not_renumbered_to_suit_the_space():
    env = gym.wrappers.TransformAction(
        sharp(), lambda a: int(a == 2), gym.spaces.Discrete(2, start=1)
    )
    with pytest.raises(InputError, match="samples actions"):
        score(PPO("MlpPolicy", env), env, deterministic=False)


def test_a_wrapper_in_a_worker_is_applied_or_refused_whatever_is_given():
    def doubled():
        return gym.wrappers.TransformObservation(sharp(), lambda seen: seen - 1.5, None)

    workers = SubprocVecEnv([doubled], "fork")
    try:
        learner = trained(workers)
        for given in ("sharp", "CBM-v0", sharp(), workers):
            with pytest.raises(InputError, match="TransformObservation runs in another process"):
                score(learner, given)
        assert score(learner, doubled()).cost == ALWAYS
    finally:
        workers.close()
