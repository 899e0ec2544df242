"""The learners of the offline track, and the reading of a log that the estimators share."""

import dataclasses

import numpy as np
import pytest
from scipy import sparse

import cbm_gym
from cbm_agents.offline import behaviour_cloning, certainty_equivalence, conservative_fqi, lspi
from cbm_agents.offline.fitted_model import fit_model
from cbm_agents.offline.linear import Features
from cbm_agents.offline.log import Log
from cbm_gym.training.offline import offline_task
from cbm_gym.training.task import OfflineTask

PRICES = {"cost_failure": 9000, "cost_scheduled": 400, "cost_unscheduled": 900}
# One part stays down and has a spare. The other is renewed at once, which the log may not show.
PLANT = cbm_gym.System(
    parts=[
        cbm_gym.Part(count=2, needed=1, wear_rates=[2, 1], cost_downtime=30_000, **PRICES),
        cbm_gym.Part(count=2, wear_rates=[3, 1.5, 1], **PRICES | {"cost_failure": 5000}),
    ],
    period=2,
    unscheduled_rate=2,
    setup_scheduled=200,
    setup_unscheduled=1000,
    crew=2,
    overtime=700,
)
LEARNERS = [lspi, conservative_fqi, certainty_equivalence]


def task_of(scenario, logger, decisions, seed=0):
    return offline_task(cbm_gym.load(scenario), logger, decisions, seed)


def test_the_log_gives_the_true_price_of_every_choice():
    log = Log(task_of(PLANT, "random", 2000))
    total = log.grid.lattice.choices.sum(1)
    overtime = 700 * np.maximum(total - 2, 0)
    expected = [
        400 * total + 200 * (total > 0) + overtime,
        900 * total + 1000 * (total > 0) + overtime,
    ]
    assert log.priced.all()
    assert log.price_table == pytest.approx(np.array(expected), abs=0.01)


def test_a_failure_that_the_conditions_hide_is_not_taken_for_a_price():
    sudden = cbm_gym.Part(count=2, wear_rates=[1.5], **PRICES)
    plant = dataclasses.replace(PLANT, parts=[PLANT.parts[0], sudden])
    prices = Log(task_of(plant, "epsilon-greedy", 5000)).prices
    assert prices.unit == pytest.approx(np.array([[400, 400], [900, 900]]))


def test_a_price_that_was_never_paid_is_not_determined():
    log = Log(task_of("sharp", "simple", 2000))
    assert log.priced.tolist() == [[True, True], [True, False]]


def test_afterstates_are_those_of_a_naive_loop():
    log = Log(task_of(PLANT, "random", 1000))
    observations = log.data.observations
    # The log's own actions never leave out a replacement that is forced.
    actions = np.random.default_rng(0).integers(2, size=log.data.actions.shape)
    found = log.grid.conditions[log.decide(observations, actions).afterstates % log.grid.shape[1]]
    forced = 0
    for observation, action, after in zip(observations, actions, found, strict=True):
        left = list(observation[:4])
        for k, new in enumerate([2, 2, 3, 3]):
            is_forced = left[k] == 0 and not observation[4]
            forced += is_forced and not action[k]
            if action[k] or is_forced:
                left[k] = new
        assert after.tolist() == sorted(left[:2]) + sorted(left[2:])
    assert forced


def test_the_factored_products_are_those_of_the_whole_matrix_of_features():
    log = Log(task_of(PLANT, "random", 500))
    features = Features(log)
    whole = np.kron(features.psi, features.phi)
    moves = features.moves(log.next_states)
    assert np.allclose(features.between(moves), whole.T @ (moves @ whole))
    assert np.allclose(features.between(sparse.eye_array(len(whole))), whole.T @ whole)
    inverse = np.linalg.inv(features.gram)
    expected = ((whole @ inverse) * whole).sum(1)
    assert np.allclose(conservative_fqi.leverages(features, inverse), expected)


def test_the_fitted_component_is_the_true_one():
    true = cbm_gym.load("paper")
    fitted = fit_model(Log(task_of(true, "epsilon-greedy", 100_000))).model
    assert fitted.wear_rates == pytest.approx(true.wear_rates, rel=0.04)
    assert fitted.unscheduled_rate == pytest.approx(true.unscheduled_rate, rel=0.01)
    for name in ("period", *PRICES):
        assert getattr(fitted, name) == pytest.approx(getattr(true, name), rel=1e-5)


def test_the_fitted_system_is_the_true_one():
    fit = fit_model(Log(task_of(PLANT, "random", 200_000)))
    assert fit.saw_failures
    assert not fit.unseen_downtime
    assert fit.model.unscheduled_rate == pytest.approx(2, rel=0.02)
    for name in ("period", "setup_scheduled", "setup_unscheduled", "crew", "overtime"):
        assert getattr(fit.model, name) == pytest.approx(getattr(PLANT, name), rel=1e-4)
    for fitted, true in zip(fit.model.parts, PLANT.parts, strict=True):
        assert fitted.wear_rates == pytest.approx(true.wear_rates, rel=0.04)
        assert fitted.needed == true.needed
        assert (fitted.cost_downtime or 0) == pytest.approx(true.cost_downtime or 0, rel=0.02)
        for name in PRICES:
            assert getattr(fitted, name) == pytest.approx(getattr(true, name), rel=0.02)


def test_the_rates_of_many_like_components_are_fitted():
    farm = cbm_gym.load("remote-farm", turbine={"count": 16, "needed": 16})
    fitted = fit_model(Log(task_of(farm, "epsilon-greedy", 10_000))).model
    assert fitted.parts[0].wear_rates == pytest.approx([1, 0.4], rel=0.05)


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_learner_beats_the_rule_that_made_a_log_with_exploration(learner):
    policy = learner.agent(task_of("sharp", "epsilon-greedy", 100_000))
    assert cbm_gym.score(policy, "sharp").skill > 0.9


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_learner_nears_the_optimum_of_a_system(learner):
    policy = learner.agent(task_of(PLANT, "random", 100_000))
    assert cbm_gym.score(policy, PLANT).gap < 0.02


@pytest.mark.parametrize("learner", [behaviour_cloning, conservative_fqi, certainty_equivalence])
def test_without_exploration_a_cautious_learner_keeps_to_the_rule(learner):
    policy = learner.agent(task_of("sharp", "simple", 10_000))
    assert cbm_gym.score(policy, "sharp").cost == pytest.approx(2087.0075)


@pytest.mark.parametrize("scenario", ["five-conditions", PLANT])
def test_cloning_recovers_the_rule_beneath_the_exploration(scenario):
    policy = behaviour_cloning.agent(task_of(scenario, "epsilon-greedy", 50_000))
    assert cbm_gym.score(policy, scenario).skill == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("learner", LEARNERS)
def test_the_units_of_time_and_money_do_not_matter(learner):
    task = task_of("sharp", "random", 2000)
    data = task.data
    rescaled = dataclasses.replace(data, costs=data.costs / 1e4, durations=data.durations * 365)
    tasks = task, OfflineTask(cbm_gym.load("sharp"), 2000, 0, rescaled)
    gaps = [cbm_gym.score(learner.agent(each), "sharp").gap for each in tasks]
    assert gaps[0] == pytest.approx(gaps[1], rel=1e-3)


@pytest.mark.parametrize("learner", [behaviour_cloning, *LEARNERS])
@pytest.mark.parametrize("scenario", ["sharp", PLANT])
@pytest.mark.parametrize("decisions", [1, 20])
def test_a_tiny_log_still_gives_a_policy(learner, scenario, decisions):
    policy = learner.agent(task_of(scenario, "simple", decisions))
    assert cbm_gym.score(policy, scenario).gap >= 0


def test_repairs_are_refused():
    with pytest.raises(cbm_gym.InputError, match="no repair"):
        lspi.agent(task_of("repair", "random", 100))
