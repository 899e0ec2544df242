import pytest

import cbm_gym
from cbm_gym.benchmark.protocol import MAX_SEEDS, TRACKS, Settings, plan_jobs
from cbm_gym.benchmark.sources import fingerprint, uninstalled_sources
from cbm_gym.training.agents import find_agent, installed_agents


def planned(*arguments, **named):
    return {(j.track, j.scenario, j.agent) for j in plan_jobs(Settings(), 1, *arguments, **named)}


def test_ranked_scenarios_have_headroom_and_sanity_ones_have_none():
    assert all(cbm_gym.solve(name).headroom > 0.01 for name in TRACKS["exact"]["ranked"])
    assert all(cbm_gym.solve(name).headroom == 0 for name in TRACKS["exact"]["sanity"])


def test_tuning_and_reporting_seeds_never_meet():
    assert not set(Settings().seeds(MAX_SEEDS)) & set(Settings(tuning=True).seeds(MAX_SEEDS))
    with pytest.raises(cbm_gym.InputError, match="--seeds"):
        Settings(tuning=True).seeds(MAX_SEEDS + 1)


def test_the_protocol_plays_every_agent():
    assert {agent for _, _, agent in planned()} == set(installed_agents())


def test_agents_and_scenarios_find_their_tracks():
    assert planned(["plug-in"]) == {("unknown-rates", "sharp", "plug-in")}
    assert planned(["LSPI", "plug-in"], ["paper", "noisy-sensor"]) == {
        ("exact", "paper", "lspi"),
        ("sensor", "noisy-sensor", "lspi"),
        ("unknown-rates", "paper", "plug-in"),
    }
    assert planned(["lspi"], tracks=["sensor"]) == {("sensor", "noisy-sensor", "lspi")}
    assert {track for track, _, _ in planned(scenarios=["paper"])} == {"exact"}


def test_a_fixed_policy_is_scored_once():
    jobs = plan_jobs(Settings(), 3, ["always", "lspi"], ["paper"])
    assert sorted(job.agent for job in jobs) == ["always", "lspi", "lspi", "lspi"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["lpsi"],), "Did you mean 'lspi'"),
        ((["lspi"], ["shrap"]), "Did you mean 'sharp'"),
        ((["lspi"], [], ["sensors"]), "Did you mean 'sensor'"),
        ((["plug-in"], ["noisy-sensor"]), "fits none of the tracks"),
        (([], [], ["sensor"], {"sensor": None}), "fits none of the tracks"),
        ((["math:pi"],), "must be a function"),
    ],
)
def test_mistakes_stop_it_before_any_run(arguments, message):
    with pytest.raises(cbm_gym.InputError, match=message):
        planned(*arguments)


def test_the_fingerprint_follows_code_and_its_neighbours_but_not_comments(write_agent):
    def of(main, neighbour):
        write_agent("neighbour", neighbour)
        write_agent("mine", main)
        find_agent("mine:agent")
        return fingerprint("mine:agent")

    main = "import numpy\ndef agent(task):\n    from neighbour import RATE\n"
    first = of(main, "RATE = 1")
    assert of(f'"""Mine."""\n{main}', "RATE   = 1  # Tuned.") == first
    assert of(main, "RATE = 2") != first
    assert of(main, "RATE = (1 + 2) * 3") != of(main, "RATE = 1 + 2 * 3")
    assert set(uninstalled_sources("mine:agent")) == {"mine.py", "neighbour.py"}
    find_agent("lspi")
    assert uninstalled_sources("lspi") == {}


def test_an_entry_point_keeps_its_capitals(write_agent, tmp_path, monkeypatch):
    write_agent("mine", "def agent(task): pass")
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1")
    (tmp_path / "mine-1.dist-info/entry_points.txt").write_text("[cbm_gym.agents]\nMine=mine:agent")
    monkeypatch.syspath_prepend(tmp_path)
    assert planned(["Mine", "mine"], ["sharp"]) == {("exact", "sharp", "Mine")}
