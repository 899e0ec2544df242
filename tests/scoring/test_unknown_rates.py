import dataclasses

import numpy as np
import pytest

import cbm_gym
from cbm_gym.model.prior import Prior
from cbm_gym.scoring import unknown_rates
from cbm_gym.scoring.unknown_rates import measure_regret
from cbm_gym.training.agents import find_agent

SHARP = cbm_gym.load("sharp")
PRIOR = Prior(SHARP)
CERTAIN = Prior(SHARP, shape=1e9)
ALWAYS = cbm_gym.ThresholdPolicy(SHARP, 0)


def played(name, prior=PRIOR, **size):
    return measure_regret(find_agent(name).policy(prior, 0), prior, **size)


@pytest.mark.parametrize(
    ("agent", "gap"), [("prior-mean", 0.103), ("plug-in", 0.031), ("thompson", 0.060)]
)
def test_the_known_prices_of_not_knowing(agent, gap):
    low, high = played(agent, draws=500).gap_interval
    assert 0.6 * gap < low < gap < high < 1.4 * gap


def test_with_certain_rates_the_gap_is_the_exact_one():
    result = measure_regret(ALWAYS, CERTAIN, draws=100)
    assert result.optimal_cost == pytest.approx(1825.6857, rel=1e-4)
    assert result.gap_interval[0] < 0.1572 < result.gap_interval[1] < 0.17
    assert result.times[-1] == pytest.approx(1000 / 9, rel=0.01)
    assert result.total_regrets[-1] / result.times[-1] == pytest.approx(result.regret, rel=0.01)
    assert played("plug-in", CERTAIN, draws=10).gap < 1e-5


def test_one_seed_gives_every_agent_the_same_draws_and_opportunities():
    size = {"draws": 10, "decisions": 100}
    first = played("thompson", **size)
    second = played("random", **size)
    assert (first.optimal_cost, first.times) == (second.optimal_cost, second.times)
    assert first.gap < second.gap and first == played("thompson", **size)
    assert played("thompson", seed=1, **size).optimal_cost != first.optimal_cost


def test_how_the_draws_are_batched_does_not_matter(monkeypatch):
    whole = measure_regret(ALWAYS, PRIOR, 10, 100)
    monkeypatch.setattr(unknown_rates, "_DECISIONS_IN_MEMORY", 300)
    assert measure_regret(ALWAYS, PRIOR, 10, 100) == whole


def test_an_online_agent_is_reset_for_each_draw_and_never_sees_the_rates():
    episodes = []

    class Watcher:
        def reset(self):
            episodes.append([])

        def act(self, observation, info):
            episodes[-1].append((observation.tolist(), info))
            return 0

    measure_regret(Watcher(), PRIOR, draws=3, decisions=5)
    assert [len(episode) for episode in episodes] == [5, 5, 5]
    start = [2, 0, 0, 0, 0, 0, 0, 0], dict.fromkeys(("cost", "duration", "failures", "time"), 0)
    assert all(episode[0] == start for episode in episodes)


def test_the_interval_is_as_wide_as_the_gap_varies(monkeypatch):
    """Draws of only a few kinds make this cheap, since each kind is solved once."""
    quantiles = Prior.quantiles
    solved = {}
    monkeypatch.setattr(Prior, "quantiles", lambda p, u: quantiles(p, (u * 4 // 1 + 0.5) / 4))
    solve = unknown_rates.Optimum
    monkeypatch.setattr(
        unknown_rates, "Optimum", lambda m: solved.get(m) or solved.setdefault(m, solve(m))
    )
    results = [measure_regret(ALWAYS, PRIOR, 50, 40, seed) for seed in range(100)]
    truth = np.mean([r.regret for r in results]) / np.mean([r.optimal_cost for r in results])
    lows, highs = np.array([r.gap_interval for r in results]).T
    assert 0.88 <= np.mean((lows < truth) & (truth < highs)) < 1
    spread = np.std([r.gap for r in results], ddof=1)
    assert np.mean(highs - lows) == pytest.approx(4 * spread, rel=0.2)


@pytest.mark.parametrize("agent", ["plug-in", "thompson", "optimistic"])
@pytest.mark.parametrize("scenario", ["repair", "five-conditions"])
def test_bayesian_agents_beat_the_simple_rule_with_repairs_and_many_conditions(agent, scenario):
    prior = dataclasses.replace(PRIOR, model=cbm_gym.load(scenario), draw_unscheduled_rate=True)
    size = {"draws": 10, "decisions": 200}
    assert 0 < played(agent, prior, **size).gap < played("always", prior, **size).gap
