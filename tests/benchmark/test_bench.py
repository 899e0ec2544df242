import contextlib
import csv
import json
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import cbm_gym
from cbm_gym.benchmark import processes
from cbm_gym.benchmark.drawn_models import drawn_model

SMALL = ("--scenarios", "sharp", "--steps", 20_000, "--out", "out", "--workers", 1)
THRESHOLDS = """
    import os, subprocess, sys, time
    import cbm_gym

    def agent(task):
        print("an agent may print")
        with open("calls.txt", "a") as calls:
            calls.write(f"{task.seed}\\n")
        if task.seed == 101 and os.path.exists("raise"):
            raise ValueError("<script>[bold]\\r=1+1\\n=2;=3 " + os.fsdecode(b"caf\\xe9"))
        if task.seed == 102 and os.path.exists("crash"):
            os._exit(7)
        if task.seed == 101 and os.path.exists("hang"):
            # An orphan in a session of its own is the hardest descendant to find.
            subprocess.run(["sh", "-c", "sleep 600 & echo $! > pid"], start_new_session=True)
            os.rename("pid", "orphan")
            time.sleep(600)
        return cbm_gym.ThresholdPolicy("sharp", (task.seed - 99) / 10)
"""


def calls():
    return Path("calls.txt").read_text().split()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_all_end(started):
    deadline = time.monotonic() + 50
    while not all(map(has_ended, started)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_the_report_holds_the_exact_scores(cli, write_agent):
    write_agent("mine", THRESHOLDS)
    report = cli("bench", "--agents", "mine:agent,always,lspi", "--seeds", 5, *SMALL, "--json").json
    best = cbm_gym.solve("sharp")
    costs = [cbm_gym.paper.threshold_cost("sharp", k / 10) for k in range(1, 6)]
    skills = sorted(map(best.skill, costs))
    (track,) = report["tracks"]
    standings = {standing["agent"]: standing for standing in track["standings"]}
    mine = standings["mine:agent"]
    assert mine["iqm"] == pytest.approx(sum(skills[1:4]) / 3)
    assert mine["scenarios"]["sharp"]["skill"] == pytest.approx(skills[2])
    assert mine["iqm_interval"][0] < mine["iqm"] < mine["iqm_interval"][1]
    assert standings["lspi"]["learning_gap"] > 0
    assert list(standings)[-1] == "always"
    assert "another budget" in track["departures"]

    rows = list(csv.DictReader(Path("out/runs.csv").read_text().splitlines()))
    assert [float(r["cost"]) for r in rows if r["agent"] == "mine:agent"] == pytest.approx(costs)
    again = cli("score", "sharp", "out/exact/sharp/mine@agent/seed102", "--json").json
    assert again["cost"] == pytest.approx(costs[2])
    page = Path("out/report.html").read_text()
    assert page.count("data:image/png") == 4
    assert not re.findall(r'(?:src|href)="(?!data:|#)', page)


def test_failed_runs_are_reported_and_tried_again(cli, write_agent):
    write_agent("mine", THRESHOLDS)
    Path("raise").touch()
    Path("crash").touch()
    command = ("bench", "--agents", "mine:agent", "--seeds", 4, *SMALL)
    outcome = cli(*command)
    assert outcome.code == 1
    error = r"ValueError: <script>[bold]\r=1+1\n=2;=3 caf\udce9"
    for text in (error, "exit code 7", "unranked", "(2 failed)"):
        assert text in outcome.out
    rows = list(csv.DictReader(Path("out/runs.csv").read_text("utf-8").splitlines()))
    assert [row["seed"] for row in rows] == ["100", "101", "102", "103"]
    assert rows[1]["error"] == error.replace(";", ";'")
    page = Path("out/report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    failure = json.loads(Path("out/exact/sharp/mine@agent/seed101/failed.json").read_text())
    assert "mine.py" in failure["traceback"]

    Path("raise").unlink()
    Path("crash").unlink()
    assert cli(*command).code == 0
    assert calls() == ["100", "101", "102", "103", "101", "102"]
    assert not list(Path("out").rglob("failed.json"))


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGKILL, -9), (signal.SIGTERM, 130)])
def test_a_kill_loses_only_the_run_under_way(cli, write_agent, no_pictures, stop, code):
    write_agent("mine", THRESHOLDS)
    Path("hang").touch()
    command = ("bench", "--agents", "mine:agent", "--seeds", 3, *SMALL)
    with subprocess.Popen([sys.executable, "-m", "cbm_gym", *map(str, command)]) as process:
        while not (list(Path("out").rglob("run.json")) and Path("orphan").exists()):
            assert process.poll() is None
            time.sleep(0.05)
        descendants = psutil.Process(process.pid).children(recursive=True)
        assert int(Path("orphan").read_text()) in [p.pid for p in descendants]
        process.send_signal(stop)
    assert process.returncode == code
    assert Path("out/report.html").exists() == (stop == signal.SIGTERM)
    assert_all_end(descendants)
    Path("hang").unlink()
    assert cli(*command).code == 0
    assert calls() == ["100", "101", "101", "102"]


def test_a_run_that_hangs_fails_with_its_descendants_and_the_rest_go_on(
    cli, write_agent, no_pictures
):
    write_agent("mine", THRESHOLDS)
    Path("hang").touch()
    outcome = cli("bench", "--agents", "mine:agent", "--seeds", 3, "--timeout", 4, *SMALL)
    assert outcome.code == 1
    assert "Failed: mine:agent on sharp, seed 101." in outcome.err
    assert "ended after 4 seconds" in outcome.out
    assert not psutil.pid_exists(int(Path("orphan").read_text()))
    assert sorted(p.parent.name for p in Path("out").rglob("run.json")) == ["seed100", "seed102"]
    failure = json.loads(Path("out/exact/sharp/mine@agent/seed101/failed.json").read_text())
    assert "mine.py" in failure["traceback"]


@pytest.mark.parametrize("seconds", [0, -1, "nan"])
def test_a_timeout_must_be_positive(cli, seconds):
    assert "--timeout must be" in cli("bench", "--timeout", seconds).err


@pytest.mark.parametrize("methods", [processes.START_METHODS, ("spawn", "spawn")])
def test_no_run_sees_what_an_earlier_one_left(cli, write_agent, no_pictures, monkeypatch, methods):
    monkeypatch.setattr(processes, "START_METHODS", methods)
    write_agent(
        "mine",
        """
        import os, random, cbm_gym
        SEEN, DRAWN = [], random.random()

        def agent(task):
            assert DRAWN == random.random()
            SEEN.append(task.seed)
            cbm_gym.leak = getattr(cbm_gym, "leak", 0) + 1
            os.environ["LEAK"] = os.environ.get("LEAK", "") + "x"
            os.chdir("..")
            left = len(SEEN) + cbm_gym.leak + len(os.environ["LEAK"])
            return cbm_gym.ThresholdPolicy("sharp", left / 10)
        """,
    )
    runs = cli("bench", "--agents", "mine:agent", "--seeds", 2, "--json", *SMALL).json["runs"]
    expected = cbm_gym.paper.threshold_cost("sharp", 0.3)
    assert [run["cost"] for run in runs] == pytest.approx([expected] * 2)


def test_few_decisions_ranks_by_the_skill_on_each_seeds_model(cli):
    options = ("--tracks", "few-decisions", "--seeds", 5, "--tuning", "--workers", 1, "--json")
    (track,) = cli("bench", "--agents", "corrective", *options).json["tracks"]
    solved = [cbm_gym.solve(drawn_model(seed)) for seed in range(5)]
    skills = sorted(best.skill(best.corrective_cost) for best in solved)
    (standing,) = track["standings"]
    assert track["ranked"] == ["drawn-1000", "drawn-10000", "drawn-100000"]
    for cell in (standing, *standing["scenarios"].values()):
        assert cell["iqm"] == pytest.approx(sum(skills[1:4]) / 3)
        assert cell["iqm_interval"][0] < cell["iqm"] < cell["iqm_interval"][1]
    assert Path("runs/bench/report.html").read_text().count("data:image/png") == 2


def test_other_settings_are_never_mixed_in(cli, write_agent, no_pictures):
    write_agent("mine", THRESHOLDS)
    command = ("bench", "--agents", "mine:agent", "--seeds", 1, *SMALL)
    assert cli(*command).code == 0
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*")}

    def refusal(*extra):
        outcome = cli(*command, *extra)
        assert outcome.code == 2
        return outcome.err

    assert "steps 20000" in refusal("--steps", 30_000)
    assert "tuning" in refusal("--tuning")
    assert "differs in period" in refusal("--set", "period=2")
    assert "other files" in refusal("--out", ".")
    write_agent("mine", THRESHOLDS.replace("99", "98"))
    assert "code of mine:agent has changed" in refusal()
    assert {path: path.read_bytes() for path in Path("out").rglob("*.*")} == before

    write_agent("mine", THRESHOLDS)
    run = Path("out/exact/sharp/mine@agent/seed100")
    shutil.copytree(run, run.with_name("seed101"))
    assert "made elsewhere" in refusal()


def test_a_users_text_is_no_formula_in_the_csv(cli, no_pictures):
    cbm_gym.model.scenarios.save(cbm_gym.load("paper"), Path("=SUM(A1).toml"))
    assert cli("bench", "--agents", "always", "--scenarios", "=SUM(A1).toml").code == 0
    (row,) = csv.DictReader(Path("runs/bench/runs.csv").read_text().splitlines())
    assert row["scenario"] == "'-sum-a1-"


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_text("{")])
def test_a_damaged_file_is_named_with_its_remedy(cli, tmp_path, no_pictures, damage):
    shutil.copytree(Path(__file__).parents[1] / "samples/bench", "out")
    command = ("bench", "--agents", "always", *SMALL)
    run = Path("out/exact/sharp/lspi/seed100")
    damage(Path("out/bench.json"))
    Path("out/bench.json").write_text(cli(*command).err.partition("as bench.json: ")[2])
    damage(run / "policy.json")
    assert f"delete {run}" in cli(*command).err
    shutil.rmtree(run)
    assert cli(*command).code == 0


def test_an_agent_may_start_processes_of_its_own(cli, write_agent, no_pictures):
    write_agent(
        "mine",
        """
        import multiprocessing, os, sys, cbm_gym

        def agent(task):
            assert not sys.flags.hash_randomization and "PYTHONSAFEPATH" not in os.environ
            assert multiprocessing.get_start_method() == multiprocessing.get_all_start_methods()[0]
            with multiprocessing.Pool(1) as pool:
                return cbm_gym.ThresholdPolicy("sharp", pool.apply(abs, [-0.3]))
        """,
    )
    (run,) = cli("bench", "--agents", "mine:agent", "--seeds", 1, "--json", *SMALL).json["runs"]
    assert run["cost"] == pytest.approx(cbm_gym.paper.threshold_cost("sharp", 0.3))


def test_a_run_ends_with_its_supervisor(cli, write_agent, no_pictures):
    write_agent(
        "mine",
        """
        import os, pathlib, time, psutil

        def agent(task):
            pathlib.Path("pid").write_text(str(os.getpid()))
            psutil.Process().parent().kill()
            time.sleep(600)
        """,
    )
    outcome = cli("bench", "--agents", "mine:agent", "--seeds", 1, *SMALL)
    assert "Its supervisor ended with exit code -9" in outcome.out
    with contextlib.suppress(psutil.NoSuchProcess):
        assert_all_end([psutil.Process(int(Path("pid").read_text()))])
