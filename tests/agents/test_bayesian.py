import math

import numpy as np
import pytest

import cbm_gym
from cbm_agents.bayesian import BayesianAgent, bayes_optimal, plug_in
from cbm_gym.model.prior import Prior

MODELS = {
    **{name: cbm_gym.load(name) for name in ("sharp", "paper", "five-conditions", "repair")},
    "no schedule": cbm_gym.load("repair", period=math.inf),
    "slow wear": cbm_gym.load("five-conditions", period=0.02),
    "long period": cbm_gym.load("sharp", period=100),
    "hours": cbm_gym.load("sharp", wear_rates=(1e-4, 4e-5), unscheduled_rate=8e-4, period=1e4),
}


def states(model):
    """Observations at the start of an episode, in every condition and at many times."""
    times = [(0, 0), *((1, t) for t in np.linspace(0.001, 1, 200))]
    times = times if model.has_schedule else [(1, 1)]
    rows = [(condition, *time) for condition in range(1, model.conditions + 1) for time in times]
    return np.pad(rows, ((0, 0), (0, 2 * model.conditions + 1)))


@pytest.mark.parametrize("name", MODELS)
def test_the_planner_acts_as_the_exact_solver_does_for_its_estimate(name):
    model = MODELS[name]
    truth = Prior(model).means
    observations = states(model)
    wrong = cbm_gym.load(model, wear_rates=[3 * rate for rate in model.wear_rates])
    agent = BayesianAgent(Prior(wrong), lambda shapes, means: np.tile(truth, (len(means), 1)))
    values = cbm_gym.solve(model).action_values(observations[:, :3])
    taken = values[np.arange(len(observations)), agent.act(observations, {})]
    assert (taken - values.min(1)).max() < 1e-3 * model.cost_scheduled


@pytest.mark.parametrize(
    "prices", [(500, 5000), (6500, 6500), (7000, 3000), (4000, 12000), (11000, 12000), (9000, 2e4)]
)
def test_with_a_horizon_plug_in_is_the_exact_optimum_for_the_posterior_means(prices):
    model = cbm_gym.load("sharp", cost_scheduled=prices[0], cost_unscheduled=prices[1])
    observations = states(model)
    observations[:, 3:7] = 2, 3, 2, 3  # The posterior means are then 4/4 and 5/8.
    values = cbm_gym.solve(cbm_gym.load(model, wear_rates=(1, 5 / 8))).action_values(observations)
    actions = plug_in.policy(Prior(model, periods=9), 0).act(observations, {})
    assert (actions == values.argmin(1)).all()


def test_bayes_optimal_waits_to_learn_where_plug_in_replaces():
    prior = cbm_gym.load("unknown-sharp", periods=4)
    worn_for_the_first_time = np.array([1, 1, 0.8, 0.05, 0.15, 0, 1, 2])
    assert plug_in.policy(prior, 0).act(worn_for_the_first_time, {}) == 1
    assert bayes_optimal.policy(prior, 0)(worn_for_the_first_time) == 0


def test_evidence_changes_the_action():
    agent = BayesianAgent(Prior(MODELS["sharp"]), lambda shapes, means: means)
    assert agent.act(np.array([1, 1, 0.9, 0, 0, 0, 0, 0]), {}) == 1
    # Worn components have lasted long and never failed.
    assert agent.act(np.array([1, 1, 0.9, 50, 5, 0, 2, 440]), {}) == 0
