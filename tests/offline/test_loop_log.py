"""Any agent on any environment is logged as a naive loop would log it."""

import contextlib

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FrameStackObservation, TransformObservation, TransformReward
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import cbm_gym
from cbm_gym import sb3, wrappers
from naive_log import ARRAYS, assert_same_log, naive_log

SIZE = 300


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr("cbm_gym.offline.loop_log._BLOCK", 128)


def unlimited(env_id="CBM-v0", **arguments):
    return gym.make(env_id, max_episode_steps=-1, **arguments)


def sharp():
    return unlimited(scenario="sharp")


def smooth(observation):
    """A stochastic policy of any numbers."""
    chance = 0.3 + 0.25 * np.sin(np.sum(observation * np.arange(1, np.shape(observation)[-1] + 1)))
    return [1 - float(chance), float(chance)]


def worn(observation):
    return int(observation[0] == 1)


def arrays_of(data):
    return {name: getattr(data, name) for name in ARRAYS}


class Fee(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward - 7, terminated, truncated, info | {"cost": info["cost"] + 7}


class ScheduledOnly(gym.Wrapper):
    """It drops a replacement at an unscheduled opportunity."""

    def reset(self, **arguments):
        self.seen, info = self.env.reset(**arguments)
        return self.seen, info

    def step(self, action):
        self.seen, *others = self.env.step(action * (self.seen[-2] == 0))
        return self.seen, *others


class Sticky(gym.ActionWrapper):
    last = 0

    def action(self, action):
        self.last = self.last if self.np_random.random() < 0.2 else action
        return self.last


class Repeats(gym.Wrapper):
    def step(self, action):
        first = self.env.step(action)[1]
        observation, second, *others = self.env.step(action)
        return observation, first + second, *others


class Masked(gym.Wrapper):
    """It allows no replacement at an unscheduled opportunity."""

    def reset(self, **arguments):
        self.seen, info = self.env.reset(**arguments)
        return self.seen, info

    def step(self, action):
        assert not (self.seen[-2] and np.any(action))
        self.seen, *others = self.env.step(action)
        return self.seen, *others

    def action_masks(self):
        return [True, not self.seen[-2]] * (len(self.seen) - 2)


class SkipsNew(gym.Wrapper):
    def step(self, action):
        observation, total, *others = self.env.step(action)
        while observation[0] == 2 and observation[1]:
            observation, reward, *others = self.env.step(0)
            total += reward
        return observation, total, *others


@pytest.mark.parametrize(
    "env", ["sharp", "CBM/repair-v0", "noisy-sensor", "pump-station", "CBM/six-parts-v0"]
)
def test_the_loop_and_the_compiled_path_give_the_same_log(env, monkeypatch):
    policy = cbm_gym.solve(env).memoryless_policy
    compiled = cbm_gym.collect(policy, env, SIZE, 0.3, seed=4)
    monkeypatch.setattr("cbm_gym.offline.collect.table_log", lambda *_: None)
    looped = cbm_gym.collect(policy, env, SIZE, 0.3, seed=4)
    assert_same_log(looped, arrays_of(compiled))
    assert [a.dtype for a in arrays_of(looped).values()] == [
        a.dtype for a in arrays_of(compiled).values()
    ]


@pytest.mark.parametrize(
    "make",
    [
        sharp,
        lambda: unlimited("CBM/five-conditions-v0"),
        lambda: unlimited("CBM/unknown-sharp-v0"),
        lambda: wrappers.BeliefObservation(unlimited(scenario="noisy-sensor")),
        lambda: wrappers.EventObservation(unlimited(scenario="noisy-sensor")),
        lambda: wrappers.CentredReward(unlimited("CBM/sharp-v0")),
        lambda: TransformReward(unlimited("CBM/sharp-v0"), lambda reward: 3 * reward),
        lambda: FrameStackObservation(sharp(), 3),
        lambda: Fee(sharp()),
    ],
)
def test_a_function_is_logged_as_in_a_naive_loop(make):
    expected = naive_log(smooth, make(), 200, 0.2, seed=2)
    [ends] = np.nonzero(expected["terminations"])
    size = min(ends, default=200)
    assert size > 100
    data = cbm_gym.collect(smooth, make(), size, 0.2, seed=2)
    assert_same_log(data, {name: array[:size] for name, array in expected.items()}, rtol=1e-5)


def test_a_system_beyond_the_solver_is_logged():
    rule = cbm_gym.simple_rule("factory", scheduled=1)
    expected = naive_log(rule, unlimited("CBMSystem-v0", scenario="factory"), SIZE, 0.5, seed=1)
    assert_same_log(cbm_gym.collect(rule, "factory", SIZE, 0.5, seed=1), expected)


def test_a_rule_that_reads_the_clock_is_not_taken_for_a_table():
    rule = cbm_gym.SavingsRule.each_alone(cbm_gym.load("six-parts"))
    expected = naive_log(rule, unlimited("CBMSystem-v0", scenario="six-parts"), SIZE, 0.1, seed=1)
    assert len(rule.starts) > 1
    assert_same_log(cbm_gym.collect(rule, "six-parts", SIZE, 0.1, seed=1), expected)


def test_a_rule_of_ours_reads_the_simulator_behind_wrappers_that_are_played():
    rule = cbm_gym.simple_rule("sharp", scheduled=1)
    ready = cbm_gym.collect(rule, "CBM/sharp-v0", SIZE, 0.2)
    for env in (
        TransformReward(gym.make("CBM/sharp-v0"), lambda reward: 2 * reward),
        wrappers.CentredReward(gym.make("CBM/sharp-v0")),
    ):
        data = cbm_gym.collect(rule, env, SIZE, 0.2)
        assert_same_log(data, {k: v for k, v in arrays_of(ready).items() if k != "rewards"})
        assert not np.allclose(data.rewards, ready.rewards)


def test_a_rule_of_ours_is_logged_with_observations_that_are_shaped_for_a_learner():
    rule = cbm_gym.simple_rule("sharp", scheduled=1)
    ready = cbm_gym.collect(rule, "CBM/sharp-v0", SIZE, 0.2)
    data = cbm_gym.collect(rule, FrameStackObservation(gym.make("CBM/sharp-v0"), 2), SIZE, 0.2)
    np.testing.assert_array_equal(data.probabilities, ready.probabilities)
    np.testing.assert_array_equal(data.next_observations[:, 0], ready.observations)
    data = cbm_gym.collect(rule, Fee(gym.make("CBM/sharp-v0")), SIZE, 0.2)
    np.testing.assert_array_equal(data.costs, ready.costs + 7)


def test_a_rule_of_ours_sees_what_a_wrapper_makes_of_its_own_observation():
    rule = cbm_gym.simple_rule("sharp", scheduled=1)
    env = TransformObservation(sharp(), lambda x: np.float32([2, *x[1:]]), None)
    assert not cbm_gym.collect(rule, env, SIZE).actions.any()
    assert cbm_gym.collect(rule, sharp(), SIZE).actions.any()


def test_the_environment_is_left_as_it_was():
    env = FrameStackObservation(sharp(), 2)
    twin = FrameStackObservation(sharp(), 2)
    env.reset(seed=1)
    twin.reset(seed=1)
    cbm_gym.collect(smooth, env, 50)
    np.testing.assert_array_equal(env.step(0)[0], twin.step(0)[0])


def test_each_episode_of_a_prior_terminates_and_the_next_draws_new_rates():
    env = gym.make("CBM/unknown-sharp-v0", periods=4)
    data = cbm_gym.collect(cbm_gym.simple_rule("sharp", scheduled=1), env, SIZE, 0.1)
    ends = np.flatnonzero(data.terminations)
    assert len(set(np.diff(ends))) > 2
    period = env.unwrapped.model.period
    np.testing.assert_allclose(
        data.durations.cumsum()[ends], 4 * period * np.arange(1, len(ends) + 1)
    )
    first, _ = env.reset(seed=0)
    np.testing.assert_allclose(data.observations[ends[:-1] + 1], [first] * (len(ends) - 1))
    observations, rewards, *_ = zip(*map(env.step, data.actions[: ends[0] + 1]), strict=True)
    np.testing.assert_allclose(data.next_observations[: ends[0] + 1], observations, atol=1e-6)
    np.testing.assert_allclose(data.rewards[: ends[0] + 1], rewards)


def test_a_time_limit_resets_the_wrappers_and_the_last_observation_is_kept():
    env = FrameStackObservation(gym.make("CBM-v0", max_episode_steps=100), 2)
    data = cbm_gym.collect(smooth, env, SIZE)
    np.testing.assert_array_equal(data.next_observations[:, 0], data.observations[:, 1])
    np.testing.assert_array_equal(data.next_observations[:-1, 1], data.observations[1:, 1])
    np.testing.assert_array_equal(data.observations[100, 0], data.observations[100, 1])
    assert not data.terminations.any()


def test_observations_may_be_dictionaries():
    plain = sharp().observation_space
    env = TransformObservation(sharp(), lambda x: {"x": x}, gym.spaces.Dict(x=plain))
    data = cbm_gym.collect(lambda observation: smooth(observation["x"]), env, SIZE, 0.1)
    expected = cbm_gym.collect(smooth, "sharp", SIZE, 0.1)
    np.testing.assert_array_equal(data.next_observations["x"], expected.next_observations)
    np.testing.assert_allclose(data.probabilities, expected.probabilities)


def test_probabilities_are_those_of_the_action_that_the_simulator_received():
    data = cbm_gym.collect(lambda observation: [0.7, 0.3], ScheduledOnly(sharp()), SIZE, 0.5)
    unscheduled = data.observations[:, 1] == 1
    assert not data.actions[unscheduled].any()
    assert data.actions.any()
    expected = np.where(unscheduled, 1, np.where(data.actions, 0.4, 0.6))
    np.testing.assert_allclose(data.probabilities, expected)


def test_a_system_keeps_its_probabilities_behind_a_wrapper_only_if_actions_pass_unchanged():
    rule = cbm_gym.simple_rule("six-parts", scheduled=1)
    expected = cbm_gym.collect(rule, "six-parts", SIZE, 0.5).probabilities
    env = unlimited("CBMSystem-v0", scenario="six-parts")
    np.testing.assert_allclose(cbm_gym.collect(rule, Fee(env), SIZE, 0.5).probabilities, expected)
    assert np.isnan(cbm_gym.collect(rule, ScheduledOnly(env), SIZE, 0.5).probabilities).all()
    assert (cbm_gym.collect(rule, ScheduledOnly(env), SIZE).probabilities == 1).all()


def test_steps_that_a_wrapper_takes_by_itself_count_towards_the_decision_before_them():
    data = cbm_gym.collect(worn, SkipsNew(sharp()), SIZE)
    plain = cbm_gym.collect(worn, "sharp", 50 * SIZE)
    is_shown = (plain.observations[:, 0] == 1) | (plain.observations[:, 1] == 0)
    is_shown[0] = True
    firsts = np.flatnonzero(is_shown)[: SIZE + 1]
    assert firsts[-1] > 1.5 * SIZE
    np.testing.assert_allclose(data.costs, np.add.reduceat(plain.costs, firsts)[:-1])
    np.testing.assert_allclose(data.durations, np.add.reduceat(plain.durations, firsts)[:-1])


@pytest.mark.parametrize(
    ("env_id", "scenario"), [("CBM-v0", "sharp"), ("CBMSystem-v0", "pump-station")]
)
def test_exploration_keeps_to_the_masks(env_id, scenario):
    env = Masked(unlimited(env_id, scenario=scenario))
    idle = np.zeros(env.action_space.shape, int)
    data = cbm_gym.collect(lambda observation: idle, env, SIZE, 0.8)
    replaced = data.actions.reshape(SIZE, -1)
    flip = 0.8 / idle.size if idle.shape else 0.4
    scheduled = data.observations[:, -2] == 0
    assert replaced.any()
    expected = np.where(replaced, flip, 1 - flip).prod(1)
    np.testing.assert_allclose(data.probabilities, np.where(scheduled, expected, 1))


class Counting:
    calls = 0

    def __call__(self, observation):
        self.calls += 1
        return worn(observation) if self.calls < SIZE - 20 else 0


class Online:
    def reset(self):
        pass

    def act(self, observation, info):
        return worn(observation)


@pytest.mark.parametrize(
    ("agent", "env"),
    [
        (Online(), "sharp"),
        (Counting(), "sharp"),
        (lambda observation: worn(observation) ^ (np.random.random() < 0.02), "sharp"),
        (worn, Sticky(sharp())),
        (worn, Repeats(sharp())),
    ],
)
def test_probabilities_that_cannot_be_known_are_nan(agent, env, capsys):
    data = cbm_gym.collect(agent, env, SIZE, 0.1)
    assert len(data) == SIZE
    assert np.isnan(data.probabilities).all()
    assert "logged as NaN" in capsys.readouterr().err
    np.testing.assert_allclose(data.rewards, -data.costs)


def test_a_function_that_reads_its_environment_has_its_probabilities():
    env = ScheduledOnly(sharp())
    env.reset(seed=0)
    data = cbm_gym.collect(lambda observation: worn(env.seen), env, SIZE, 0.2)
    assert_same_log(data, arrays_of(cbm_gym.collect(worn, env, SIZE, 0.2)))
    assert np.isfinite(data.probabilities).all()


def test_the_belief_of_our_online_policy_follows_the_explored_actions():
    policy = cbm_gym.solve("noisy-sensor").policy
    env = wrappers.BeliefObservation(gym.make("CBM-v0", scenario="noisy-sensor"))
    data = cbm_gym.collect(policy, env, SIZE, epsilon=0.5)
    np.testing.assert_allclose(policy._state.last[0], data.observations[-1], atol=1e-6)


def test_a_sampled_network_has_the_probabilities_of_its_own_distribution():
    model = PPO("MlpPolicy", sb3.make_vec_env("CBM/six-parts-v0", 2), seed=0)
    data = cbm_gym.collect(model, "CBM/six-parts-v0", SIZE, deterministic=False)
    with torch.no_grad():
        distribution = model.policy.get_distribution(torch.tensor(data.observations))
        expected = distribution.log_prob(torch.tensor(data.actions)).exp()
    np.testing.assert_allclose(data.probabilities, expected, rtol=1e-4)
    plain = cbm_gym.collect(model, "six-parts", SIZE, deterministic=False)
    np.testing.assert_array_equal(plain.actions, data.actions)
    np.testing.assert_array_equal(plain.rewards, -data.costs)


@pytest.mark.parametrize(("deterministic", "own_epsilon"), [(True, 0), (False, 0.3)])
def test_a_q_network_explores_at_its_own_rate_only_if_sampled(deterministic, own_epsilon):
    model = DQN("MlpPolicy", "CBM/sharp-v0", buffer_size=1, seed=0)
    model.exploration_rate = 0.3

    def policy(observation):
        greedy = model.predict(observation, deterministic=True)[0]
        return (1 - own_epsilon) * np.eye(2)[greedy] + own_epsilon / 2

    data = cbm_gym.collect(model, "CBM/sharp-v0", SIZE, 0.1, deterministic=deterministic)
    assert_same_log(data, naive_log(policy, unlimited("CBM/sharp-v0"), SIZE, 0.1, 0), rtol=1e-5)


def test_a_torch_module_is_sampled_from_its_logits():
    torch.manual_seed(0)
    module = torch.nn.Linear(6, 2).requires_grad_(False)

    def policy(observation):
        return module(torch.tensor(observation)).softmax(0).numpy()

    agent = cbm_gym.from_torch(module, "logits")
    data = cbm_gym.collect(agent, "CBM/sharp-v0", SIZE, 0.1, deterministic=False)
    assert_same_log(data, naive_log(policy, unlimited("CBM/sharp-v0"), SIZE, 0.1, 0), rtol=1e-5)


def test_the_probability_of_a_team_is_the_product_of_those_of_its_agents():
    team = cbm_gym.from_team(lambda own: [0.25, 0.75] if own[0] == 1 else [1.0, 0.0])
    env = unlimited("CBMSystem-v0", scenario="six-parts")
    expected = naive_log(lambda observation: 0.75 * (observation[:-2] == 1), env, SIZE, 0.3, 0)
    assert_same_log(cbm_gym.collect(team, "six-parts", SIZE, 0.3), expected)


@pytest.mark.parametrize("mode", ["SameStep", "NextStep", "Disabled"])
@pytest.mark.parametrize("vectorization", ["vector_entry_point", "sync"])
def test_of_a_vector_one_run_is_logged(mode, vectorization):
    arguments = {"autoreset_mode": mode}
    if vectorization == "sync":
        arguments = {"vector_kwargs": arguments}
    envs = gym.make_vec("CBM/sharp-v0", 3, vectorization, max_episode_steps=50, **arguments)
    expected = arrays_of(cbm_gym.collect(smooth, "CBM/sharp-v0", 120, 0.1))
    assert_same_log(cbm_gym.collect(smooth, envs, 120, 0.1), expected)
    doubled = gym.wrappers.vector.TransformReward(envs, lambda rewards: 2 * rewards)
    data = cbm_gym.collect(smooth, doubled, 120, 0.1)
    expected["rewards"] = 2 * expected["rewards"]
    size = 50 if mode == "NextStep" else 120  # A step that resets draws an action too.
    for name, array in expected.items():
        np.testing.assert_allclose(getattr(data, name)[:size], array[:size], 1e-6, err_msg=name)
    assert (data.durations > 0).all()
    within = np.arange(1, 120) % 50 > 0
    following = data.next_observations[:-1]
    np.testing.assert_array_equal(following[within], data.observations[1:][within])


@pytest.mark.parametrize("scenario", ["sharp", "six-parts"])
def test_a_ready_id_in_other_processes_has_its_own_rewards(scenario):
    rule = cbm_gym.simple_rule(scenario, scheduled=1)
    env_id = f"CBM/{scenario}-v0"
    with contextlib.closing(gym.make_vec(f"cbm_gym:{env_id}", 1, "async")) as envs:
        data = cbm_gym.collect(rule, envs, SIZE, 0.2)
    assert_same_log(data, arrays_of(cbm_gym.collect(rule, env_id, SIZE, 0.2)))


def test_the_wrappers_of_stable_baselines3_are_logged():
    def make():
        return gym.make("CBM-v0", scenario="sharp", max_episode_steps=100)

    venv = VecNormalize(VecFrameStack(DummyVecEnv([make] * 2), 2))
    venv.reset()
    for _ in range(100):
        venv.step(np.zeros(2, int))
    data = cbm_gym.collect(lambda observation: [0.8, 0.2], venv, SIZE)
    plain = cbm_gym.collect(lambda observation: [0.8, 0.2], "sharp", SIZE)
    stacked = np.hstack([plain.observations, plain.next_observations])
    np.testing.assert_allclose(data.next_observations, venv.normalize_obs(stacked), atol=1e-5)
    np.testing.assert_allclose(data.rewards, venv.normalize_reward(plain.rewards), rtol=1e-5)
    np.testing.assert_allclose(data.probabilities, plain.probabilities)
    assert not data.terminations.any()


def test_exploration_needs_a_space_in_which_it_is_defined():
    space = gym.spaces.Box(-1, 1, (1,))
    env = gym.wrappers.TransformAction(sharp(), lambda action: int(action[0] > 0), space)
    with pytest.raises(cbm_gym.InputError, match="epsilon needs a Discrete"):
        cbm_gym.collect(lambda observation: [0.5], env, 20, epsilon=0.1)
    data = cbm_gym.collect(lambda observation: [0.5], env, 20)
    assert (data.actions == 1).all()
    assert (data.probabilities == 1).all()
