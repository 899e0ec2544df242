"""The published leaderboard cannot drift from the truth, and a user's agent stands beside it."""

import csv
import json
import re
import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import cbm_gym
from cbm_gym.benchmark import standings
from cbm_gym.benchmark.jobs import Request, plan_jobs
from cbm_gym.benchmark.protocol import TRACKS
from cbm_gym.benchmark.published import published_records
from cbm_gym.benchmark.settings import Settings
from cbm_gym.benchmark.store import Store
from cbm_gym.reports.leaderboard import page, plots, tables
from cbm_gym.reports.leaderboard.overview import overview

ROOT = Path(__file__).parents[2]
publish = SimpleNamespace(**runpy.run_path(ROOT / "experiments" / "publish_leaderboard.py"))


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("leaderboard")
    publish.unpack(folder)
    return Store(folder, Settings()).records()


@pytest.fixture(scope="module")
def boards(records):
    return {board.track: board for board in standings.boards(records, Settings())}


@pytest.fixture
def mine(records):
    """The runs of q-learning, as a user's."""
    runs = [r for r in records if (r.job.track, r.job.agent) == ("exact", "q-learning")]
    return [replace(r, job=replace(r.job, agent="mine:agent")) for r in runs]


def cells_of(text):
    """With numbers as numbers, since a skill that is computed again may round differently."""
    cells = (cell for row in csv.reader(text.splitlines()) for cell in row)
    return [float(cell) if re.fullmatch(r"-?\d[\d.e+-]*", cell) else cell for cell in cells]


def test_it_holds_the_whole_protocol(records, boards):
    planned = plan_jobs(Settings(), Request(tracks=list(boards)))
    finished = {record.job.folder: record.job.model for record in records if not record.error}
    assert finished == {job.folder: job.model for job in planned}
    assert not any(board.departures or board.published for board in boards.values())


def test_every_policy_scores_as_published(records):
    stored = [record for record in records if (record.folder / "policy.json").exists()]
    online = [record for record in records if not TRACKS[record.job.track].uses_logs]
    assert stored == [record for record in online if "gap_interval" not in record.run["result"]]
    for record in stored:
        again = cbm_gym.score(cbm_gym.load_policy(record.folder), record.job.model)
        for name in ("cost", "gap", "skill"):
            assert record.run["result"][name] == pytest.approx(getattr(again, name), abs=1e-6)


def test_the_wheel_carries_the_figures_of_those_runs(records):
    carried = published_records()
    assert [record.job for record in carried] == [record.job for record in records]
    for short, full in zip(carried, records, strict=True):
        for name, value in short.run["result"].items():
            assert value == pytest.approx(full.run["result"].get(name))
        for name in ("decisions", "learning_gap", "seconds"):
            assert short.run[name] == full.run[name]
        gaps = [[point["gap"] for point in record.run["curve"]] for record in (short, full)]
        assert gaps[0] == pytest.approx(gaps[1], rel=5e-3)


def test_the_published_tables_are_those_of_the_runs(records, boards):
    published = cells_of((publish.RESULTS / "runs.csv").read_text())
    assert published == pytest.approx(cells_of(tables.to_csv(records)), abs=1e-9)
    readme, docs = (path.read_text("utf-8") for path in publish.PAGES)
    assert docs.count("| agent |") == docs.count("-->\n| agent |")
    report = (publish.RESULTS / "report.html").read_text("utf-8")
    assert publish.with_tables(docs.replace("| lspi |", "| |"), report) == docs
    rows = [line for line in readme.splitlines() if re.match(r"\| [\w-]+ \| -?\d", line)]
    assert rows
    assert all(row in docs for row in rows)
    for board in boards.values():
        for label, *cells in (row for table in tables.headline(board) for row in table.rows):
            assert f"<th>{label}</th><td>{'</td><td>'.join(cells)}</td>" in report


def test_neither_offline_track_is_topped_out_on_its_smallest_logs(boards):
    def at_1000(board):
        labels = [label for label in board.ranked if label.endswith(".1000")]
        return [standings.pooled(s, labels, board.measure).iqm for s in board.standings]

    assert max(at_1000(boards["offline"])) < 0.9
    assert min(at_1000(boards["off-policy-evaluation"])) > 0.1


def test_a_model_free_learner_nears_the_optimum_from_a_log_with_exploration(boards):
    (learner,) = (s for s in boards["offline"].standings if s.agent == "conservative-fqi")
    runs = learner.scenarios["sharp.epsilon-greedy.100000"].records
    assert min(record.run["result"]["skill"] for record in runs) > 0.9


def test_a_users_estimator_stands_among_ours(records, boards):
    runs = [record for record in records if record.job.agent == "fqe"]
    mine = [replace(r, job=replace(r.job, agent="mine:agent")) for r in runs]
    (board,) = standings.boards(mine, Settings())
    rows = {label: cells for label, *cells in tables.headline(board)[0].rows}
    ours = {label: cells for label, *cells in tables.headline(boards[board.track])[0].rows}
    assert rows.pop("mine:agent") == ours["fqe"]
    assert rows == {f"{agent} (published)": cells for agent, cells in ours.items()}


def test_the_floor_of_unknown_rates_is_the_computed_one():
    floor = json.loads((publish.RESULTS.parent / "unavoidable_gap.json").read_text())["floor"]
    for text in (TRACKS["unknown-rates"].text, publish.PAGES[1].read_text("utf-8")):
        assert f"below about {floor:.2%}" in text


def test_runs_that_follow_the_protocol_stand_among_ours(mine, boards):
    (board,) = standings.boards(mine, Settings())
    assert [standing.agent for standing in board.standings] == ["mine:agent"]
    rows = {label: cells for label, *cells in tables.ranking(board).rows}
    ours = {label: cells for label, *cells in tables.ranking(boards["exact"]).rows}
    assert list(rows)[:3] == ["optimal (published)", "lspi (published)", "mine:agent"]
    assert rows.pop("mine:agent") == ours["q-learning"]
    assert rows == {f"{agent} (published)": cells for agent, cells in ours.items()}
    assert "Given to ppo and dqn: separate inputs" in tables.privileged(board)

    (axes,) = overview([board]).axes
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert labels[:2] == ["lspi (published)", "mine:agent"]
    bold = [text.get_position() for text in axes.texts if text.get_weight() == 700]
    assert sorted(bold) == [(0, 0), (1, 0), (2, 0), (3, 1), (4, 0)]
    (axes,) = plots.learning_curves(board, "sharp").axes
    assert axes.get_xscale() == "log"
    assert len(axes.lines) == 6
    assert axes.lines[-1].get_ydata()[0] == pytest.approx(cbm_gym.solve("sharp").headroom)


def test_a_users_learner_has_the_whole_budget_of_exploration_and_is_ranked(records):
    jobs = plan_jobs(Settings(), Request(["lspi"], tracks=["exploration"]))
    assert {job.steps for job in jobs} == {TRACKS["exploration"].steps}
    runs = {(r.job.scenario, r.job.seed): r for r in records if r.job.agent == "lspi-posterior"}
    mine = [replace(runs[job.scenario, job.seed], job=job) for job in jobs]
    (board,) = standings.boards(mine, Settings())
    assert board.departures == []
    assert {s.agent for s in board.published} == set(TRACKS["exploration"].all_agents)
    assert [s.label for s in board.everyone[:2]] == ["bayes-optimal (published)", "lspi"]


def test_long_names_stay_whole_in_the_overview(mine):
    start = "a_long_name_that_two_of_them_begin_with_"
    runs = [
        replace(r, job=replace(r.job, agent=start + agent, scenario=start + r.job.scenario))
        for r in mine
        for agent in "ab"
    ]
    (board,) = standings.boards(runs, Settings())
    (axes,) = overview([board]).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == [start + "a", start + "b"]
    assert [label.get_text().replace("\n", "") for label in axes.get_xticklabels()] == board.ranked


def test_runs_that_depart_from_it_stand_alone(mine):
    changed = cbm_gym.load("sharp", period=2)
    for records, settings in [
        (mine, Settings(steps=1000)),
        (mine, Settings(tuning=True)),
        ([r for r in mine if r.job.seed < 105], Settings()),
        ([r for r in mine if r.job.scenario != "repair"], Settings()),
        ([replace(r, job=replace(r.job, model=changed)) for r in mine], Settings()),
    ]:
        (board,) = standings.boards(records, settings)
        assert board.published == []


def test_one_of_the_protocols_budgets_stands_beside_our_runs_at_that_budget(records, boards):
    runs = [r for r in records if (r.job.scenario, r.job.agent) == ("drawn-1000", "lspi")]
    mine = [replace(r, job=replace(r.job, agent="mine:agent")) for r in runs]
    (board,) = standings.boards(mine, Settings(1000))
    assert board.departures == ["only one of the track's 3 budgets"]
    ours = {s.agent: s.scenarios["drawn-1000"].iqm for s in boards["few-decisions"].standings}
    assert {s.agent: s.iqm for s in board.published} == pytest.approx(ours)


def test_a_part_of_the_protocols_scenarios_is_not_called_other_scenarios(mine):
    some = [r for r in mine if r.job.scenario == "sharp"]
    changed = [replace(r, job=replace(r.job, model=cbm_gym.load("sharp", period=2))) for r in some]
    departures = [standings.boards(runs, Settings())[0].departures for runs in (some, changed)]
    assert departures == [["only some of the track's scenarios"], ["other scenarios"]]


def test_a_saving_on_a_system_is_against_the_opportunistic_rule(boards):
    (table,) = tables.savings(boards["systems"])
    best = cbm_gym.solve("six-parts")
    assert table.header[1] == "six-parts"
    assert table.rows[0][:2] == ["optimal", f"{1 - best.cost / best.opportunistic_cost:.1%}"]
    assert tables.savings(boards["exact"]) == []


def test_the_usual_budget_by_name_follows_the_protocol(mine):
    (board,) = standings.boards(mine, Settings(2_000_000))
    assert board.published
    assert "another budget" not in board.departures


def test_a_newcomer_on_another_scenario_unranks_nobody_else(records, boards):
    first = next(r for r in records if r.job.folder == Path("exact/sharp/lspi/seed100"))
    simulated = first.run | {"result": first.run["result"] | {"gap_interval": (0, 1)}}
    job = replace(first.job, agent="mine:agent", scenario="pump")
    exact = [record for record in records if record.job.track == "exact"]
    (board,) = standings.boards([*exact, replace(first, job=job, run=simulated)], Settings())
    assert board.standings[:-1] == boards["exact"].standings
    assert "pump" in board.unranked
    for text in ("is unranked: run it on sharp, paper", "has memory"):
        assert f"mine:agent {text}" in tables.about(board)
    assert "unfinished runs or another number of seeds for mine:agent" in board.departures


def test_a_benchmark_stopped_before_its_first_result_has_a_report():
    assert tables.to_csv([]).startswith("track,scenario,agent,seed,cost,")
    assert page.page([], [], Settings()).endswith("</html>\n")
