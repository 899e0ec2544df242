"""A track is data alone."""

import json
import tomllib
from pathlib import Path

import pytest

import cbm_gym
from cbm_gym.benchmark.drawn_models import drawn_model
from cbm_gym.benchmark.protocol import TRACKS, Track

TABLES = """
[crews]
title = "Crews <small>"
text = "Six parts, in few decisions."
seeds = 2
steps = 400
steps_by_agent = { afterstate = 300 }
measure = "gap"
ranked = ["six-parts"]
agents = ["afterstate"]
baselines = ["corrective"]
privileged = { afterstate = "a secret" }

[vague]
title = "Vague priors"
text = "Little is known."
seeds = 3
measure = "gap"
ranked = ["paper"]
prior = { shape = 0.7 }
evaluation = { draws = 10, decisions_per_draw = 20 }
agents = ["plug-in"]

[drawn]
title = "Drawn"
text = "Two budgets."
seeds = 1
measure = "gap"
budgets = [50, 60]
agents = ["corrective"]
"""


def test_new_tables_run_and_are_reported_with_no_code(cli, monkeypatch):
    for name, fields in tomllib.loads(TABLES).items():
        monkeypatch.setitem(TRACKS, name, Track(**fields))
    command = ("bench", "--tracks", "crews,vague,drawn", "--out", "out", "--workers", 1, "--json")
    crews, vague, drawn = boards = cli(*command).json["tracks"]
    assert [(board["measure"], board["departures"]) for board in boards] == [("gap", [])] * 3

    learner, baseline = crews["standings"]
    assert (learner["agent"], learner["seeds"], baseline["seeds"]) == ("afterstate", 2, 1)
    best = cbm_gym.solve("six-parts")
    assert baseline["iqm"] == pytest.approx(best.gap(best.corrective_cost))
    run = json.loads(Path("out/crews/six-parts/afterstate/seed101/run.json").read_text())
    assert run["steps"] == 300

    prior = cbm_gym.Prior(cbm_gym.load("paper"), shape=0.7)
    gaps = [
        cbm_gym.train("plug-in", prior, seed=seed, draws=10, decisions_per_draw=20).result.gap
        for seed in (100, 101, 102)
    ]
    assert vague["standings"][0]["iqm"] == pytest.approx(sum(gaps) / 3)

    best = cbm_gym.solve(drawn_model(100))
    assert drawn["ranked"] == ["drawn-50", "drawn-60"]
    cell = drawn["standings"][0]["scenarios"]["drawn-60"]
    assert cell["iqm"] == pytest.approx(best.gap(best.corrective_cost))

    page = Path("out/report.html").read_text()
    for text in (
        "Crews &lt;small&gt;",
        "is 400 decisions. Six parts",
        "<td>300</td></tr>",
        "afterstate: a secret",
    ):
        assert text in page
    assert "Regret against time" in page


@pytest.mark.parametrize(
    ("fields", "message"),
    [({}, "either ranked or budgets"), ({"ranked": ["sharp"], "measure": "cost"}, "skill or gap")],
)
def test_a_table_that_makes_no_sense_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        Track(title="New", text="", seeds=1, agents=["lspi"], **fields)
