import pytest

import cbm_gym
from cbm_gym.benchmark.drawn_models import drawn_model
from cbm_gym.benchmark.jobs import Request, plan_jobs
from cbm_gym.benchmark.protocol import TRACKS
from cbm_gym.benchmark.settings import MAX_SEEDS, Settings
from cbm_gym.training.agents import installed_agents


def planned(*arguments, **named):
    jobs = plan_jobs(Settings(), Request(*arguments, **named, seeds=1))
    return {(job.track, job.scenario, job.agent) for job in jobs}


def test_ranked_scenarios_have_headroom_and_sanity_ones_have_none():
    assert all(cbm_gym.solve(name).headroom > 0.01 for name in TRACKS["exact"].ranked)
    assert all(cbm_gym.solve(name).headroom == 0 for name in TRACKS["exact"].sanity)


def test_tuning_and_reporting_seeds_never_meet():
    assert not set(Settings().seeds(MAX_SEEDS)) & set(Settings(tuning=True).seeds(MAX_SEEDS))
    with pytest.raises(cbm_gym.InputError, match="--seeds"):
        Settings(tuning=True).seeds(MAX_SEEDS + 1)


def test_the_protocol_plays_every_agent():
    assert {agent for _, _, agent in planned(tracks=list(TRACKS))} == set(installed_agents())


def test_agents_and_scenarios_find_their_tracks():
    assert planned(["plug-in"]) == {("unknown-rates", "sharp", "plug-in")}
    assert planned(["LSPI", "plug-in"], ["paper", "noisy-sensor"]) == {
        ("exact", "paper", "lspi"),
        ("sensor", "noisy-sensor", "lspi"),
        ("unknown-rates", "paper", "plug-in"),
    }
    assert planned(["lspi"], tracks=["sensor"]) == {("sensor", "noisy-sensor", "lspi")}
    assert {track for track, _, _ in planned(scenarios=["paper"])} == {"exact"}
    assert planned(["always"], ["wind-farm", "sharp"]) == {
        ("systems", "wind-farm", "always"),
        ("exact", "sharp", "always"),
    }
    assert {track for track, _, _ in planned(["each-alone", "model-based"])} == {
        "systems",
        "few-decisions",
    }


@pytest.mark.parametrize("agent", ["plug-in", "ppo-recurrent", "lspi"])
def test_a_prior_with_a_horizon_goes_to_exploration(agent):
    assert planned([agent], ["unknown-sharp"]) == {("exploration", "unknown-sharp", agent)}


def test_a_scenario_goes_to_the_track_that_lists_it():
    assert planned(["ppo"], ["pump-station"]) == {("downtime", "pump-station", "ppo")}


def test_commands_that_name_something_do_not_reach_the_later_tracks_unasked():
    assert {track for track, _, _ in planned(["lspi"])} == {"exact"}
    tracks = {track for track, _, _ in planned(overrides={"cost_failure": 20_000})}
    assert tracks == {"exact", "sensor", "unknown-rates"}
    assert {agent for _, _, agent in planned(scenarios=["sharp"])} == set(
        TRACKS["exact"].all_agents
    )


def test_each_seed_plays_its_own_model_at_every_budget():
    def runs(settings):
        request = Request(["always"], tracks=["few-decisions"], seeds=2)
        return {(job.seed, job.steps, job.model) for job in plan_jobs(settings, request)}

    budgets = 1000, 10_000, 100_000
    assert runs(Settings()) == {(s, b, drawn_model(s)) for s in (100, 101) for b in budgets}
    assert runs(Settings(500, tuning=True)) == {(s, 500, drawn_model(s)) for s in (0, 1)}


def test_a_fixed_policy_is_scored_once():
    jobs = plan_jobs(Settings(), Request(["always", "lspi"], ["paper"], seeds=3))
    assert sorted(job.agent for job in jobs) == ["always", "lspi", "lspi", "lspi"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["lpsi"],), "Did you mean 'lspi'"),
        ((["lspi"], ["shrap"]), "Did you mean 'sharp'"),
        ((["lspi"], [], ["sensors"]), "Did you mean 'sensor'"),
        ((["plug-in"], ["noisy-sensor"]), "fits none of the tracks"),
        (([], [], ["sensor"], {"sensor": None}), "fits none of the tracks"),
        ((["lspi"], ["sharp"], ["few-decisions"]), "draws its own"),
        ((["lspi"], [], ["few-decisions"], {"period": 2}), "draws its own"),
        ((["always"], ["factory"]), "not known for factory. Use cbm-gym train"),
        ((["math:pi"],), "must be a function"),
    ],
)
def test_mistakes_stop_it_before_any_run(arguments, message):
    with pytest.raises(cbm_gym.InputError, match=message):
        planned(*arguments)


def test_an_entry_point_keeps_its_capitals(write_agent, tmp_path, monkeypatch):
    write_agent("mine", "def agent(task): pass")
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1")
    (tmp_path / "mine-1.dist-info/entry_points.txt").write_text("[cbm_gym.agents]\nMine=mine:agent")
    monkeypatch.syspath_prepend(tmp_path)
    assert planned(["Mine", "mine"], ["sharp"]) == {("exact", "sharp", "Mine")}
