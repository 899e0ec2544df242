"""The dynamics, as seen through the environments."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats

import cbm_gym
import reference
from cbm_gym.problems.component.dynamics.layout import FAILED
from plays import FIGURES, VARIANTS, assert_mean, do_nothing, play, record, replace_worn
from random_models import in_other_units, random_model, random_plan, seeds


def simulator(model, size, **overrides):
    return gym.make_vec("CBM-v0", size, scenario=model, max_episode_steps=-1, **overrides)


def following(plan):
    return lambda observations: plan.predict(observations)[0]


@pytest.mark.parametrize(
    ("repair", "sensor"), [(False, False), (True, False), (False, True), (True, True)]
)
@pytest.mark.parametrize("seed", range(8))
def test_rewards_average_to_the_exact_cost(seed, repair, sensor):
    model = random_model(seed, repair=repair, sensor=sensor)
    plan = random_plan(model, seed)
    exact = reference.cost(model, plan, plan.edges)
    played = record(simulator(model, 1024), following(plan), 700, seed=1024 * seed)
    # The first steps are left out, since a new component is cheaper than the average one.
    costs = -played["reward"][200:].sum(0)
    times = played["duration"][200:].sum(0)
    assert_mean((costs - exact * times) / (exact * times.mean()), 0, precision=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_steps_are_distributed_as_in_an_event_by_event_simulation(seed):
    model = cbm_gym.load(random_model(seed, 3, True, True), period=2, unscheduled_rate=0.5)
    rule = [2, 0, 0]
    expected = reference.steps(model, lambda observed: rule[observed[0] - 1], 8000, seed)[::4]
    played = record(
        simulator(model, 4000), lambda observed: np.take(rule, observed[:, 0].astype(int) - 1), 40
    )
    ours = [*played["observation"][-1].T, *(played[key][-1] for key in FIGURES[:3])]
    for column, wanted in zip(ours, expected.T, strict=True):
        assert stats.ks_2samp(column, wanted, method="asymp").pvalue > 1e-3


@given(seeds)
def test_a_steps_figures_add_up(seed):
    model = random_model(seed, sensor=seed % 2)
    actions = np.random.default_rng(seed).integers(model.actions, size=(30, 8))
    rows = iter(actions)
    played = record(simulator(model, 8), lambda _: next(rows), len(actions), seed)
    _, unscheduled, fractions = played["observation"].transpose(2, 0, 1)
    acted_at = np.vstack([np.full(8, not model.has_schedule), unscheduled[:-1]]).astype(int)
    prices = np.array([reference.prices(model, kind) for kind in (0, 1)])[acted_at, actions]
    assert played["cost"] == pytest.approx(prices + played["failures"] * model.cost_failure)
    assert played["time"] == pytest.approx(played["duration"].cumsum(0))
    if model.has_schedule:
        next_scheduled = (1 - unscheduled).cumsum(0) + unscheduled
        assert played["time"] / model.period + fractions == pytest.approx(next_scheduled, abs=1e-6)
    else:
        assert (unscheduled == 1).all() and (fractions == 1).all()


@pytest.mark.parametrize("variant", VARIANTS)
def test_opportunities_are_the_same_whatever_the_agent_does(variant):
    env_id, arguments = VARIANTS[variant]
    envs = gym.make_vec(env_id, 10, max_episode_steps=40, **arguments)
    rng = np.random.default_rng(0)
    count = envs.single_action_space.n
    idle = record(envs, do_nothing, 100)
    for choose in (replace_worn, lambda _: rng.integers(count, size=10)):
        busy = record(envs, choose, 100)
        assert (busy["time"] == idle["time"]).all()
        assert (busy["observation"][..., 1:3] == idle["observation"][..., 1:3]).all()
        assert (busy["failures"] != idle["failures"]).any()


def test_neighbouring_seeds_give_independent_exponential_gaps():
    gaps = record(simulator("paper", 20_000, period=np.inf), do_nothing, 2)["duration"]
    assert stats.kstest(gaps.ravel(), stats.expon(scale=1 / 2).cdf).pvalue > 1e-3
    for one, other in (
        (gaps[0], gaps[1]),
        (gaps[0, 1:], gaps[0, :-1]),
        (gaps[1, :-1], gaps[0, 1:]),
    ):
        assert stats.pearsonr(one, other).pvalue > 1e-3


def test_any_number_of_failures_can_fall_in_one_step():
    envs = simulator("paper", 200, wear_rates=[1000, 400], unscheduled_rate=0)
    failures = record(envs, do_nothing, 2)["failures"][1]
    assert_mean(failures, 4 / (1 / 1000 + 1 / 400), precision=10)


@settings(max_examples=15)
@given(seeds)
def test_play_does_not_depend_on_the_units(seed):
    model = random_model(seed, sensor=seed % 2)
    choose = following(random_plan(model, seed))
    one = record(simulator(model, 8), choose, 40)
    other = record(simulator(in_other_units(model, 2.0**40, 2.0**-30), 8), choose, 40)
    assert (other["observation"] == one["observation"]).all()
    assert (other["time"] == one["time"] * 2.0**40).all()
    assert (other["cost"] == one["cost"] * 2.0**-30).all()


@pytest.mark.parametrize("periods_before", [0, 10**9])
def test_the_schedule_does_not_drift(periods_before):
    env = gym.make("CBM-v0", period=0.1, unscheduled_rate=30, max_episode_steps=-1)
    env.reset(seed=0)
    env.unwrapped._simulator.blocks["clock"] = periods_before
    times = [info["time"] for observed, *_, info in play(env, [0] * 20_000) if not observed[1]]
    assert len(times) > 4000
    assert times == [(periods_before + k) * 0.1 for k in range(1, len(times) + 1)]


@pytest.mark.parametrize(
    "extensions",
    [
        {},
        {"sensor": np.eye(2)},
        {"repair": {"cost_scheduled": 1, "cost_unscheduled": 2, "success": 0.5}},
        {"render_mode": "ansi"},
    ],
    ids=["plain", "perfect-sensor", "unused-repair", "rendered"],
)
def test_seeded_play_is_pinned(extensions):
    """If this changes, so must the version in the id."""
    env = gym.make("CBM-v0", **extensions)
    observation = env.reset(seed=0)[0]
    rows = []
    for _ in range(1000):
        observation, _, _, _, info = env.step(int(observation[0] == 1 and observation[2] < 0.5))
        rows.append([*observation.tolist(), *(info[key] for key in FIGURES)])
    first = [2.0, 1.0, 0.9466221332550049, 0.0, 0.21351154549381365, 0.0, 0.21351154549381368]
    sums = [
        1839.0,
        887.0,
        451.92237077018945,
        1799000.0,
        452.28310749927243,
        75.0,
        223220.31051578268,
    ]
    assert rows[0] == pytest.approx(first, rel=1e-12)
    assert np.sum(rows, 0) == pytest.approx(sums, rel=1e-12)


def test_a_repair_that_always_renews_plays_as_a_replacement():
    repair = {"cost_scheduled": 1000, "cost_unscheduled": 5000, "success": 1, "levels": 50}
    envs = simulator("repair", 20, repair=repair)
    repaired = record(envs, lambda observed: 2 * replace_worn(observed), 100)
    np.testing.assert_equal(repaired, record(envs, replace_worn, 100))
    assert (repaired["cost"] == 5000).any()


def test_nothing_but_the_reading_tells_the_true_condition():
    """Under a blind sensor, a component that wears and one that never does look the same."""
    blind = [[0.5, 0.5], [0.5, 0.5]]
    worn, new = (
        simulator("sharp", 50, sensor=blind, wear_rates=[1e-9, rate]) for rate in (9, 1e-9)
    )
    np.testing.assert_equal(record(worn, replace_worn, 50), record(new, replace_worn, 50))
    assert (worn._simulator.conditions() == 1).any() and (new._simulator.conditions() == 2).all()


def test_readings_follow_the_sensors_rows():
    model = cbm_gym.load(**VARIANTS["repair-and-sensor"][1])
    envs = simulator(model, 20_000)
    readings = record(envs, do_nothing, 40)["observation"][-1, :, 0].astype(int)
    for condition, row in enumerate(np.array(model.sensor), 1):
        counts = np.bincount(readings[envs._simulator.conditions() == condition] - 1, minlength=4)
        assert stats.chisquare(counts[row > 0], counts.sum() * row[row > 0]).pvalue > 1e-3


def test_the_time_since_failure_is_that_of_the_last_failure():
    env = gym.make("CBM-v0", scenario="noisy-sensor", wear_rates=[9, 9], render_mode="ansi")
    env.reset(seed=0)
    infos = [step[4] for step in play(env, [0, 0, 1] * 15)]
    times, _, kinds = env.unwrapped._simulator.events(0).T
    failed_at = np.append(0, times[kinds == FAILED])
    assert max(info["failures"] for info in infos) > 1
    for info in infos:
        last = failed_at[failed_at <= info["time"]][-1]
        assert info["time_since_failure"] == pytest.approx(info["time"] - last)
