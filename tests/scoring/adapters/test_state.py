"""State that wrappers and agents keep, share or read from info."""

import collections

import gymnasium as gym
import pytest
import torch
from pytest import approx

import cbm_gym
from cbm_gym import InputError, from_torch, score, simulate
from cbm_gym.envs.single import CBMEnv

ALWAYS = approx(2112.7395, abs=1e-4)


def sharp(limit=-1):
    return gym.make("CBM-v0", scenario="sharp", max_episode_steps=limit)


def always(observation):
    return int(observation[0] == 1)


class Feeding(gym.Wrapper):
    """Hands each observation and its info to a function."""

    def __init__(self, env, note):
        super().__init__(env)
        self.note = note

    def reset(self, **arguments):
        seen, info = self.env.reset(**arguments)
        self.note(seen, info)
        return seen, info

    def step(self, action):
        seen, *rest, info = self.env.step(action)
        self.note(seen, info)
        return seen, *rest, info


def test_an_object_that_a_wrapper_shares_with_the_agent_stays_shared():
    class Tracker:
        def note(self, seen, info):
            self.worn = seen[0] == 1

    tracker = Tracker()
    played = simulate(lambda seen: int(tracker.worn), Feeding(sharp(), tracker.note), decisions=500)
    assert played.cost == simulate(always, "sharp", decisions=500).cost


def test_the_clock_in_info_restarts_with_each_episode():
    times = []

    class Timed(gym.Wrapper):
        def step(self, action):
            *rest, info = self.env.step(action)
            times.append(info["time"])
            return *rest, info

    simulate(always, Timed(sharp(20)), decisions=1000)
    assert 2 < max(times[:1000]) < 10


def test_a_counter_that_takes_effect_after_the_probe_is_not_batched_away():
    class Quota(gym.Wrapper):
        steps = 0

        def step(self, action):
            self.steps += 1
            return self.env.step(action if self.steps < 3000 else 0)

    assert simulate(always, Quota(sharp()), decisions=8000).gap > 0.9


def test_a_wrappers_own_training_flag_is_left_on():
    class Blocking(gym.ActionWrapper):
        training = True

        def action(self, action):
            return 0 if self.training else action

    assert score(always, Blocking(sharp())).cost == score(lambda seen: 0, "sharp").cost


def test_a_seed_repeats_samples_from_the_action_space():
    env = sharp()
    runs = [simulate(lambda seen: env.action_space.sample(), env, decisions=200) for _ in range(2)]
    assert runs[0] == runs[1]


def test_observations_keep_their_type():
    Seen = collections.namedtuple("Seen", "condition rest")
    named = gym.wrappers.TransformObservation(sharp(), lambda o: Seen(o[0], o[1:]), None)
    assert score(lambda seen: int(seen.condition == 1), named).cost == ALWAYS
    tensors = gym.wrappers.TransformObservation(sharp(), torch.as_tensor, None)
    assert score(lambda seen: seen.eq(1)[0].long(), tensors).cost == ALWAYS


def test_a_module_may_embed_a_discrete_observation():
    module = torch.nn.Embedding.from_pretrained(torch.tensor([[0.0, 1], [1, 0]]))
    env = gym.wrappers.TransformObservation(
        sharp(), lambda o: int(o[0]) - 1, gym.spaces.Discrete(2)
    )
    assert score(from_torch(module, "values"), env).cost == ALWAYS


def test_a_table_reads_the_plain_observation_beneath_a_reward_wrapper():
    env = gym.wrappers.ClipReward(gym.make("CBM/sharp-v0"), -1, 1)
    assert score(cbm_gym.solve("sharp").policy, env).gap == approx(0, abs=1e-6)


def test_options_of_a_reset_are_not_dropped():
    class Pinned(gym.Wrapper):
        def reset(self, **arguments):
            return self.env.reset(options={"wear_rates": [5, 2]})

    with pytest.raises(InputError, match="wear_rates"):
        simulate(always, Pinned(gym.make("CBMUnknown-v0", scenario="unknown-sharp")), decisions=100)


def test_a_subclass_may_change_its_observations_and_actions():
    class Indexed(CBMEnv):
        def __init__(self):
            super().__init__("sharp")
            self.observation_space = gym.spaces.Discrete(2)

        def reset(self, **arguments):
            (condition, _, _), info = super().reset(**arguments)
            return int(condition) - 1, info

        def step(self, action):
            (condition, _, _), *rest = super().step(1 - action)
            return int(condition) - 1, *rest

    assert score(lambda index: index, Indexed()).cost == ALWAYS
