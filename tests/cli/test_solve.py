import re
from pathlib import Path

import numpy as np
import pytest

import cbm_gym
from cbm_gym.model import scenarios


def test_scenarios_lists_each_with_its_optimum_and_headroom(cli):
    rows = [line.split() for line in cli("scenarios").out.splitlines() if line]
    names = list(scenarios.built_in())
    assert [row[0] for row in rows if row[0] in names] == names
    assert ["large-wind-farm", "1", "100", "5,151"] in rows
    assert ["sharp", "2", "1,825.69", "2,087.01", "14.31%"] in rows


def test_scenarios_as_json(cli):
    listed = {entry["name"]: entry for entry in cli("scenarios", "--json").json["scenarios"]}
    assert listed["repair"]["cost"] == pytest.approx(578.2803, abs=1e-4)
    assert listed["repair"]["threshold"] is None
    assert listed["scheduled-only"]["threshold"] == "inf"


def test_the_policy_its_cost_and_its_saving_are_stated(cli):
    out = cli("solve", "sharp").out
    assert "at least 0.41487 away" in out and "costs 1,825.69" in out
    assert "saves 12.52% on the best simple rule" in out


def test_no_saving_is_claimed_where_there_is_none(cli):
    out = cli("solve", "run-to-failure").out
    assert "Running to failure costs the same" in out and "saves" not in out


def test_a_bounded_optimum_is_called_bounded(cli):
    assert "only bounded" in cli("solve", "noisy-sensor").out


def test_json_keys_are_the_solutions_attributes(cli):
    document = cli("solve", "paper", "--json").json
    best = cbm_gym.solve("paper")
    assert document["format"] == 1
    for name in ("cost", "threshold", "simple_cost", "corrective_cost", "headroom"):
        assert document[name] == getattr(best, name)


@pytest.mark.parametrize(
    ("scenario", "setting", "overrides"),
    [
        ("paper", "period=2", {"period": 2}),
        ("paper", "period = inf", {"period": float("inf")}),
        ("paper", "wear_rates=1,2,3", {"wear_rates": (1, 2, 3)}),
        ("repair", "repair.success=0.5", {"repair": {"success": 0.5}}),
        ("noisy-sensor", "sensor=none", {"sensor": None}),
    ],
)
def test_set_overrides_a_field(cli, scenario, setting, overrides):
    model = cli("solve", scenario, "--set", setting, "--json").json["model"]
    assert cbm_gym.load(model) == cbm_gym.load(scenario, **overrides) != cbm_gym.load(scenario)


@pytest.mark.parametrize(
    ("arguments", "name", "start"),
    [
        (["repair"], "a.png", b"\x89PNG"),
        (["noisy-sensor"], "a.SVG", b"<?xml"),
        (["paper", "--set", "period=inf"], "a.pdf", b"%PDF"),
    ],
)
def test_a_plot_is_written_and_never_replaced(cli, arguments, name, start):
    assert cli("solve", *arguments, "--plot", name).code == 0
    picture = Path(name).read_bytes()
    assert picture.startswith(start)
    assert cli("solve", "sharp", "--plot", name).code == 2
    assert Path(name).read_bytes() == picture


def rule_cost(out):
    return float(re.search(r"rule found costs (.*):", out)[1].replace(",", ""))


def test_a_rule_of_the_last_reading_is_stated_with_its_chances_and_its_own_cost(cli):
    out = cli("solve", "noisy-sensor", "--set", "period=inf").out
    chance = float(re.search(r"Reading 1: do nothing \(.*\) or replace \((.*)%\)", out)[1]) / 100
    model = cbm_gym.load("noisy-sensor", period=float("inf"))
    stated = cbm_gym.score(lambda o: [1 - chance, chance] if o[0] == 1 else 0, model).cost
    assert rule_cost(out) == pytest.approx(stated, rel=1e-5)


def test_no_saving_is_claimed_from_a_lower_bound(cli):
    sensor = (0.5 * np.eye(12) + 0.5 / 12).tolist()
    settings = (f"sensor={sensor}", f"wear_rates={[1] * 12}", "unscheduled_rate=100000")
    out = cli("solve", "sharp", *(f"--set={setting}" for setting in settings)).out
    assert "too large for a policy of the belief" in out
    assert f"saves at least {1 - rule_cost(out) / 1250:.2%} on running to failure" in out
