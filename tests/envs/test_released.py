import json
from pathlib import Path

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

import cbm_gym  # noqa: F401

STORED = json.loads((Path(__file__).parents[1] / "samples" / "env_specs.json").read_text())


@pytest.mark.parametrize("stored", STORED)
def test_a_spec_saved_by_the_first_release_loads_and_plays_as_it_did(stored):
    env = gym.make(EnvSpec.from_json(json.dumps(stored["spec"])))
    env.reset(seed=7)
    steps = [env.step(int(k % 11 == 0)) for k in range(500)]
    assert steps[-1][0].tolist() == pytest.approx(stored["last_observation"], rel=1e-6)
    assert sum(step[1] for step in steps) == pytest.approx(stored["return"], rel=1e-12)
    assert steps[-1][4]["time"] == pytest.approx(stored["time"], rel=1e-12)
