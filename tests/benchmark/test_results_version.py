"""Folders that the releases made, and the proof that today's code repeats their runs."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import cbm_gym
from cbm_gym.benchmark.jobs import Request, plan_jobs
from cbm_gym.benchmark.protocol import TRACKS
from cbm_gym.benchmark.published import published_records
from cbm_gym.benchmark.results_version import RESULTS_VERSION, why_outdated
from cbm_gym.benchmark.settings import Settings
from cbm_gym.benchmark.sources import fingerprint
from cbm_gym.benchmark.store import Store
from cbm_gym.benchmark.worker import outcome_of
from cbm_gym.training.agents import find_agent

SAMPLES = Path(__file__).parents[1] / "samples"
FIRST = "bench-first-release"
SECOND = "bench-second-release"
COMMAND = ("bench", "--steps", 2000, "--out", "old", "--workers", 1)
SHORT_RUNS = json.loads((SAMPLES / f"{SECOND}-short-runs.json").read_text())
ON_SHARP = (*COMMAND, "--scenarios", "sharp", "--agents")


@pytest.fixture
def old(write_agent, no_pictures):
    """Copy a sample to the folder `old`, beside the user's agent that it holds runs of."""
    write_agent("mine", (SAMPLES / "bench_agent.py").read_text())
    return lambda name: Path(shutil.copytree(SAMPLES / name, "old"))


def edit_jobs(pattern, **fields):
    for path in Path("old").glob(f"*/*/{pattern}/*/run.json"):
        document = json.loads(path.read_text())
        path.write_text(json.dumps(document | {"job": document["job"] | fields}))


def repeated(record, folder):
    """If it differs after a change that is meant, add that to `changes` in protocol.toml."""
    find_agent(record.job.agent)
    job = replace(record.job, code=fingerprint(record.job.agent), release=cbm_gym.__version__)
    outcome = outcome_of(job, TRACKS[job.track], folder / job.folder)
    assert outcome.error is None
    return json.loads(outcome.files["run.json"])


def assert_repeats(record, folder, tolerance=1e-7):
    # The learning gap depends on every action taken, so it shows what a final policy may not.
    now, stored = (
        [run["result"]["gap"], run["learning_gap"] or 0, run["decisions"]]
        for run in (repeated(record, folder), record.run)
    )
    assert now == pytest.approx(stored, rel=tolerance, abs=tolerance), record.job


@pytest.mark.parametrize(
    ("name", "steps", "changed"),
    [("bench", 20_000, []), (FIRST, 2000, ["lspi"]), (SECOND, 2000, ["afterstate"])],
)
def test_stored_runs_repeat_unless_a_change_is_listed(old, tmp_path, name, steps, changed):
    records = Store(old(name), Settings(steps)).finished()
    outdated = [record for record in records if why_outdated(record.job)]
    assert [record.job.agent for record in outdated] == changed
    for record in records:
        if record not in outdated:
            assert_repeats(record, tmp_path)


@pytest.mark.parametrize(
    ("case", "agent"),
    [
        *(("few-decisions/drawn-1000", agent) for agent in TRACKS["few-decisions"].agents),
        ("systems/wind-farm", "afterstate"),
    ],
)
def test_a_quick_published_run_repeats(tmp_path, case, agent):
    folder = Path(case, agent, "seed100")
    (record,) = (record for record in published_records() if record.job.folder == folder)
    # A network rounds differently on another kind of processor.
    assert_repeats(record, tmp_path, 1e-3 if agent in ("ppo", "dqn") else 1e-7)


@pytest.mark.parametrize(
    ("track", "agent"),
    [(name, agent) for name, track in TRACKS.items() if track.uses_logs for agent in track.agents],
)
def test_a_published_run_on_a_log_repeats(tmp_path, track, agent):
    # Scoring ten policies on a fitted system would take seconds.
    scenario = "five-conditions" if agent == "model-based-ope" else "pump-station"
    folder = Path(track, f"{scenario}.epsilon-greedy.10000", agent, "seed100")
    (record,) = (record for record in published_records(track) if record.job.folder == folder)
    now = repeated(record, tmp_path)["result"]
    for name in (TRACKS[track].measure, *TRACKS[track].other_measures):
        stored = record.run["result"][name]
        expected = None if stored is None else pytest.approx(stored, rel=1e-3, abs=1e-4)
        assert now[name] == expected


@pytest.mark.parametrize("stored", SHORT_RUNS, ids=lambda run: run["agent"])
def test_a_short_run_of_each_other_agent_repeats(monkeypatch, stored):
    """The second release made these with the same settings. Full evaluations would take minutes."""
    monkeypatch.setattr("cbm_gym.training.run.SIMULATED_DECISIONS", {True: 20_000, False: 20_000})
    if stored["agent"] == "random":  # That release simulated it, and today it has an exact score.
        monkeypatch.setattr("cbm_gym.training.run.declared_reason", lambda agent: "simulate it")
    model = TRACKS[stored["track"]].problem(stored["scenario"]).model
    run = cbm_gym.train(stored["agent"], model, 2000, 100, draws=50, decisions_per_draw=200)
    now = [run.result.gap, run.learning_gap or 0, run.decisions]
    before = [stored["gap"], stored["learning_gap"] or 0, stored["decisions"]]
    tolerance = 1e-3 if stored["agent"].startswith("ppo") else 1e-7
    assert now == pytest.approx(before, rel=tolerance, abs=tolerance)


@pytest.mark.parametrize(("name", "agents"), [(FIRST, "always"), (SECOND, "always,lspi")])
def test_a_released_folder_resumes_and_grows(cli, old, name, agents):
    before = {path: path.read_bytes() for path in old(name).rglob("run.json")}
    outcome = cli(*ON_SHARP, f"{agents},mine:agent", "--seeds", 2, "--json")
    stored = agents.count(",") + 2
    assert f"{stored} of {2 * stored - 1} runs are already in place" in outcome.err
    assert len(outcome.json["runs"]) == len(before) + stored - 1
    assert {path: path.read_bytes() for path in before} == before


def test_a_released_folder_keeps_the_tracks_and_agents_of_its_release(old):
    Store(old(SECOND), Settings(2000)).claim()
    defaults = Store(Path("old"), Settings(2000)).defaults
    jobs = plan_jobs(Settings(), Request(seeds=1), defaults)
    tracks = "exact", "sensor", "unknown-rates", "few-decisions", "systems"
    assert {job.track for job in jobs} == set(tracks)
    assert not {"savings", "opportunistic"} & {job.agent for job in jobs}
    jobs = plan_jobs(Settings(), Request(tracks=["downtime"], seeds=1), defaults)
    assert {job.agent for job in jobs} == set(TRACKS["downtime"].all_agents)


def test_outdated_runs_are_reported_but_not_added_to(cli, old):
    old(FIRST)
    outcome = cli(*ON_SHARP, "lspi", "--seeds", 1)
    assert outcome.code == 0
    assert "lspi are from before its settings" in outcome.err
    outcome = cli(*ON_SHARP, "lspi", "--seeds", 2)
    assert outcome.code == 2
    assert "delete every folder lspi" in outcome.err
    assert not list(Path("old").rglob("seed101"))


def test_our_agent_may_not_change_within_one_release(cli, old):
    old(SECOND)
    edit_jobs("lspi", code="edited", release=cbm_gym.__version__)
    assert cli(*ON_SHARP, "lspi", "--seeds", 1).code == 0
    assert "The code of lspi has changed" in cli(*ON_SHARP, "lspi", "--seeds", 2).err


def test_a_later_results_version_is_refused(cli, old):
    old(SECOND)
    edit_jobs("lspi", results_version=RESULTS_VERSION + 1, release="9.0")
    assert "made by cbm-gym 9.0" in cli(*ON_SHARP, "always").err


def test_a_stored_cost_stands_and_its_skill_follows_the_corrected_simple_rule(old):
    records = Store(old(SECOND), Settings(2000)).finished()
    (record,) = (record for record in records if record.job.agent == "each-alone")
    stored = json.loads((record.folder / "run.json").read_text())["result"]
    cost = stored["cost"]
    optimum = stored["optimal_cost"]
    assert record.run["result"]["cost"] == cost
    assert stored["skill"] == pytest.approx((8897.07 - cost) / (8897.07 - optimum), abs=1e-5)
    for skill in (record.run["result"]["skill"], record.run["curve"][-1]["skill"]):
        assert skill == pytest.approx((8866.32 - cost) / (8866.32 - optimum), abs=1e-5)
