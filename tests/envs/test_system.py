"""What is a system's own. The contract and vector tests cover it too."""

import copy
import math
import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import cbm_gym
from cbm_gym import InputError
from cbm_gym.problems.system.dynamics.downtime import available, shortfalls
from plays import MIXED, actions_in, assert_mean, play, record
from system_reference import Reference, random_policy, random_system, random_system_with_downtime


def mixed(**arguments):
    env = gym.make("CBMSystem-v0", scenario=MIXED, **arguments)
    env.reset(seed=0)
    return env


@pytest.mark.parametrize(
    ("make", "seed"),
    [(random_system, seed) for seed in (0, 1, 3, 4, 19)]
    + [(random_system_with_downtime, seed) for seed in (1, 3, 7, 8)],
)
def test_rewards_average_to_the_cost_that_the_reference_finds(make, seed):
    system = make(seed)
    policy = random_policy(system, seed)
    envs = gym.make_vec("CBMSystem-v0", 512, scenario=system, max_episode_steps=-1)
    played = record(envs, policy, 700)
    cost = Reference(system).cost_by_kind(policy).sum()
    paid = -played["reward"][100:].sum(0)
    time = played["duration"][100:].sum(0)
    assert_mean((paid - cost * time) / time.mean(), 0, 0.015 * cost)


def test_a_step_is_charged_its_prices_setup_overtime_and_failure():
    env = mixed()
    failures = 0
    observation = env.reset(seed=1)[0]
    prices = np.array([3, 3, 3, 1, 2, 2])
    for action in actions_in(env.action_space, 600):
        unscheduled = observation[-2]
        count = action.sum()
        price = action @ (prices + (700 if unscheduled else 300)) + 1500 * max(count - 2, 0)
        price += (2000 if unscheduled else 100) * (count > 0)
        observation, _, _, _, info = env.step(action)
        assert info["cost"] - price in ((9001, 9002, 9003) if info["failures"] else (0,))
        assert (np.diff(observation[:3]) >= 0).all() and observation[4] <= observation[5]
        assert observation[-2] or not (info["failures"] or info["time"] % 2)
        failures += info["failures"]
    assert failures > 50


def test_a_failed_component_stays_down_and_is_charged_until_it_is_replaced():
    env = gym.make("CBMSystem-v0", scenario="pump-station", render_mode="ansi")
    seen = env.reset(seed=0)[0]
    system = env.unwrapped.model
    forced = 0
    short = 0
    for action in actions_in(env.action_space, 400):
        unscheduled = bool(seen[-2])
        failed = seen[:-2] == 0
        replaced = (action == 1) | (failed & (not unscheduled))
        down = failed & ~replaced
        count = replaced.sum()
        lacking = [max(down[:3].sum() - 1, 0), max(down[3:].sum() - 1, 0)]
        assert available(system, seen, action).tolist() == [n == 0 for n in lacking]
        assert (shortfalls(system, seen) >= lacking).all()
        price = replaced @ np.repeat([1500, 900] if unscheduled else [600, 400], [3, 4])
        price += (3000 if unscheduled else 500) * (count > 0) + 4000 * max(count - 2, 0)

        seen, _, _, _, info = env.step(action)
        downtime = np.dot(lacking, [200_000, 120_000]) * info["duration"]
        newly_down = (seen[:3] == 0).sum() - down[:3].sum(), (seen[3:7] == 0).sum() - down[3:].sum()
        assert sorted(newly_down) == [0, info["failures"]]
        assert info["cost"] == pytest.approx(price + downtime + np.dot(newly_down, [2000, 1000]))
        assert len(env.unwrapped._simulator.traces[0][-1].replaced) == count
        forced = forced + (count > action.sum())
        short = short + any(lacking)
    assert forced > 10 and short > 10


def test_the_picture_shows_a_component_as_down_from_its_failure_to_its_replacement():
    env = gym.make("CBMSystem-v0", scenario="pump-station", render_mode="ansi")
    env.reset(seed=3)
    play(env, np.zeros((35, 7), int))
    rows = [line.split("|")[1] for line in env.render().splitlines()[:7]]
    assert any("X000" in row for row in rows) and any("0R" in row for row in rows)
    for row in rows:
        assert not re.search("[^X0]0|0[^R0]", row)


def test_no_action_moves_the_opportunities_from_outside():
    def times(fraction):
        env = mixed()
        rng = np.random.default_rng(0)
        infos = [step[4] for step in play(env, rng.random((300, 6)) < fraction)]
        return [info["time"] for info in infos if not info["failures"]][:100]

    assert times(0.0) == pytest.approx(times(0.6))


@pytest.mark.parametrize("kind", [bool, np.float32, float, np.uint8])
def test_actions_may_be_floats_or_booleans(kind):
    actions = actions_in(mixed().action_space, 30)
    assert play(mixed(), actions.astype(kind)) == play(mixed(), actions.tolist())
    envs = gym.make_vec("CBMSystem-v0", 1, scenario=MIXED)
    envs.reset(seed=0)
    rewards = [envs.step(action[None].astype(kind))[1][0] for action in actions]
    assert rewards == [step[1] for step in play(mixed(), actions)]


@pytest.mark.parametrize("last", [2, -1, 0.5, math.nan, "1", None, [1], 2**70])
def test_a_bad_action_is_refused_and_changes_nothing(last):
    env = mixed()
    envs = gym.make_vec("CBMSystem-v0", 2, scenario=MIXED)
    envs.reset(seed=0)
    untouched = copy.deepcopy(env)
    for action in ([1] * 5 + [last], last, [0] * 5):
        with pytest.raises(InputError, match="must be 6 numbers"):
            env.step(action)
        with pytest.raises(InputError, match=r"shape \(2, 6\)"):
            envs.step([[0] * 6, action])
    expected = play(untouched, [[0] * 6])
    assert play(env, [[0] * 6]) == expected
    assert envs.step(np.zeros((2, 6)))[0][0].tolist() == expected[0][0]


def test_the_spec_round_trips_and_one_component_is_sent_elsewhere():
    system = cbm_gym.load(MIXED, period=math.inf)
    spec = EnvSpec.from_json(gym.make("CBMSystem-v0", scenario=system).spec.to_json())
    assert gym.make(spec).unwrapped.model == system
    with pytest.raises(InputError, match="make it with CBM-v0"):
        gym.make("CBMSystem-v0", scenario="sharp")


def test_a_system_too_large_to_solve_still_plays():
    env = gym.make("CBMSystem-v0", scenario="wind-farm", turbine={"count": 10_000})
    rule = cbm_gym.simple_rule(env.unwrapped.model, 2, 1)
    observation = env.reset(seed=0)[0]
    for _ in range(20):
        observation = env.step(rule(observation))[0]
    assert observation in env.observation_space and observation[0] < 3
    with pytest.raises(InputError, match="50,015,001 states"):
        cbm_gym.solve(env.unwrapped.model)
    with pytest.raises(InputError, match="50,015,001 states"):
        cbm_gym.score(rule, env.unwrapped.model)


def test_the_picture_follows_each_component_and_changes_no_play():
    drawn = mixed(render_mode="ansi")
    plain = mixed()
    actions = actions_in(plain.action_space, 60)
    steps = play(plain, actions)
    assert play(drawn, actions) == steps
    trace = drawn.unwrapped._simulator.traces[0]
    rows = np.array([0, 3, 6, 9, 11, 15])
    new = np.array([3, 3, 3, 2, 4, 4])
    last = None
    for traced, step, action in zip(trace, steps[-40:], actions[-40:], strict=True):
        now = np.add.reduceat(traced.leaving > traced.time, rows, dtype=int)
        assert np.flatnonzero(now == 0).tolist() == [traced.failed] * int(step[4]["failures"])
        if last is not None:
            start = np.add.reduceat(traced.leaving > last[0], rows, dtype=int)
            assert (start == np.where(np.isin(range(6), traced.replaced), new, last[1])).all()
        now = np.where(now, now, new)
        assert [*sorted(now[:3]), now[3], *sorted(now[4:])] == step[0][:6]
        assert len(traced.replaced) == action.sum()
        last = traced.time, now
    lines = drawn.render().splitlines()
    assert [line.split(" |")[0].strip() for line in lines[:4]] == ["1 1", "1 2", "1 3", "2"]
    assert {"R", "X"} <= set("".join(lines[:6]))


def test_a_frame_keeps_its_size():
    env = mixed(render_mode="rgb_array")
    first = env.render()
    play(env, actions_in(env.action_space, 10))
    assert first.shape == env.render().shape == (320, 800, 3) and (first != env.render()).any()
