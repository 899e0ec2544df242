import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.special import expit

import reference
from cbm_gym import InputError, ThresholdPolicy, load, paper, score, solve
from random_models import random_model, random_plan, seeds


class Predictor:
    def __init__(self, plan):
        self.predict = plan.predict


@pytest.mark.parametrize(
    ("policy", "costs"),
    [
        (lambda seen: seen[0] == 1, (3932.5262, 2112.7395)),
        (lambda seen: int(seen[0] == 1 and seen[1] == 1), (4117.6471, 2340.4255)),
        (lambda seen: [0.5, 0.5], (12869.7961, 21258.4633)),
        (lambda seen: 0, (4285.7143, 4285.7143)),
    ],
    ids=["always", "unscheduled only", "fair coin", "corrective"],
)
def test_known_answers(policy, costs):
    assert [score(policy, name).cost for name in ("paper", "sharp")] == approx(costs, abs=5e-5)


def test_gap_skill_and_regret_are_never_clipped():
    result = score(ThresholdPolicy("paper", 0), "paper")
    cost = 3932.5262
    best = 3747.6758
    simple = 3807.8959
    expected = best, cost / best - 1, (simple - cost) / (simple - best), cost - best
    assert (result.optimal_cost, result.gap, result.skill, result.regret) == approx(expected, 1e-5)


@given(seeds)
def test_an_optimal_policy_that_can_only_be_queried_scores_the_optimum(seed):
    model = random_model(seed)
    best = solve(model)
    assert score(Predictor(best.policy), model).cost == approx(best.cost, rel=1e-7)


@given(seeds)
def test_tabulation_finds_each_switch_as_finely_as_float32_shows_it(seed):
    model = random_model(seed)
    plan = random_plan(model, seed).fitted_to(model)
    found = score(Predictor(plan), model).policy
    assert np.array_equal(found.unscheduled, plan.unscheduled)
    assert np.array_equal(found.scheduled, plan.scheduled) or not model.has_schedule
    assert found.edges == approx(plan.edges, rel=2**-22)


@settings(max_examples=6)
@given(seeds, st.sampled_from([3, 30, 1000]))
def test_a_smooth_stochastic_policy_costs_what_an_ode_solver_says(seed, steepness):
    model = random_model(seed, conditions=2)

    def policy(seen):
        acts = expit(steepness * (float(seen[2]) - 0.3 * float(seen[0])))
        return [1 - acts, *[acts / (model.actions - 1)] * (model.actions - 1)]

    expected = reference.cost(model, policy, [0.3, 0.6], smooth=True)
    assert score(policy, model).cost == approx(expected, rel=1e-7)


def test_a_policy_may_mix_actions_probabilities_and_jumps():
    def policy(seen):
        return 0 if seen[0] == 2 else [0.7, 0.3] if seen[2] < 0.37 else 1

    assert score(policy, "sharp").cost == approx(reference.cost(load("sharp"), policy, [0.37]))


def test_each_kind_of_cost_is_what_its_price_adds():
    model = load("repair")
    plan = random_plan(model, 0, stochastic=True)
    doubled = {
        "failures": {"cost_failure": 40000},
        "scheduled_replacements": {"cost_scheduled": 2000},
        "unscheduled_replacements": {"cost_unscheduled": 10000},
        "scheduled_repairs": {"repair": {"cost_scheduled": 500}},
        "unscheduled_repairs": {"repair": {"cost_unscheduled": 3000}},
    }
    expected = {
        kind: reference.cost(load(model, **fields), plan, plan.edges)
        - reference.cost(model, plan, plan.edges)
        for kind, fields in doubled.items()
    }
    assert score(plan, model).cost_by_kind == approx(expected)


@settings(max_examples=15)
@given(st.floats(0.001, 0.998))
def test_an_interval_of_the_stated_width_is_always_found(start):
    end = start + 1 / 1024
    result = score(lambda seen: seen[0] == 2 and start <= seen[2] <= end, "run-to-failure")
    [mistake] = result.mistakes
    assert (mistake.start, mistake.end) == approx((2 * start, 2 * end), abs=1e-6)


BEST = paper.optimal_threshold("paper")


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        (Predictor(ThresholdPolicy("paper", BEST)), []),
        (ThresholdPolicy("paper", 1), [(1, True, 1, BEST, 1, 0, 1)]),
        (ThresholdPolicy("paper", 3), [(1, True, BEST, 3, 0, 1, 1)]),
        (lambda seen: 0, [(1, False, 0, 0, 0, 1, 1), (1, True, BEST, 4, 0, 1, 1)]),
        (
            lambda seen: [0.75, 0.25] if seen[0] == 2 else 4 * seen[2] >= BEST or not seen[1],
            [(2, False, 0, 0, 1, 0, 0.25), (2, True, 0, 4, 1, 0, 0.25)],
        ),
    ],
)
def test_mistakes_say_where_and_how_a_policy_errs(policy, expected):
    found = [dataclasses.astuple(mistake) for mistake in score(policy, "paper").mistakes]
    assert found == [approx(mistake) for mistake in expected]


@given(seeds)
def test_the_optimal_policy_makes_no_mistakes(seed):
    model = random_model(seed)
    assert score(solve(model).policy, model).mistakes == ()


def test_either_side_of_a_tie_is_no_mistake():
    model = load("paper", wear_rates=[1, 1], cost_scheduled=7500)
    assert score(ThresholdPolicy(model, math.inf), model).mistakes == ()


@pytest.mark.parametrize(
    "answer", [2, -1, 0.5, math.nan, None, "replace", [0.5, 0.6], [1.5, -0.5], [1, 0, 0], [], {}]
)
def test_a_bad_action_is_refused(answer):
    with pytest.raises(InputError, match="action from 0 to 1"):
        score(lambda seen: answer, "paper")


class Remembering:
    def reset(self): ...

    def act(self, observation, info): ...


@pytest.mark.parametrize(
    ("policy", "reason"),
    [
        (Remembering(), "memory.*simulate"),
        (lambda seen, rng=np.random.default_rng(0): rng.integers(2), "not a function"),  # noqa: B008
        ("optimal", "load_policy"),
        (solve("paper"), r"\.policy"),
    ],
)
def test_what_has_no_exact_score_is_refused_with_the_reason(policy, reason):
    with pytest.raises(InputError, match=reason):
        score(policy, "paper")


def test_a_policy_with_countless_switches_is_refused():
    class Flickering:
        def predict(self, seen):
            return (seen[:, 2].astype(float) * 1_234_567).astype(int) % 2

    with pytest.raises(InputError, match="switches too often"):
        score(Flickering(), "paper")
