"""Scoring gives an environment a simulator that has nothing but the protocol."""

import gymnasium as gym
import numpy as np
import pytest

from cbm_gym import wrappers
from plays import actions_in

PROTOCOL = ("seed", "restart", "observe", "step", "true_observations", "size", "width", "info_keys")
IDS = ["CBM-v0", "CBM/noisy-sensor-v0", "CBM/unknown-equal-costs-v0", "CBM/pump-station-v0"]


class OnlyProtocol:
    def __init__(self, simulator):
        vars(self).update({name: getattr(simulator, name) for name in PROTOCOL})


def with_other_simulator(env):
    core = env.unwrapped
    core._use_simulator(OnlyProtocol(core._problem.simulator(core._simulator.size)))
    return env


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("vector", [False, True])
def test_play_through_the_protocol_is_the_same(env_id, vector):
    def make():
        if vector:
            return gym.make_vec(env_id, 3, max_episode_steps=40, autoreset_mode="SameStep")
        return gym.make(env_id)

    def comparable(step):
        return *step[:4], step[4] | {"final_obs": list(step[4].get("final_obs", ()))}

    own = make()
    other = with_other_simulator(make())
    np.testing.assert_equal(own.reset(seed=0), other.reset(seed=0))
    for actions in actions_in(own.action_space, 150):
        np.testing.assert_equal(comparable(own.step(actions)), comparable(other.step(actions)))


@pytest.mark.parametrize("env_id", IDS)
def test_a_next_step_reset_needs_only_the_protocol(env_id):
    envs = with_other_simulator(gym.make_vec(env_id, 2, max_episode_steps=1))
    envs.reset()
    times = [envs.step(actions)[4]["time"] for actions in actions_in(envs.action_space, 2)]
    assert times[0].all() and not times[1].any()


def test_regret_is_recorded_through_the_protocol():
    env = with_other_simulator(wrappers.RecordRegret(gym.make("CBM/sharp-v0")))
    env.reset(seed=0)
    env.step(1)
    assert env.total_regret == pytest.approx(500)
