import pickle

import gymnasium as gym
import numpy as np
import pytest

import cbm_gym  # noqa: F401
from plays import EVERY_ID, actions_in


class Unshared(pickle.Pickler):
    """As joblib does with memory maps, restores each reference to an array apart and read-only."""

    def persistent_id(self, value):
        return pickle.dumps(value) if isinstance(value, np.ndarray) else None


class Restorer(pickle.Unpickler):
    def persistent_load(self, data):
        array = pickle.loads(data)
        array.setflags(write=False)
        return array


@pytest.mark.parametrize("env_id", EVERY_ID)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_copy_over_shared_memory_owns_its_arrays_and_plays_on(env_id, make, tmp_path):
    env = make(env_id, max_episode_steps=7)
    env.reset(seed=0)
    with open(tmp_path / "env", "w+b") as file:
        Unshared(file).dump(env)
        file.seek(0)
        twin = Restorer(file).load()
    assert all(array.flags.writeable for array in twin.unwrapped._simulator.arrays)
    for actions in actions_in(env.action_space, 20):
        np.testing.assert_equal(twin.step(actions), env.step(actions))
    np.testing.assert_equal(twin.reset(), env.reset())
