"""A spec, saved as Minari saves it, must make the environment that it came from."""

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

import cbm_gym
from cbm_gym.model.scenarios import save


def saved(spec):
    return EnvSpec.from_json(spec.to_json())


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("env_id", "scenario", "overrides"),
    [
        ("CBM-v0", "repair", {"period": "inf"}),
        ("CBM/sharp-v0", "noisy-sensor", {}),
        ("CBMSystem-v0", "wind-farm", {"turbine": {"name": "mill"}}),
        ("CBM/six-parts-v0", "pump-station", {}),
        ("CBMUnknown-v0", "sharp", {"periods": 3, "period": 2}),
        ("CBM/unknown-sharp-v0", "unknown-equal-costs", {"periods": None}),
    ],
)
def test_a_spec_outlives_its_scenario_file(make, env_id, scenario, overrides, tmp_path):
    path = tmp_path / "plant.toml"
    save(cbm_gym.load(scenario), path)
    env = make(env_id, scenario=path, render_mode="ansi", **overrides)
    path.unlink()
    again = make(saved(env.spec))
    assert cbm_gym.load(again) == cbm_gym.load(env)
    assert again.spec.max_episode_steps == env.spec.max_episode_steps
    assert again.render_mode == "ansi"


def test_a_spec_holds_the_model_of_an_environment_that_was_its_scenario():
    env = gym.make("CBM-v0", scenario=gym.make("CBM/repair-v0", period=3))
    assert cbm_gym.load(gym.make(saved(env.spec))) == cbm_gym.load("repair", period=3)
