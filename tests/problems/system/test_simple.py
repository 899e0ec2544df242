import math

import numpy as np
import pytest

from cbm_gym import InputError, Part, System, load, score, simple_rule, solve
from cbm_gym.model.system import shape_of
from cbm_gym.problems import problem_of
from cbm_gym.problems.system.dynamics.downtime import shortfalls
from cbm_gym.problems.system.rules import racing, simple
from cbm_gym.problems.system.rules.limit_rule import SimpleRule, uniform_rule
from cbm_gym.problems.system.solver.states import states_of
from system_reference import Reference, random_system, random_system_with_downtime


def part(count, rates, failure, scheduled, unscheduled):
    costs = {"cost_failure": failure, "cost_scheduled": scheduled, "cost_unscheduled": unscheduled}
    return Part(count=count, wear_rates=rates, **costs)


# Its parts compete for a crew of one, so changing one limit at a time ends in a local optimum.
COMPETING = System(
    parts=[
        part(1, [1.3, 1.6, 1.9], 1624, 280, 616),
        part(2, [0.5, 0.85, 0.59], 6370, 1300, 3380),
        part(2, [0.7, 1.7, 2.3], 7260, 1100, 3080),
    ],
    period=1.2,
    unscheduled_rate=0.34,
    setup_scheduled=110,
    setup_unscheduled=670,
    crew=1,
    overtime=9800,
)


@pytest.mark.parametrize(
    ("name", "cost", "rule", "method"),
    [
        ("six-parts", 9567.58, ((2,) * 6, (1,) * 6, 0), "local search"),
        ("small-crew", 8866.32, ((2, 1, 2, 1, 2, 1), (1, 2, 1, 1, 1, 1), 0), "local search"),
        ("wind-farm", 20358.81, ((2,), (1,), 0), "enumeration"),
        ("large-wind-farm", 64906.88, ((2,), (1,), 0), "enumeration"),
        ("pump-station", 10671.80, ((2, 0), (0, 0), 1), "enumeration"),
        ("remote-farm", 36408.77, ((1,), (1,), 2), "enumeration"),
    ],
)
def test_the_scenarios_have_their_known_simple_rules(name, cost, rule, method):
    assert simple.best_simple_rule(load(name)) == (rule, pytest.approx(cost, abs=0.006), method)


def test_enumeration_and_the_beam_search_both_escape_a_local_optimum():
    best = simple.best_simple_rule(COMPETING)
    visited = simple.beam_search(COMPETING)
    assert best.method == "enumeration" and best.rule == min(visited, key=visited.get)
    assert best.cost <= simple.long_run(COMPETING, SimpleRule((0, 1, 0), (0, 0, 0))).cost


@pytest.mark.parametrize("make", [random_system, random_system_with_downtime])
@pytest.mark.parametrize("seed", [0, 3, 4])
def test_enumerated_costs_are_those_of_playing_the_rule_on_named_components(make, seed):
    system = make(seed)
    costs = simple.all_costs(system)
    reference = Reference(system)
    rules = list(costs)
    for i in np.random.default_rng(seed).choice(len(rules), 3):
        policy = simple_rule(system, *rules[i])
        policy.switches = []
        assert costs[rules[i]] == pytest.approx(reference.cost_by_kind(policy).sum(), rel=1e-8)
    best = simple.best_simple_rule(system)
    assert best.cost == pytest.approx(min(costs.values()), rel=1e-6)
    assert min(simple.beam_search(system).values()) == pytest.approx(best.cost, rel=1e-4)


@pytest.mark.parametrize("shortfall", range(5))
def test_an_unscheduled_opportunity_is_used_only_at_the_shortfall(shortfall):
    system = load("pump-station")
    states = states_of(shape_of(system))
    rule = simple_rule(system, 2, 1, shortfall)
    plain = simple_rule(system, 2, 1)
    seen = states.observations(np.arange(states.size), 1, 0.5)
    short = shortfalls(system, seen).max(1, keepdims=True) >= shortfall
    assert np.array_equal(rule(seen), plain(seen) * short)
    seen[:, -2:] = 0
    assert np.array_equal(rule(seen), plain(seen))


def test_a_shortfall_needs_downtime():
    with pytest.raises(InputError, match="no part of this system has a cost_downtime"):
        simple_rule("wind-farm", 1, 1, shortfall=1)
    with pytest.raises(InputError, match="shortfall must be a whole number"):
        simple_rule("remote-farm", 1, 1, shortfall=-1)


def test_with_downtime_the_solutions_rules_score_as_it_says():
    best = solve(load("pump-station", crew=0))
    system = best.model
    assert score(simple_rule(system, **best.simple_limits), system).skill == pytest.approx(0)
    assert score(simple_rule(system), system).cost == pytest.approx(best.corrective_cost)


@pytest.mark.parametrize("period", [2, math.inf])
def test_a_race_finds_the_cheapest_policy_and_its_cost(period, monkeypatch):
    monkeypatch.setattr(racing, "_WORK_IN_ROUND", 1e7)
    system = load("wind-farm", period=period)
    rules = [uniform_rule(system, *limits) for limits in [(0, 0), (1, 2), (2, 1), (2, 0)]]
    exact = [simple.long_run(system, rule).cost for rule in rules]
    winner, cost = racing.cheapest(system, [simple_rule(system, *rule) for rule in rules])
    assert winner == np.argmin(exact) and cost == pytest.approx(min(exact), rel=0.02)


def test_beyond_the_solver_a_part_that_is_not_worth_replacing_is_left_alone(monkeypatch):
    monkeypatch.setattr(racing, "_WORK_IN_ROUND", 1e7)
    parts = [part(2, [1, 0.5, 0.3 + i / 50], 20000, 600, 1500) for i in range(7)]
    system = System(parts=[part(9, [1, 1], 500, 600, 900), *parts], period=1, unscheduled_rate=2)
    problem = problem_of(system)
    rule = problem.solver.good_simple_rule()
    assert problem.solver.why_no_optimum and rule.scheduled[0] == rule.unscheduled[0] == 0
    assert min(rule.scheduled[1:]) > 0 < problem.solver.simple_cost()
