"""The user's environment is never altered, and an agent that holds it is copied with it."""

import importlib
import pickle
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from pytest import approx
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor

from cbm_gym import InputError, load_policy, score, simulate
from cbm_gym.engine.seeds import distinct_seeds

ALWAYS = approx(2112.7395, abs=1e-4)
DECISIONS = 1500
# Each of these replaces a worn component, except in the first 700 steps of an episode.
AGENTS = """
import gymnasium as gym
import copied_agents as own_module

env = gym.make("CBM-v0", scenario="sharp", max_episode_steps=-1)
env = gym.wrappers.RecordEpisodeStatistics(env)

def by_global(seen):
    return int(seen[0] == 1 and env.episode_lengths >= 700)

def by_another_function(seen):
    return by_global(seen)

def by_default(seen, held=env):
    return int(seen[0] == 1 and held.episode_lengths >= 700)

def by_module(seen):
    return int(seen[0] == 1 and own_module.env.episode_lengths >= 700)

class Method:
    def __call__(self, seen):
        return int(seen[0] == 1 and self.steps >= 700)

    @property
    def steps(self):
        return env.episode_lengths

class Child(Method):
    def __call__(self, seen):
        return super().__call__(seen)

class Slotted:
    __slots__ = ("held",)

    def __init__(self):
        self.held = {"envs": [env]}

    def __call__(self, seen):
        return by_default(seen, self.held["envs"][0])

calls = 0

def has_warmed_up():
    return calls > 700

def by_counter(seen):
    global calls
    calls = env.episode_lengths + 1
    return int(seen[0] == 1 and has_warmed_up())

limits = {env: 700}

def by_key(seen):
    return int(seen[0] == 1 and env.episode_lengths >= limits[env])

by_method = Method()
by_inheritance = Child()
by_slot = Slotted()
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "copied_agents.py").write_text(AGENTS)
    monkeypatch.syspath_prepend(tmp_path)
    return importlib.reload(importlib.import_module("copied_agents"))


def sharp(limit=-1):
    return gym.make("CBM-v0", scenario="sharp", max_episode_steps=limit)


def always(observation):
    return int(observation[0] == 1)


class Passing(gym.Wrapper):
    def step(self, action):
        return self.env.step(action)


def plain_cost(agent, env):
    seen, _ = env.reset(seed=distinct_seeds(0, 1)[0])
    cost = 0.0
    for _ in range(DECISIONS):
        seen, _, _, _, info = env.step(agent(seen))
        cost += info["cost"]
    return cost / info["time"]


@pytest.mark.parametrize(
    "name",
    ["global", "another_function", "default", "method", "inheritance", "slot", "counter", "key"],
)
def test_an_agent_that_reads_its_environment_reads_the_copy(module, name):
    agent = getattr(module, f"by_{name}")
    before = pickle.dumps(module.env)
    played = simulate(agent, module.env, decisions=DECISIONS)
    with pytest.raises(InputError, match="simulate"):
        score(agent, module.env)
    assert pickle.dumps(module.env) == before
    assert played.cost == approx(plain_cost(agent, module.env))


def test_an_agent_that_would_still_reach_the_original_is_refused(module):
    env = module.env
    reference = weakref.ref(env)
    proxy = weakref.proxy(env)
    for agent in (
        module.by_module,
        lambda seen: int(reference().episode_lengths > 5),
        lambda seen: int(proxy.episode_lengths > 5),
    ):
        with pytest.raises(InputError, match="original"):
            simulate(agent, env, decisions=DECISIONS)


@pytest.mark.parametrize("verb", [score, simulate])
def test_an_agent_that_reads_another_environment_is_refused(module, verb):
    module.env.reset()
    for given in ("sharp", sharp(), module.env.unwrapped):
        with pytest.raises(InputError, match="reads RecordEpisodeStatistics, which stands still"):
            verb(module.by_global, given)


def test_an_agent_that_only_applies_another_environments_wrapper_is_scored():
    env = gym.wrappers.TransformObservation(Passing(sharp()), lambda seen: seen / 2, None)
    assert score(lambda seen: int(env.observation(seen)[0] < 0.75), "sharp").cost == ALWAYS


def test_a_function_may_read_the_environment_that_a_model_holds_in_a_vector():
    class Worn(gym.ObservationWrapper):
        def observation(self, seen):
            self.worn = seen[0] == 1
            return seen

    env = Worn(sharp())
    env.reset()
    model = PPO("MlpPolicy", env)
    assert score(lambda seen: int(env.worn and model.gamma < 1), env).cost == ALWAYS


def test_a_rule_of_ours_is_scored_behind_a_wrapper_of_a_ready_id():
    rule = load_policy("always", "sharp")
    env = Passing(gym.make("CBM/sharp-v0"))
    assert score(rule, env).cost == ALWAYS
    assert simulate(rule, env, decisions=500) == simulate(always, sharp(), decisions=500)


def test_a_copied_class_calls_its_parent_once():
    class Swap(gym.Wrapper):
        def step(self, action):
            return super().step(env.action_space.n - 1 - action)

    env = Swap(sharp())
    assert score(lambda seen: 1 - always(seen), env).cost == ALWAYS


def test_a_view_of_a_wrappers_array_stays_a_view():
    class Buffered(gym.ObservationWrapper):
        def observation(self, seen):
            self.tail[:] = seen
            return self.buffer[1:].copy()

    env = Buffered(sharp())
    env.buffer = np.ones(4, np.float32)
    env.tail = env.buffer[1:]
    assert score(always, env).cost == ALWAYS


def test_a_monitor_that_forbids_early_resets_is_scored():
    assert score(always, Passing(Monitor(sharp(), allow_early_resets=False))).cost == ALWAYS


def test_a_fee_at_the_end_of_a_long_episode_is_found():
    class FinalFee(gym.Wrapper):
        def step(self, action):
            seen, reward, terminated, truncated, info = self.env.step(action)
            return seen, reward - 5000 * truncated, terminated, truncated, info

    with pytest.raises(InputError, match="FinalFee adds to them"):
        score(always, FinalFee(sharp(3000)))


@pytest.mark.parametrize(("wrap", "learnt"), [(Monitor, 200), (Passing, 0)])
def test_an_online_agent_that_holds_its_environment_keeps_all_or_nothing(wrap, learnt):
    class Learner:
        def __init__(self, env):
            self.env = env
            self.calls = 0
            self.visits = np.zeros(3)

        def act(self, seen, info):
            self.calls += 1
            self.visits[int(seen[0])] += 1
            return self.env.action_space.n - 1

        def reset(self):
            pass

    agent = Learner(wrap(sharp()))
    simulate(agent, agent.env, decisions=200)
    assert agent.calls == agent.visits.sum() == learnt


def test_an_agent_that_holds_its_environment_and_reads_nothing_that_changes_is_scored():
    env = sharp()
    assert score(lambda seen: int(seen[0] < env.unwrapped.model.conditions), env).cost == ALWAYS


def test_a_variable_that_a_wrapper_sets_for_the_agent_stays_shared():
    worn = False

    def hide(seen):
        nonlocal worn
        worn = seen[0] == 1
        return seen * 0

    env = gym.wrappers.TransformObservation(sharp(), hide, None)
    assert score(lambda seen: int(worn), env).cost == ALWAYS


def test_an_online_agent_keeps_what_it_learnt_and_its_draws_repeat():
    class Counting:
        def __init__(self, space):
            self.space = space
            self.calls = 0

        def reset(self):
            pass

        def act(self, seen, info):
            self.calls += 1
            return self.space.sample()

    env = Passing(sharp())
    agent = Counting(env.action_space)
    assert simulate(agent, env, decisions=200) == simulate(agent, env, decisions=200)
    assert agent.calls == 400


def test_the_environment_is_whole_at_every_moment_and_threads_may_share_it():
    env = Passing(gym.wrappers.TransformObservation(sharp(), lambda seen: seen / 2, None))
    env.lock = threading.Lock()
    attributes = vars(env.unwrapped).copy()

    def scored(_):
        cost = score(lambda seen: int(seen[0] < 0.75), env).cost
        return cost, vars(env.unwrapped) == attributes

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(scored, range(3))) == [(ALWAYS, True)] * 3


def test_the_copy_writes_to_no_log_of_the_users(tmp_path):
    class Logging(gym.Wrapper):
        def step(self, action):
            print(action, file=self.log)
            return self.env.step(action)

    env = Logging(Monitor(sharp(20), str(tmp_path / "episodes")))
    with (tmp_path / "actions").open("w") as env.log:
        before = {path: path.read_text() for path in tmp_path.iterdir()}
        assert score(always, env).cost == ALWAYS
    env.close()
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before


def test_what_cannot_be_copied_is_refused_by_name_only_if_it_is_used():
    class Scripted(gym.ActionWrapper):
        def action(self, action):
            return next(self.script)

    for kind in (Passing, Scripted):
        env = kind(sharp())
        env.script = (0 for _ in range(10**6))
        if kind is Passing:
            assert score(always, env).cost == ALWAYS
    with pytest.raises(InputError, match="Scripted uses a generator"):
        score(always, env)


def test_a_wrapper_that_makes_another_inner_environment_is_refused_for_that():
    class Remaking(gym.Wrapper):
        def reset(self, **arguments):
            self.env = sharp()
            return self.env.reset(**arguments)

    for verb in (score, simulate):
        with pytest.raises(InputError, match="replaces its inner environment"):
            verb(always, Remaking(sharp()))


@pytest.mark.parametrize("autoreset", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_a_time_limit_ends_the_episodes_of_a_vector_wrapper(mode, autoreset):
    class EarlyOnly(gym.vector.VectorWrapper):
        """Blocks every action after the first 60 steps of an episode."""

        steps = 0

        def step(self, actions):
            result = self.env.step(actions * (self.steps < 60))
            self.steps = 0 if result[3].any() else self.steps + 1
            return result

    ending = {"autoreset_mode": gym.vector.AutoresetMode(autoreset)}
    arguments = {"vector_kwargs": ending} if mode == "sync" else ending
    envs = gym.make_vec("CBM-v0", 2, mode, scenario="sharp", max_episode_steps=50, **arguments)
    played = simulate(always, EarlyOnly(envs), decisions=3000)
    assert played.regret == approx(simulate(always, "sharp", decisions=3000).regret, rel=0.03)


def test_a_predictor_is_told_when_an_episode_starts():
    class EarlyOnly:
        def predict(self, seen, state=None, episode_start=None):
            steps = np.where(episode_start, 0, 0 if state is None else state + 1)
            return (seen[:, 0] == 1) * (steps < 60), steps

    expected = simulate(always, "sharp", decisions=1500).cost
    for env in (sharp(50), Passing(sharp(50))):
        assert simulate(EarlyOnly(), env, decisions=1500).cost == approx(expected)
    assert simulate(EarlyOnly(), sharp(), decisions=1500).cost > 1.5 * expected
