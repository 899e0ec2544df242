import copy
import functools

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common import env_util
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor

from cbm_gym import InputError, sb3, wrappers
from plays import EVERY_VARIANT, IDS, actions_in, some_actions


def ours_and_singles(variant, size=3, limit=7):
    """Ours, and SB3's own vector of single environments with the same seeds."""
    env_id, arguments = EVERY_VARIANT[variant]
    arguments = {**arguments, "max_episode_steps": limit}
    ours = sb3.make_vec_env(n_envs=size, env_id=env_id, **arguments)
    singles = DummyVecEnv([lambda: gym.make(env_id, **arguments)] * size)
    singles._seeds = list(ours.seed(0))
    return ours, singles


def played(venv, steps=20):
    rows = [venv.reset()]
    for actions in actions_in(venv.action_space, steps, venv.num_envs):
        observations, rewards, dones, infos = venv.step(actions)
        rows.append((observations, rewards.astype(np.float32), dones, list(infos)))
    return rows


@pytest.mark.parametrize("variant", EVERY_VARIANT)
@pytest.mark.filterwarnings("error")
def test_sb3s_checker_has_no_warning(variant):
    env_id, arguments = EVERY_VARIANT[variant]
    check_env(gym.make(env_id, **arguments), skip_render_check=False)


@pytest.mark.parametrize("variant", EVERY_VARIANT)
def test_sub_environments_play_as_single_environments(variant):
    ours, singles = ours_and_singles(variant)
    assert (ours.observation_space, ours.action_space) == (
        singles.observation_space,
        singles.action_space,
    )
    for _ in range(2):  # The seeds apply to one reset only.
        np.testing.assert_equal(played(ours), played(singles))
        assert ours.reset_infos == singles.reset_infos


def test_a_time_limit_is_a_truncation_with_its_last_observation():
    venv = sb3.make_vec_env(n_envs=2, seed=0, max_episode_steps=1, period=1e4)
    start = venv.reset()
    observations, _, dones, infos = venv.step(np.array([1, 1]))
    assert dones.all() and (observations == start).all()
    for info in infos:
        assert info["TimeLimit.truncated"] is True and info["cost"] >= 4000
        assert info["terminal_observation"][1] == 1


def test_a_seed_waits_for_the_next_reset():
    venv, untouched = (sb3.make_vec_env(n_envs=2, seed=0) for _ in range(2))
    for each in (venv, untouched):
        each.reset()
    venv.seed(1)
    np.testing.assert_equal(venv.step(np.array([0, 0])), untouched.step(np.array([0, 0])))
    np.testing.assert_equal(played(venv), played(sb3.make_vec_env(n_envs=2, seed=1)))


@pytest.mark.parametrize(
    "options",
    [{"wear_rates": [9, 9]}, [{"wear_rates": [9, 9]}, {}, {"unscheduled_rate": 0}]],
    ids=["all", "each"],
)
def test_options_apply_to_the_next_reset_only(options):
    ours, singles = ours_and_singles("unknown")
    for with_options in (True, False, True):
        if with_options:
            ours.set_options(options)
            singles.set_options(options)
        np.testing.assert_equal(played(ours), played(singles))


def test_runs_seeded_0_and_1_share_no_random_stream():
    durations = set()
    for seed in (0, 1):
        venv = sb3.make_vec_env(n_envs=64, seed=seed, period=np.inf)
        durations |= {info["duration"] for info in played(venv, 1)[1][3]}
    assert len(durations) == 128


def test_stored_outputs_never_change():
    venv = sb3.make_vec_env(n_envs=2, seed=0, max_episode_steps=3)
    kept = [venv.reset()]
    copies = []
    for actions in some_actions((10, 2)):
        copies.append(copy.deepcopy(kept[-1]))
        kept.append(venv.step(actions))
    np.testing.assert_equal(kept[:-1], copies)


def test_attributes_and_methods_reach_through_the_wrappers():
    centred = functools.partial(wrappers.vector.CentredReward, scale=5)
    venv = sb3.make_vec_env("sharp", 3, wrappers=[centred], period=2)
    assert venv.get_attr("render_mode") == [None] * 3
    assert venv.get_attr("scale", [0, 2]) == [5, 5]
    assert venv.get_attr("model", 1)[0].period == 2
    assert venv.get_attr("action_space") == [gym.spaces.Discrete(2)] * 3
    assert not venv.has_attr("action_masks")
    venv.set_attr("label", "pump")
    assert venv.get_attr("label") == ["pump"] * 3
    with pytest.raises(InputError, match="one batch"):
        venv.set_attr("label", "valve", 0)


def test_it_renders_its_sub_environments():
    venv = sb3.make_vec_env(n_envs=2, seed=0, render_mode="rgb_array")
    played(venv)
    assert np.array_equal(venv.render(), np.vstack(venv.get_images()))
    venv = sb3.make_vec_env(n_envs=2, seed=0, render_mode="ansi")
    played(venv)
    assert "condition 2" in venv.env_method("render", indices=1)[0]


def test_vec_monitor_sums_episodes():
    rows = played(VecMonitor(sb3.make_vec_env(seed=0, max_episode_steps=20)))[1:]
    episode = rows[-1][3][0]["episode"]
    assert episode["l"] == 20 and episode["r"] == -sum(row[3][0]["cost"] for row in rows) < 0


def test_mistakes_are_named():
    with pytest.raises(InputError, match="SameStep"):
        sb3.as_vec_env(gym.make_vec("CBM-v0", 2))
    with pytest.raises(InputError, match="n_envs"):
        sb3.make_vec_env(n_envs=0)
    with pytest.raises(InputError, match="seed"):
        sb3.make_vec_env(seed=-1)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.filterwarnings("error")
def test_sb3s_own_make_vec_env_may_ask_for_rendering(env_id):
    venv = env_util.make_vec_env(env_id, 2, seed=0)
    plain = DummyVecEnv([lambda: gym.make(env_id)] * 2)
    plain.seed(0)
    assert venv.render_mode == "rgb_array"
    np.testing.assert_equal(played(venv), played(plain))


def test_subproc_vec_env_works_under_spawn():
    make = functools.partial(gym.make, "cbm_gym:CBM-v0", max_episode_steps=7)
    spawned = SubprocVecEnv([make], "spawn")
    local = DummyVecEnv([make])
    try:
        for venv in (spawned, local):
            venv.seed(0)
        np.testing.assert_equal(played(spawned), played(local))
    finally:
        spawned.close()


def test_the_horizon_is_a_termination_as_in_single_environments():
    venv = sb3.make_vec_env("unknown-sharp", 3, periods=1)
    singles = DummyVecEnv([lambda: gym.make("CBMUnknown-v0", scenario=venv.envs.prior)] * 3)
    singles._seeds = list(venv.seed(0))
    rows = played(venv, 40)
    np.testing.assert_equal(rows, played(singles, 40))
    last = [info for row in rows[1:] for info in row[3] if "terminal_observation" in info]
    assert len(last) > 3 and not any(info["TimeLimit.truncated"] for info in last)
    assert sb3.make_vec_env("sharp", 2, periods=3).envs.prior.periods == 3


@pytest.mark.parametrize("env_id", ["CBM/sharp-v0", "CBMUnknown-v0", "CBM/unknown-sharp-v0"])
def test_the_module_before_an_id_changes_nothing(env_id):
    bare, prefixed = (sb3.make_vec_env(name, 2, 0) for name in (env_id, f"cbm_gym:{env_id}"))
    np.testing.assert_equal(played(prefixed), played(bare))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sb3.make_vec_env(autoreset_mode="NextStep"), "give no autoreset_mode"),
        (lambda: sb3.make_vec_env(wrappers=wrappers.vector.CentredReward), "must be a list"),
        (lambda: sb3.make_vec_env(wrappers=[3]), "must be a list"),
        (lambda: sb3.as_vec_env(gym.make("CBM-v0")), "from gym.make_vec"),
        (
            lambda: sb3.as_vec_env(
                gym.make_vec("CartPole-v1", 2, "sync", {"autoreset_mode": "SameStep"})
            ).reset(),
            "needs a cbm-gym environment",
        ),
    ],
)
def test_a_bad_argument_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
