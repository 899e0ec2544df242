"""The Bayes optimum, against figures from an independent solver and against known rates."""

import dataclasses
import functools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

from cbm_gym import InputError, Prior, load, simulate, solve
from cbm_gym.problems import problem_of
from cbm_gym.problems.unknown.solver.known_rates import KnownRates
from random_models import in_other_units, random_model, seeds

SHORT = Prior(load("sharp"), 2, periods=10)
# The informed cost, the Bayes optimum and plug-in's cost, from a square lattice of both times.
KNOWN_ANSWERS = {
    "unknown-sharp": (1268.43, 1378.25, 1404.18),
    "unknown-rare-failures": (837.83, 1050.98, 1078.38),
    "unknown-equal-costs": (2350.77, 2501.74, 2566.83),
    SHORT: (1576.88, 1693.84, 1698.88),
}


def costs(best):
    return np.array([best.informed_cost, best.cost, best.simple_cost])


def scheduled_model(seed):
    model = random_model(seed, conditions=2, repair=False)
    return load(model, period=min(model.period, 1.5))


def observations_under(policy, prior, steps):
    envs = gym.make_vec("CBMUnknown-v0", 200, scenario=prior)
    observations = [envs.reset(seed=0)[0]]
    for _ in range(steps):
        observations.append(envs.step(policy.predict(observations[-1])[0])[0])
    return np.concatenate(observations)


@pytest.mark.parametrize("scenario", KNOWN_ANSWERS)
def test_the_known_answers(scenario):
    best = solve(scenario)
    expected = KNOWN_ANSWERS[scenario]
    assert costs(best) == pytest.approx(expected, rel=1e-4)
    assert best.bounds[0] < expected[1] < best.bounds[1] < 1.002 * best.bounds[0]


@pytest.mark.parametrize(("time", "money"), [(8760, 1e-3), (1e-7, 1e9), (3e7, 1e-9)])
def test_units_change_no_cost_and_no_decision(time, money):
    scaled = solve(dataclasses.replace(SHORT, model=in_other_units(SHORT.model, time, money)))
    assert costs(scaled) * time / money == pytest.approx(KNOWN_ANSWERS[SHORT], rel=1e-4)
    policy = solve(SHORT).policy
    observations = observations_under(policy, SHORT, 60)
    actions = policy.predict(observations)[0]
    observations[:, 3:5] *= time
    assert actions.any() and (scaled.policy.predict(observations)[0] == actions).all()


@given(seeds)
def test_the_closed_form_for_known_rates_is_the_exact_solvers_optimum(seed):
    model = scheduled_model(seed)
    known = KnownRates(model, *np.array(model.wear_rates))
    assert known.cost() == pytest.approx(solve(model).cost, rel=1e-6)


@pytest.mark.parametrize("name", ["sharp", "paper", "equal-costs", "scheduled-only"])
def test_a_very_narrow_prior_acts_as_the_known_rates_do(name):
    prior = Prior(load(name), 1e8, periods=3)
    known = solve(name)
    best = solve(prior)
    # These replace at every scheduled opportunity, so the horizon's charge changes nothing.
    assert costs(best) == pytest.approx([known.cost] * 3, rel=1e-4)
    assert best.skill(best.cost) is None
    observations = observations_under(best.policy, prior, 5)
    observations = observations[observations[:, 3:5].sum(1) < 2.99 * prior.model.period]
    values = known.action_values(observations[:, :3])
    for action in (0, 1):
        regrets = problem_of(prior).solver.regrets(observations, np.full(len(observations), action))
        expected = values[:, action] - values.min(1)
        assert regrets == pytest.approx(expected, abs=1e-4 * prior.model.cost_failure)


@settings(max_examples=8)
@given(seeds)
def test_the_optimum_lies_between_the_informed_cost_and_running_to_failure(seed):
    """The charge at the horizon is at least what a worn component costs an informed agent."""
    rng = np.random.default_rng(seed)
    prior = Prior(scheduled_model(seed), rng.uniform(0.7, 6, 2), periods=int(rng.integers(1, 3)))
    best = solve(prior)
    assert best.informed_cost <= best.bounds[1] and best.bounds[0] <= best.corrective_cost


def test_with_nothing_to_decide_the_optimum_is_the_cost_of_running_to_failure():
    best = solve(Prior(load("sharp", unscheduled_rate=0), (0.5, 4), periods=1))
    assert best.cost == pytest.approx(best.corrective_cost, rel=1e-4)


def test_the_environments_rewards_under_the_bayes_policy_average_to_the_optimum():
    prior = load("unknown-equal-costs", periods=2)
    best = solve(prior)
    episodes = 100_000
    envs = gym.make_vec("CBMUnknown-v0", episodes, scenario=prior)
    observations, _ = envs.reset(seed=0)
    totals = np.zeros(episodes)
    running = np.ones(episodes, bool)
    while running.any():
        actions = np.zeros(episodes, int)
        actions[running] = best.policy.predict(observations[running])[0]
        observations, rewards, terminated, _, _ = envs.step(actions)
        totals -= rewards * running
        running &= ~terminated
    rates = totals / (prior.periods * prior.model.period)
    error = rates.std() / episodes**0.5
    assert abs(rates.mean() - best.cost) < 3 * error < best.simple_cost - best.cost


def test_the_policy_takes_one_observation_or_a_batch():
    policy = solve(SHORT).policy
    observations = observations_under(policy, SHORT, 20)[-200:]
    actions = policy.predict(observations)[0]
    assert set(actions) == {0, 1} and [policy(row) for row in observations] == actions.tolist()
    assert (policy.probabilities(observations).argmax(1) == actions).all()


def test_evidence_far_beyond_the_grid_gets_plug_ins_action():
    many_failures = [1, 1, 0.9, 0.1, 1, 5000, 5001, 9]
    none = [1, 1, 0.9, 1, 0.1, 0, 5001, 9]
    assert solve(SHORT).policy.predict([many_failures, none])[0].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("observation", "message"),
    [
        ([1, 1, 0.5], "8 entries"),
        ([1, 1, 0.5, np.nan, 1, 0, 1, 3], "8 entries"),
        ([1, 1, 0.5, -1, 1, 0, 1, 3], "8 entries"),
        ([3, 1, 0.5, 0.5, 1, 0, 1, 3], "condition"),
        ([1, 1, 0.5, 0.5, 30, 0, 1, 3], "after the horizon of 10 periods"),
    ],
)
def test_the_policy_refuses_another_environments_observation(observation, message):
    with pytest.raises(InputError, match=message):
        solve(SHORT).policy(observation)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (Prior(load("five-conditions"), periods=3), "two conditions"),
        (Prior(load("sharp", repair=load("repair").repair), periods=3), "no repair"),
        (Prior(load("sharp"), 2, True, periods=3), "draw_unscheduled_rate"),
        (Prior(load("sharp"), periods=201), "up to 200 periods"),
        (Prior(load("sharp", unscheduled_rate=4000), periods=3), "up to 10,000 opportunities"),
        (Prior(load("equal-costs"), 0.5, periods=100), "table of .* entries"),
    ],
)
def test_a_prior_beyond_the_solver_is_refused_and_its_environment_still_runs(prior, message):
    for verb in (solve, functools.partial(simulate, lambda observation: 0)):
        with pytest.raises(InputError, match=message):
            verb(prior)
    env = gym.make("CBMUnknown-v0", scenario=prior)
    env.reset(seed=0)
    while not (step := env.step(0))[2]:
        pass
    assert step[4]["time"] == prior.periods * prior.model.period


def test_a_prior_with_no_horizon_has_no_optimum():
    with pytest.raises(InputError, match="Give periods"):
        solve(Prior(load("sharp")))
