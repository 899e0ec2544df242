import dataclasses
import math

import numpy as np
import pytest

import cbm_gym
from cbm_gym import InputError, Part, System, load, score, simple_rule, solve
from cbm_gym.problems.system.policy import SystemPlan, limit_choices
from cbm_gym.problems.system.solver.evaluation import LongRun
from cbm_gym.problems.system.solver.mistakes import costliest
from cbm_gym.problems.system.solver.optimum import optimum_of
from cbm_gym.problems.system.solver.process import process_of
from system_reference import Reference, random_policy, random_system, random_system_with_downtime

SHARP = Part(wear_rates=(1, 0.4), cost_failure=15000, cost_scheduled=500, cost_unscheduled=5000)


def sharp_ones(count, **fields):
    return System(parts=[dataclasses.replace(SHARP, count=count)], **{"period": 1} | fields)


def long_run(system, limit):
    """Of replacing whatever is at or below the limit, at every opportunity."""
    process = process_of(system)
    choices = limit_choices(process.states, limit)
    return LongRun(process, SystemPlan.timeless(process.states.shape, choices, choices))


@pytest.mark.parametrize(
    ("name", "optimum", "always", "never"),
    [
        ("six-parts", 8329.48, 12511.56, 24487.65),
        ("small-crew", 7317.62, 10277.07, 24487.65),
        ("wind-farm", 15894.59, 30398.98, 63157.89),
        ("large-wind-farm", 56973.00, 103822.88, 315789.47),
        ("pump-station", 8905.95, None, 147197.31),
        ("remote-farm", 33360.95, None, 78774.75),
    ],
)
def test_the_scenarios_have_their_known_costs(name, optimum, always, never):
    best = solve(name)
    assert best.cost == pytest.approx(optimum, abs=0.006)
    assert long_run(best.model, -1).cost == pytest.approx(never, abs=0.006)
    if always:
        assert long_run(best.model, 1).cost == pytest.approx(always, abs=0.006)
    assert best.bounds[0] < best.cost < best.bounds[1] < best.bounds[0] * (1 + 1e-6)


@pytest.mark.parametrize(
    ("count", "cost"), [(2, 4160.73), (5, 10308.69), (20, 39829.39), (60, 113955.06)]
)
def test_with_nothing_shared_the_papers_rule_loses_nothing(count, cost):
    system = sharp_ones(count)
    lower, upper = solve(system).bounds
    assert lower - 0.005 <= cost <= upper + 0.005 and upper < lower * (1 + 1e-6)
    assert abs(score(cbm_gym.load_policy("each-alone", system), system).gap) < 1e-6


@pytest.mark.parametrize(
    "fields",
    [{}, {"period": math.inf}, {"period": 1e-4}, {"period": 10_000}, {"unscheduled_rate": 20_000}],
)
def test_one_component_costs_what_the_paper_says(fields):
    best = solve(sharp_ones(1, **{"unscheduled_rate": 8} | fields))
    assert best.bounds[0] <= cbm_gym.paper.optimal_cost(load("sharp", **fields)) <= best.bounds[1]
    assert best.bounds[1] < best.bounds[0] * (1 + 1e-6)


def test_a_count_of_three_is_three_parts():
    fields = {
        "period": 1,
        "unscheduled_rate": 3,
        "setup_unscheduled": 900,
        "crew": 1,
        "overtime": 70,
    }
    apart = solve(System(parts=[SHARP] * 3, **fields))
    assert apart.cost == pytest.approx(solve(sharp_ones(3, **fields)).cost, rel=1e-7)


@pytest.mark.parametrize("make", [random_system, random_system_with_downtime])
@pytest.mark.parametrize("seed", range(12))
def test_solve_and_score_agree_with_trying_every_set_of_named_components(make, seed):
    system = make(seed)
    reference = Reference(system)
    policy = random_policy(system, seed)
    assert solve(system).cost == pytest.approx(reference.optimum(), rel=1e-6)
    policy.predict = policy
    expected = reference.cost_by_kind(policy)
    by_kind = list(score(policy, system).cost_by_kind.values())
    assert by_kind == pytest.approx(expected, abs=5e-7 * expected.sum())
    assert sum(by_kind) == pytest.approx(expected.sum(), rel=1e-6)


@pytest.mark.parametrize("seed", [7, 8, 9])
def test_availability_agrees_with_the_reference_and_mistakes_add_up_to_the_regret(seed):
    system = random_system_with_downtime(seed)
    policy = random_policy(system, seed)
    policy.predict = policy
    result = score(policy, system)
    run = LongRun(process_of(system), result.policy)
    expected = Reference(system).availability(policy)
    assert list(run.availability) == [part.name for part in system.parts]
    assert min(expected) < 0.9999
    assert list(run.availability.values()) == pytest.approx(expected, abs=1e-6)
    every = costliest(run, optimum_of(system), 1000)
    assert sum(mistake.cost for mistake in every) == pytest.approx(result.regret, rel=1e-3)


@pytest.mark.parametrize("seed", [119, 143])
def test_the_bounds_hold_when_a_choice_is_best_for_less_than_a_coarse_step(seed):
    system = random_system_with_downtime(seed)
    lower, upper = solve(system).bounds
    assert lower < Reference(system).optimum() < upper


def test_plans_that_alternate_on_a_coarse_grid_are_settled_on_a_finer_one():
    best = solve(load("pump-station", main={"count": 7}))
    assert best.bounds[1] < best.bounds[0] * (1 + 1e-6)
    assert LongRun(process_of(best.model), best.policy).cost == pytest.approx(best.cost, rel=1e-6)


def test_a_component_that_is_left_down_is_available_as_the_closed_form_says():
    """With equal rates, it works while there are fewer than two events since the period began."""
    part = dataclasses.replace(SHARP, wear_rates=(1, 1), cost_downtime=700)
    run = long_run(System(parts=[part], period=3), 1)
    survives = 4 * math.exp(-3)
    assert run.availability == {"1": 1}  # Its failure is an opportunity, which this rule takes.
    process = run.process
    plan = SystemPlan.timeless(
        process.states.shape, *(limit_choices(process.states, limit) for limit in (1, -1))
    )
    run = LongRun(process, plan)
    up = (2 - 5 * math.exp(-3)) / 3
    assert run.availability["1"] == pytest.approx(up, rel=1e-7)
    assert run.cost_by_kind["downtime"] == pytest.approx(700 * (1 - up), rel=1e-7)
    assert run.cost_by_kind["failures"] == pytest.approx(15000 * (1 - survives) / 3, rel=1e-7)
    assert long_run(sharp_ones(1), 1).availability is None


def test_leaving_out_a_failed_component_at_a_scheduled_opportunity_changes_nothing():
    best = solve("pump-station")
    seen = [0, 2, 3, 0, 0, 2, 2, 0, 0]
    left_out = [0, 1, 0, 0, 0, 0, 0]
    included = [1, 1, 0, 1, 1, 0, 0]
    assert np.ptp(best.action_values(seen, [left_out, included])) == 0
    assert best.policy(seen)[[0, 3, 4]].all()
    assert np.ptp(best.action_values([*seen[:-2], 1, 0.5], [left_out, included])) > 1000


def test_a_very_costly_downtime_is_still_solved_and_scored_to_six_digits():
    part = dataclasses.replace(SHARP, count=2, needed=1, cost_downtime=1e8)
    system = System(parts=[part], period=2, unscheduled_rate=1, setup_unscheduled=3000)
    best = solve(system)
    expected = Reference(system).optimum()
    assert best.cost == pytest.approx(expected, rel=1e-6)
    assert score(best.policy, system).cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("time", "money"), [(8760, 100), (1e-9, 1e-60), (1e30, 1e80)])
@pytest.mark.parametrize("seed", [1, 4])
def test_results_do_not_depend_on_the_units(seed, time, money):
    system = random_system(seed)

    def costs(of, *names):
        return {name: getattr(of, name) * money for name in names}

    parts = [
        dataclasses.replace(
            part,
            wear_rates=np.divide(part.wear_rates, time),
            **costs(part, "cost_failure", "cost_scheduled", "cost_unscheduled"),
        )
        for part in system.parts
    ]
    other = load(
        system,
        parts=parts,
        period=system.period * time,
        unscheduled_rate=system.unscheduled_rate / time,
        **costs(system, "setup_scheduled", "setup_unscheduled", "overtime"),
    )
    assert solve(other).cost == pytest.approx(solve(system).cost * money / time, rel=1e-7, abs=0)
    rule = simple_rule(system, 1, 1)
    assert score(rule, other).gap == pytest.approx(score(rule, system).gap, abs=1e-7)


def test_no_action_has_a_lower_value_than_the_optimal_one():
    system = random_system(0)
    best = solve(system)
    reference = Reference(system)
    states = best.policy.states
    seen = np.vstack([states.observations(np.arange(states.size), t > 0, t) for t in (0, 0.3, 1)])
    values = best.action_values(seen[:, None], reference.sets)
    assert values.shape == (len(seen), 16)
    own = best.action_values(seen, best.policy(seen))
    assert own == pytest.approx(values.min(1), abs=1e-5 * best.cost)
    assert values[0, [0, -1]] == pytest.approx([0, reference.action_costs[0, -1].sum()], abs=1e-3)
    with pytest.raises(InputError, match="too many actions to list"):
        best.action_values(seen)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (load("large-wind-farm", period=1000), "5,151 states and up to 100,000 events"),
        (sharp_ones(1, period=1e6, unscheduled_rate=4), "2 states and up to 5,000,000 events"),
        (sharp_ones(1, unscheduled_rate=1e6), "the events must be at most 100,000"),
        (load("factory"), "85,766,121 states"),
    ],
)
def test_too_much_work_is_refused_at_once_with_the_command_that_works(system, message):
    with pytest.raises(InputError, match=f"{message}.*cbm-gym train SCENARIO --agent savings"):
        solve(system)
