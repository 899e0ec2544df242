"""Whatever the problem, the agent and its wrappers, a result is that of plain play, or is refused.

`simulate` must equal a naive loop on the same random numbers. The table that `score` makes must
take that loop's actions, and must cost what an independent reference says.

For a long run: PLAY_DRAWS=1000 pytest -s tests/scoring/test_against_plain_play.py
"""

import collections
import itertools
import os

import gymnasium as gym
import numpy as np
import torch
from pytest import approx
from scipy.linalg import expm

import cbm_gym
from cbm_gym import InputError, Part, Prior, System, load
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.problems.system.policy import TICKS
from cbm_gym.problems.system.stochastic_policy import StochasticSystemPlan
from random_agents import MAKERS, sb3_model
from random_wrappers import KINDS, CarryingOn, random_stack
from values_reference import NamedComponents, OneComponent

FIRST = int(os.environ.get("PLAY_FIRST", 0))
DRAWS = int(os.environ.get("PLAY_DRAWS", 24))
# So few decisions are one run, with no burn-in.
STEPS = 400
[SEED] = distinct_seeds(0, 1)

COSTS = {"cost_failure": 1500, "cost_scheduled": 400, "cost_unscheduled": 1000}
COMPONENT = load("sharp", wear_rates=(2, 1), period=1, unscheduled_rate=3, **COSTS)
PARTS = [Part(count=2, wear_rates=(2, 1), **COSTS), Part(wear_rates=(1, 2), **COSTS)]
SPARED = Part(count=2, needed=1, cost_downtime=2000, wear_rates=(2, 1), **COSTS)
COMPONENT_IDS = "CBM-v0", "CBM/sharp-v0"
SYSTEM_IDS = "CBMSystem-v0", "CBM/six-parts-v0"
# Each has its model, its plain and ready ids, and its weight in the draw.
PROBLEMS = {
    "component": (COMPONENT, COMPONENT_IDS, 4),
    "no schedule": (load(COMPONENT, period="inf"), COMPONENT_IDS, 2),
    "repair": (load("repair", cost_failure=3000), COMPONENT_IDS, 3),
    "sensor": (load(COMPONENT, sensor=[[0.8, 0.2], [0.1, 0.9]]), COMPONENT_IDS, 3),
    "system": (System(parts=PARTS, period=1, unscheduled_rate=3), SYSTEM_IDS, 3),
    "downtime": (System(parts=[SPARED], period=1, unscheduled_rate=3), SYSTEM_IDS, 3),
    "unknown": (
        Prior(COMPONENT, shape=20, periods=3),
        ("CBMUnknown-v0", "CBM/unknown-sharp-v0"),
        1,
    ),
}


def weighted(rng, weights):
    chances = np.divide(list(weights.values()), sum(weights.values()))
    return list(weights)[rng.choice(len(weights), p=chances)]


class OfOne(gym.Env):
    """A vector of one sub-environment, as the naive loop meets it."""

    def __init__(self, envs):
        self.envs = envs
        self.observation_space = envs.single_observation_space
        self.action_space = envs.single_action_space

    def reset(self, seed=None):
        return self.envs.reset(seed=seed)[0][0], {}

    def step(self, action):
        seen, reward, terminated, truncated, info = self.envs.step(np.array([action]))
        return seen[0], reward[0], terminated[0], truncated[0], {k: v[0] for k, v in info.items()}


def noted_decisions(core):
    """A list that will get the observation and the action of each step of the simulator."""
    decisions = []

    def note(core, step, action):
        decisions.append((core._simulator.observe()[0], np.reshape(action, shape)))
        return step(action)

    shape = core._problem.action_space.shape
    core._watch(note)
    return decisions


def plain_play(start, env, decisions, paid_in_reward, episodic):
    """The cost and the time of so many decisions. Each new episode has the next seed."""
    torch.manual_seed(np.random.SeedSequence(0).generate_state(1)[0])
    cost = time = 0.0
    seeds = itertools.count(SEED)
    terminated = True
    for _ in range(decisions):
        if terminated:
            assert episodic or not time
            seen = env.reset(seed=next(seeds))[0]
            act = start(env, np.random.default_rng([SEED]))
        seen, reward, terminated, truncated, info = env.step(act(seen))
        cost += -reward if paid_in_reward else info["cost"]
        time += info["duration"]
        if truncated and not terminated:
            seen = env.reset()[0]
    return cost, time


def reference_cost(table, model):
    """By a matrix exponential between each two of the table's switch points."""
    if isinstance(model, System):
        process = NamedComponents(model, table.probabilities)
        edges = np.unique([*(table.keys % TICKS / TICKS), 1])
    else:
        readings = np.array(model.sensor or np.eye(model.conditions))
        process = OneComponent(model, lambda seen: readings @ table.probabilities(seen))
        edges = table.edges
    if len(edges) > 200 or isinstance(table, StochasticSystemPlan):
        edges = np.linspace(0, 1, 201)
    n = len(process.wear)

    def jump(unscheduled, fraction):
        clock = np.tile([unscheduled, fraction], (n, 1))
        chances = process.chances(np.column_stack([process.conditions, clock]))
        moves = np.einsum("xa,xay->xy", chances, process.moves[unscheduled])
        return np.column_stack([moves, (chances * process.prices[unscheduled]).sum(1)])

    product = np.eye(n + 1)
    if model.has_schedule:
        product[:n] = jump(0, 0)
    for low, high in itertools.pairwise(edges):
        generator = np.zeros((n + 1, n + 1))
        generator[:n] = np.column_stack([process.wear, process.cost_rates])
        generator[:n] += process.opportunities @ jump(
            1, (low + high) / 2 if model.has_schedule else 1
        )
        product = expm(generator * (high - low) * process.period) @ product
    balance = np.vstack([product[:n, :n].T - np.eye(n), np.ones(n)])
    cost = np.linalg.lstsq(balance, np.eye(n + 1)[-1])[0] @ product[:n, n] / process.period
    return approx(cost, rel=2e-3 if len(edges) == 201 else 1e-6)


def assert_takes_these_actions(table, decisions, model):
    seen, taken = (np.array(column) for column in zip(*decisions, strict=True))
    expected = table.probabilities(seen)
    if not isinstance(model, System):
        taken = np.eye(expected.shape[1])[taken]
    variance = (expected * (1 - expected)).sum()
    if isinstance(model, System):  # Like components in one condition are interchangeable.
        parts = np.repeat(np.arange(len(model.parts)), [part.count for part in model.parts])
        groups = np.eye(16)[4 * parts + seen[:, :-2].astype(int)]
        groups[(seen[:, :-2] == 0) & (seen[:, -2:-1] == 0)] = 0
        expected, taken = ((each[..., None] * groups).sum(1) for each in (expected, taken))
    # A decision may fall within rounding of a switch.
    if not variance:
        assert (taken != expected).any(1).sum() <= 1
    assert (np.abs((taken - expected).sum(0)) <= 2 + 5 * np.sqrt(variance)).all()


def check(seed, folder):
    """Returns what became of the draw."""
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    np.random.seed(seed)
    problem = weighted(rng, {name: weight for name, (*_, weight) in PROBLEMS.items()})
    model, ids, _ = PROBLEMS[problem]
    ready = bool(rng.random() < 0.3)
    names = random_stack(rng, problem, ready)
    deterministic = rng.random() < 0.7 or problem == "unknown"

    def make_env(innermost=lambda env: env):
        arguments = {"scenario": model, "max_episode_steps": -1}
        if names and all(KINDS[name].of_vectors for name in names):
            env = gym.make_vec(ids[ready], 1, **arguments)
        else:
            env = gym.make(ids[ready], **arguments)
        core = env.unwrapped
        env = innermost(env)
        for name in names:
            if KINDS[name].of_vectors and isinstance(env, gym.Env):
                env = gym.vector.SyncVectorEnv([lambda env=env: env])
            env = KINDS[name].wrap(env)
        return env, core, env if isinstance(env, gym.Env) else OfOne(env)

    given, _, env = make_env()
    drawn = None
    while drawn is None:
        maker = weighted(rng, MAKERS)
        drawn = None if maker is sb3_model and given is not env else maker(env, rng, deterministic)
    agent = drawn.agent
    form = "live"
    if maker is sb3_model:
        form = weighted(rng, {"live": 2, "live by scenario": 2, "saved": 2, "saved by scenario": 1})
    # A fee is counted only in an environment that is given, and a zip holds no wrappers.
    lost = any("fee" in name or ("saved" in form and KINDS[name].unseen) for name in names)
    if "scenario" in form and not lost:
        given = model
    if "saved" in form:
        agent.save(folder / "model.zip")
        if normaliser := agent.get_vec_normalize_env():
            normaliser.save(folder / "vecnormalize.pkl")
        agent = cbm_gym.load_policy(folder / "model.zip")
    print(seed, problem, ids[ready], names, maker.__name__, form, deterministic)

    try:
        played = cbm_gym.simulate(agent, given, decisions=STEPS, deterministic=deterministic)
    except InputError:
        assert "saved" in form and given is model and any(KINDS[name].foreign for name in names)
        return "refused"
    _, core, own = make_env(CarryingOn) if "limit" in names else make_env()
    decisions = noted_decisions(core)
    arguments = played.decisions, "fee in reward" in names, problem == "unknown"
    cost, time = plain_play(drawn.start, own, *arguments)
    assert (played.cost, played.time) == approx((cost / time, time), rel=1e-6)

    try:
        result = cbm_gym.score(agent, given, deterministic=deterministic)
    except InputError as error:
        kinds = [KINDS[name] for name in names]
        has_memory = drawn.inexact or any(kind.inexact for kind in kinds)
        # The components' draws are then no longer known to be independent.
        is_joint = isinstance(model, System) and not deterministic and any(k.acts for k in kinds)
        if problem == "unknown" or has_memory or is_joint or "switches too often" in str(error):
            return "refused"
        raise
    assert_takes_these_actions(result.policy, decisions, model)
    assert result.cost == reference_cost(result.policy, model)
    return "scored"


def test_a_result_is_that_of_plain_play_or_is_refused(tmp_path_factory):
    seeds = range(FIRST, FIRST + DRAWS)
    counts = collections.Counter(check(seed, tmp_path_factory.mktemp("draw")) for seed in seeds)
    print(dict(counts))
    assert counts["scored"] >= DRAWS * 3 / 4
