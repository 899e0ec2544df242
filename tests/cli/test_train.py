import json
from pathlib import Path

import pytest

import cbm_gym
from cbm_gym.training import run as running

TRACKED_COST = pytest.approx(cbm_gym.score(cbm_gym.ThresholdPolicy("sharp", 0.5), "sharp").cost)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_a_ppo_run_holds_the_model_its_settings_its_curve_and_its_policy(cli):
    outcome = cli("train", "sharp", "--steps", 300, "--seed", 3)
    assert outcome.code == 0 and "Training ppo" in outcome.err
    assert "this policy (ppo)" in outcome.out and "optimal threshold" in outcome.out
    saved = contents("runs/sharp-ppo-seed3")
    assert set(saved) == {"model.zip", "plot.png", "policy.json", "run.json"}
    run = json.loads(saved["run.json"])
    assert (run["format"], run["agent"], run["seed"], run["steps"]) == (1, "ppo", 3, 300)
    assert cbm_gym.load(run["problem"]) == cbm_gym.load("sharp")
    assert "gamma" in run["settings"] and {"cbm-gym", "torch"} <= set(run["versions"])
    assert run["curve"][-1]["cost"] == run["result"]["cost"]
    for name in ("policy.json", "model.zip"):
        again = cli("score", "sharp", f"runs/sharp-ppo-seed3/{name}", "--json").json
        assert again["cost"] == pytest.approx(run["result"]["cost"], rel=1e-12)


def test_json_stays_strict_whatever_the_agent_prints_or_tracks(cli, mine):
    document = cli("train", "sharp", "--agent", "mine:learner", "--steps", 25, "--json").json
    assert document["cost"] == TRACKED_COST and document["decisions"] == 20
    assert document["settings"] == {"schedule": repr(len), "rate": 0.5, "cap": "inf"}
    assert Path(document["out"], "run.json").exists()


def test_ctrl_c_keeps_what_was_learnt(cli, mine):
    outcome = cli("train", "sharp", "--agent", "mine:interrupted", "--out", "kept")
    assert outcome.code == 130 and "Interrupted after 10 decisions" in outcome.out
    assert json.loads(contents("kept")["run.json"])["interrupted"]
    assert cli("score", "sharp", "kept", "--json").json["cost"] == TRACKED_COST


def test_ctrl_c_with_nothing_learnt_leaves_nothing(cli, mine):
    assert cli("train", "sharp", "--agent", "mine:interrupted_at_once").code == 130
    assert not Path("runs").exists()


def test_a_result_is_never_replaced(cli):
    assert cli("train", "sharp", "--agent", "always").code == 0
    first = contents("runs/sharp-always-seed0")
    refused = cli("train", "paper", "--agent", "always", "--out", "runs/sharp-always-seed0")
    assert refused.code == 2 and "already exists" in refused.err
    second = cli("train", "sharp", "--agent", "always", "--json").json["out"]
    assert Path(second) == Path("runs/sharp-always-seed0-2")
    assert contents("runs/sharp-always-seed0") == first


def test_a_simulated_run_scores_the_same_again(cli, monkeypatch):
    monkeypatch.setitem(running.SIMULATED_DECISIONS, True, 3000)
    run = cli("train", "noisy-sensor", "--agent", "belief", "--seed", 1, "--json").json
    again = cli("score", "noisy-sensor", run["out"], "--seed", 1, "--json").json
    assert again["gap_interval"] == run["gap_interval"]


def test_a_policy_that_cannot_be_saved_is_pointed_out(cli, mine, monkeypatch):
    monkeypatch.setitem(running.SIMULATED_DECISIONS, False, 100)
    out = cli("train", "sharp", "--agent", "mine:learns_a_memory", "--out", "run").out
    assert "The policy is not among them" in out
    assert "holds no policy" in cli("score", "sharp", "run").err


def test_without_the_extra_ppo_says_what_to_install_and_lspi_trains(cli, without_train_extra):
    outcome = cli("train", "sharp")
    assert outcome.code == 2 and "cbm-gym[train]" in outcome.err
    assert not Path("runs").exists()
    assert cli("train", "sharp", "--agent", "lspi", "--steps", 5).code == 0
