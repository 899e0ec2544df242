import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import reference
from cbm_gym import InputError, load, paper, score, solve
from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.component.solver.evaluation import Chain
from cbm_gym.problems.component.solver.policy_iteration import iterate
from random_models import paper_model, random_model, random_plan, seeds


@settings(max_examples=150)
@given(seeds, st.sampled_from([1e-9, 1e-4, 1, 1, 1, 1e3]))
def test_closed_forms_solver_and_score_agree_however_fast_the_wear(seed, pace):
    model = paper_model(seed)
    model = load(model, wear_rates=np.multiply(model.wear_rates, pace))
    plan, lower, cost = iterate(Chain(model))
    found = lower, cost, score(plan, model).cost, score(solve(model).policy, model).cost
    assert found == approx([paper.optimal_cost(model)] * 4, rel=1e-7, abs=0)


@given(seeds, st.booleans())
def test_no_policy_scores_below_the_optimum(seed, stochastic):
    model = random_model(seed)
    best = solve(model)
    edges = best.policy.edges
    table = best.policy.table
    nudged = [Plan(edges**power, table[:-1], table[-1]) for power in (0.99, 1.01)]
    for plan in [random_plan(model, seed, stochastic), *nudged]:
        assert score(plan, model).cost >= best.bounds[0]
    assert best.bounds[0] <= best.simple_cost <= best.corrective_cost * (1 + 1e-10)


@pytest.mark.parametrize(
    "fields",
    [
        {"cost_scheduled": 9000, "cost_unscheduled": 500},
        {"cost_scheduled": 20000, "cost_unscheduled": 4000},
        {"cost_unscheduled": 20000},
        {"cost_scheduled": 30000, "cost_unscheduled": 20000},
        {"cost_scheduled": 9000, "cost_unscheduled": 500, "period": math.inf},
        {"cost_scheduled": 9000, "cost_unscheduled": 500, "unscheduled_rate": 0},
    ],
)
def test_costs_in_any_order(fields):
    model = load("paper", **fields)
    assert solve(model).cost == approx(reference.optimum(model)[0], rel=1e-7)
    assert solve(model).threshold is None


@pytest.mark.parametrize(
    ("name", "conditions", "pace"),
    [
        ("five-conditions", 50, 10),
        ("five-conditions", 20, 1e-4),
        ("repair", 50, 10),
        ("repair", 4, 1e-3),
        ("repair", 4, 1e4),
    ],
)
def test_bounds_meet_with_many_conditions_and_slow_or_fast_wear(name, conditions, pace):
    model = load(name, wear_rates=np.linspace(1.5, 0.5, conditions) * pace)
    best = solve(model)
    expected = reference.cost(model, best.policy, best.policy.edges)
    assert best.bounds == approx((expected, expected), rel=1e-7)


@pytest.mark.parametrize("name", ["five-conditions", "repair"])
def test_wear_so_slow_that_decisions_nearly_tie_is_still_solved(name):
    """The clock no longer matters then, so a simple rule is optimal."""
    best = solve(load(name, wear_rates=[1e-11] * load(name).conditions))
    assert best.cost == approx(best.simple_cost, rel=1e-6, abs=0)
    assert best.bounds[1] == approx(best.bounds[0], rel=1e-6, abs=0)


@pytest.mark.parametrize("rate", [1e4, 1e7])
def test_countless_opportunities_do_not_stall_the_switches(rate):
    model = load("sharp", unscheduled_rate=rate)
    _, lower, cost = iterate(Chain(model))
    assert (lower, cost) == approx([paper.optimal_cost(model)] * 2, rel=1e-6)


def test_bounds_that_have_not_met_are_refused(monkeypatch):
    monkeypatch.setattr("cbm_gym.problems.component.solver.policy_iteration._MAX_ROUNDS", 1)
    with pytest.raises(InputError, match="only known to be from"):
        iterate(Chain(load("repair")))
