import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from hypothesis import given
from hypothesis import strategies as st

from cbm_gym import InputError
from cbm_gym.problems.component.dynamics.layout import BLOCK_SIZE
from plays import EVERY_VARIANT, IDS, actions_in, play, some_actions

both_ids = pytest.mark.parametrize("env_id", IDS)
every_mode = pytest.mark.parametrize("mode", AutoresetMode)


def native_and_singles(variant, mode, limit):
    """Ours, and Gymnasium's own vector of single environments as the reference."""
    env_id, arguments = EVERY_VARIANT[variant]
    arguments = {**arguments, "max_episode_steps": limit}
    return (
        gym.make_vec(env_id, 3, autoreset_mode=mode, **arguments),
        gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **arguments),
    )


def comparable(outputs):
    *arrays, info = outputs
    if "final_obs" in info:
        info = info | {"final_obs": list(info["final_obs"])}
    return [*arrays, info], [array.dtype for array in arrays]


def assert_alike(pair, method, *arguments, **named):
    ours, theirs = (getattr(e, method)(*arguments, **copy.deepcopy(named)) for e in pair)
    np.testing.assert_equal(comparable(ours), comparable(theirs))
    return ours


def step_alike(pair, actions):
    truncated = assert_alike(pair, "step", actions)[3]
    if truncated.any() and pair[0].metadata["autoreset_mode"] is AutoresetMode.DISABLED:
        assert_alike(pair, "reset", options={"reset_mask": truncated})


@every_mode
@pytest.mark.parametrize("variant", EVERY_VARIANT)
def test_it_plays_as_gymnasiums_vector_of_single_environments(variant, mode):
    pair = ours, theirs = native_and_singles(variant, mode, limit=7)
    assert type(ours) is not type(theirs)
    assert (ours.observation_space, ours.action_space) == (
        theirs.observation_space,
        theirs.action_space,
    )
    assert_alike(pair, "reset", seed=11)
    for step, actions in enumerate(actions_in(ours.single_action_space, 40, 3)):
        step_alike(pair, actions)
        if step == 10:
            assert_alike(pair, "reset", options={"reset_mask": np.array([False, True, False])})


@given(
    variant=st.sampled_from(["repair-and-sensor", "unknown-repair"]),
    mode=st.sampled_from(AutoresetMode),
    limit=st.integers(1, 4),
    calls=st.lists(
        st.lists(st.integers(0, 2), min_size=3, max_size=3)
        | st.tuples(
            st.lists(st.booleans(), min_size=3, max_size=3).filter(any),
            st.sampled_from([None, 5, [8, None, 2**65]]),
        ),
        min_size=6,
        max_size=14,
    ),
)
def test_any_order_of_steps_and_resets_agrees_too(variant, mode, limit, calls):
    pair = native_and_singles(variant, mode, limit)
    assert_alike(pair, "reset", seed=0)
    for call in calls:
        if isinstance(call, list):
            step_alike(pair, np.array(call))
        else:
            assert_alike(pair, "reset", seed=call[1], options={"reset_mask": np.array(call[0])})


@pytest.mark.parametrize("variant", EVERY_VARIANT)
def test_sub_environments_at_the_edges_of_blocks_play_as_single_environments(variant):
    env_id, arguments = EVERY_VARIANT[variant]
    size = 2 * BLOCK_SIZE + 3
    envs = gym.make_vec(env_id, size, **arguments)
    env = gym.make(env_id, **arguments)
    actions = actions_in(env.action_space, 50, size)
    envs.reset(seed=100)
    steps = [envs.step(row) for row in actions]
    for i in (0, 7, BLOCK_SIZE - 1, BLOCK_SIZE, size - 1):
        keys = env.reset(seed=100 + i)[1]
        assert play(env, actions[:, i]) == [
            (o[i].tolist(), r[i], ended[i], cut[i], {key: info[key][i] for key in keys})
            for o, r, ended, cut, info in steps
        ]


@both_ids
def test_each_instance_has_its_own_autoreset_mode(env_id):
    made = [gym.make_vec(env_id, 2, autoreset_mode=mode.value) for mode in AutoresetMode]
    assert [envs.metadata["autoreset_mode"] for envs in made] == list(AutoresetMode)
    assert gym.make_vec(env_id, 2).metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP


@both_ids
def test_the_filler_step_has_no_cost_and_no_duration(env_id):
    envs = gym.make_vec(env_id, 2, max_episode_steps=1)
    start = envs.reset(seed=0)[0]
    assert envs.step([1, 1])[3].all()
    observations, rewards, _, truncated, info = envs.step([1, 1])
    assert (observations == start).all()
    assert not np.any([rewards, truncated, info["cost"], info["duration"], info["time"]])


@both_ids
def test_with_autoreset_disabled_a_truncated_episode_must_be_reset(env_id):
    envs = gym.make_vec(env_id, 2, max_episode_steps=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    envs.step([0, 0])
    envs.reset(options={"reset_mask": [True, False]})
    with pytest.raises(gym.error.ResetNeeded, match="sub-environment 1"):
        envs.step([0, 0])


@both_ids
@pytest.mark.parametrize(
    ("arguments", "ends"), [({}, [1000]), ({"max_episode_steps": -1}, [])], ids=["default", "none"]
)
def test_the_time_limit(env_id, arguments, ends):
    envs = gym.make_vec(env_id, 2, **arguments)
    envs.reset(seed=0)
    assert [step for step in range(1, 1100) if envs.step([0, 0])[3].any()] == ends


@both_ids
@every_mode
def test_outputs_are_fresh(env_id, mode):
    envs = gym.make_vec(env_id, 3, max_episode_steps=4, autoreset_mode=mode)
    outputs = [envs.reset(seed=0), *(envs.step([0, 1, 0]) for _ in range(4)), envs.reset()]
    arrays = [array for *plain, info in outputs for array in (*plain, *info.values())]
    arrays = [array for array in arrays if isinstance(array, np.ndarray)]
    for i, array in enumerate(arrays):
        others = [*arrays[:i], *envs.unwrapped._simulator.arrays]
        assert not any(np.shares_memory(array, other) for other in others)


@both_ids
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_plays_on_exactly_as_the_original(env_id, duplicate):
    envs = gym.make_vec(env_id, 3, max_episode_steps=9)
    envs.reset(seed=0)
    envs.step([0, 1, 0])
    pair = envs, duplicate(envs)
    for actions in some_actions((25, 3)):
        step_alike(pair, actions)


@both_ids
def test_the_spec_round_trips_through_json(env_id):
    arguments = {"period": np.inf, "autoreset_mode": AutoresetMode.SAME_STEP}
    envs = gym.make_vec(env_id, 3, max_episode_steps=4, **arguments)
    pair = envs, gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert_alike(pair, "reset", seed=0)
    for actions in some_actions((9, 3)):
        step_alike(pair, actions)


@pytest.mark.parametrize(
    "actions",
    [
        [1, 0, 1],
        np.array([True, False, True]),
        np.array([1, 0, 1], np.uint8),
        np.array([1, 0, 1], ">i8"),
        np.array([1, 1, 0, 0, 1, 1])[::2],
    ],
)
def test_actions_may_be_any_integer_array(actions):
    envs = gym.make_vec("CBM-v0", 3, wear_rates=[1e-9, 1e-9])
    envs.reset(seed=0)
    assert envs.step(actions)[1].tolist() == [-4000, 0, -4000]


@both_ids
@pytest.mark.parametrize("limit", [1, 1000])
@pytest.mark.parametrize(
    "actions", [[0, 0, 2], [0, -1, 0], [0, 0], [[0], [0], [0]], [0, [0], 0], [0.0] * 3, 0, None]
)
def test_bad_actions_are_refused_and_no_sub_environment_moves(env_id, limit, actions):
    envs = gym.make_vec(env_id, 3, max_episode_steps=limit)
    envs.reset(seed=0)
    pair = envs, copy.deepcopy(envs)
    with pytest.raises(InputError, match="must be 3 integers"):
        envs.step(actions)
    step_alike(pair, [0, 0, 0])


@pytest.mark.parametrize(
    ("name", "value"),
    [("num_envs", 0), ("num_envs", 10**9), ("max_episode_steps", 0), ("autoreset_mode", "same")],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(InputError, match=name):
        gym.make_vec("CBM-v0", **{name: value})


@both_ids
@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"seed": -1}, "seed"),
        ({"seed": [1, 2]}, "seed"),
        ({"seed": [1, 2, "3"]}, "seed"),
        ({"options": {"reset_mask": [1, 0, 0]}}, "reset_mask"),
        ({"options": {"reset_mask": [True]}}, "reset_mask"),
        ({"seed": 1, "options": {"period": 2}}, "period"),
    ],
)
def test_a_bad_reset_is_refused_and_changes_nothing(env_id, arguments, name):
    envs = gym.make_vec(env_id, 3)
    envs.reset(seed=0)
    pair = envs, copy.deepcopy(envs)
    with pytest.raises(InputError, match=name):
        envs.reset(**arguments)
    step_alike(pair, [0, 0, 0])


def test_the_first_reset_must_cover_every_sub_environment():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make_vec("CBM-v0", 2).reset(options={"reset_mask": [True, False]})


def test_unseeded_sub_environments_all_differ():
    durations = []
    for seed in (None, None, [None] * 50):
        envs = gym.make_vec("CBM-v0", 50, period=np.inf)
        envs.reset(seed=seed)
        durations += envs.step([0] * 50)[4]["duration"].tolist()
    assert len(set(durations)) == 150
