"""Folders made with other code of cbm-gym."""

import json
import shutil
from pathlib import Path

import pytest

import cbm_gym
from cbm_gym.benchmark import repeats
from cbm_gym.benchmark.published import published_records

COMMAND = ("bench", "--scenarios", "sharp", "--seeds", 1, "--steps", 20_000, "--out", "old")
LSPI = Path("old/exact/sharp/lspi/seed100/run.json")
CHECKING = "done again to check"


@pytest.fixture
def bench(cli, tmp_path, monkeypatch, no_pictures):
    """On a folder of the first release, with no word yet on whether today's code repeats it."""
    shutil.copytree(Path(__file__).parents[1] / "samples/bench", tmp_path / "old")
    monkeypatch.setattr(repeats, "PUBLISHED", tmp_path / "published")
    return lambda *options: cli(*COMMAND, "--agents", "always,lspi", "--workers", 1, *options)


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


def test_a_released_folder_resumes_once_its_runs_have_been_repeated(bench):
    before = LSPI.read_bytes()
    outcome = bench("--json")
    assert "2 of 2 runs are already in place" in outcome.err
    assert CHECKING in outcome.err
    runs = {run["agent"]: run for run in outcome.json["runs"]}
    assert runs["always"]["cost"] == pytest.approx(2112.7395)
    stored = cbm_gym.score(cbm_gym.load_policy(LSPI.parent), "sharp")
    assert runs["lspi"]["cost"] == pytest.approx(stored.cost)
    assert "TypeError" in runs["math:sqrt"]["error"]
    assert LSPI.read_bytes() == before
    assert CHECKING not in bench().err


def test_a_run_that_does_not_repeat_stops_the_command(bench):
    repeats.note_repeated(repeats.PUBLISHED, published_records())
    assert CHECKING not in bench().err

    edit(LSPI, lambda run: run.update(learning_gap=run["learning_gap"] + 1e-4))
    edit(LSPI, lambda run: run["job"].update(library="another"))
    outcome = bench("--seeds", 2)
    assert outcome.code == 2
    assert "What lspi does has changed" in outcome.err
    assert "had learning gap" in outcome.err
    assert not LSPI.parent.with_name("seed101").exists()


def test_an_unseeded_agent_of_the_users_goes_on_with_a_warning(bench, write_agent):
    write_agent(
        "mine",
        """
        from random import Random
        from cbm_gym import ThresholdPolicy

        def seeded(task): return ThresholdPolicy("sharp", Random(task.seed).random())
        def unseeded(task): return ThresholdPolicy("sharp", Random().random())
        """,
    )
    agents = "--agents", "mine:seeded,mine:unseeded"
    assert bench(*agents).code == 0
    for path in Path("old").glob("*/*/mine@*/*/run.json"):
        edit(path, lambda run: run.update(decisions=1, job=run["job"] | {"library": "another"}))
    outcome = bench(*agents)
    assert "mine:unseeded gives another result each time" in outcome.err
    assert "What mine:seeded does has changed" in outcome.err


def test_released_runs_of_a_retuned_learner_are_reported_but_not_added_to(bench):
    repeats.note_repeated(repeats.PUBLISHED, published_records())
    shutil.rmtree("old/exact/sharp/always")
    shutil.rmtree("old/exact/sharp/math@sqrt")
    edit(Path("old/bench.json"), lambda settings: settings.update(steps=1000))
    edit(LSPI, lambda run: run["job"].update(steps=1000))
    outcome = bench("--agents", "lspi", "--steps", 1000)
    assert outcome.code == 0
    assert "lspi are from before its settings" in outcome.err
    assert "has changed" in bench("--agents", "lspi", "--steps", 1000, "--seeds", 2).err


def test_every_published_agent_is_repeated_on_its_richest_scenario():
    records = [r for r in published_records() if r.job.agent in ("lspi", "ppo")]
    chosen = {(job.agent, job.scenario) for job in repeats.witnesses(records)}
    assert {("ppo", "repair"), ("lspi", "repair"), ("lspi", "sharp")} <= chosen
    assert ("ppo", "sharp") not in chosen
