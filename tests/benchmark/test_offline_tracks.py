"""A user's learner and estimator on the two tracks that use logs."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import cbm_gym
from cbm_gym.benchmark.jobs import Request, plan_jobs
from cbm_gym.benchmark.settings import Settings
from cbm_gym.offline.track_policies import target_costs
from cbm_gym.training import offline

MINE = """
    import numpy as np

    import cbm_gym

    def learner(task):
        assert len(task.data.costs) == task.steps and task.policies is None
        return cbm_gym.ThresholdPolicy("sharp", 0.3)

    def estimator(task):
        average = task.data.costs.sum() / task.data.durations.sum()
        return [[average, 0, np.inf]] * 9 + [[np.nan] * 3]

    def misshapen(task):
        return np.ones((len(task.policies), 2))
"""
SMALL = ("bench", "--scenarios", "sharp", "--steps", 500, "--out", "out", "--workers", 1)
ESTIMATE = (*SMALL, "--tracks", "off-policy-evaluation", "--agents")


def test_a_learner_is_scored_exactly_beside_the_logging_policy(cli, write_agent):
    write_agent("mine", MINE)
    outcome = cli(*SMALL, "--tracks", "offline", "--agents", "mine:learner", "--seeds", 1)
    skill = cbm_gym.score(cbm_gym.ThresholdPolicy("sharp", 0.3), "sharp").skill
    random = cbm_gym.score(cbm_gym.load_policy("random", "sharp"), "sharp").skill
    table = outcome.out.partition("on random logs")[2].split()
    assert table[4:9] == ["mine:learner", f"{skill:.3f}", "(logging", "policy)", f"{random:.3f}"]
    stored = cbm_gym.load_policy("out/offline/sharp.simple.500/mine@learner/seed100")
    assert cbm_gym.score(stored, "sharp").skill == pytest.approx(skill)
    assert Path("out/report.html").read_text().count("<img") == 1


def test_a_poor_learner_is_not_told_to_name_an_environment_that_it_never_had(capsys):
    run = offline.learn(lambda task: lambda row: 0, "idle", cbm_gym.load("sharp"), "simple", 10, 0)
    assert run.result.skill < 0
    assert "wrappers" not in capsys.readouterr().err


def test_an_estimator_is_judged_resumed_and_not_lost_to_a_bad_one(cli, write_agent):
    write_agent("mine", MINE)
    (board,) = cli(*ESTIMATE, "mine:estimator", "--seeds", 1, "--json").json["tracks"]
    means = board["standings"][0]["means"]
    assert (means["coverage"], means["rank_correlation"]) == (1, 0)
    assert means["unanswered"] == pytest.approx(0.1)

    outcome = cli(*ESTIMATE, "mine:estimator,mine:misshapen", "--seeds", 1)
    assert outcome.code == 1
    assert "3 of 6 runs are already in place" in outcome.err
    assert outcome.out.count("This one returned the shape (10, 2). The same in 2 more.") == 1
    assert Path("out/report.html").read_text().count("<img") == 2

    data = cbm_gym.collect(cbm_gym.simple_rule("sharp", 1), "sharp", 500, epsilon=0.1, seed=100)
    errors = data.costs.sum() / data.durations.sum() - np.array(target_costs(cbm_gym.load("sharp")))
    row = next(csv.DictReader(Path("out/runs.csv").read_text().splitlines()))
    assert (row["scenario"], row["agent"]) == ("sharp.epsilon-greedy.500", "mine:estimator")
    expected = np.abs(errors).mean() / cbm_gym.solve("sharp").cost
    assert float(row["relative_error"]) == pytest.approx(expected)

    changed = cli(*ESTIMATE, "mine:estimator", "--set", "period=2")
    assert "runs on another sharp, which differs in period" in changed.err
    assert json.loads(Path("out/bench.json").read_text())["steps"] == 500


def tracks_of(*arguments):
    return {(job.agent, job.track) for job in plan_jobs(Settings(), Request(*arguments, seeds=1))}


def test_the_tracks_run_only_when_they_or_their_agents_are_named():
    for request in ((), ([], ["sharp"]), (["random", "lspi"], ["pump-station"])):
        assert not any(track.startswith("off") for _, track in tracks_of(*request))
    assert tracks_of(["fqe"]) == tracks_of(["fqe"], ["paper"]) == {("fqe", "off-policy-evaluation")}
    assert tracks_of(["lspi", "offline-lspi"], [], ["exact", "offline"]) == {
        ("lspi", "exact"),
        ("offline-lspi", "offline"),
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["lspi"], [], ["offline"]), "lspi needs an environment"),
        ((["optimal"], [], ["off-policy-evaluation"]), "optimal is given the model"),
        ((["offline-lspi"], [], ["exact"]), "run it with cbm-gym bench --tracks offline"),
        ((["fqe"], [], ["offline"]), "--tracks off-policy-evaluation"),
        ((["fqe"], ["noisy-sensor"]), "fits none of the tracks"),
    ],
)
def test_an_agent_on_the_wrong_track_is_stopped_before_any_run(arguments, message):
    with pytest.raises(cbm_gym.InputError, match=message):
        tracks_of(*arguments)
