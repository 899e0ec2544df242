import dataclasses

import numpy as np
import pytest

import cbm_gym
from cbm_gym.model.prior import Prior
from cbm_gym.training.run import train

SHARP = cbm_gym.load("sharp")
GOOD, POOR = (cbm_gym.ThresholdPolicy(SHARP, threshold) for threshold in (0.4, 0.0))
POOR_GAP = 2112.7395 / 1825.6857 - 1


def run_of(agent, steps=1000, problem=SHARP, **options):
    return train(agent, problem, steps, 0, **options)


def play(task, policy, count=100):
    task.track(policy)
    envs = task.make_envs(count)
    observations, _ = envs.reset()
    while True:
        observations = envs.step(policy.predict(observations)[0])[0]


def test_the_budget_stops_even_a_learner_that_catches_errors():
    def stubborn(task):
        try:
            play(task, POOR, 30)
        except Exception:
            return GOOD

    run = run_of(stubborn, steps=100)
    assert (run.decisions, run.interrupted, run.policy) == (90, False, POOR)


def test_the_last_policy_counts_and_not_the_best():
    def forgetful(task):
        task.track(GOOD)
        task.make_env().step(0)
        return POOR

    run = run_of(forgetful)
    assert [point.decisions for point in run.curve] == [0, 1]
    assert run.curve[0].gap < 0.001 and run.result.gap == pytest.approx(POOR_GAP)


def test_the_curve_spans_the_budget_and_the_regret_paid_is_recorded():
    reports = []
    run = run_of(lambda task: play(task, POOR), 200_000, progress=reports.append)
    assert [point.decisions for point in run.curve] == [
        0,
        400,
        1200,
        3600,
        *range(8000, 200_001, 8000),
    ]
    assert run.learning_gap == pytest.approx(POOR_GAP, rel=0.05)
    assert reports == sorted(reports) and reports[-1] == 1


def test_a_learner_that_gives_no_policy_is_told_how():
    with pytest.raises(cbm_gym.InputError, match=r"task\.track"):
        run_of(lambda task: None)


def test_a_learners_own_error_is_not_hidden():
    with pytest.raises(ZeroDivisionError):
        run_of(lambda task: task.track(GOOD) or 1 / 0)


class Interrupting:
    """Meets Ctrl-C at its first few decisions."""

    batched = True

    def __init__(self, times):
        self.times = times

    def reset(self):
        pass

    def act(self, observations, info):
        self.times -= 1
        if self.times >= 0:
            raise KeyboardInterrupt
        return GOOD.predict(observations)[0]

    def learn(self, task):
        task.make_env().step(0)
        return self


@pytest.mark.parametrize("problem", [SHARP, Prior(SHARP)])
def test_ctrl_c_during_the_evaluation_keeps_the_run_and_a_second_one_stops(problem):
    run = run_of(Interrupting(1).learn, problem=problem, decisions_per_draw=10)
    assert run.interrupted
    assert run.result.decisions * getattr(run.result, "draws", 1) <= 50_000
    with pytest.raises(KeyboardInterrupt):
        run_of(Interrupting(2).learn, problem=problem)


@pytest.mark.parametrize("agent", ["lspi", "q-learning", "ppo", "dqn"])
def test_the_same_seed_gives_the_same_run(agent):
    def outcome(seed):
        np.random.random()  # Global generators must not matter.
        return dataclasses.replace(train(agent, SHARP, 120, seed), seconds=0, policy=None)

    first = outcome(1)
    assert first == outcome(1)
    assert first.learning_gap != outcome(2).learning_gap


def test_an_evaluation_that_never_ends_is_pointed_out(capsys):
    def evaluating(task):
        task.make_envs(100).step([0] * 100)
        play(task, POOR, 1)

    run_of(lambda task: play(task, POOR))
    run_of(lambda task: play(task, POOR, 1), 1500, Prior(SHARP), draws=2, decisions_per_draw=5)
    assert capsys.readouterr().err == ""
    run_of(evaluating)
    assert "the last 900 of 1,000 decisions" in capsys.readouterr().err


def test_a_run_is_saved_once_and_shows_itself_briefly(tmp_path):
    run = cbm_gym.train(lambda task: POOR, "CBM/sharp-v0", name="<b>mine")
    run.save(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"run.json", "policy.json", "plot.png"}
    assert cbm_gym.score(cbm_gym.load_policy(tmp_path), "sharp") == run.result
    with pytest.raises(cbm_gym.InputError, match="already exists"):
        run.save(tmp_path)
    assert "gap=15.72%" in repr(run) and len(repr(run)) < 150
    assert "<td>&lt;b&gt;mine</td>" in run._repr_html_()
    results = run, run.result, cbm_gym.solve("sharp"), cbm_gym.simulate(POOR, "sharp", decisions=99)
    assert all(" sharp: " in result.plot().get_suptitle() for result in results)
