"""Summed regrets, as `simulate` reports them, against gaps that are known exactly."""

import dataclasses

import numpy as np
import pytest

from cbm_agents import bayesian
from cbm_gym import load, simulate, solve

PRIOR = load("unknown-sharp", periods=3)


class ReplacesOnce:
    """Replaces at the first scheduled opportunity of an episode if worn, and never again."""

    def __init__(self, batched):
        self.batched = batched

    def reset(self):
        self.visits = 0

    def act(self, observation, info):
        scheduled = (observation[..., 1] == 0) & (info["time"] > 0)
        self.visits = self.visits + scheduled
        return (scheduled & (self.visits == 1) & (observation[..., 0] == 1)).astype(int)


def gap_of_replacing_once():
    """It runs to failure for one period, and then with a new component for the other two."""
    first, rest = (solve(dataclasses.replace(PRIOR, periods=n)).corrective_cost for n in (1, 2))
    return solve(PRIOR).gap((first + 2 * rest) / 3)


@pytest.mark.parametrize("has_memory", [False, True])
def test_intervals_cover_the_exact_gap_as_often_as_they_claim(has_memory):
    agent = ReplacesOnce(batched=True) if has_memory else bayesian.plug_in.policy(PRIOR, 0)
    exact = gap_of_replacing_once() if has_memory else solve(PRIOR).headroom
    results = [simulate(agent, PRIOR, decisions=10_000, seed=seed) for seed in range(80)]
    gaps = [r.gap for r in results]
    low, high = np.transpose([r.gap_interval for r in results])
    # Intervals of 95% would miss more than 9 times in 80 with a probability of 0.007.
    assert np.count_nonzero((exact < low) | (high < exact)) <= 9
    assert np.mean(high - low) < 1.4 * 2 * 1.96 * np.std(gaps)
    assert abs(np.mean(gaps) - exact) < 3 * np.std(gaps) / len(gaps) ** 0.5


def test_an_agent_with_memory_that_is_not_batched_is_reset_for_each_episode():
    low, high = simulate(ReplacesOnce(batched=False), PRIOR, decisions=10_000).gap_interval
    assert low < gap_of_replacing_once() < high < 1.7 * low


def test_the_bayes_policy_has_no_regret():
    result = simulate(bayesian.bayes_optimal.policy(PRIOR, 0), PRIOR, decisions=10_000)
    assert result.regret == 0 and result.skill == 1


@pytest.mark.parametrize(
    ("agent", "gap"),
    [("prior_mean", 0.166), ("thompson", 0.056), ("plug_in", 0.026), ("optimistic", 0.0153)],
)
def test_the_known_gaps_of_the_bayesian_agents(agent, gap):
    prior = load("unknown-equal-costs")
    result = simulate(getattr(bayesian, agent).policy(prior, 0), prior, decisions=400_000)
    low, high = result.gap_interval
    assert abs(result.gap - gap) < 0.75 * (high - low) < 0.15 * gap
