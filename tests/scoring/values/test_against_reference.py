import numpy as np
import pytest
from pytest import approx
from scipy.special import expit, softmax

from cbm_gym import score, values
from random_models import random_model, random_plan
from system_reference import random_policy, random_system, random_system_with_downtime
from values_reference import NamedComponents, OneComponent, Truth


class Batched:
    def __init__(self, probabilities):
        self.probabilities = probabilities


def assert_agrees(found, truth, process, has_schedule, switches):
    beside = [float(np.float32(s + shift)) for s in switches for shift in (-2e-4, 3e-4)]
    times = [(0, 0), *((1, t) for t in (2**-10, 0.3125, 0.875, *beside))]
    actions = process.observed_actions
    for time in times if has_schedule else [(1, 1)]:
        observations = truth.observations(*time)
        v = truth.v(*time)
        error = 1e-5 * np.abs(v).max()
        assert found.v(observations) == approx(v, abs=error)
        assert found.q(observations[:, None], actions) == approx(truth.q(*time), 1e-5, error)
        density = (observations[:, None] == observations).all(-1) @ truth.density(*time)
        assert found.density(observations) == approx(density, abs=1e-5 * density.max() + 1e-12)


@pytest.mark.parametrize("gamma", [0.5, 0.999, 1])
@pytest.mark.parametrize("seed", range(8))
def test_a_plan_of_one_component(seed, gamma):
    model = random_model(seed)
    plan = random_plan(model, seed, stochastic=seed % 2)
    process = OneComponent(model, plan.probabilities)
    truth = Truth(model, process, gamma, plan.edges)
    assert_agrees(values(plan, model, gamma), truth, process, model.has_schedule, plan.edges[1:-1])


@pytest.mark.parametrize(("seed", "gamma"), [(0, 0.9), (1, 1), (2, 1)])
def test_a_smooth_policy_of_one_component(seed, gamma):
    model = random_model(seed)
    weights = np.random.default_rng(seed).normal(0, 1, (3, model.actions)) * [[1], [1], [4]]

    def policy(observations):
        return softmax(observations @ weights, -1)

    process = OneComponent(model, policy)
    found = values(Batched(policy), model, gamma)
    assert_agrees(found, Truth(model, process, gamma), process, model.has_schedule, ())


def smooth(system, seed, steepness=1):
    weights = np.random.default_rng(seed).normal(0, 0.5, (system.components + 2, system.components))
    weights[-1] *= 4
    return (lambda seen: expit(steepness * (2 - seen @ weights - seen[:, :-2]))), ()


def steep(system, seed):
    """The reference's quadrature needs shorter pieces for this."""
    return smooth(system, seed, 300)[0], np.arange(1, 8) / 8


def exploring(system, seed, epsilon=0.1):
    policy = random_policy(system, seed)
    return (lambda seen: np.where(policy(seen), 1 - epsilon, epsilon)), policy.switches


def deterministic(system, seed):
    return exploring(system, seed, 0)


@pytest.mark.parametrize(
    ("draw", "seed", "kind", "gamma"),
    [
        (random_system, 0, deterministic, 1),
        (random_system, 2, exploring, 0.9),
        (random_system, 4, smooth, 1),
        (random_system, 4, deterministic, 0.99),
        (random_system, 6, steep, 0.95),
        (random_system, 8, smooth, 1),
        (random_system_with_downtime, 3, smooth, 0.9999),
        (random_system_with_downtime, 5, exploring, 1),
        (random_system_with_downtime, 7, deterministic, 0.9),
    ],
)
def test_a_policy_of_a_system_against_every_set_of_components(draw, seed, kind, gamma):
    system = draw(seed)
    policy, switches = kind(system, seed)
    process = NamedComponents(system, policy)
    truth = Truth(system, process, gamma, switches)
    assert score(Batched(policy), system).cost == approx(truth.cost, 1e-6)
    found = values(Batched(policy), system, gamma)
    assert_agrees(found, truth, process, system.has_schedule, switches)
