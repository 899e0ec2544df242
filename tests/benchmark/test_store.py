"""Two commands at once on one folder."""

import json
from dataclasses import replace

import pytest

import cbm_gym
from cbm_gym.benchmark.jobs import Job
from cbm_gym.benchmark.protocol import TRACKS
from cbm_gym.benchmark.settings import Settings
from cbm_gym.benchmark.store import Store
from cbm_gym.benchmark.worker import Outcome

JOB = Job("exact", "pump", cbm_gym.load("sharp"), "mine:agent", "code", 100, 1000)


def result(gap):
    return Outcome({"run.json": json.dumps({"result": {"gap": gap}}).encode()})


def test_the_first_to_claim_a_new_folder_keeps_it(tmp_path):
    first = Store(tmp_path, Settings(1000))
    second = Store(tmp_path, Settings(2000))
    first.claim()
    with pytest.raises(cbm_gym.InputError, match="steps 1000"):
        second.claim()
    first.save(JOB, result(0.5))
    assert Store(tmp_path, Settings(1000)).missing([JOB]) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [({"model": cbm_gym.load("paper")}, "another pump"), ({"code": "other"}, "has changed")],
)
def test_a_run_that_clashes_with_one_saved_meanwhile_is_refused(tmp_path, change, message):
    first = Store(tmp_path, Settings(1000))
    second = Store(tmp_path, Settings(1000))
    other = replace(JOB, seed=101, **change)
    assert second.missing([other]) == [other]
    first.claim()
    first.save(JOB, result(0.5))
    with pytest.raises(cbm_gym.InputError, match=message):
        second.save(other, result(0.1))
    second.save(JOB, result(0.1))
    second.save(JOB, Outcome(error="Too late."))
    assert [record.run["result"] for record in first.records()] == [{"gap": 0.5}]
    assert not list(tmp_path.rglob("failed.json"))


def test_a_folder_of_the_first_release_keeps_to_its_tracks(tmp_path):
    Store(tmp_path / "new", Settings()).claim()
    offline = set(TRACKS) - set(Store(tmp_path / "new", Settings()).defaults.tracks)
    assert offline == {"offline", "off-policy-evaluation"}
    old = {"format": 1, "steps": 2_000_000, "tuning": False, "protocol": 1}
    (tmp_path / "bench.json").write_text(json.dumps(old))
    Store(tmp_path, Settings()).claim()
    assert Store(tmp_path, Settings()).defaults.tracks == ["exact", "sensor", "unknown-rates"]
