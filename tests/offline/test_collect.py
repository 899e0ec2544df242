"""A log has the cost and the probabilities of its policy, and bad input is refused."""

import math

import numpy as np
import pytest

import cbm_gym


class Exploring:
    """A table with its exploration, as a stochastic policy."""

    def __init__(self, table, epsilon):
        self.table = table
        self.epsilon = epsilon

    def predict(self, observations):
        own = self.table.probabilities(observations)
        share = self.epsilon / own.shape[-1]
        if isinstance(self.table, cbm_gym.Plan):
            return (1 - self.epsilon) * own + share
        return np.where(own, 1 - share, share)


def average_cost(data):
    """With its standard error, from a hundred batches."""
    costs = data.costs.reshape(100, -1).sum(1)
    times = data.durations.reshape(100, -1).sum(1)
    cost = costs.sum() / times.sum()
    return cost, (costs - cost * times).std(ddof=1) / times.mean() / 10


@pytest.mark.parametrize("scenario", ["sharp", "repair", "noisy-sensor", "pump-station"])
def test_the_average_cost_is_the_exact_cost_of_the_policy_with_its_exploration(scenario):
    table = cbm_gym.solve(scenario).memoryless_policy
    cost, error = average_cost(cbm_gym.collect(table, scenario, 2_000_000, epsilon=0.1))
    exact = cbm_gym.score(Exploring(table, 0.1), scenario).cost
    assert error < 0.005 * exact
    assert abs(cost - exact) < 3.5 * error


@pytest.mark.parametrize("scenario", ["repair", "six-parts"])
def test_an_action_is_taken_as_often_as_its_probability_says(scenario):
    """The mean of 1 / probability, over the steps that take a given action, is then 1 a step."""
    policy = cbm_gym.solve(scenario).policy
    data = cbm_gym.collect(policy, scenario, 400_000, epsilon=0.9)
    is_idle = (data.actions.reshape(len(data), -1) == 0).all(1)
    weights = is_idle / data.probabilities
    assert abs(weights.mean() - 1) < 4 * weights.std() / math.sqrt(len(data)) < 0.2


def test_by_default_there_is_no_exploration_and_the_seed_is_fixed():
    policy = cbm_gym.solve("sharp").policy
    data = cbm_gym.collect(policy, "sharp")
    assert len(data) == 10_000
    assert (data.probabilities == 1).all()
    np.testing.assert_array_equal(data.actions, policy.predict(data.observations)[0])
    np.testing.assert_array_equal(data.durations, cbm_gym.collect(policy, "sharp").durations)
    for seed in (1, None):
        assert (cbm_gym.collect(policy, "sharp", seed=seed).durations != data.durations).any()


def test_the_arrays_cannot_be_changed_since_some_share_their_memory():
    data = cbm_gym.collect(cbm_gym.simple_rule("sharp"), "sharp", 10)
    with pytest.raises(ValueError, match="read-only"):
        data.observations[1] = 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"epsilon": -0.1}, "epsilon is a probability"),
        ({"epsilon": 10}, "epsilon is a probability"),
        ({"epsilon": math.nan}, "epsilon is NaN"),
        ({"epsilon": "0.1"}, "epsilon must be a number"),
        ({"decisions": 0}, "decisions must be a whole number"),
        ({"decisions": 2.5}, "decisions must be a whole number"),
        ({"decisions": 10**12}, "decisions must be at most .* memory"),
        ({"decisions": 1e300}, "decisions must be at most .* memory"),
        ({"seed": -1}, "seed must be a whole number"),
    ],
)
@pytest.mark.parametrize("agent", [cbm_gym.simple_rule("sharp"), lambda observation: 0])
def test_bad_input_is_named(agent, arguments, message):
    with pytest.raises(cbm_gym.InputError, match=message):
        cbm_gym.collect(agent, "sharp", **arguments)


def test_the_limit_of_a_container_counts(tmp_path, monkeypatch):
    limit = tmp_path / "memory.max"
    monkeypatch.setattr("cbm_gym.offline.records._CONTAINER_LIMIT", limit)
    rule = cbm_gym.simple_rule("sharp")
    limit.write_text("max\n")
    assert len(cbm_gym.collect(rule, "sharp", 10_000)) == 10_000
    limit.write_text("1000000\n")
    with pytest.raises(cbm_gym.InputError, match="memory"):
        cbm_gym.collect(rule, "sharp", 10_000)


@pytest.mark.parametrize(
    ("made_for", "played_on"),
    [
        ("sharp", "five-conditions"),
        ("sharp", "six-parts"),
        ("six-parts", "sharp"),
        ("six-parts", "pump-station"),
    ],
)
def test_a_rule_for_another_scenario_is_refused(made_for, played_on):
    with pytest.raises(cbm_gym.InputError):
        cbm_gym.collect(cbm_gym.simple_rule(made_for, scheduled=1), played_on, 10)
