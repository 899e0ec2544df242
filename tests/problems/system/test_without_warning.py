"""Parts with one wear rate, and parts whose only loss is downtime."""

import gymnasium as gym
import numpy as np
import pytest

import cbm_gym
from cbm_gym import InputError, Part, System
from cbm_gym.model import scenarios
from pages import ROOT
from system_reference import Reference, random_policy


def part(count, wear_rates, failure, scheduled, unscheduled, **downtime):
    costs = {"cost_failure": failure, "cost_scheduled": scheduled, "cost_unscheduled": unscheduled}
    return Part(count=count, wear_rates=wear_rates, **costs, **downtime)


WEARING = part(2, [2, 1, 0.6], 12000, 400, 900)
SUDDEN = part(4, [1.5], 500, 100, 200)
SPARED = System(
    parts=[part(3, [0.5], 3000, 600, 1500, cost_downtime=80000, needed=2), WEARING],
    period=1,
    unscheduled_rate=3,
    setup_unscheduled=3000,
    crew=2,
    overtime=2500,
)
RENEWED = System(parts=[SUDDEN, WEARING], period=1, setup_unscheduled=3000)
HEAVY_LIFT = cbm_gym.load(ROOT / "examples" / "heavy_lift.toml")
NOTHING_TO_DECIDE = System(parts=[SUDDEN], period=1, setup_unscheduled=3000)
MIXED = System(
    parts=[
        part(2, [0.7], 0, 600, 1500, cost_downtime=9000, needed=1),
        part(1, [2, 1], 0, 400, 900, cost_downtime=4000),
        part(1, [1.5], 500, 100, 200),
    ],
    period=1.5,
    unscheduled_rate=1,
    setup_unscheduled=2000,
)
SYSTEMS = {"renewed": RENEWED, "nothing to decide": NOTHING_TO_DECIDE, "mixed": MIXED}
each_system = pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)


@pytest.mark.parametrize(
    ("system", "states", "cost"),
    [
        (SPARED, 24, 8404.54),
        (RENEWED, 6, 4904.38),
        (HEAVY_LIFT, 81, 10363.02),
        (NOTHING_TO_DECIDE, 1, 4 * 1.5 * 500),
    ],
)
def test_known_optima(system, states, cost):
    assert system.states == states
    assert cbm_gym.solve(system).cost == pytest.approx(cost, rel=1e-6, abs=0.005)


def test_solve_and_score_agree_with_the_reference():
    reference = Reference(MIXED)
    policy = random_policy(MIXED, 0)
    costs = list(cbm_gym.score(policy, MIXED).cost_by_kind.values())
    assert costs == pytest.approx(reference.cost_by_kind(policy), rel=1e-5, abs=1e-3)
    assert cbm_gym.solve(MIXED).cost == pytest.approx(reference.optimum(), rel=1e-6)


@each_system
def test_play_costs_what_the_solver_says(system):
    best = cbm_gym.solve(system)
    result = cbm_gym.simulate(best.policy, system, decisions=200_000)
    assert result.cost == pytest.approx(best.cost, rel=0.015)


@each_system
def test_the_commands_describe_draw_and_store_them(cli, tmp_path, system):
    scenarios.save(system, tmp_path / "plant.toml")
    assert cbm_gym.load(tmp_path / "plant.toml") == system
    assert "A rule to follow" in cli("solve", tmp_path / "plant.toml", "--plot", "best.png").out
    for agent in ("optimal", "each-alone"):
        run = cbm_gym.train(agent, system)
        run.save(tmp_path / agent)
        assert cbm_gym.score(cbm_gym.load_policy(tmp_path / agent), system).cost == run.result.cost


@each_system
@pytest.mark.parametrize("agent", ["savings", "afterstate"])
def test_the_learners_near_the_optimum(agent, system):
    assert cbm_gym.train(agent, system, 40_000).result.gap < 0.05


@each_system
@pytest.mark.parametrize("env_id", ["CBMSystem-v0", "CBM/six-parts-v0"])
def test_the_environments_play_and_render_them(env_id, system):
    env = gym.make(env_id, scenario=system, render_mode="rgb_array")
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(30):
        observation, reward, *_ = env.step(env.action_space.sample())
        assert observation in env.observation_space and np.isfinite(reward)
    assert env.render().ndim == 3


def test_a_failure_that_costs_nothing_at_all_is_refused():
    with pytest.raises(InputError, match="cost_failure may be 0 only with a cost_downtime"):
        part(1, [1, 1], 0, 100, 200)
