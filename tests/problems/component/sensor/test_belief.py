import gymnasium as gym
import numpy as np
import pytest
from pytest import approx

import cbm_gym
import reference
from cbm_gym import BeliefFilter, load
from cbm_gym.engine.layout import COST
from cbm_gym.engine.seeds import distinct_seeds
from cbm_gym.problems.component.dynamics.simulator import ComponentSimulator
from cbm_gym.wrappers import BeliefObservation
from random_models import random_model

INFO = {"duration": 1.0, "failures": 0.0, "time": 1.0, "time_since_failure": 1.0}


def filtered(model, size, rounds):
    """Random play. For each step: actions, observations, info, beliefs and true conditions."""
    simulator = ComponentSimulator(model, size)
    everyone = np.arange(size)
    rng = np.random.default_rng(0)
    simulator.seed(everyone, distinct_seeds(0, size))
    simulator.restart(everyone)
    update = BeliefFilter(model).update
    beliefs = np.eye(model.conditions)[[-1] * size]
    probabilities = np.array([20, 1, 4][: model.actions])
    for _ in range(rounds):
        actions = rng.choice(model.actions, size, p=probabilities / probabilities.sum())
        observations, figures = simulator.step(actions)
        info = dict(zip(simulator.info_keys, figures[COST:], strict=True))
        beliefs = update(beliefs, actions, observations, info)
        yield actions, observations, info, beliefs, simulator.conditions()


@pytest.mark.parametrize("seed", range(6))
def test_the_belief_is_what_scipy_says(seed):
    model = random_model(seed, sensor=True)
    expected = np.eye(model.conditions)[-1]
    for actions, observations, info, beliefs, _ in filtered(model, 1, 150):
        info = {key: values[0] for key, values in info.items()}
        expected = reference.next_belief(model, expected, actions[0], observations[0, 0], info)
        assert beliefs[0] == approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    "model", [load("noisy-sensor"), *(random_model(s, repair=True, sensor=True) for s in range(3))]
)
def test_the_belief_is_calibrated_against_the_hidden_condition(model):
    # The last step alone, so that the rows are independent draws.
    *_, (_, _, _, beliefs, conditions) = filtered(model, 20_000, 20)
    checked = 0
    for condition, probabilities in enumerate(beliefs.T, 1):
        for tenth in range(10):
            chosen = np.minimum((10 * probabilities).astype(int), 9) == tenth
            variance = (probabilities[chosen] * (1 - probabilities[chosen])).sum()
            if variance > 10:
                count = (conditions[chosen] == condition).sum()
                assert count == approx(probabilities[chosen].sum(), abs=4 * variance**0.5)
                checked += 1
    assert checked >= 10


@pytest.mark.parametrize("sensor", [None, np.eye(4)])
def test_a_perfect_sensor_leaves_no_doubt(sensor):
    for *_, beliefs, conditions in filtered(load("repair", sensor=sensor), 50, 50):
        assert np.array_equal(beliefs, np.eye(4)[conditions - 1])


def test_a_long_wait_with_no_failure_does_not_underflow():
    model = load("noisy-sensor", sensor=[[0.5, 0.5], [0.5, 0.5]])
    info = dict.fromkeys(("time", "duration", "time_since_failure"), np.array([5000.0]))
    beliefs = BeliefFilter(model).update(
        np.array([[0.0, 1.0]]), np.array([0]), np.float32([[1, 1, 0.5]]), info | {"failures": 0}
    )
    # Given survival, the probability of condition 1 tends to μ₂/μ₁.
    assert beliefs[0] == approx([0.4, 0.6])


def test_one_component_is_filtered_as_the_wrapper_does_it():
    env, shown = (gym.make("CBM-v0", scenario="noisy-sensor") for _ in range(2))
    shown = BeliefObservation(shown)
    update = BeliefFilter("noisy-sensor").update
    shown.reset(seed=0)
    belief = update([1, 0], 0, *env.reset(seed=0))
    for step in range(200):
        action = int(step % 50 == 49)
        observation, *_, info = env.step(action)
        belief = update(belief, action, observation, info)
        assert belief == approx(shown.step(action)[0][:2], abs=1e-6)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(("belief", belief) for belief in ([1, 0, 0], [0, 0], [-1, 2], [np.nan, 1], None, "new")),
        *(("action", action) for action in (-1, 2, 0.5, [0, 1], None)),
        *(("observation", [reading, 0, 0]) for reading in (0, 3, np.nan)),
        ("observation", 1),
        ("info", {"time": 1}),
        *(("info", INFO | {"duration": time}) for time in (np.inf, np.nan, 1e300, -1, [1, 2])),
    ],
)
def test_what_no_step_could_have_given_is_refused(field, value):
    update = BeliefFilter(cbm_gym.load("paper", sensor=[[0.8, 0.2], [0.1, 0.9]])).update
    valid = {"belief": [0.5, 0.5], "action": 0, "observation": [1, 0, 0], "info": INFO}
    assert update(**valid).sum() == pytest.approx(1)
    with pytest.raises(cbm_gym.InputError, match=field):
        update(**valid | {field: value})
