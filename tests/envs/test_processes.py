import multiprocessing
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from plays import IDS, record, replace_worn

MAKE_WITHOUT_IMPORT = """
import sys, gymnasium as gym
for env_id in sys.argv[1:]:
    env = gym.make(f"cbm_gym:{env_id}")
    env.reset(seed=0)
    env.step(0)
from cbm_gym.engine.compiled import _DISPATCHERS
assert all(d.stats.cache_hits and not d.stats.cache_misses for d in _DISPATCHERS), "recompiled"
assert _DISPATCHERS and "torch" not in sys.modules
"""


def test_a_new_process_needs_no_import_and_no_compiling():
    gym.make("cbm_gym:CBM-v0")
    subprocess.run([sys.executable, "-c", MAKE_WITHOUT_IMPORT, *IDS], check=True)


@pytest.mark.parametrize(
    ("env_id", "context"), [(IDS[0], "fork"), (IDS[1], "fork"), (IDS[1], "spawn")]
)
def test_workers_play_as_the_native_vector_environment(env_id, context):
    if context not in multiprocessing.get_all_start_methods():
        pytest.skip(f"This system cannot {context}.")
    name = f"cbm_gym:{env_id}"
    expected = record(gym.make_vec(name, 2, max_episode_steps=9), replace_worn, 25)
    envs = gym.make_vec(name, 2, "async", {"context": context}, max_episode_steps=9)
    try:
        np.testing.assert_equal(record(envs, replace_worn, 25), expected)
    finally:
        envs.close()
