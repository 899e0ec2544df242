import tracemalloc

import gymnasium as gym
import numpy as np
import pytest

from plays import VARIANTS


@pytest.mark.parametrize("variant", ["plain", "repair-and-sensor"])
def test_a_sub_environment_takes_under_200_bytes_beyond_the_outputs(variant):
    env_id, arguments = VARIANTS[variant]
    size = 20_000
    gym.make_vec(f"cbm_gym:{env_id}", **arguments).reset(seed=0)  # Imports are not counted.
    actions = np.zeros(size, int)
    tracemalloc.start()
    try:
        envs = gym.make_vec(env_id, size, **arguments)
        envs.reset(seed=0)
        for _ in range(10):
            envs.step(actions)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert 50 < held / size < 200
