import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from cbm_gym.benchmark.statistics import bootstrap_interval, interquartile_mean


def test_the_outer_quarters_do_not_count():
    assert interquartile_mean(np.array([[-99, 0, 1, 2], [3, 4, 5, 99]])) == 2.5


def test_differences_between_scenarios_add_no_width():
    assert bootstrap_interval(np.arange(4.0)[:, None] * np.ones(10)) == (1.5, 1.5)


def test_paired_rows_that_repeat_each_other_are_no_more_evidence():
    row = np.random.default_rng(0).normal(size=(1, 20))
    thrice = row.repeat(3, 0)
    assert np.allclose(bootstrap_interval(thrice, paired=True), bootstrap_interval(row))
    assert np.ptp(bootstrap_interval(thrice)) < 0.7 * np.ptp(bootstrap_interval(row))


@given(arrays(float, (3, 5), elements=st.floats(-10, 1)))
def test_the_interval_lies_among_the_scores(scores):
    low, high = bootstrap_interval(scores)
    assert scores.min() - 1e-9 <= low <= high <= scores.max() + 1e-9


def test_the_interval_usually_covers(monkeypatch):
    monkeypatch.setattr("cbm_gym.benchmark.statistics.RESAMPLES", 500)
    rng = np.random.default_rng(0)
    means = np.linspace(-1, 1, 5)[:, None]
    ends = np.array([bootstrap_interval(rng.normal(means, 1, (5, 10))) for _ in range(300)])
    assert 0.89 < np.mean((ends[:, 0] < 0) & (ends[:, 1] > 0)) < 0.98
