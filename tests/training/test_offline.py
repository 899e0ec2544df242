"""The tasks of the offline tracks, and the policies that they hold."""

import io
import itertools

import cloudpickle
import numpy as np
import pytest

import cbm_gym
from cbm_gym.offline.track_policies import logging_cost, target_costs, target_policies
from cbm_gym.training.offline import estimate, learn, offline_task

SHARP = cbm_gym.load("sharp")
PUMPS = cbm_gym.System(
    parts=[
        cbm_gym.Part(
            name="pump",
            count=3,
            wear_rates=[1, 0.6],
            cost_failure=900,
            cost_scheduled=50,
            cost_unscheduled=90,
        )
    ],
    period=1,
    unscheduled_rate=3,
    setup_unscheduled=60,
)
both = pytest.mark.parametrize("model", [SHARP, PUMPS], ids=["component", "system"])


@both
@pytest.mark.parametrize("logger", ["random", "epsilon-greedy", "simple"])
def test_a_log_is_played_by_the_policy_whose_skill_is_shown(model, logger):
    data = offline_task(model, logger, 200_000, 0).data
    assert (data.probabilities.min() == 1) == (logger == "simple")
    average = data.costs.sum() / data.durations.sum()
    assert average == pytest.approx(logging_cost(model, logger), rel=0.03)
    if logger == "simple":
        assert logging_cost(model, logger) == pytest.approx(cbm_gym.solve(model).simple_cost)


@both
def test_a_target_acts_with_the_probabilities_that_it_states(model):
    np.random.seed(0)
    observations = np.unique(offline_task(model, "simple", 40, 0).data.observations, axis=0)
    actions = [0, 1] if model == SHARP else list(itertools.product([0, 1], repeat=3))
    stochastic = 0
    for policy in target_policies(model):
        drawn = policy.predict(observations.repeat(1000, 0))[0].reshape(len(observations), 1000, -1)
        for action in actions:
            stated = policy.probability(observations, [action] * len(observations))
            assert (drawn == action).all(-1).mean(1) == pytest.approx(stated, abs=0.07)
        stochastic += bool((policy.probabilities(observations) % 1).any())
    assert stochastic >= 3
    with pytest.raises(cbm_gym.InputError, match="actions of shape"):
        policy.probability(observations, actions[0])


@both
def test_the_targets_range_from_optimal_to_poor(model):
    best = cbm_gym.solve(model)
    assert min(target_costs(model)) == pytest.approx(best.cost)
    assert best.skill(max(target_costs(model))) < -1


@both
def test_nothing_in_a_task_leads_to_the_model_or_the_costs(model):
    reached = []

    class Walk(cloudpickle.Pickler):
        def persistent_id(self, value):
            reached.append(value)

    task = offline_task(model, "epsilon-greedy", 100, 0, target_policies(model))
    Walk(io.BytesIO()).dump(task)
    assert any(value is task.data.costs for value in reached)
    assert not any(isinstance(x, cbm_gym.Model | cbm_gym.System | cbm_gym.Part) for x in reached)
    assert not {x for x in reached if isinstance(x, float)} & set(target_costs(model))
    for make in (task.make_env, lambda: task.make_envs(2)):
        with pytest.raises(cbm_gym.InputError, match="no environment"):
            make()


def test_estimates_are_matched_with_the_shuffled_policies():
    def oracle(task):
        return [cbm_gym.score(policy, SHARP).cost for policy in task.policies]

    first, second = (estimate(oracle, "oracle", SHARP, "simple", 10, s)["result"] for s in (0, 1))
    assert first.exact_costs != second.exact_costs
    for result in (first, second):
        assert result.relative_error == pytest.approx(0, abs=1e-9)
        assert result.rank_correlation == pytest.approx(1)
        assert result.regret_at_1 == 0


def reads_the_log(task):
    return task.data.observations


def marked(task):
    raise AssertionError("It must be refused before it runs.")


marked.track = "off-policy-evaluation"


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (reads_the_log, "task.data is None.*--tracks offline"),
        (lambda task: [0 for _ in task.policies], "task.policies is None.*--tracks off-policy"),
        (marked, "marked works from a log.*--tracks off-policy-evaluation"),
    ],
)
def test_an_agent_that_needs_a_log_is_told_its_track(agent, message):
    with pytest.raises(cbm_gym.InputError, match=message):
        cbm_gym.train(agent, SHARP, 100)


def test_an_estimator_is_not_taken_for_a_learner():
    for agent in (lambda task: np.ones(10), lambda task: np.ones(len(task.policies))):
        with pytest.raises(cbm_gym.InputError, match="--tracks off-policy-evaluation"):
            learn(agent, "mine", SHARP, "simple", 10, 0)


def test_an_agents_own_slip_is_not_blamed_on_the_track():
    with pytest.raises(AttributeError):
        learn(lambda task: (task.data, None)[1].shape, "mine", SHARP, "simple", 10, 0)
