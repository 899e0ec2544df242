"""The published leaderboard cannot drift from the truth."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import cbm_gym
from cbm_gym.benchmark import standings
from cbm_gym.benchmark.protocol import PROTOCOL, Settings, plan_jobs
from cbm_gym.benchmark.store import Store
from cbm_gym.reports.leaderboard import tables

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def records():
    return Store(ROOT / "leaderboard", Settings()).records()


@pytest.fixture(scope="module")
def boards(records):
    return {board.track: board for board in standings.boards(records, Settings())}


def test_it_holds_the_whole_protocol(records, boards):
    finished = {record.job.folder for record in records if not record.error}
    assert finished == {job.folder for job in plan_jobs(Settings(), PROTOCOL["seeds"])}
    assert [board.departures for board in boards.values()] == [[], [], []]


def test_every_policy_scores_as_published(records):
    exact = [r for r in records if r.job.track == "exact" or r.job.agent == "last-reading"]
    assert len(exact) == 370
    for record in exact:
        again = cbm_gym.score(cbm_gym.load_policy(record.folder), record.job.scenario)
        for name in ("cost", "gap", "skill"):
            assert record.run["result"][name] == pytest.approx(getattr(again, name), abs=1e-6)


def test_the_published_tables_are_those_of_the_runs(records, boards):
    assert (ROOT / "leaderboard/runs.csv").read_text() == tables.to_csv(records)
    docs = (ROOT / "docs/leaderboard.md").read_text("utf-8")
    page = (ROOT / "leaderboard/report.html").read_text("utf-8")
    for board in boards.values():
        shown = tables.headline(board) if board.track == "exact" else [tables.ranking(board)]
        for label, *cells in (row for table in shown for row in table.rows):
            assert f"| {label} | {' | '.join(cells)} |" in docs
            assert f"<th>{label}</th><td>{'</td><td>'.join(cells)}</td>" in page


def test_a_stored_folder_of_format_1_is_resumed_and_reported(cli, tmp_path, no_pictures):
    shutil.copytree(ROOT / "tests/samples/bench", tmp_path / "old")
    options = ("--scenarios", "sharp", "--seeds", 1, "--steps", 20_000, "--out", "old", "--json")
    runs = {run["agent"]: run for run in cli("bench", "--agents", "always", *options).json["runs"]}
    assert runs["always"]["cost"] == pytest.approx(2112.7395)
    assert runs["lspi"]["cost"] == pytest.approx(
        cbm_gym.score(cbm_gym.load_policy("old/exact/sharp/lspi/seed100"), "sharp").cost
    )
    assert "TypeError" in runs["math:sqrt"]["error"]


def test_a_newcomer_on_another_scenario_unranks_nobody_else(records, boards):
    first = next(r for r in records if r.job.folder == Path("exact/sharp/lspi/seed100"))
    simulated = first.run | {"result": first.run["result"] | {"gap_interval": (0, 1)}}
    job = replace(first.job, agent="mine:agent", scenario="pump")
    board, *_ = standings.boards([*records, replace(first, job=job, run=simulated)], Settings())
    assert board.standings[:-1] == boards["exact"].standings
    assert "pump" in board.unranked
    for text in ("is unranked: run it on sharp, paper", "has memory"):
        assert f"mine:agent {text}" in tables.about(board)
    assert "another number of seeds for mine:agent" in board.departures


def test_the_readme_repeats_the_leaderboard():
    readme, docs = (
        (ROOT / name).read_text("utf-8") for name in ("README.md", "docs/leaderboard.md")
    )
    rows = [line for line in readme.splitlines() if re.match(r"\| [\w-]+ \| \d", line)]
    assert len(rows) == 4
    assert all(row in docs for row in rows)
