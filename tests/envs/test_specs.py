"""A spec, saved as Minari saves it, must make the environment that it came from."""

import copy
import dataclasses
import functools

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


def limit_of(env):
    """The limit that is applied, whatever a spec says."""
    core = env.unwrapped
    if hasattr(core, "envs"):
        return limit_of(core.envs[0])
    if hasattr(core, "_episode_steps"):
        return core._episode_steps if core._episode_steps < 10**9 else None
    return env._max_episode_steps if isinstance(env, gym.wrappers.TimeLimit) else None


MAKERS = [gym.make, gym.make_vec, functools.partial(gym.make_vec, vectorization_mode="sync")]


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(
    ("env_id", "limit"), [("CBM-v0", 1000), ("CBMUnknown-v0", 1000), ("CBM/unknown-sharp-v0", None)]
)
def test_the_registrys_spec_has_the_ids_limit_however_it_is_copied(make, env_id, limit):
    spec = gym.spec(env_id)
    for each in (spec, saved(spec), copy.deepcopy(spec), dataclasses.replace(spec)):
        assert each.max_episode_steps == limit_of(make(each)) == limit
    assert limit_of(make(dataclasses.replace(spec, max_episode_steps=7))) == 7


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("given", [{}, {"max_episode_steps": -1}, {"max_episode_steps": 1000}])
@pytest.mark.parametrize(
    ("env_id", "arguments", "default"),
    [
        ("CBMUnknown-v0", {"periods": 3}, None),
        ("CBMUnknown-v0", {"scenario": "unknown-sharp"}, None),
        ("CBM/unknown-sharp-v0", {}, None),
        ("CBM/unknown-sharp-v0", {"periods": None}, 1000),
        ("CBM/unknown-sharp-v0", {"scenario": "sharp"}, 1000),
    ],
)
def test_a_saved_spec_keeps_the_limit_and_the_registry_keeps_its_own(
    make, given, env_id, arguments, default
):
    limit = {None: default, -1: None, 1000: 1000}[given.get("max_episode_steps")]
    env = make(env_id, **arguments, **given)
    assert gym.spec("CBMUnknown-v0").max_episode_steps == 1000
    assert gym.spec("CBM/unknown-sharp-v0").max_episode_steps is None
    assert limit_of(env) == limit_of(make(saved(env.spec))) == limit
