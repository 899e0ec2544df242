"""What Gymnasium's users rely on, for every id."""

import copy
import json
import math
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

import cbm_gym
from cbm_gym import InputError
from cbm_gym.model.scenarios import built_in
from plays import EVERY_ID, EVERY_VARIANT, FIGURES, IDS, actions_in, play, some_actions

pytestmark = pytest.mark.filterwarnings("error")
both_ids = pytest.mark.parametrize("env_id", IDS)
REGISTERED = [spec.id for spec in gym.registry.values() if "cbm_gym" in str(spec.entry_point)]
READY = {env_id: (env_id, {}) for env_id in REGISTERED if env_id not in EVERY_ID}
every_id = pytest.mark.parametrize("env_id", REGISTERED)


@pytest.fixture(params=EVERY_VARIANT | READY)
def env(request):
    env_id, arguments = (EVERY_VARIANT | READY)[request.param]
    return gym.make(env_id, **arguments)


def actions_for(env, steps=60):
    return actions_in(env.action_space, steps)


def is_ready(env):
    return env.spec.id in READY


def has_horizon(env):
    return bool(getattr(env.unwrapped, "periods", None))


def idle(env, steps):
    return 0 * actions_for(env, steps)


def test_each_built_in_system_and_prior_has_an_id_and_all_have_string_entry_points():
    assert {f"CBM/{name}-v0" for name in built_in("systems", "priors")} < set(READY)
    for spec in map(gym.spec, REGISTERED):
        assert spec.entry_point.startswith("cbm_gym.")
        assert spec.vector_entry_point.startswith("cbm_gym.")


def test_gymnasiums_checker_has_no_warning(env):
    warnings.filterwarnings("ignore", ".*different from the unwrapped version")
    # A ready id renders as its plain one does.
    check_env(env if is_ready(env) else env.unwrapped, skip_render_check=is_ready(env))


@every_id
def test_a_saved_spec_and_the_native_vector_play_as_the_id_does(env_id):
    env = gym.make(env_id)
    envs = gym.make_vec(env_id, 2)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert envs.single_observation_space == again.observation_space == env.observation_space
    first = env.reset(seed=1)[0].tolist()
    assert envs.reset(seed=0)[0][1].tolist() == again.reset(seed=1)[0].tolist() == first
    actions = actions_for(env, 30)
    steps = play(env, actions)
    assert play(again, actions) == steps
    for action, step in zip(actions, steps, strict=True):
        observations, rewards, *_ = envs.step([action, action])
        assert (observations[1].tolist(), rewards[1]) == step[:2]


@both_ids
def test_the_default_is_the_paper_and_fields_override_it(env_id):
    assert gym.make(env_id).unwrapped.model == cbm_gym.load("paper")
    env = gym.make(env_id, scenario="sharp", period=2)
    assert env.unwrapped.model == cbm_gym.load("sharp", period=2)


@every_id
@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"peroid": 2}, "Did you mean 'period'"), ({"scenario": "shrap"}, "Did you mean 'sharp'")],
)
def test_a_misspelt_argument_is_refused(env_id, arguments, message):
    for make in (gym.make, gym.make_vec):
        with pytest.raises(InputError, match=message):
            make(env_id, **arguments)


def test_an_episode_starts_new_at_the_first_kind_of_opportunity():
    assert gym.make("CBM-v0", scenario="five-conditions").reset()[0].tolist() == [5, 0, 0]
    assert gym.make("CBM-v0", period=math.inf).reset()[0].tolist() == [2, 1, 1]


def test_outputs_are_built_in_types_inside_the_space(env):
    observation, first_info = env.reset(seed=0)
    keys = [*FIGURES, "time_since_failure"] if env.unwrapped.model.sensor else list(FIGURES)
    assert first_info == dict.fromkeys(keys, 0.0)
    assert observation in env.observation_space
    for action in actions_for(env, 100):
        observation, reward, terminated, truncated, info = env.step(action)
        assert observation.dtype == np.float32 and observation in env.observation_space
        assert terminated is False or (terminated is True and has_horizon(env))
        assert truncated is False and list(info) == keys
        assert reward == -info["cost"] or is_ready(env)
        assert {type(value) for value in (reward, *info.values(), *first_info.values())} == {float}


def test_stored_observations_and_infos_never_change(env):
    kept = []
    copies = []
    for action in [None, *actions_for(env), None, *idle(env, 1)]:
        kept.append(env.reset(seed=1) if action is None else env.step(action))
        copies.append(copy.deepcopy(kept[-1]))
    np.testing.assert_equal(kept, copies)


def test_writing_into_outputs_changes_no_play(env):
    env.reset(seed=1)
    expected = play(env, actions_for(env))
    outputs = env.reset(seed=1)
    for action, step in zip(actions_for(env), expected, strict=True):
        outputs[0][:] = -1
        outputs[-1].clear()
        outputs = env.step(action)
        assert (outputs[0].tolist(), *outputs[1:]) == step
        if step[2]:
            break


@both_ids
@pytest.mark.parametrize("kind", [np.int64, np.int32, np.uint8, np.array])
def test_actions_may_be_any_kind_of_integer(env_id, kind):
    env = gym.make(env_id)
    actions = some_actions(40).tolist()
    env.reset(seed=0)
    expected = play(env, actions)
    env.reset(seed=0)
    assert play(env, map(kind, actions)) == expected


@both_ids
@pytest.mark.parametrize(
    "action", [2, -1, 2**70, 1.0, 0.5, math.nan, "1", None, [1], np.array([0, 1]), np.array(1.0)]
)
def test_an_action_outside_the_space_is_refused_and_changes_nothing(env_id, action):
    env = gym.make(env_id)
    env.reset(seed=0)
    untouched = copy.deepcopy(env)
    with pytest.raises(InputError, match=r"0 \(do nothing\), 1 \(replace\), not"):
        env.step(action)
    assert play(env, [0] * 5) == play(untouched, [0] * 5)


@every_id
def test_stepping_before_a_reset_is_refused(env_id):
    env = gym.make(env_id)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(idle(env, 1)[0])
    with pytest.raises(gym.error.ResetNeeded):
        gym.make_vec(env_id, 2).step(idle(env, 2))


@every_id
def test_an_unknown_reset_option_is_refused(env_id):
    with pytest.raises(InputError, match="'period'"):
        gym.make(env_id).reset(options={"period": 2})


@every_id
@pytest.mark.parametrize(("limit", "ends"), [(None, [1000]), (400, [400, 800]), (-1, [])])
def test_a_time_limit_truncates_an_episode_that_has_no_horizon(env_id, limit, ends):
    env = gym.make(env_id, max_episode_steps=limit)
    if has_horizon(env):
        env = gym.make(env_id, max_episode_steps=limit, periods=None)
    env.reset(seed=0)
    _, _, terminated, truncated, _ = zip(*play(env, idle(env, 1100)), strict=True)
    assert (np.flatnonzero(truncated) + 1).tolist() == ends and not any(terminated)


def test_a_seed_fixes_every_later_episode_and_each_episode_differs(env):
    def episodes(seed):
        env.reset(seed=seed)
        first = play(env, actions_for(env))
        env.reset()
        return first, play(env, actions_for(env))

    first, second = episodes(3)
    assert episodes(3) == (first, second)
    assert first != second and episodes(4)[0] != first


@every_id
def test_unseeded_environments_differ_unless_given_equal_generators(env_id):
    def played(generator=None):
        env = gym.make(env_id)
        if generator:
            env.np_random = generator
        env.reset()
        return play(env, idle(env, 20))

    assert played() != played()
    assert played(np.random.default_rng(0)) == played(np.random.default_rng(0))


def test_a_reset_in_mid_episode_clears_the_clock_and_every_counter(env):
    fresh = copy.deepcopy(env)
    start = env.reset(seed=0)[0]
    play(env, idle(env, 333))
    observation, info = env.reset()
    assert not any(info.values())
    if not is_ready(env):
        assert (observation[1:] == start[1:]).all()
        assert not observation[len(np.ravel(idle(env, 1))) + 2 :].any()
    steps = play(env, idle(env, 1000))
    assert steps[0][4]["time"] == pytest.approx(steps[0][4]["duration"])
    assert [step[3] for step in steps] == [False] * 999 + [not has_horizon(env)]

    play(env, idle(env, 333))
    np.testing.assert_equal(env.reset(seed=5), fresh.reset(seed=5))
    assert play(env, actions_for(env)) == play(fresh, actions_for(env))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_plays_on_exactly_as_the_original(env, duplicate):
    env.reset(seed=0)
    play(env, actions_for(env, 970))
    twin = duplicate(env)
    assert play(env, actions_for(env)) == play(twin, actions_for(env))


@both_ids
@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"scenario": cbm_gym.load("repair", period=math.inf)},
        {"period": math.inf, "wear_rates": np.array([1, 0.5]), "cost_failure": np.float32(9e3)},
        {"repair": cbm_gym.Repair(cost_scheduled=1, cost_unscheduled=2)},
    ],
)
def test_the_spec_round_trips_through_strict_json(env_id, arguments):
    env = gym.make(env_id, **arguments)
    text = env.spec.to_json()
    json.loads(text, parse_constant=pytest.fail)
    again = gym.make(EnvSpec.from_json(text))
    assert again.spec == env.spec and again.unwrapped.model == env.unwrapped.model


@both_ids
def test_a_scenario_file_is_an_argument(env_id, tmp_path):
    path = tmp_path / "pump.toml"
    model = cbm_gym.load("repair")
    cbm_gym.model.scenarios.save(model, path)
    spec = EnvSpec.from_json(gym.make(env_id, scenario=path).spec.to_json())
    assert gym.make(spec).unwrapped.model == model


@both_ids
def test_the_optimal_policy_and_its_values_are_one_call_away(env_id):
    env = gym.make(env_id, scenario="sharp")
    best = cbm_gym.solve(env.unwrapped.model)
    observation = env.reset(seed=0)[0]
    taken = set()
    for _ in range(200):
        action = best.policy(observation)
        values = best.action_values(observation)
        assert values[action] == values.min()
        taken.add(action)
        observation = env.step(action)[0]
    assert taken == {0, 1}


@every_id
def test_the_model_of_a_live_environment_cannot_be_set(env_id):
    env = gym.make(env_id)
    envs = gym.make_vec(env_id, 2)
    for name, value in (("model", cbm_gym.load("sharp")), ("period", 2)):
        for setting in (
            env.set_wrapper_attr,
            env.unwrapped.__setattr__,
            envs.unwrapped.__setattr__,
        ):
            with pytest.raises(InputError, match=f"{name} is fixed"):
                setting(name, value)


@every_id
def test_an_unknown_argument_is_also_pythons_own_error(env_id):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(env_id, frameskip=1)
