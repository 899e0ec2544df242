"""A log goes through the real Minari, and comes back whole."""

import gymnasium as gym
import minari
import numpy as np
import pytest

import cbm_gym

ID = "cbm/test/mine-v0"
PLANT = """wear_rates = [1, 0.4]
period = {}
unscheduled_rate = 8
cost_failure = 15000
cost_scheduled = 500
cost_unscheduled = 5000
"""


@pytest.fixture(autouse=True)
def store(monkeypatch, tmp_path):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "store"))
    return tmp_path / "store"


def log(env="sharp", decisions=20):
    return cbm_gym.collect(cbm_gym.simple_rule(env, scheduled=1), env, decisions, 0.2, seed=5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env", ["sharp", "pump-station", "CBM/repair-v0", "CBM/six-parts-v0"])
def test_the_stored_log_is_the_log_and_its_environment_replays_it(env):
    data = log(env, 2300)
    assert data.to_minari(ID, author="A. Reader").total_steps == 2300
    stored = minari.load_dataset(ID)
    episodes = list(stored)
    assert [len(episode) for episode in episodes] == [1000, 1000, 300]
    assert stored.storage.metadata["author"] == {"A. Reader"}
    columns = {
        "observations": lambda episode: episode.observations[:-1],
        "next_observations": lambda episode: episode.observations[1:],
        "actions": lambda episode: episode.actions,
        "rewards": lambda episode: episode.rewards,
        "probabilities": lambda episode: episode.infos["probability"][1:],
        "costs": lambda episode: episode.infos["cost"][1:],
        "durations": lambda episode: episode.infos["duration"][1:],
    }
    for name, column in columns.items():
        joined = np.concatenate([column(episode) for episode in episodes])
        np.testing.assert_array_equal(joined, getattr(data, name), name)
    for episode in episodes:
        assert not episode.terminations.any()
        assert np.flatnonzero(episode.truncations).tolist() == [len(episode) - 1]
        assert episode.observations[0] in stored.observation_space
        assert episode.actions[0] in stored.action_space

    recovered = stored.recover_environment()
    [first] = stored.storage.get_episode_metadata([0])
    recovered.reset(seed=first["seed"])
    observations, rewards, *_ = zip(*map(recovered.step, data.actions), strict=True)
    np.testing.assert_allclose(observations, data.next_observations, atol=1e-6)
    np.testing.assert_allclose(rewards, data.rewards, atol=1e-9)


@pytest.mark.parametrize("given", [str, lambda file: gym.make("CBM-v0", scenario=str(file))])
def test_the_environment_has_the_logged_model_after_its_file_changes(given, tmp_path):
    file = tmp_path / "plant.toml"
    file.write_text(PLANT.format(1))
    data = log(given(file))
    file.write_text(PLANT.format(4))
    data.to_minari(ID)
    assert minari.load_dataset(ID).recover_environment().unwrapped.model.period == 1


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: gym.wrappers.TransformReward(env, lambda reward: 2 * reward),
        lambda env: gym.wrappers.NormalizeReward(env),
        lambda env: gym.wrappers.StickyAction(env, 0.2),
    ],
)
def test_an_environment_that_would_not_replay_the_log_is_not_stored(wrap, capsys):
    log(wrap(gym.make("CBM-v0"))).to_minari(ID)
    assert "no recover_environment()" in capsys.readouterr().err
    stored = minari.load_dataset(ID)
    assert stored.total_steps == 20
    with pytest.raises(ValueError, match="env_spec"):
        stored.recover_environment()


def test_a_taken_id_is_refused_and_keeps_its_data():
    log(decisions=20).to_minari(ID)
    with pytest.raises(cbm_gym.InputError, match=r"is taken.*delete_dataset"):
        log(decisions=30).to_minari(ID)
    assert minari.load_dataset(ID).total_steps == 20


@pytest.mark.parametrize("dataset_id", ["mine", "../mine-v0", "/tmp/mine-v0", "my log-v0", "", 3])
def test_a_malformed_id_is_refused_before_anything_is_written(dataset_id, store):
    with pytest.raises(cbm_gym.InputError, match="a name and a version"):
        log().to_minari(dataset_id)
    assert not store.exists()


def test_a_write_that_fails_leaves_the_id_free(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("minari.dataset._storages.hdf5_storage._add_episode_to_group", interrupt)
        log().to_minari(ID)
    assert log().to_minari(ID).total_steps == 20


def test_an_id_inside_another_data_set_is_refused():
    log().to_minari(ID)
    with pytest.raises(cbm_gym.InputError, match="inside the data set"):
        log().to_minari(f"{ID}/more-v0")


def test_metadata_are_text_and_there_may_be_several_authors():
    for wrong in ({"author": 3}, {"author": [3]}, {"description": ["a"]}):
        with pytest.raises(cbm_gym.InputError, match="must be text"):
            log().to_minari(ID, **wrong)
    assert log().to_minari(ID, author=["A", "B"]).storage.metadata["author"] == {"A", "B"}


def test_other_mistakes_are_named(monkeypatch):
    with pytest.raises(cbm_gym.InputError, match="Did you mean 'author'"):
        log().to_minari(ID, autor="A. Reader")
    with pytest.raises(cbm_gym.InputError, match="task's log"):
        log()._without_environment().to_minari(ID)
    monkeypatch.setenv("MINARI_DATASETS_PATH", "data")
    with pytest.raises(cbm_gym.InputError, match="absolute"):
        log().to_minari(ID)
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(cbm_gym.InputError, match=r"cbm-gym\[offline\]"):
        log().to_minari(ID)
