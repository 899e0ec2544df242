import base64
import json
import re
import shutil
import zipfile
from pathlib import Path

import pytest

import cbm_gym
from cbm_gym.problems import problem_of
from cbm_gym.scoring.adapters.wrapped import as_agent
from cbm_gym.training import run as running
from cbm_gym.training.run_folder import save_run

RUNS = Path(__file__).parents[1] / "samples" / "runs"


def recorded(name):
    return json.loads((RUNS / name / "run.json").read_text())


def has_paths_or_code(folder):
    """A pickled function holds its file's path, and bytecode for one version of Python."""
    parts = [path.read_bytes() for path in folder.rglob("*.json")]
    for path in folder.rglob("*.zip"):
        with zipfile.ZipFile(path) as archive:
            parts += [archive.read(name) for name in archive.namelist()]
            fields = [v for v in json.loads(archive.read("data")).values() if isinstance(v, dict)]
        parts += [base64.b64decode(field.get(":serialized:", "")) for field in fields]
    return any(re.search(rb"/\w+\.py|_make_function", part) for part in parts)


@pytest.mark.parametrize(
    ("agent", "scenario"),
    [
        ("lspi", "repair"),
        ("dqn", "sharp"),
        ("random", "five-conditions"),
        ("belief", "noisy-sensor"),
        ("ppo-belief", "noisy-sensor"),
        ("ppo-recurrent", "noisy-sensor"),
    ],
)
def test_a_saved_run_scores_the_same_when_reloaded(agent, scenario, tmp_path, monkeypatch):
    monkeypatch.setitem(running.SIMULATED_DECISIONS, True, 300)
    model = cbm_gym.load(scenario)
    run = running.train(agent, model, 70, 0)
    save_run(run, tmp_path)
    assert not has_paths_or_code(tmp_path)
    again = running.evaluate(
        as_agent(cbm_gym.load_policy(tmp_path), problem_of(model)), running.EVALUATION_SEEDS
    )
    assert (again.cost, again.gap) == pytest.approx((run.result.cost, run.result.gap), rel=1e-12)


@pytest.mark.parametrize("name", ["memoryless", "savings", "downtime"])
def test_a_stored_memoryless_run_still_has_its_cost(name):
    run = recorded(name)
    result = cbm_gym.score(cbm_gym.load_policy(RUNS / name), run["problem"])
    assert result.cost == pytest.approx(run["result"]["cost"], rel=1e-9)


def test_a_stored_run_on_a_prior_still_has_its_cost():
    run = recorded("prior")
    agent = cbm_gym.load_policy(RUNS / "prior")
    again = cbm_gym.simulate(agent, run["problem"], decisions=100_000)
    assert again.gap_interval[0] < run["result"]["gap"] < again.gap_interval[1]


def test_a_stored_run_with_memory_still_has_its_gap():
    run = recorded("with-memory")
    agent = cbm_gym.load_policy(RUNS / "with-memory")
    low, high = run["result"]["gap_interval"]
    assert low < cbm_gym.simulate(agent, run["problem"], decisions=200_000).gap < high


def test_the_stored_runs_hold_no_paths_and_no_code():
    assert not has_paths_or_code(RUNS)


def test_a_later_format_is_refused(tmp_path):
    shutil.copytree(RUNS / "with-memory", tmp_path / "run")
    (tmp_path / "run" / "run.json").write_text(json.dumps(recorded("with-memory") | {"format": 2}))
    with pytest.raises(cbm_gym.InputError, match="upgrade"):
        cbm_gym.load_policy(tmp_path / "run")


def test_a_baseline_needs_its_scenario():
    with pytest.raises(cbm_gym.InputError, match="needs a scenario"):
        cbm_gym.load_policy("always")
