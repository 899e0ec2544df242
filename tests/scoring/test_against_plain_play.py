"""Whatever the problem, the agent and its wrappers, a result is that of plain play, or is refused.

For a long run: PLAY_DRAWS=1000 pytest -s tests/scoring/test_against_plain_play.py
"""

import collections
import os

import gymnasium as gym
import numpy as np
import torch

import cbm_gym
from cbm_gym import InputError, Part, Prior, System, load
from random_agents import MAKERS, sb3_model
from random_wrappers import KINDS, random_stack

FIRST = int(os.environ.get("PLAY_FIRST", 0))
DRAWS = int(os.environ.get("PLAY_DRAWS", 20))
STEPS = 1500
BATCHES = 30
SIGMAS = 5

# Failures cost little more than replacements, so that a short run tells costs apart.
COSTS = {"cost_failure": 1500, "cost_scheduled": 400, "cost_unscheduled": 1000}
COMPONENT = load("sharp", wear_rates=(2, 1), period=1, unscheduled_rate=3, **COSTS)
PARTS = [Part(count=2, wear_rates=(2, 1), **COSTS), Part(wear_rates=(1, 2), **COSTS)]
SPARED = Part(count=2, needed=1, cost_downtime=2000, wear_rates=(2, 1), **COSTS)
PROBLEMS = {
    "component": ("CBM-v0", COMPONENT),
    "no schedule": ("CBM-v0", load(COMPONENT, period="inf")),
    "repair": ("CBM-v0", load("repair", cost_failure=3000)),
    "system": ("CBMSystem-v0", System(parts=PARTS, period=1, unscheduled_rate=3)),
    "downtime": ("CBMSystem-v0", System(parts=[SPARED], period=1, unscheduled_rate=3)),
    "unknown": ("CBMUnknown-v0", Prior(COMPONENT, shape=20, periods=3)),
}
OURS = {"centred", "conditions", "posterior"}


class Recorded(gym.Wrapper):
    """Keeps what reaches the simulator."""

    def __init__(self, env, decisions):
        super().__init__(env)
        self.decisions = decisions

    def reset(self, **arguments):
        self.seen, info = self.env.reset(**arguments)
        return self.seen, info

    def step(self, action):
        self.decisions.append((self.seen, np.array(action)))
        self.seen, *rest = self.env.step(action)
        return self.seen, *rest


def plain_play(act, env, paid_in_reward):
    """The cost per unit of time, and its standard error."""
    seen = env.reset(seed=7)[0]
    costs = []
    times = []
    for _ in range(STEPS):
        seen, reward, terminated, truncated, info = env.step(act(seen))
        costs.append(-reward if paid_in_reward else info["cost"])
        times.append(info["duration"])
        if terminated or truncated:
            seen = env.reset()[0]
    costs, times = (np.reshape(each, (BATCHES, -1)).sum(1) for each in (costs, times))
    rate = costs.sum() / times.sum()
    return rate, np.std(costs - rate * times, ddof=1) / times.mean() / BATCHES**0.5


def assert_takes_these_actions(table, decisions, model):
    seen, taken = (np.array(column) for column in zip(*decisions, strict=True))
    expected = table.probabilities(seen)
    if isinstance(model, System):  # Like components in one condition are interchangeable.
        parts = np.repeat(np.arange(len(model.parts)), [part.count for part in model.parts])
        groups = np.eye(16)[4 * parts + seen[:, :-2].astype(int)]
        forced = (seen[:, :-2] == 0) & (seen[:, -2:-1] == 0)
        groups[forced] = 0
        expected, taken = ((each[..., None] * groups).sum(1) for each in (expected, taken))
        variance = 0
    else:
        taken = np.eye(expected.shape[1])[taken]
        variance = (expected * (1 - expected)).sum(0)
    # A decision may fall within rounding of a switch.
    assert (np.abs(taken - expected) > 0.9999).any(1).sum() <= 2
    assert (np.abs((taken - expected).sum(0)) <= 2 + SIGMAS * np.sqrt(variance)).all()


def check(seed, folder):
    """Returns what became of `score` and of `simulate`."""
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    np.random.seed(seed)
    problem = rng.choice(list(PROBLEMS))
    names = random_stack(rng)
    if problem == "unknown":
        names = [{"conditions": "posterior"}.get(name, name) for name in names]
    env_id, model = PROBLEMS[problem]
    deterministic = rng.random() < 0.7

    def make_env(innermost=lambda env: env):
        env = innermost(gym.make(env_id, scenario=model, max_episode_steps=-1))
        for name in names:
            env = KINDS[name].wrap(env)
        return env

    env = make_env()
    drawn = None
    while drawn is None:
        maker = rng.choice(MAKERS)
        drawn = maker(env, rng, deterministic)
    agent = drawn.agent
    given = env
    form = "live"
    if maker is sb3_model:
        form = rng.choice(["live", "live by scenario", "saved", "saved by scenario"])
    if "scenario" in form:
        # A fee is counted only in an environment that is given, and a zip holds no wrappers.
        lost = any("fee" in name or ("saved" in form and KINDS[name].unseen) for name in names)
        given, form = (env, form.split()[0]) if lost else (model, form)
    if "saved" in form:
        agent.save(folder / "model.zip")
        if normaliser := agent.get_vec_normalize_env():
            normaliser.save(folder / "vecnormalize.pkl")
        agent = cbm_gym.load_policy(folder / "model.zip")
    print(seed, problem, names, maker.__name__, form, "greedy" if deterministic else "sampled")

    decisions = []
    own = make_env(lambda env: Recorded(env, decisions))
    cost, error = plain_play(drawn.start(), own, "fee in reward" in names)
    may_refuse = form == "saved by scenario" and bool(set(names) - OURS)
    inexact = problem == "unknown" or drawn.has_memory or any(KINDS[n].inexact for n in names)
    inexact |= drawn.is_stochastic and (isinstance(model, System) or "box" in names)
    outcomes = []
    try:
        result = cbm_gym.score(agent, given, deterministic=deterministic)
    except InputError:
        if not (may_refuse or inexact):
            raise
        outcomes.append("score refused")
    else:
        assert abs(result.cost - cost) < SIGMAS * error
        assert_takes_these_actions(result.policy, decisions[-STEPS:], model)
        outcomes.append("scored")
    try:
        result = cbm_gym.simulate(agent, given, decisions=STEPS, deterministic=deterministic)
    except InputError:
        if not may_refuse:
            raise
        return [*outcomes, "simulate refused"]
    estimates = [(result.cost, result.cost_interval)]
    if result.regret is not None:
        estimates.append((result.optimal_cost + result.regret, result.regret_interval))
    for estimate, interval in estimates:
        assert abs(estimate - cost) < SIGMAS * np.hypot(error, np.ptp(interval) / 4)
    return [*outcomes, "simulated"]


def test_an_agent_that_only_small_batches_sway_is_simulated_as_it_plays(tmp_path, capsys):
    assert check(1285, tmp_path) == ["scored", "simulated"]
    assert "swayed_by_the_batch" in capsys.readouterr().out


def test_a_result_is_that_of_plain_play_or_is_refused(tmp_path_factory):
    counts = collections.Counter()
    for seed in range(FIRST, FIRST + DRAWS):
        counts.update(check(seed, tmp_path_factory.mktemp("draw")))
    print(dict(counts))
    assert counts["scored"] >= DRAWS / 5 and counts["simulated"] >= DRAWS * 0.85
