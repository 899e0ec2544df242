"""`--steps` means what it says, also when it is the protocol's usual budget."""

import json

import pytest

import cbm_gym
from cbm_gym.benchmark.jobs import Request, plan_jobs
from cbm_gym.benchmark.protocol import TRACKS
from cbm_gym.benchmark.settings import Settings
from cbm_gym.benchmark.store import Store
from cbm_gym.benchmark.worker import Outcome

USUAL = Settings(2_000_000)
OWN = Settings()


def jobs_in(store, track):
    return plan_jobs(store.settings, Request(["corrective"], tracks=[track], seeds=1))


def test_the_usual_budget_replaces_every_tracks_own():
    for name, track in TRACKS.items():
        assert {tuple(USUAL.budgets(name, agent)) for agent in track.agents} == {(2_000_000,)}


@pytest.mark.parametrize(("first", "second"), [(OWN, USUAL), (USUAL, OWN)])
def test_a_folder_takes_either_command_only_where_they_agree(tmp_path, first, second):
    Store(tmp_path, first).claim()
    store = Store(tmp_path, second)
    store.claim()
    assert store.budget_notice(jobs_in(store, "exact")) is None
    with pytest.raises(cbm_gym.InputError, match=r"on few-decisions.*another --out"):
        store.budget_notice(jobs_in(store, "few-decisions"))
    assert Store(tmp_path, first).settings == first


def test_a_folder_from_when_it_meant_the_tracks_own_resumes_with_a_notice(tmp_path):
    old = {"format": 1, "steps": 2_000_000, "tuning": False, "protocol": 1}
    (tmp_path / "bench.json").write_text(json.dumps(old))
    store = Store(tmp_path, USUAL)
    done, *rest = jobs = jobs_in(store, "few-decisions")
    with pytest.raises(cbm_gym.InputError, match="leave out --steps"):
        store.budget_notice(jobs)
    store.save(done, Outcome({"run.json": b'{"result": {}}'}))
    store.claim()
    store = Store(tmp_path, USUAL)
    assert "it keeps them" in store.budget_notice(jobs)
    assert [job.steps for job in store.missing(jobs)] == [job.steps for job in rest]
    assert Store(tmp_path, OWN).budget_notice(jobs) is None
