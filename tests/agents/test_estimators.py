"""The off-policy estimators, against the paper's closed form and the tests' own reference."""

import dataclasses
import functools
import types

import numpy as np
import pytest

import cbm_gym
import reference
from cbm_agents.estimators import (
    doubly_robust,
    fqe,
    importance_sampling,
    log_average,
    marginalised_is,
    model_based,
)
from cbm_gym.offline.target_policy import TargetPolicy
from cbm_gym.offline.track_policies import mixed
from cbm_gym.training.offline import offline_task
from cbm_gym.training.task import OfflineTask

WEIGHTED = [importance_sampling, marginalised_is, doubly_robust]
ESTIMATORS = [*WEIGHTED, fqe, model_based]
SHARP = cbm_gym.load("sharp")
# Few opportunities make short cycles, so that importance sampling too is accurate.
SHORT = cbm_gym.load("sharp", unscheduled_rate=1.5, wear_rates=[2, 1.5])
PUMP = cbm_gym.Part(
    count=2,
    needed=1,
    wear_rates=[3, 2],
    cost_failure=2000,
    cost_scheduled=400,
    cost_unscheduled=900,
    cost_downtime=20_000,
)
STATION = cbm_gym.System(parts=[PUMP], period=0.5, unscheduled_rate=1, setup_unscheduled=1000)


def task_of(model, logger, decisions, tables, seed=0):
    policies = [TargetPolicy(table, isinstance(model, cbm_gym.System)) for table in tables]
    return offline_task(model, logger, decisions, seed, policies)


def threshold(model, time):
    return cbm_gym.ThresholdPolicy(model, threshold=time)


@functools.cache
def short_targets():
    """A threshold and a stochastic policy, and their costs."""
    early = threshold(SHORT, 0.3)
    idle = cbm_gym.simple_rule(SHORT)
    tables = [early, mixed(SHORT, early, idle, 0.25)]

    def stochastic(observation):
        return 0.75 * early.probabilities(observation) + 0.25 * idle.probabilities(observation)

    policies = early.probabilities, stochastic
    return tables, np.array([reference.cost(SHORT, policy, [0.3]) for policy in policies])


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_estimates_of_a_component_are_near_the_truth(estimator):
    tables, truth = short_targets()
    estimates, low, high = estimator.agent(task_of(SHORT, "random", 300_000, tables)).T
    assert estimates == pytest.approx(truth, rel=0.03)
    assert (abs(estimates - truth) < high - low).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_intervals_are_as_wide_as_the_spread_of_the_estimates(estimator):
    tables, truth = short_targets()
    tasks = (task_of(SHORT, "random", 4000, tables[:1], seed) for seed in range(60))
    estimates, low, high = np.vstack([estimator.agent(task) for task in tasks]).T
    assert np.mean((low <= truth[0]) & (truth[0] <= high)) >= 0.85
    assert np.mean(high - low) / (2 * 1.96) == pytest.approx(estimates.std(), rel=0.3)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_estimates_of_a_system_are_near_the_truth(estimator):
    rules = [cbm_gym.simple_rule(STATION, scheduled=1, unscheduled=limit) for limit in (0, 1)]
    rules.append(cbm_gym.simple_rule(STATION, scheduled=1, unscheduled=0, shortfall=1))
    scores = [cbm_gym.score(rule, STATION) for rule in rules]
    task = task_of(STATION, "random", 200_000, [each.policy for each in scores])
    tolerance = 0.1 if estimator is importance_sampling else 0.03
    assert estimator.agent(task)[:, 0] == pytest.approx([s.cost for s in scores], rel=tolerance)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_without_exploration_only_the_logging_policy_is_answered(estimator):
    tables = [threshold(SHARP, time) for time in (np.inf, 0.4)]
    logging, other = estimator.agent(task_of(SHARP, "simple", 100_000, tables))
    assert logging[0] == pytest.approx(2087.0075, rel=0.06)
    assert np.isnan(other).all()


def test_the_log_average_is_the_logging_policys_cost_for_every_policy():
    tables = [threshold(SHARP, time) for time in (0, 0.4)]
    estimates = log_average.agent(task_of(SHARP, "random", 100_000, tables))
    assert estimates == pytest.approx([21258.4633] * 2, rel=0.02)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_only_the_weighted_estimators_need_the_logged_probabilities(estimator):
    task = task_of(SHORT, "random", 1000, short_targets()[0])
    data = dataclasses.replace(task.data, probabilities=np.full(1000, np.nan))
    estimates = estimator.agent(OfflineTask(SHORT, 1000, 0, data, task.policies))[:, 0]
    assert np.isnan(estimates).tolist() == [estimator in WEIGHTED] * 2


def test_the_model_does_not_guess_a_cost_of_downtime_that_was_never_paid():
    at_once = cbm_gym.simple_rule(STATION, scheduled=1, unscheduled=1)
    late = cbm_gym.simple_rule(STATION, scheduled=1, unscheduled=0, shortfall=2)
    tables = [cbm_gym.score(rule, STATION).policy for rule in (at_once, late)]
    policies = task_of(STATION, "random", 1, tables).policies
    data = cbm_gym.collect(at_once, STATION, decisions=5000)
    estimates = model_based.agent(OfflineTask(STATION, 5000, 0, data, policies))[:, 0]
    assert np.isnan(estimates).tolist() == [False, True]


def test_the_learnt_ratio_of_densities_is_the_exact_one():
    early = threshold(SHORT, 0.3)
    task = task_of(SHORT, "random", 300_000, [early])
    data = task.data
    coin = types.SimpleNamespace(predict=lambda rows: np.full((len(rows), 2), 0.5))
    target, logging = (cbm_gym.values(p, SHORT).density(data.observations) for p in (early, coin))
    exact = target / logging * task.policies[0].probability(data.observations, data.actions) / 0.5
    chain = marginalised_is.chain_of(data, marginalised_is.logged_states(task), task.policies[0])
    assert np.abs(chain.weights * len(data) - exact).mean() < 0.03


def test_the_correction_mends_values_that_are_wrong(monkeypatch):
    tables, truth = short_targets()
    task = task_of(SHORT, "random", 300_000, tables)
    monkeypatch.setattr("cbm_agents.offline.linear.RIDGE", 1e6)
    assert fqe.agent(task)[:, 0] != pytest.approx(truth, rel=0.1)
    assert doubly_robust.agent(task)[:, 0] == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("decisions", [1, 20])
def test_a_tiny_log_gives_a_row_for_each_policy(estimator, decisions):
    rows = estimator.agent(task_of(SHORT, "random", decisions, short_targets()[0]))
    assert rows.shape == (2, 3)
    assert not np.isinf(rows).any()
