import math

import numpy as np
import pytest
from pytest import approx

from cbm_gym import InputError, ThresholdPolicy, load, score, solve
from cbm_gym.problems.component.policy import Plan


@pytest.mark.parametrize(
    ("threshold", "actions"),
    [
        (0, [1, 1, 1, 1, 0, 0]),
        (1, [1, 0, 1, 1, 0, 0]),
        (math.inf, [1, 0, 0, 0, 0, 0]),
        ([1, 3], [1, 0, 1, 1, 1, 1]),
    ],
)
def test_a_threshold_policy_is_a_function_and_a_predictor(threshold, actions):
    observed = np.float32(
        [[1, 0, 0], [1, 1, 0.24], [1, 1, 0.25], [1, 1, 0.9], [2, 0, 0], [2, 1, 0.9]]
    )
    policy = ThresholdPolicy("paper", threshold)
    assert [policy(observation) for observation in observed] == actions
    assert [policy.predict(observation)[0] for observation in observed] == actions
    assert policy.predict(observed, deterministic=True)[0].tolist() == actions


@pytest.mark.parametrize(("threshold", "action"), [(0, 1), (100, 1), (math.inf, 0)])
def test_with_no_schedule_every_finite_threshold_is_passed(threshold, action):
    assert ThresholdPolicy(load("paper", period=math.inf), threshold)([1, 1, 1]) == action


@pytest.mark.parametrize("threshold", [-1, math.nan, "1", None, [], [1, 2, 3], [1, [2, 3]]])
def test_a_bad_threshold_is_named(threshold):
    with pytest.raises(InputError, match="threshold"):
        ThresholdPolicy("paper", threshold)


@pytest.mark.parametrize(
    "observation",
    [[0, 0, 0], [3, 0, 0], [1.5, 0, 0], [1, 2, 0], [1, 1, 1.6], [1, 1, math.nan], [1, 1], "1", 1],
)
def test_what_is_no_observation_is_refused(observation):
    with pytest.raises(InputError, match="An observation is"):
        ThresholdPolicy("paper", 1)(observation)


def test_a_stochastic_plan_gives_probabilities_and_predicts_samples():
    probabilities = np.array([[0.2, 0.5, 0.3], [1, 0, 0]])
    plan = Plan([0, 1], probabilities[None], probabilities)
    assert plan([1, 1, 0.5]) == approx(probabilities[0])
    np.random.seed(0)
    actions, _ = plan.predict(np.tile([1, 1, 0.5], (20_000, 1)))
    assert np.bincount(actions) / len(actions) == approx(probabilities[0], abs=0.015)


def test_a_plan_for_another_model_is_refused():
    with pytest.raises(InputError, match="2 conditions"):
        score(solve("paper").policy, "five-conditions")
    with pytest.raises(InputError, match="no repair"):
        score(solve("repair").policy, load("repair", repair=None))


def test_a_plan_with_no_repairs_fits_a_model_that_has_them():
    plain = solve(load("repair", repair=None))
    assert score(plain.policy, "repair").cost == approx(plain.cost, rel=1e-12)


WAIT = [1, 0]
ACT = [0, 1]
VALID = {"edges": [0, 0.4, 1], "unscheduled": [[WAIT, WAIT], [ACT, WAIT]], "scheduled": [ACT, WAIT]}


def test_a_plan_takes_lists_and_probabilities_rounded_to_float32():
    assert score(Plan(**VALID), "sharp").cost == score(ThresholdPolicy("sharp", 0.4), "sharp").cost
    thirds = np.full((2, 3), 1 / 3, np.float32)
    assert not Plan(np.cumsum([0] + [0.1] * 10), [thirds] * 10, thirds).deterministic


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(("edges", e) for e in ([0, 1.6, 4], [0.1, 0.4, 1], [0, 2, 1], [0, math.nan, 1], "a", 1)),
        ("edges", [0, 1]),
        *(("scheduled", [row, WAIT]) for row in ([0, 5], [-1, 2], [0, 0], [math.nan, 1], [1])),
        *(("scheduled", table) for table in ([1, 0], [ACT], [[0, 0, 1]] * 2, None, [[]])),
        ("unscheduled", [[WAIT, WAIT], [[0.5, 0.6], WAIT]]),
        ("unscheduled", [ACT, WAIT]),
    ],
)
def test_a_plan_that_is_not_a_policy_is_refused(field, value):
    with pytest.raises(InputError, match=field):
        Plan(**VALID | {field: value})


@pytest.mark.parametrize("action", [-1, 2, 0.5, "replace"])
def test_a_plan_of_actions_needs_actions(action):
    with pytest.raises(InputError, match="scheduled must hold actions from 0 to 1"):
        Plan.of_actions([0, 1], [[0, 0]], [action, 0], 2)
