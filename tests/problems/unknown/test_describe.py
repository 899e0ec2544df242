"""The Bayes-optimal policy in words and pictures, and `cbm-gym solve` on a prior."""

import re

import numpy as np
import pytest

from cbm_agents.bayesian import plug_in
from cbm_gym import load, solve
from random_models import in_other_units

PRIOR = load("unknown-sharp", periods=6)


def unscheduled_limits(best, period, failures):
    row = re.search(rf"^{period} +{failures} .* (\S+) \((\S+)\)$", best.describe(), re.MULTILINE)
    return [float(limit) for limit in row.groups()]


def test_the_described_limits_are_where_each_policy_starts_to_wait():
    best = solve(PRIOR)
    agent = plug_in.policy(PRIOR, 0)
    limits = unscheduled_limits(best, period=6, failures=1)
    assert limits[0] < limits[1]
    for act, limit in zip((best.policy, lambda row: agent.act(row, {})), limits, strict=True):
        times = limit * np.array([0.95, 1.05])
        assert [act([1, 1, 0.75, time, 5.25 - time, 1, 2, 40]) for time in times] == [1, 0]


def test_the_limits_are_in_the_models_units():
    slower = load(PRIOR, model=in_other_units(PRIOR.model, 100, 1))
    limits = [np.array(unscheduled_limits(solve(prior), 6, 1)) for prior in (PRIOR, slower)]
    assert limits[1] == pytest.approx(100 * limits[0])


def test_the_plot_shows_waiting_to_learn_only_where_there_is_something_to_learn():
    def waits_to_learn(prior):
        panels = solve(prior).plot().axes
        return np.mean([(axes.collections[0].get_array() == 1).sum() for axes in panels])

    assert waits_to_learn(PRIOR) > 100 and waits_to_learn(load(PRIOR, shape=1e8)) == 0


def test_the_command_solves_a_file_that_states_a_prior(cli, tmp_path):
    (tmp_path / "plant.toml").write_text('model = "sharp"\nshape = 2\nperiods = 10\n')
    document = cli("solve", "plant.toml", "--json").json
    figures = [document[name] for name in ("informed_cost", "cost", "simple_cost")]
    assert figures == pytest.approx([1576.88, 1693.84, 1698.88], rel=1e-4)
    assert "It costs 1,693.8" in cli("solve", "plant.toml").out


def test_the_command_plots_one_period_with_no_opportunity(cli, tmp_path):
    settings = "--set", "periods=1", "--set", "unscheduled_rate=0"
    assert cli("solve", "unknown-sharp", *settings, "--plot", "policy.png").code == 0
    assert (tmp_path / "policy.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_names_the_limit_that_a_prior_passes(cli):
    outcome = cli("solve", "unknown-sharp", "--set", "periods=1000")
    assert outcome.code == 2 and "up to 200 periods" in " ".join(outcome.err.split())
