import json

import numpy as np
import pytest

import cbm_gym
from cbm_agents import savings
from cbm_gym.problems.system.rules import racing


@pytest.mark.parametrize(("crew", "setup"), [(3, 40), (1, 10), (99, 40)])
def test_the_prices_are_found_with_the_set_up_the_crew_and_the_overtime(crew, setup):
    rng = np.random.default_rng(0)
    prices = savings.Prices(2)
    replaced = rng.integers(5, size=(600, 2))
    unscheduled = rng.random(600) < 0.5
    total = replaced.sum(1)
    hidden = rng.random(600) < 0.5
    true = np.where(unscheduled, replaced @ [11, 13] + setup * (total > 0), replaced @ [3, 5])
    true += 30 * np.maximum(total - crew, 0)
    prices.update(unscheduled, replaced, hidden, true + hidden * rng.choice([200, 900], 600))
    assert prices(unscheduled, replaced) == pytest.approx(true, abs=1e-3)
    assert (prices.crew, prices.overtime) == (crew, 30) if crew < 99 else not prices.overtime


def test_the_rounds_spend_the_whole_budget():
    for total in (1, 7, 1953, 10**6):
        lengths = savings.round_lengths(total, 390)
        assert sum(lengths) == total and 0 < min(lengths) <= max(lengths) <= 390


def test_it_nears_the_optimum_with_downtime_and_finds_the_spares():
    run = cbm_gym.train("savings", "pump-station", 300_000)
    assert run.result.skill > 0.85
    assert [(part.name, part.spares) for part in run.policy.parts] == [("main", 1), ("booster", 1)]


def test_with_no_schedule_its_rule_has_no_clock_and_is_stored(tmp_path):
    system = cbm_gym.load("wind-farm", period="inf", turbine={"count": 8})
    run = cbm_gym.train("savings", system, 50_000)
    run.save(tmp_path / "run")
    text = cbm_gym.load_policy(tmp_path / "run").describe()
    assert run.result.skill > 0.85 and text == run.policy.describe() and "scheduled" not in text


def test_beyond_the_solver_the_command_prints_and_stores_a_good_rule(cli, monkeypatch):
    monkeypatch.setattr(racing, "_WORK_IN_ROUND", 1e7)
    done = cli("train", "factory", "--agent", "savings", "--steps", 100_000, "--out", "run")
    assert done.out.count(cbm_gym.load_policy("run").describe()) == 1
    assert "F, condition 2" in done.out
    with open("run/run.json") as file:
        result = json.load(file)["result"]
    assert result["cost"] < 34_000 and result["skill"] is None


def test_a_budget_too_small_to_learn_from_still_gives_a_rule():
    assert cbm_gym.train("savings", "remote-farm", 3).decisions == 3


def test_it_refuses_one_component_and_too_many_parts():
    with pytest.raises(cbm_gym.InputError, match="is for a system"):
        cbm_gym.train("savings", "sharp", 100)
    part = {"wear_rates": [1] * 3, "cost_failure": 9, "cost_scheduled": 1, "cost_unscheduled": 2}
    task = cbm_gym.Task(cbm_gym.System(parts=[part] * 251, period=1), 100, 0, lambda steps: None)
    with pytest.raises(cbm_gym.InputError, match=r"this system has 502.* use ppo"):
        savings.agent(task)


def transformers(wear_rates, cost_downtime):
    bearing = {"wear_rates": [7e-4, 2e-4, 8e-5], "cost_scheduled": 600, "cost_unscheduled": 900}
    dear = {"wear_rates": wear_rates, "cost_scheduled": 60_000, "cost_unscheduled": 70_000}
    parts = [
        cbm_gym.Part(name="bearing", count=6, cost_failure=14_000, **bearing),
        cbm_gym.Part(
            name="transformer",
            count=2,
            needed=1,
            cost_failure=20_000,
            cost_downtime=cost_downtime,
            **dear,
        ),
    ]
    setups = {"setup_scheduled": 1500, "setup_unscheduled": 6000}
    return cbm_gym.System(parts=parts, period=2190, unscheduled_rate=0.001, **setups)


def test_it_ends_an_outage_that_it_never_saw_and_marks_the_guess(tmp_path):
    run = cbm_gym.train("savings", transformers([5e-5, 4e-6], 20_000), 60_000)
    run.save(tmp_path / "run")
    rule = cbm_gym.load_policy(tmp_path / "run")
    both_down = [[3] * 6 + [0, 0, 1, left] for left in np.linspace(0.01, 1, 30)]
    assert rule(both_down)[:, 6:].any(1).all()
    rows = {line.split("  ")[0]: line for line in rule.describe().splitlines()}
    assert rows["transformer, failed, beyond 1"].count("*") == 8
    assert "*" not in rows["bearing, condition 2"] and "or never saw it" in rule.describe()


def test_one_dear_outage_does_not_spoil_the_table():
    assert (
        cbm_gym.train("savings", transformers([1e-4, 1.5e-5], 500_000), 300_000).result.skill > 0.7
    )


def test_the_command_says_when_the_spares_are_wrong_and_a_baseline_is_cheaper(cli):
    changes = ("--set", "turbine.needed=4", "--steps", 30)
    out = cli("train", "remote-farm", "--agent", "savings", *changes).out
    assert "turbine has 20 spares; the rule assumes" in out and "spares are estimated" in out
    assert "more than the opportunistic rule" in out
