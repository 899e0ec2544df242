import math
import os
import tracemalloc

import numpy as np
import pytest
from pytest import approx

import reference
from cbm_gym import InputError, ThresholdPolicy, load, score, simulate, solve
from cbm_gym.engine import intervals
from cbm_gym.problems import problem_of
from cbm_gym.problems.component.policy import Plan
from cbm_gym.scoring.adapters.wrapped import as_agent
from cbm_gym.scoring.play import play
from random_models import in_other_units, random_model, random_plan


def within(interval, value):
    return interval[0] <= value <= interval[1]


class Online:
    """A plan in the form of an agent with memory."""

    def __init__(self, plan):
        self.plan = plan
        self.resets = 0
        self.infos = []

    def reset(self):
        self.resets += 1

    def act(self, observation, info):
        self.infos.append(info)
        return self.plan(observation)


@pytest.mark.parametrize(
    ("name", "threshold", "decisions"),
    [("paper", 1, 3000), ("sharp", 0, 100_000), ("rare-failures", math.inf, 20_000)],
)
def test_intervals_cover_the_exact_values_95_times_in_100(name, threshold, decisions):
    policy = ThresholdPolicy(name, threshold)
    exact = score(policy, name)
    runs = [simulate(policy, name, decisions=decisions, seed=seed) for seed in range(400)]
    for figure in ("cost", "regret", "gap", "skill"):
        hits = [within(getattr(run, f"{figure}_interval"), getattr(exact, figure)) for run in runs]
        # Three standard errors of a share of 400.
        assert np.mean(hits) == approx(0.95, abs=0.033), figure


def test_intervals_hold_when_the_run_is_too_short_to_see_a_failure():
    policy = ThresholdPolicy("rare-failures", math.inf)
    exact = score(policy, "rare-failures")
    runs = [simulate(policy, "rare-failures", decisions=100, seed=seed) for seed in range(100)]
    assert sum(run.cost * run.time < 100_000 for run in runs) > 50
    assert sum(within(run.cost_interval, exact.cost) for run in runs) >= 95
    assert sum(within(run.regret_interval, exact.regret) for run in runs) >= 95


def test_runs_that_stay_in_step_with_the_schedule_add_no_bias():
    model = load("sharp", wear_rates=[100, 100], unscheduled_rate=200)
    policy = ThresholdPolicy(model, 0.5)
    # Short runs, so that a bias at their ends would stand out.
    problem = problem_of(model)
    played, _ = play(
        as_agent(policy, problem), 850_000, 0, 850_000 // intervals.burn_in_decisions(problem)
    )
    estimate, (low, high) = played.regret()
    assert estimate == approx(score(policy, model).regret, abs=high - low)


@pytest.mark.parametrize("seed", range(16))
def test_simulation_agrees_with_the_exact_cost_when_extensions_combine(seed):
    model = random_model(seed, repair=seed % 4 > 0, sensor=seed % 2 == 0)
    plan = random_plan(model, seed, stochastic=seed % 3 == 0)
    # `simulate` would also bound the sensor's optimum, which takes seconds for each model.
    played, _ = play(as_agent(plan, problem_of(model)), 200_000, seed)
    exact = reference.cost(model, plan, plan.edges)
    seen = solve(load(model, sensor=None)).cost
    for (estimate, (low, high)), value in (played.cost(), exact), (played.regret(), exact - seen):
        assert estimate == approx(value, abs=high - low)
        assert high - low < 0.06 * exact


def test_regret_is_far_less_noisy_than_cost():
    run = simulate(ThresholdPolicy("paper", 1.9), "paper", decisions=100_000)
    assert np.ptp(run.regret_interval) < np.ptp(run.cost_interval) / 100


def test_the_optimum_has_no_regret():
    run = simulate(solve("repair").policy, "repair", decisions=50_000)
    assert (run.regret, run.gap, run.skill) == approx((0, 0, 1), abs=1e-9)


def test_a_seed_fixes_the_result_and_gives_every_policy_the_same_opportunities():
    def run(threshold, seed):
        return simulate(ThresholdPolicy("sharp", threshold), "sharp", decisions=9999, seed=seed)

    assert run(0, 5) == run(0, 5)
    assert run(0, 5).time == run(1, 5).time != run(0, 6).time
    assert run(0, None).time != run(0, None).time


def test_every_form_of_a_policy_plays_alike():
    plan = random_plan(load("repair"), 1)
    online = Online(plan)
    compiled, *others = (
        simulate(policy, "repair", decisions=2000) for policy in (plan, lambda o: plan(o), online)
    )
    for run in others:
        assert (run.cost, run.regret) == approx((compiled.cost, compiled.regret), rel=1e-9)
    assert (online.resets, len(online.infos), online.infos[0]["time"]) == (1, 2000, 0)


def test_the_number_of_cores_changes_nothing(monkeypatch):
    def run(cores):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores), raising=False)
        return simulate(ThresholdPolicy("paper", 1), "paper", decisions=1_200_001)

    assert run(1) == run(2) == run(3) == run(64)


@pytest.mark.parametrize(
    ("policy", "decisions"),
    [
        (ThresholdPolicy("paper", 1), 3_000_000),
        (Plan([0, 1], np.full((1, 2, 2), 0.5), np.full((2, 2), 0.5)), 400_000),
    ],
    ids=["compiled", "asked"],
)
def test_memory_does_not_grow_with_the_length_of_the_run(policy, decisions, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)

    def peak(decisions):
        tracemalloc.start()
        try:
            simulate(policy, "paper", decisions=decisions)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    simulate(policy, "paper", decisions=10)
    assert peak(3 * decisions) < peak(decisions) + decisions


# Time scales by a power of two, since a sample path amplifies any rounding of its rates.
@pytest.mark.parametrize(("time", "money"), [(2**13, 100), (2**-30, 1e12)])
def test_units_of_time_and_money_change_nothing(time, money):
    model = load("repair")
    plan = random_plan(model, 2)
    run, other = (
        simulate(plan, m, decisions=20_000) for m in (model, in_other_units(model, time, money))
    )
    assert np.multiply(other.cost_interval, time / money) == approx(run.cost_interval)
    assert other.gap_interval == approx(run.gap_interval)


@pytest.mark.parametrize(
    ("policy", "arguments", "named"),
    [
        (lambda seen: 0, {"decisions": 9}, "decisions"),
        (lambda seen: 0, {"decisions": 100.5}, "decisions"),
        (lambda seen: 0, {"seed": -1}, "seed"),
        (lambda seen: 2, {}, "action from 0 to 1"),
        (Online(lambda seen: -1), {}, "action from 0 to 1"),
        (Online, {}, "instance"),
    ],
)
def test_a_mistake_is_named(policy, arguments, named):
    with pytest.raises(InputError, match=named):
        simulate(policy, "paper", **arguments)


def test_a_run_that_is_shorter_than_a_period_says_so(capsys):
    simulate(lambda seen: 0, "sharp", decisions=100)
    assert not capsys.readouterr().err
    simulate(lambda seen: 0, load("sharp", period=1000), decisions=100)
    assert "less than one period" in capsys.readouterr().err
