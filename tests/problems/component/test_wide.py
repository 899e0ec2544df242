import threading

import gymnasium as gym
import numpy as np
import pytest

import cbm_gym
from cbm_gym.problems.component.dynamics.simulator import WIDE


@pytest.mark.parametrize(
    ("env_id", "scenario"), [("CBM-v0", "noisy-sensor"), ("CBMUnknown-v0", "repair")]
)
def test_two_threads_play_as_one(env_id, scenario):
    size = WIDE + 77
    tail = WIDE // 2 + 1000
    threads = threading.active_count()
    wide, narrow = (gym.make_vec(env_id, n, scenario=scenario) for n in (size, tail))
    wide.reset(seed=0)
    narrow.reset(seed=size - tail)
    for actions in np.random.default_rng(0).integers(wide.single_action_space.n, size=(8, size)):
        for bad in (-1, 3):
            with pytest.raises(cbm_gym.InputError):
                wide.step(np.append(actions[1:], bad))
        observations, rewards, *_, info = wide.step(actions)
        expected, expected_rewards, *_, expected_info = narrow.step(actions[-tail:])
        assert np.array_equal(observations[-tail:], expected)
        assert np.array_equal(rewards[-tail:], expected_rewards)
        assert all(np.array_equal(info[key][-tail:], expected_info[key]) for key in info)
    assert threading.active_count() == threads
