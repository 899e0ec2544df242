import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import reference
from cbm_gym import InputError, load, score, solve
from random_models import in_other_units, random_model, seeds


@pytest.mark.parametrize(
    ("name", "threshold", "cost", "simple", "headroom"),
    [
        ("paper", 1.6005, 3747.6758, 3807.8959, 0.0161),
        ("sharp", 0.4149, 1825.6857, 2087.0075, 0.1431),
        ("rare-failures", 1.3861, 1202.8301, 1428.0921, 0.1873),
        ("equal-costs", 0, 3243.0796, 3243.0796, 0),
        ("scheduled-only", math.inf, 3384.8586, 3384.8586, 0),
        ("run-to-failure", math.inf, 4285.7143, 4285.7143, 0),
        ("five-conditions", None, 246.6414, 260.6088, 0.0566),
        ("repair", None, 578.2803, 645.9251, 0.1170),
    ],
)
def test_the_known_figures_of_each_scenario(name, threshold, cost, simple, headroom):
    best = solve(name)
    found = best.threshold, best.cost, best.simple_cost, best.headroom
    assert found == approx((threshold, cost, simple, headroom), abs=5e-5)
    assert best.bounds[0] <= best.cost <= best.bounds[1] <= best.bounds[0] * (1 + 1e-7)
    assert score(best.policy, name).skill == (approx(1) if headroom else None)


@settings(max_examples=15)
@given(seeds)
def test_cost_and_action_values_are_those_of_value_iteration(seed):
    model = random_model(seed)
    best = solve(model)
    cost, values_at = reference.optimum(model)
    assert best.cost == approx(cost, rel=1e-7)
    moments = [(0, 0), (1, 0.013), (1, 0.4), (1, 0.99)] if model.has_schedule else [(1, 1)]
    for unscheduled, fraction in moments:
        values = values_at((fraction or 1) * model.period if model.has_schedule else 0)
        expected = reference.prices(model, unscheduled) + (reference.jumps(model) @ values).T
        observed = [[condition + 1, unscheduled, fraction] for condition in range(model.conditions)]
        assert best.action_values(observed) == approx(expected, abs=1e-3)
        assert best.action_values(observed[0]) == approx(expected[0], abs=1e-3)


@given(seeds, st.sampled_from([1e-9, 1 / 365, 3e7]), st.sampled_from([1e-12, 7, 1e12]))
def test_units_of_time_and_money_change_nothing(seed, time, money):
    model = random_model(seed)
    best = solve(model)
    other = solve(in_other_units(model, time, money))
    assert other.cost * time / money == approx(best.cost, rel=1e-10)
    assert other.headroom == approx(best.headroom, abs=1e-9)
    assert [t and t / time for t in other.thresholds] == approx(best.thresholds, abs=1e-5)


@settings(max_examples=10)
@given(seeds)
def test_the_best_simple_rule_is_the_best_of_them_all(seed):
    model = random_model(seed, conditions=2)
    limits = list(itertools.product(range(3), range(3 if model.repair else 1)))

    def cost(by_kind):
        def rule(observed):
            replace, repair = by_kind[int(observed[1])]
            return 1 if observed[0] <= replace else 2 if observed[0] <= repair else 0

        return reference.cost(model, rule)

    assert solve(model).simple_cost == approx(min(map(cost, itertools.product(limits, repeat=2))))


@given(seeds)
def test_a_repair_that_always_renews_at_the_same_cost_changes_nothing(seed):
    model = random_model(seed, repair=False)
    costs = {"cost_scheduled": model.cost_scheduled, "cost_unscheduled": model.cost_unscheduled}
    renewing = solve(load(model, repair=costs | {"success": 1, "levels": model.conditions}))
    assert renewing.cost == approx(solve(model).cost, rel=1e-9)
    assert renewing.simple_cost == approx(solve(model).simple_cost, rel=1e-9)


def test_with_repairs_the_optimum_replaces_then_repairs_then_waits():
    best = solve("repair")
    actions = [best.policy([1, 1, fraction]) for fraction in np.linspace(1, 0, 500)]
    assert [action for action, _ in itertools.groupby(actions)] == [1, 2, 0]
    assert best.thresholds[0] is None
    assert "else repair" in best.describe()


def test_each_condition_has_the_threshold_at_which_its_action_changes():
    best = solve("five-conditions")
    assert best.thresholds == tuple(sorted(best.thresholds))
    assert best.thresholds[0] < best.thresholds[-1] == math.inf
    for condition, threshold in enumerate(best.thresholds, 1):
        for time in np.linspace(0.01, 1.99, 50):
            assert best.policy([condition, 1, time / 2]) == (time >= threshold)


def test_the_policy_in_words():
    worn, new = solve("paper").describe().splitlines()
    assert "replace if the next scheduled one is at least 1.6" in worn
    assert new == "Condition 2: do nothing."
    assert solve("run-to-failure").describe() == "Conditions 1 to 2: do nothing."


def test_action_values_refuse_a_time_in_place_of_a_fraction():
    with pytest.raises(InputError, match="residual time over the period"):
        solve("paper").action_values([1, 1, 3.0])


def test_a_headroom_too_small_to_measure_gives_no_skill():
    best = solve(load("paper", period=solve("paper").threshold + 0.002))
    assert 0 < best.simple_cost / best.cost - 1 < 1e-6
    assert (best.headroom, best.skill(best.cost)) == (0, None)
