import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cbm_gym
from cbm_gym import InputError, SavingsRule, load, score, solve
from cbm_gym.problems.system.rules import racing
from cbm_gym.problems.system.rules.exact import exact_cost
from system_reference import Reference, random_system, random_system_with_downtime

SAMPLE = Path(__file__).parents[2] / "samples" / "savings_policy.json"
PARTS = [
    {"name": "pump", "count": 3, "conditions": 2, "spares": 1},
    {"name": "fan", "count": 2, "conditions": 3},
]


@given(st.integers(0, 10**6))
def test_it_takes_the_best_of_all_sets_by_its_own_table(seed):
    rng = np.random.default_rng(seed)
    savings = rng.normal(1, 2, (5, 3))
    thresholds = rng.uniform(0, 5, 3)
    savings[0] = savings[:2].max(0)
    crew = rng.integers(4)
    overtime = rng.uniform(0, 3)
    rule = SavingsRule(PARTS, [0, 0.5], savings, thresholds, crew, overtime)
    pumps = np.sort(rng.integers(0, 3, 3))
    fans = np.sort(rng.integers(1, 4, 2))
    unscheduled = rng.integers(2)
    fraction = rng.random()
    column = unscheduled * (1 + (fraction >= 0.5))
    own = np.append(savings[:, column], 0)
    failed = (pumps == 0).sum()
    # Of the failed pumps, all but the last are needed.
    rows = [int(k == failed - 1) if c == 0 else (2, 5)[c - 1] for k, c in enumerate(pumps)]
    rows += [2 + c for c in fans]

    def gain(action):
        if not unscheduled and not all(action[:failed]):
            return -math.inf
        shared = thresholds[column] * any(action) + overtime * max(sum(action) - crew, 0)
        return own[rows] @ action - shared

    best = max(map(gain, itertools.product((0, 1), repeat=5)))
    assert gain(rule([*pumps, *fans, unscheduled, fraction])) == pytest.approx(best)


def test_a_sum_that_equals_the_threshold_does_not_pass_it():
    rule = SavingsRule(PARTS[1:], savings=[[0, 0.2], [0, 0.1]], thresholds=[0, 0.3])
    assert rule.predict([[1, 2, 1, 0.5], [1, 1, 1, 0.5]])[0].tolist() == [[0, 0], [1, 1]]


@pytest.mark.parametrize("make", [random_system, random_system_with_downtime])
@pytest.mark.parametrize("seed", [1, 4])
def test_its_exact_cost_is_that_of_playing_it_on_named_components(make, seed):
    system = make(seed)
    rng = np.random.default_rng(seed)
    rows = len(SavingsRule(system).savings)
    starts = [0, 0.25, 0.625]
    table = rng.normal(900, 900, (rows, 4)), rng.uniform(0, 900, 4)
    rule = SavingsRule(system, starts, *table, system.crew, system.overtime)
    rule.switches = starts[1:]
    expected = Reference(system).cost_by_kind(rule).sum()
    assert exact_cost(rule, system) == pytest.approx(expected, rel=1e-6)


def test_a_band_with_no_observation_takes_after_its_neighbour():
    best = solve("wind-farm")
    seen = [[1] * k + [2] * 3 + [3] * (17 - k) + [1, 0.9] for k in range(4)]
    rule = SavingsRule(best.model, [0, 0.5]).improved(seen * 20, best.action_values)
    assert rule.savings[0, 2] > 0 and (rule.savings == rule.savings[:, 2:]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parts": []}, "parts must be a list"),
        ({"parts": [{"name": "a", "count": 2}]}, r"parts\[0\]: Missing field: add conditions"),
        ({"parts": [PARTS[0] | {"spares": 3}]}, "spares must be a whole number from 0 to 2"),
        ({"starts": [0.1, 0.5]}, "starts must begin at 0"),
        ({"starts": [0, 1]}, "stay below 1"),
        ({"savings": [[1, 2]]}, "savings must be 5 rows of 2 finite numbers"),
        ({"thresholds": [0, math.nan]}, "thresholds must be 2 finite numbers"),
        ({"thresholds": [0, -1]}, "thresholds must be 0 or more"),
        ({"crew": -1}, "crew must be a whole number"),
    ],
)
def test_a_bad_table_is_refused_by_field(changes, message):
    with pytest.raises(InputError, match=message):
        SavingsRule(**{"parts": PARTS} | changes)


@pytest.mark.parametrize(
    "seen", [[2, 2, 3, 0, 0], [2, 1, 2, 3, 3, 0, 0], [2, 2, 2, 0, 3, 0, 0], [2, 2, 2, 3, 3, 1, 2]]
)
def test_an_observation_of_another_system_is_refused(seen):
    with pytest.raises(InputError, match="made for"):
        SavingsRule(PARTS)(seen)


def test_the_stored_sample_opens_whole():
    rule = cbm_gym.load_policy(SAMPLE)
    document = rule._document()
    assert {"format": 1, **document} == json.loads(SAMPLE.read_text("utf-8"))
    assert exact_cost(rule, load("pump-station")) == pytest.approx(8958.11, abs=0.01)


def test_a_stored_rule_that_lacks_a_field_is_refused(tmp_path):
    document = json.loads(SAMPLE.read_text("utf-8"))
    del document["thresholds"]
    (tmp_path / "policy.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"policy\.json: Missing field.* thresholds"):
        cbm_gym.load_policy(tmp_path / "policy.json")


def test_each_alone_costs_what_was_published():
    rule = cbm_gym.load_policy("each-alone", "wind-farm")
    assert score(rule, "wind-farm").cost == pytest.approx(19667.179, abs=1e-3)


def test_each_alone_replaces_a_failed_spare_at_once():
    rule = cbm_gym.load_policy("each-alone", "pump-station")
    assert rule([0, 3, 3, 2, 2, 2, 2, 1, 1e-4]).tolist() == [1, 0, 0, 0, 0, 0, 0]


def test_each_alone_takes_a_system_beyond_the_solver(monkeypatch):
    monkeypatch.setattr(racing, "_WORK_IN_ROUND", 1e6)
    system = load("large-wind-farm", turbine={"count": 500})
    action = cbm_gym.load_policy("each-alone", system)([1] + [3] * 499 + [0, 0])
    assert action.tolist() == [1] + [0] * 499


def test_a_rule_is_not_applied_to_its_parts_in_another_order():
    plant = load("pump-station")
    rule = solve(plant)._advice.chosen.rule
    with pytest.raises(InputError, match=r"order.*main.*booster"):
        score(rule, load(plant, parts=plant.parts[::-1]))


def test_a_rule_says_when_another_period_stretches_its_times(capsys):
    rule = solve("pump-station")._advice.chosen.rule
    score(rule, "pump-station")
    assert "period" not in capsys.readouterr().err
    score(rule, load("pump-station", period=3))
    assert "period of 2, so its times are stretched" in capsys.readouterr().err


def test_wide_characters_keep_the_columns_in_line():
    parts = [{"name": name, "count": 1, "conditions": 2} for name in ("水泵", "pump")]
    rule = SavingsRule(parts, savings=[[5, 5], [5, 5]], thresholds=[1, 1])
    wide, narrow = rule.describe().splitlines()[-3:-1]
    assert wide.replace("水泵", "pump") == narrow
