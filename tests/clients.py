"""The recipes of docs/libraries.md learn, and are scored as their own libraries play them.

`make clients` runs this file. Its name keeps it out of the ordinary tests.
"""

import runpy
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import cbm_gym
from cbm_gym.envs.single import CBMEnv
from pages import BLOCK, LIBRARIES, ROOT, run_examples, run_python

ID = "CBM/sharp-v0"
DECISIONS = 3000


@pytest.fixture
def check(monkeypatch, capsys):
    """The score beats the simple rule, and `play` takes the scored policy's action every time."""
    step = CBMEnv.step
    seen = []
    taken = []

    def recorded(env, action):
        seen.append(vars(env).get("last_observation"))
        taken.append(int(action))
        outcome = step(env, action)
        env.last_observation = None if outcome[3] else outcome[0]
        return outcome

    def check(result, play):
        with capsys.disabled():
            print(f"\n{result}")
        assert result.skill > 0
        monkeypatch.setattr(CBMEnv, "step", recorded)
        play()
        known = [i for i, observation in enumerate(seen) if observation is not None]
        assert len(known) > 0.99 * DECISIONS
        scored = result.policy.predict(np.array([seen[i] for i in known]))[0]
        np.testing.assert_array_equal(scored, np.array(taken)[known])

    return check


def play_loop(act):
    env = gym.make(ID, max_episode_steps=-1)
    observation, _ = env.reset(seed=0)
    for _ in range(DECISIONS):
        observation, *_ = env.step(int(act(observation)))


def run_example(name):
    namespace = {"__name__": "__main__"}
    run_python((ROOT / "examples" / name).read_text("utf-8"), namespace)
    return namespace


def test_the_opening_example():
    assert "skill=" in run_python(BLOCK.search(LIBRARIES.read_text("utf-8"))[2], {})


def test_cleanrl(cli, check):
    names = run_examples(LIBRARIES, cli, "CleanRL")
    check(names["result"], lambda: play_loop(lambda x: names["actor"](torch.tensor(x)).argmax()))


def test_sbx(cli, check):
    names = run_examples(LIBRARIES, cli, "SBX")
    model = names["model"]
    with pytest.raises(cbm_gym.InputError, match="simulate"):
        cbm_gym.score(model, ID, deterministic=False)
    envs = gym.make_vec(ID, 500, max_episode_steps=-1)
    cost = 0
    time = 0
    observations, _ = envs.reset(seed=1)
    for _ in range(1000):
        observations, *_, info = envs.step(model.predict(observations)[0])
        cost = cost + info["cost"].sum()
        time = time + info["duration"].sum()
    assert names["sampled"].cost == pytest.approx(cost / time, rel=0.08)
    assert names["sampled"].gap_interval[0] > names["result"].gap
    check(names["result"], lambda: play_loop(lambda x: model.predict(x, deterministic=True)[0]))


def test_skrl(cli, check):
    names = run_example("skrl_ppo.py")

    def likeliest(observation):
        outputs = names["agent"].act(torch.tensor(observation)[None], None, timestep=0, timesteps=1)
        return outputs[1]["net_output"].argmax()

    check(names["result"], lambda: play_loop(likeliest))


def test_d3rlpy(cli, check):
    names = run_examples(LIBRARIES, cli, "d3rlpy")
    # FQE tells the states apart, and is nearer to the truth for its own γ than for another.
    seen = names["data"].observations[:5000]
    estimates = names["fqe"].predict_value(seen, names["cql"].predict(seen))
    truth = names["truth"].v(seen)
    other = cbm_gym.values(names["cql"], ID, gamma=0.5).v(seen)
    assert np.mean((estimates - truth) ** 2) < min(
        truth.var() / 4, np.mean((estimates - other) ** 2)
    )
    assert names["estimate"] == pytest.approx(truth[0], abs=truth.std() / 2)
    evaluator = names["d3rlpy"].metrics.EnvironmentEvaluator(
        gym.make(ID, max_episode_steps=DECISIONS), n_trials=1
    )
    check(names["result"], lambda: evaluator(names["cql"], names["dataset"]))


def test_get_minari_misaligns_episodes_as_the_page_warns(cli):
    import d3rlpy

    data = cbm_gym.collect(cbm_gym.load_policy("random", "sharp"), "sharp", 4000)
    data.to_minari("cbm/sharp/random-v0")
    episodes = d3rlpy.datasets.get_minari("cbm/sharp/random-v0")[0].episodes
    assert len(episodes) == 4
    for k, episode in enumerate(episodes):
        logged = slice(1000 * k, 1000 * (k + 1))
        np.testing.assert_array_equal(episode.actions[:, 0], data.actions[logged])
        np.testing.assert_array_equal(
            episode.observations[k:], data.observations[logged][: 1000 - k]
        )


def test_supersuit(cli):
    names = run_examples(LIBRARIES, cli, "SuperSuit")
    supersuit = names["supersuit"]

    def first_durations(venv):
        venv.reset()
        return [info["duration"] for info in venv.step(np.zeros(venv.num_envs, int))[-1]]

    def copies(env):
        agents = supersuit.pettingzoo_env_to_vec_env_v1(env)
        return supersuit.concat_vec_envs_v1(agents, 16, base_class="stable_baselines3")

    seeded = first_durations(names["venv"])
    assert len(set(seeded)) > 12
    names["venv"].venv.reset(seed=0)
    assert first_durations(names["venv"]) == seeded
    with pytest.raises(AttributeError):
        PPO("MlpPolicy", names["venv"], seed=0)

    padded = supersuit.pad_observations_v0(cbm_gym.parallel_env("CBM/pump-station-v0"))
    assert len(set(first_durations(copies(padded)))) > 12
    names["env"].reset(seed=0)
    with pytest.warns(UserWarning, match="will play alike"):
        assert len(set(first_durations(copies(names["env"])))) == 1


def test_torchrl(cli, check):
    from torchrl.envs import ExplorationType, GymEnv, check_env_specs, set_exploration_type

    names = run_example("torchrl_ppo.py")
    env = GymEnv(ID)
    check_env_specs(env)
    with pytest.raises(cbm_gym.InputError, match="Give the id"):
        cbm_gym.score(lambda observation: 0, env)
    env.set_seed(0)
    with set_exploration_type(ExplorationType.DETERMINISTIC), torch.no_grad():
        check(
            names["result"],
            lambda: env.rollout(DECISIONS, names["actor"], break_when_any_done=False),
        )


def test_tianshou(cli, check):
    names = run_example("tianshou_ppo.py")
    collector = names["Collector"](names["policy"], names["envs"])
    check(names["result"], lambda: collector.collect(n_step=2 * 4096, reset_before_collect=True))


def test_the_collector_of_minari_records_what_its_environment_replays(cli):
    import minari

    env = minari.DataCollector(gym.make(ID), record_infos=True)
    env.action_space.seed(0)
    env.reset(seed=0)
    costs = [env.step(env.action_space.sample())[-1]["cost"] for _ in range(1000)]
    dataset = env.create_dataset("cbm/sharp/random-v0")
    [episode] = dataset
    np.testing.assert_array_equal(episode.infos["cost"][1:], costs)
    env = dataset.recover_environment()
    env.reset(seed=0)
    observations, rewards, *_ = zip(*map(env.step, episode.actions), strict=True)
    np.testing.assert_array_equal(observations, episode.observations[1:])
    np.testing.assert_array_equal(rewards, episode.rewards)


def test_rl_zoo3(cli, check, monkeypatch):
    """Last, because importing rl-zoo3 patches `TimeLimit` in a way that breaks Minari."""
    run_examples(LIBRARIES, cli, "rl-zoo3")
    folder = "logs/ppo/CBM-sharp-v0_1"
    result = cbm_gym.score(cbm_gym.load_policy(folder), "sharp")
    assert cli("score", "sharp", folder, "--json").json["cost"] == result.cost

    def play():
        arguments = f"enjoy --algo ppo --env {ID} -f logs -n {DECISIONS} --no-render"
        monkeypatch.setattr(sys, "argv", arguments.split())
        runpy.run_module("rl_zoo3.enjoy", run_name="__main__")

    check(result, play)
