"""The compiled log is that of a naive loop, and a seed repeats it for good."""

import dataclasses
import zlib

import gymnasium as gym
import numpy as np
import pytest

import cbm_gym
from naive_log import ARRAYS, assert_same_log, naive_log


def policy_named(name, scenario):
    if name == "simple":
        return cbm_gym.simple_rule(scenario, scheduled=1)
    if name == "memoryless":
        return cbm_gym.solve(scenario).memoryless_policy
    return cbm_gym.load_policy(name, scenario)


@pytest.mark.parametrize(
    ("scenario", "name", "epsilon"),
    [
        ("sharp", "optimal", 0.1),
        ("five-conditions", "optimal", 0),
        ("repair", "random", 0.3),
        ("repair", "simple", 1),
        ("noisy-sensor", "simple", 0.2),
        ("six-parts", "optimal", 0.5),
        ("pump-station", "optimal", 0.1),
        ("pump-station", "simple", 0.1),
        ("pump-station", "random", 0),
    ],
)
def test_the_log_is_that_of_a_naive_loop(scenario, name, epsilon, monkeypatch):
    monkeypatch.setattr("cbm_gym.offline.table_log._DECISIONS_PER_CALL", 400)
    policy = policy_named(name, scenario)
    is_system = isinstance(cbm_gym.load(scenario), cbm_gym.System)
    env = gym.make("CBMSystem-v0" if is_system else "CBM-v0", scenario=scenario)
    expected = naive_log(getattr(policy, "probabilities", policy), env, 1500, epsilon, seed=3)
    assert_same_log(cbm_gym.collect(policy, scenario, 1500, epsilon, seed=3), expected)
    assert_same_log(cbm_gym.collect(policy, env, 1500, epsilon, seed=3), expected)


@pytest.mark.parametrize("scenario", ["repair", "noisy-sensor", "six-parts", "pump-station"])
def test_a_ready_id_has_the_same_play_with_its_own_observations_and_rewards(scenario, monkeypatch):
    monkeypatch.setattr("cbm_gym.offline.table_log._DECISIONS_PER_CALL", 400)
    policy = policy_named("simple", scenario)
    plain = cbm_gym.collect(policy, scenario, 900, 0.3, seed=3)
    ready = cbm_gym.collect(policy, f"CBM/{scenario}-v0", 900, 0.3, seed=3)
    assert_same_log(ready, {name: getattr(plain, name) for name in ("actions", "probabilities")})
    env = gym.make(f"CBM/{scenario}-v0")
    first, _ = env.reset(seed=3)
    observations, rewards, *_ = zip(*map(env.step, ready.actions), strict=True)
    np.testing.assert_allclose(ready.observations, [first, *observations[:-1]], atol=1e-6)
    np.testing.assert_allclose(ready.next_observations, observations, atol=1e-6)
    np.testing.assert_allclose(ready.rewards, rewards, atol=1e-9)


@pytest.mark.parametrize("scenario", ["sharp", "pump-station"])
def test_a_shorter_log_is_the_start_of_a_longer_one(scenario):
    policy = policy_named("simple", scenario)
    short, long = (cbm_gym.collect(policy, scenario, size, 0.1) for size in (700, 70_000))
    assert (len(short), len(long)) == (700, 70_000)
    assert_same_log(short, {name: getattr(long, name)[:700] for name in ARRAYS})


@pytest.mark.parametrize(
    ("scenario", "name", "checksum", "cost"),
    [
        ("sharp", "simple", 1063620140, 3954.4612618),
        ("five-conditions", "random", 2935464633, 8998.22165631),
        ("pump-station", "simple", 226204574, 17061.3463976),
        ("pump-station", "random", 2115597591, 79176.887894),
    ],
)
def test_a_seed_repeats_the_log_for_good(scenario, name, checksum, cost):
    """The published tracks are made from these random numbers. Never change these figures."""
    data = cbm_gym.collect(policy_named(name, scenario), scenario, 5000, epsilon=0.1, seed=7)
    assert zlib.crc32(data.actions.astype(np.int8).tobytes()) == checksum
    assert data.costs.sum() / data.durations.sum() == pytest.approx(cost, rel=1e-9)


def test_a_log_without_its_environment_holds_only_arrays():
    data = cbm_gym.collect(policy_named("simple", "sharp"), "sharp", 10)._without_environment()
    held = [getattr(data, field.name) for field in dataclasses.fields(data)]
    assert {type(value) for value in held} == {np.ndarray, type(None)}
