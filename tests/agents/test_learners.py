import numpy as np
import pytest

import cbm_gym
from cbm_gym.model.prior import Prior
from cbm_gym.problems.component.solver import evaluator
from cbm_gym.training import loop as loop
from cbm_gym.training import run as running

SHARP = cbm_gym.load("sharp")
REPAIR = cbm_gym.load("repair")
PROBLEMS = {
    "repair": REPAIR,
    "five-conditions": cbm_gym.load("five-conditions"),
    "no schedule": cbm_gym.load("sharp", period="inf"),
    "noisy-sensor": cbm_gym.load("noisy-sensor"),
    "sensor and repair": cbm_gym.load("noisy-sensor", repair=REPAIR.repair, period="inf"),
    "unknown": Prior(SHARP),
    "unknown and repair": Prior(REPAIR, draw_unscheduled_rate=True),
}
MEMORYLESS = "repair", "five-conditions", "no schedule", "noisy-sensor"
SERVED = {
    **dict.fromkeys(("lspi", "q-learning", "ppo", "dqn"), MEMORYLESS),
    "model-based": ("repair", "five-conditions", "no schedule"),
    **dict.fromkeys(("ppo-belief", "ppo-recurrent"), ("noisy-sensor", "sensor and repair")),
    "ppo-posterior": ("unknown", "unknown and repair"),
}


@pytest.fixture(autouse=True)
def little_scoring(monkeypatch):
    monkeypatch.setattr(evaluator, "_CURVE_POINTS", 1)
    monkeypatch.setitem(running.SIMULATED_DECISIONS, True, 100)


@pytest.mark.parametrize(("agent", "name"), [(a, name) for a in SERVED for name in SERVED[a]])
def test_each_learner_runs_on_what_it_serves(agent, name):
    run = running.train(agent, PROBLEMS[name], 110, 0, draws=2, decisions_per_draw=20)
    assert 55 < run.decisions <= 110 and run.settings
    assert -1e-12 < run.result.gap < float("inf")


@pytest.mark.parametrize(
    ("agent", "scenario", "steps", "skill"),
    [
        ("lspi", "sharp", 100_000, 0.95),
        ("lspi", "repair", 300_000, 0.8),
        ("q-learning", "sharp", 500_000, 0.9),
        ("ppo", "sharp", 300_000, 0.5),
    ],
)
def test_learners_beat_every_simple_rule(agent, scenario, steps, skill):
    assert running.train(agent, cbm_gym.load(scenario), steps, 0).result.skill > skill


@pytest.mark.parametrize("agent", ["lspi", "q-learning", "model-based"])
def test_the_units_of_time_and_money_do_not_matter(agent):
    """Powers of two round nothing. Other factors do, and in time the two plays part."""
    other_units = cbm_gym.load(
        SHARP,
        wear_rates=(1 / 8192, 0.4 / 8192),
        unscheduled_rate=8 / 8192,
        period=8192,
        cost_failure=15_000 * 128,
        cost_scheduled=500 * 128,
        cost_unscheduled=5000 * 128,
    )
    plain, scaled = (running.train(agent, m, 1000, 0).result.gap for m in (SHARP, other_units))
    assert scaled == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_rounding_does_not_choose_among_the_actions_that_lspi_has_not_tried(seed, monkeypatch):
    plain = running.train("lspi", REPAIR, 300, seed).result.gap
    solve = np.linalg.solve
    rng = np.random.default_rng(0)

    def rounded_otherwise(*equations):
        solution = solve(*equations)
        return solution + 1e-15 * abs(solution).max() * rng.standard_normal(solution.shape)

    monkeypatch.setattr(np.linalg, "solve", rounded_otherwise)
    assert running.train("lspi", REPAIR, 300, seed).result.gap == pytest.approx(plain, rel=1e-5)


def easy_problem(kind, price):
    part = {"wear_rates": (2, 1), "cost_failure": 1}
    part |= {"cost_scheduled": price, "cost_unscheduled": price}
    clock = {"period": 1, "unscheduled_rate": 6}
    if kind == "system":
        return cbm_gym.System(parts=[cbm_gym.Part(count=2, **part)], **clock)
    sensor = [[0.99, 0.01], [0.01, 0.99]] if kind == "sensor" else None
    model = cbm_gym.Model(**part, **clock, sensor=sensor)
    return Prior(model, shape=100) if kind == "unknown" else model


@pytest.mark.parametrize(
    ("agent", "kind"),
    [
        *((agent, "plain") for agent in ("q-learning", "lspi", "model-based", "ppo", "dqn")),
        ("ppo-belief", "sensor"),
        ("ppo-recurrent", "sensor"),
        ("ppo-posterior", "unknown"),
        ("afterstate", "system"),
    ],
)
def test_each_learner_shuns_replacements_that_cost_more_than_a_failure(agent, kind, monkeypatch):
    """One that seeks costs always replaces, for a gap of about 30."""
    monkeypatch.setitem(running.SIMULATED_DECISIONS, True, 500)
    run = running.train(agent, easy_problem(kind, 3), 260, 0, draws=5, decisions_per_draw=100)
    assert run.result.gap < 5


@pytest.mark.parametrize("agent", ["q-learning", "lspi", "model-based", "dqn"])
def test_learners_take_replacements_that_are_nearly_free(agent):
    """Never replacing has a gap of over 2."""
    assert running.train(agent, easy_problem("plain", 0.001), 260, 0).result.gap < 1


def test_ppo_learns_to_replace_in_a_system():
    """It cannot replace a new component there, so one that seeks costs never acts instead."""
    part = cbm_gym.Part(
        count=2, wear_rates=(2, 0.5), cost_failure=30, cost_scheduled=1, cost_unscheduled=1
    )
    system = cbm_gym.System(parts=[part], period=1, unscheduled_rate=12)
    assert running.train("ppo", system, 2000, 0).result.gap < 1
