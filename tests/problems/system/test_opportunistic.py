"""The opportunistic rule: its known costs, its search, and its words read back as a policy."""

import itertools

import numpy as np
import pytest

import cbm_gym
from cbm_gym import InputError, Part, System, load, load_policy, score, solve
from cbm_gym.model.system import shape_of
from cbm_gym.problems.system.rules import opportunistic, racing
from cbm_gym.problems.system.rules.exact import exact_cost
from cbm_gym.problems.system.rules.opportunistic_rule import (
    NEVER,
    OpportunisticLimits,
    OpportunisticRule,
    Visit,
)
from cbm_gym.problems.system.solver.states import states_of
from printed_rules import in_words
from system_reference import Reference, random_system, random_system_with_downtime


def random_limits(system, rng):
    def visit():
        must, may = np.sort([rng.integers(p.conditions, size=2) for p in system.parts]).T.tolist()
        capped = bool(system.overtime) and rng.random() < 0.7
        return Visit(tuple(must), tuple(may), int(rng.choice([0, 1, 2, 3, NEVER])), capped)

    shortfalls = rng.choice([1, 2, NEVER], len(system.parts)).tolist()
    return OpportunisticLimits(visit(), visit(), tuple(shortfalls))


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("six-parts", 8694.80),
        ("small-crew", 7720.75),
        ("wind-farm", 16795.35),
        ("pump-station", 10671.80),
        ("remote-farm", 36095),
    ],
)
def test_it_costs_no_more_than_the_textbook_rule(name, most):
    best = solve(name)
    assert best.cost < best.opportunistic_cost <= most
    played = score(load_policy("opportunistic", name), name)
    assert played.cost == pytest.approx(best.opportunistic_cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_any_rule_does_what_its_words_say(seed):
    system = (random_system_with_downtime if seed % 2 else random_system)(seed)
    states = states_of(shape_of(system))
    every = np.arange(states.size)
    kinds = (0, 1) if system.has_schedule else (1,)
    observations = np.vstack([states.observations(every, kind, kind) for kind in kinds])
    rng = np.random.default_rng(seed)
    for _ in range(8):
        rule = OpportunisticRule(system, random_limits(system, rng))
        policy = in_words(rule.describe(), system)
        assert (rule(observations) == list(map(policy, observations))).all(), rule.describe()
    expected = Reference(system).cost_by_kind(policy).sum()
    assert exact_cost(rule, system) == pytest.approx(expected, rel=1e-6)


def test_the_search_finds_the_best_of_all_rules_for_one_part():
    system = load("remote-farm", turbine={"count": 5, "needed": 4}, crew=2)
    pairs = [((0,), (0,)), ((0,), (1,)), ((1,), (1,))]
    visits = [Visit(*pair, *rest) for pair in pairs for rest in itertools.product(range(6), (0, 1))]
    scheduled = [visit for visit in visits if not visit.waiting and not visit.must[0]]
    least = min(
        exact_cost(OpportunisticRule(system, OpportunisticLimits(*rule)), system)
        for rule in itertools.product(scheduled, visits, [(1,), (2,), (NEVER,)])
    )
    assert solve(system).opportunistic_cost <= least * (1 + 1e-6)


def test_solving_and_scoring_do_not_search_for_it(monkeypatch):
    monkeypatch.setattr(opportunistic, "_by_exact_cost", lambda system: pytest.fail("It searched."))
    system = load("wind-farm", turbine={"count": 7})
    assert repr(solve(system)) and score(cbm_gym.simple_rule(system, 1, 1), system).gap > 0


def test_the_commands_quote_savings_against_it(cli):
    best = solve("wind-farm")
    saving = f"It saves {1 - best.cost / 16795.35:.2%} on the opportunistic rule"
    assert saving in cli("score", "wind-farm", "optimal").out
    assert cli("solve", "wind-farm", "--json").json["opportunistic_cost"] == best.opportunistic_cost
    assert "more than the simple rule" in cli("score", "wind-farm", "always").out
    assert "until 5 are replaced" in cli("score", "wind-farm", "opportunistic").out


def test_beyond_the_solver_it_meets_the_same_random_numbers_as_the_policy(cli, monkeypatch):
    monkeypatch.setattr(racing, "_WORK_IN_ROUND", 1e6)
    changes = ("--set", "turbine.count=500", "--decisions", 2000, "--seed", 3)
    out = cli("score", "wind-farm", "opportunistic", *changes).out
    own, baseline = (line.split()[-1] for line in out.splitlines() if "opportunistic" in line[:30])
    assert own == baseline and "about the same as the opportunistic rule" in out


def test_a_search_by_simulation_comes_close_to_the_exact_one(monkeypatch):
    monkeypatch.setattr(racing, "_WORK_IN_ROUND", 1e7)
    system = load("remote-farm")
    rule = OpportunisticRule(system, opportunistic._by_simulation(system))
    exact = exact_cost(rule, system)
    assert exact < 1.01 * solve(system).opportunistic_cost
    estimate = racing.estimate(system, rule)
    assert abs(estimate.cost - exact) < 1.5 * estimate.margin < 0.01 * exact


def test_it_refuses_one_component_and_a_system_too_slow_to_simulate():
    with pytest.raises(InputError, match="is for a system"):
        load_policy("opportunistic", "sharp")
    part = Part(wear_rates=[1, 1], cost_failure=9, cost_scheduled=1, cost_unscheduled=2)
    with pytest.raises(InputError, match="same unit of time"):
        load_policy("opportunistic", System(parts=[part], period=1, unscheduled_rate=1e6))
