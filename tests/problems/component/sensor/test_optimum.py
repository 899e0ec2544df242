import itertools
import math

import numpy as np
import pytest
from pytest import approx

import reference
from cbm_gym import InputError, ThresholdPolicy, load, score, simulate, solve
from cbm_gym.problems.component.policy import Plan
from cbm_gym.problems.component.sensor.bounds import BeliefMDP
from cbm_gym.problems.component.sensor.last_reading import best_of_last_reading
from cbm_gym.problems.component.solver.evaluation import Chain
from random_models import in_other_units, random_model, random_plan


def blurred(name, accuracy, **fields):
    """With probability `accuracy` the sensor reads the truth, and otherwise anything."""
    n = load(name, **fields).conditions
    return load(name, sensor=accuracy * np.eye(n) + (1 - accuracy) / n, **fields)


def test_the_known_figures_of_the_noisy_sensor():
    best = solve("noisy-sensor")
    lower, upper = best.bounds
    assert lower < best.cost < upper < lower * 1.002
    assert not best.upper_bound_is_simulated
    assert best.cost == approx(2178.5, rel=5e-4)
    assert best.simple_cost == approx(2474.18, abs=0.005)
    assert best.headroom == approx(0.136, abs=0.001)
    assert (best.threshold, best.thresholds) == (None, None)
    assert "belief" in best.describe()


def test_the_belief_agent_reaches_the_bounds_and_beats_the_last_reading():
    best = solve("noisy-sensor")
    run = simulate(best.policy, "noisy-sensor", decisions=500_000)
    assert run.regret == approx(0, abs=np.ptp(run.regret_interval))
    assert run.cost == approx(best.cost, abs=np.ptp(run.cost_interval))
    assert run.gap_interval[1] < 0.02 < 0.13 < best.gap(best_of_last_reading(best.model)[1])


def test_a_policy_of_the_last_reading_is_scored_against_the_sensors_optimum():
    model = load("noisy-sensor")
    policy = ThresholdPolicy("noisy-sensor", 0.5)
    exact = score(policy, model)
    run = simulate(policy, model)
    assert exact.cost == approx(reference.cost(model, policy, [0.5]))
    assert exact.optimal_bounds == run.optimal_bounds == solve(model).bounds
    assert run.regret == approx(exact.regret, abs=np.ptp(run.regret_interval))
    assert exact.mistakes is None


@pytest.mark.parametrize("name", ["sharp", "five-conditions", "repair"])
def test_a_perfect_sensor_gives_the_fully_observed_optimum(name):
    best = solve(blurred(name, 1))
    assert best.bounds == approx([solve(name).cost] * 2, rel=1e-9)
    assert simulate(best.policy, best.model, decisions=5000).regret == approx(0, abs=1e-6)


@pytest.mark.parametrize(("name", "resolution"), [("sharp", 100), ("repair", 1)])
def test_the_grid_alone_finds_the_optimum_of_a_perfect_sensor(name, resolution):
    lower, upper = BeliefMDP(Chain(blurred(name, 1)), resolution).bounds
    assert lower == approx(solve(name).cost, rel=1e-3)
    assert upper == approx(solve(name).cost, rel=1e-3)


def test_a_better_sensor_never_costs_more():
    bounds = [solve(blurred("sharp", accuracy)).bounds for accuracy in (0, 0.6, 0.9, 1)]
    for worse, better in itertools.pairwise(bounds):
        assert better[1] < worse[0]


@pytest.mark.parametrize("seed", range(5))
def test_a_finer_grid_raises_the_lower_bound_but_never_above_a_real_cost(seed):
    model = random_model(seed, conditions=2 + seed % 2, sensor=True)
    coarse, fine = (BeliefMDP(Chain(model), resolution).bounds for resolution in (2, 16))
    least_real_cost = min(coarse[1], fine[1], best_of_last_reading(model)[1])
    rising = [solve(load(model, sensor=None)).cost, coarse[0], fine[0], least_real_cost]
    for low, high in itertools.pairwise(rising):
        assert low <= high * (1 + 1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_no_plan_tried_beats_the_best_of_the_last_reading(seed):
    model = random_model(seed, sensor=True)
    plan, cost = best_of_last_reading(model)
    chain = Chain(model)
    edges = plan.edges
    table = plan.table
    rivals = [random_plan(model, k, k % 2).fitted_to(model) for k in range(20)]
    rivals += [Plan(edges**power, table[:-1], table[-1]) for power in (0.9, 1.1)]
    assert cost == approx(reference.cost(model, plan, plan.edges))
    assert cost <= min(map(chain.cost, rivals)) * (1 + 1e-7)


def test_units_of_time_and_money_change_nothing():
    other = solve(in_other_units(load("noisy-sensor"), 8760, 100))
    assert np.multiply(other.bounds, 8760 / 100) == approx(solve("noisy-sensor").bounds, rel=1e-6)


def test_a_simulation_tightens_a_loose_upper_bound_and_still_holds():
    model = blurred("five-conditions", 0.6)
    best = solve(model)
    run = simulate(best.policy, model, decisions=500_000)
    assert best.upper_bound_is_simulated
    assert best.bounds[0] < best.cost + run.regret < best.bounds[1]
    assert best.bounds[1] < 1.04 * (best.cost + run.regret) < 0.9 * best_of_last_reading(model)[1]


def test_with_too_many_conditions_for_a_grid_the_plain_bounds_remain():
    model = blurred("five-conditions", 0.9, wear_rates=[0.01] * 30, period=1)
    model = load(model, unscheduled_rate=500)
    best = solve(model)
    assert best.bounds == (solve(load(model, sensor=None)).cost, best_of_last_reading(model)[1])
    assert (
        best.policy.act(np.float32([1, 1, 1]), {"time": 0.0})
        == best_of_last_reading(model)[0].predict([1, 1, 1])[0]
    )


def test_what_needs_the_true_condition_is_refused():
    with pytest.raises(InputError, match="belief"):
        solve("noisy-sensor").action_values([1, 1, 0.5])
    with pytest.raises(InputError, match="simulate"):
        score(solve("noisy-sensor").policy, "noisy-sensor")


WEEKLY = load("noisy-sensor", wear_rates=(0.00274, 0.000913), period=7, unscheduled_rate=0.02)
DAILY = load("noisy-sensor", wear_rates=(0.00083, 0.00033), period=1, unscheduled_rate=0.1)


@pytest.mark.parametrize("model", [WEEKLY, DAILY])
def test_slow_wear_has_tight_bounds(model):
    lower, upper = solve(model).bounds
    assert upper < 1.01 * lower < 0.5 * best_of_last_reading(model)[1]


def test_the_belief_agent_reaches_the_bounds_of_slow_wear():
    run = simulate(solve(WEEKLY).policy, WEEKLY, decisions=1_000_000)
    assert run.regret == approx(0, abs=np.ptp(run.regret_interval))
    assert run.gap_interval[1] < 0.25


def test_newtons_method_finds_the_bounds_of_plain_sweeps(monkeypatch):
    found = []
    for plain_sweeps in (2, math.inf):
        monkeypatch.setattr("cbm_gym.problems.component.sensor.sweeps._PLAIN_SWEEPS", plain_sweeps)
        found.append(BeliefMDP(Chain(DAILY), 50).bounds)
    assert found[0] == approx(found[1], rel=1e-5)
