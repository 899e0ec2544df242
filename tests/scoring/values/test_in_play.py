"""The values against the environments' own steps."""

import gymnasium as gym
import numpy as np
import pytest
from pytest import approx

from cbm_gym import load, score, solve, values

RUNS = 256
STEPS = 700
WARM_UP = 100
SIGMAS = 4.5


class Exploring:
    """The optimum, with each action or component changed now and then."""

    def __init__(self, model):
        self._best = solve(model).policy

    def probabilities(self, observations):
        best = self._best.probabilities(observations)
        return 0.85 * best + 0.15 / best.shape[1]


def played(env_id, model, policy):
    """Observations, actions, rewards, durations and plain observations, by step and run."""
    envs = gym.make_vec(env_id, RUNS, scenario=model, max_episode_steps=-1)
    rng = np.random.default_rng(0)
    observations, _ = envs.reset(seed=0)
    steps = []
    for _ in range(WARM_UP + STEPS):
        plain = envs.unwrapped._simulator.observe()
        chances = policy.probabilities(plain)
        if envs.single_action_space.shape:
            actions = (rng.random(chances.shape) < chances).astype(int)
        else:
            actions = (rng.random((RUNS, 1)) > chances.cumsum(1)[:, :-1]).sum(1)
        following, rewards, _, _, info = envs.step(actions)
        steps.append((observations, actions, rewards, info["duration"], plain))
        observations = following
    return [np.array(column[WARM_UP:]) for column in zip(*steps, strict=True)]


def assert_mean_is_zero(samples):
    assert abs(samples.mean()) < SIGMAS * samples.std() / np.sqrt(len(samples))


SMALL = load("six-parts", parts=load("six-parts").parts[:3])
CASES = {
    "plain component": ("CBM-v0", load("repair"), 0.95),
    "ready component": ("CBM/sharp-v0", load("sharp"), 0.9),
    "ready component, differential": ("CBM/repair-v0", load("repair"), 1),
    "plain system, differential": ("CBMSystem-v0", SMALL, 1),
    "ready system": ("CBM/six-parts-v0", SMALL, 0.9),
    "ready system, no schedule": ("CBM/six-parts-v0", load(SMALL, period=np.inf), 0.8),
    "ready system, failures only": (
        "CBM/six-parts-v0",
        load(SMALL, period=np.inf, unscheduled_rate=0),
        0.8,
    ),
    "ready downtime": ("CBM/pump-station-v0", load("pump-station"), 0.95),
    "ready downtime, differential": ("CBM/pump-station-v0", load("pump-station"), 1),
}


@pytest.mark.parametrize(("env_id", "model", "gamma"), CASES.values(), ids=CASES)
def test_bellman_residuals_have_mean_zero(env_id, model, gamma):
    exact = score(Exploring(model), model)
    policy = exact.policy
    env = gym.make(env_id, scenario=model)
    truth = values(policy, env, gamma)
    observations, actions, rewards, durations, plain = played(env_id, model, policy)
    if gamma == 1:
        is_ready = "/" in env_id
        reference = env.get_wrapper_attr("cost_rate") if is_ready else 0
        scale = env.get_wrapper_attr("scale") if is_ready else 1
        rewards -= (reference - exact.cost) / scale * durations
    v = truth.v(observations)
    residuals = rewards[:-1] + gamma * v[1:] - truth.q(observations, actions)[:-1]
    taken = actions[:-1] if actions.ndim == 2 else actions[:-1].sum(-1).clip(0, 2)
    kinds = 3 * plain[:-1, :, -2] + taken
    for kind in np.unique(kinds):
        assert_mean_is_zero(residuals[kinds == kind])
    assert_mean_is_zero((v - truth.q(observations, actions)).ravel())
    # The runs are independent, and each is long enough to have the stationary mean.
    drawn = truth.v(truth.sample(200_000, seed=0))
    error = np.hypot(v.mean(0).std() / RUNS**0.5, drawn.std() / len(drawn) ** 0.5)
    assert v.mean() == approx(drawn.mean(), abs=SIGMAS * error)
    if gamma == 1:
        assert_mean_is_zero(drawn)


@pytest.mark.parametrize("scenario", ["five-conditions", "pump-station"])
def test_samples_have_the_density(scenario):
    truth = values(solve(scenario).policy, scenario)
    drawn = truth.sample(400_000, seed=1)
    assert np.array_equal(truth.sample(5, seed=2), truth.sample(5, seed=2))
    states, counts = np.unique(drawn[:, :-1], axis=0, return_counts=True)
    for state in states[np.argsort(-counts)[:6]]:
        fractions = drawn[(drawn[:, :-1] == state).all(1), -1]
        times = (np.arange(1000) + 0.5) / 1000 * state[-1]
        density = truth.density(np.column_stack([np.tile(state, (1000, 1)), times]))
        expected = density.reshape(4, -1).mean(1) / 4 if state[-1] else density[:1]
        found = np.bincount((4 * fractions).astype(int).clip(0, 3))
        assert (abs(found - expected * len(drawn)) < SIGMAS * np.sqrt(found)).all()
