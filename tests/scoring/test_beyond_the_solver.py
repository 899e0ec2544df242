"""Systems that are too large to solve, and unknown rates: both are simulated."""

import gymnasium as gym
import pytest

import cbm_gym
from cbm_gym import InputError, Part, System, score, simple_rule, simulate, train
from cbm_gym.training import run as running

# With no set-up cost and no crew, its cost is the sum of its components'.
COSTS = {"cost_failure": 9000, "cost_scheduled": 400, "cost_unscheduled": 900}
PARTS = [Part(name=f"p{k}", wear_rates=(2, 1, 1 + k / 10), **COSTS) for k in range(11)]
PLANT = System(parts=PARTS, period=1, unscheduled_rate=2)


@pytest.fixture(autouse=True)
def short_evaluations(monkeypatch):
    monkeypatch.setitem(running.SIMULATED_DECISIONS, True, 40_000)


def test_a_large_system_has_a_cost_and_an_interval_but_no_gap():
    alone = [System(parts=[part], period=1, unscheduled_rate=2) for part in PARTS]
    exact = sum(score(simple_rule(each, 2, 0), each).cost for each in alone)
    played = simulate(simple_rule(PLANT, 2, 0), PLANT, decisions=40_000)
    assert played.cost_interval[0] < exact < played.cost_interval[1] < 1.1 * exact
    assert played.simple_cost < played.cost
    assert (played.gap, played.skill, played.regret, played.optimal_cost) == (None,) * 4
    with pytest.raises(InputError, match="simulate"):
        score(simple_rule(PLANT, 2, 0), PLANT)


@pytest.mark.parametrize(
    ("agent", "scenario", "shown"),
    [("always", "plant.toml", "a good simple rule"), ("prior-mean", "unknown-sharp", "plug-in")],
)
def test_a_run_is_saved_and_the_command_chooses_to_simulate(agent, scenario, shown, cli, tmp_path):
    cbm_gym.model.scenarios.save(PLANT, tmp_path / "plant.toml")
    run = train(agent, scenario)
    run.save("run")
    assert cli("score", scenario, "run", "--json").json["cost"] == run.result.cost
    assert shown in cli("score", scenario, "run").out


def test_score_points_to_simulate_where_the_rates_are_unknown():
    with pytest.raises(InputError, match="simulate"):
        score(lambda seen: 0, "unknown-sharp")


def test_simulated_availability_is_the_exact_one():
    rule = simple_rule("pump-station", 0, 0, shortfall=2)
    exact = score(rule, "pump-station").availability
    played = simulate(rule, "pump-station", decisions=200_000).availability
    assert min(exact.values()) < 0.999
    for part, fraction in exact.items():
        assert 1 - played[part] == pytest.approx(1 - fraction, rel=0.15, abs=1e-5)


@pytest.mark.parametrize(
    ("env_id", "scenario"),
    [
        ("CBMUnknown-v0", "unknown-sharp"),
        ("CBMUnknown-v0", "sharp"),
        ("CBM/unknown-sharp-v0", "unknown-sharp"),
    ],
)
def test_a_prior_of_the_users_own_has_a_cost_and_no_gap(env_id, scenario):
    rates = {"wear_rates": [30.0, 20.0]}
    env = gym.make(env_id, scenario=scenario, prior=lambda rng: rates)
    known = cbm_gym.load("sharp", **rates)
    played = simulate(simple_rule(known), env, decisions=20_000)
    assert played.cost == pytest.approx(score(simple_rule(known), known).cost, rel=0.02)
    assert (played.gap, played.skill, played.simple_cost) == (None,) * 3
    with pytest.raises(InputError, match="your own function"):
        cbm_gym.solve(env)
