import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import cbm_gym
from cbm_gym import InputError
from cbm_gym.problems.component.dynamics.layout import FAILED, UNSCHEDULED, WORN
from plays import assert_mean, do_nothing, play, record, replace_worn, some_actions


def rates_of(env):
    """A row for each sub-environment: the unscheduled rate, then the wear rates."""
    return env.unwrapped._simulator.rates.copy()


def drawn(count=3000, options=None, **arguments):
    envs = gym.make_vec("CBMUnknown-v0", count, scenario="sharp", **arguments)
    envs.reset(seed=0, options=options)
    return rates_of(envs)


def is_gamma(samples, shape, mean):
    return stats.kstest(samples, stats.gamma(shape, scale=mean / shape).cdf).pvalue > 1e-3


def test_wear_rates_are_gamma_around_the_scenarios():
    rates = drawn()
    assert (rates[:, 0] == 8).all()
    assert is_gamma(rates[:, 1], 2, 1.0) and is_gamma(rates[:, 2], 2, 0.4)


def test_each_rate_may_have_its_own_shape_and_they_are_independent():
    rates = drawn(shape=[0.5, 5, 20], draw_unscheduled_rate=True)
    assert all(map(is_gamma, rates.T, (20, 0.5, 5), (8, 1.0, 0.4)))
    assert np.abs(stats.spearmanr(rates).statistic - np.eye(3)).max() < 4 / np.sqrt(len(rates))


def test_each_episode_draws_again_whatever_the_agent_did():
    def episodes(choose):
        envs = gym.make_vec("CBMUnknown-v0", 5, max_episode_steps=20, draw_unscheduled_rate=True)
        envs.reset(seed=0)
        first = rates_of(envs)
        record(envs, choose, 25)
        return first, rates_of(envs)

    first, second = episodes(do_nothing)
    assert (first != second).all()
    assert (episodes(replace_worn)[1] == second).all()


def test_pinned_rates_hold_for_one_episode_and_the_rest_are_still_drawn():
    env = gym.make("CBMUnknown-v0", draw_unscheduled_rate=True)
    env.reset(seed=0)
    free = rates_of(env)[0].tolist()
    env.reset(seed=0, options={"wear_rates": [3, 2]})
    assert rates_of(env)[0].tolist() == [free[0], 3, 2]
    env.reset(seed=0, options={"unscheduled_rate": 0})
    assert rates_of(env)[0].tolist() == [0, *free[1:]]
    assert [step[4]["duration"] for step in play(env, [0] * 3)] == [4, 4, 4]
    env.reset()
    assert rates_of(env).all()


def test_pinning_follows_the_reset_mask():
    envs = gym.make_vec("CBMUnknown-v0", 2)
    envs.reset(seed=0)
    before = rates_of(envs).tolist()
    envs.reset(options={"reset_mask": np.array([False, True]), "wear_rates": [3, 2]})
    assert rates_of(envs).tolist() == [before[0], [2, 3, 2]]


def test_an_own_prior_is_seeded_and_fills_only_what_it_names():
    def prior(rng):
        return {"wear_rates": rng.uniform(1, 2, 2)}

    rates = drawn(300, prior=prior)
    assert (rates[:, 0] == 8).all() and (drawn(300, prior=prior) == rates).all()
    assert stats.kstest(rates[:, 1:].ravel(), stats.uniform(1, 1).cdf).pvalue > 1e-3
    assert (drawn(2, {"wear_rates": [5, 6]}, prior=prior) == [8, 5, 6]).all()


def test_each_sub_environment_wears_at_its_own_rates():
    envs = gym.make_vec("CBMUnknown-v0", 400, scenario="repair", draw_unscheduled_rate=True)
    rng = np.random.default_rng(0)
    last = record(envs, lambda _: rng.choice(3, 400, p=[0.96, 0.02, 0.02]), 500)["observation"][-1]
    held, exits, arrivals = np.split(last[:, 3:], [4, 8], axis=1)
    expected = rates_of(envs) * np.column_stack([held.sum(1), held])
    # Counts less their compensators have mean 0 and the compensators' mean as their variance.
    for errors, means in zip((np.hstack([arrivals, exits]) - expected).T, expected.T, strict=True):
        assert_mean(errors / means.mean(), 0, precision=0.08)
        assert np.mean(errors**2) / means.mean() == pytest.approx(1, abs=0.35)


def test_the_monitor_counts_the_events_of_the_path():
    env = gym.make("CBMUnknown-v0", scenario="repair", render_mode="ansi")
    env.reset(seed=0, options={"wear_rates": [9, 8, 7, 6]})
    steps = play(env, some_actions(50, 3))
    times, levels, kinds = env.unwrapped._simulator.events(0).T
    levels = levels.astype(int) - 1
    held = np.bincount(levels[:-1], np.diff(times), 4)
    exits = np.bincount(levels[:-1], np.isin(kinds[1:], [WORN, FAILED]), 4)
    assert exits.all() and exits[0] == sum(step[4]["failures"] for step in steps)
    assert held.sum() == pytest.approx(steps[-1][4]["time"])
    assert steps[-1][0][3:] == pytest.approx([*held, *exits, (kinds == UNSCHEDULED).sum()])


def test_the_start_says_nothing_about_the_rates():
    observations, info = gym.make_vec("CBMUnknown-v0", 20).reset(seed=0)
    assert (observations == [2, 0, 0, 0, 0, 0, 0, 0]).all()
    assert not any(values.any() for key, values in info.items() if key[0] != "_")


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "noisy-sensor"}, "cannot be combined with a sensor"),
        ({"shape": 0}, "shape must be from"),
        ({"shape": [1, 2, 3]}, "shape must be one number, or 2"),
        ({"draw_unscheduled_rate": True, "unscheduled_rate": 0}, "needs a positive"),
        ({"prior": {"wear_rates": [1, 1]}}, "prior must be a function"),
        ({"prior": lambda rng: [1, 1]}, "prior must return a mapping"),
        ({"prior": lambda rng: {"period": 1}}, "rate from the prior 'period'"),
        ({"prior": lambda rng: {"wear_rates": [1, -1]}}, r"wear_rates\[1\]"),
    ],
)
def test_a_bad_prior_is_refused(make, arguments, message):
    with pytest.raises(InputError, match=message):
        make("CBMUnknown-v0", **arguments).reset(seed=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wear_rate": [1, 1]}, "Did you mean 'wear_rates'"),
        ({"wear_rates": [1, 1, 1]}, "needs 2 rates"),
        ({"wear_rates": [1, np.nan]}, r"wear_rates\[1\] is NaN"),
        ({"wear_rates": [1e9, 1]}, "changes of condition per step"),
        ({"unscheduled_rate": 0}, "no opportunities"),
    ],
)
def test_bad_pinned_rates_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        gym.make("CBMUnknown-v0", scenario=cbm_gym.load(period=np.inf)).reset(options=options)
