import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import reference
from cbm_gym import load
from cbm_gym.problems.component.solver.evaluation import Chain
from cbm_gym.scoring.solve import simple_rule
from random_models import random_model, random_plan, seeds


@given(seeds, st.booleans(), st.booleans())
def test_any_plan_costs_what_scipy_says(seed, sensor, stochastic):
    model = random_model(seed, sensor=sensor)
    plan = random_plan(model, seed, stochastic)
    expected = reference.cost(model, plan, plan.edges)
    assert Chain(model).cost(plan.fitted_to(model)) == approx(expected, rel=1e-9)


@pytest.mark.parametrize("pace", [1e-10, 1e-4, 1, 1e5])
def test_running_to_failure_costs_one_failure_a_lifetime(pace):
    model = load("paper", wear_rates=[pace, pace / 2] * 25)
    assert Chain(model).cost(simple_rule(model)) == approx(15000 * pace / 75, rel=1e-9, abs=0)
