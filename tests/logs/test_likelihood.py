"""The estimate, against known answers, one matrix exponential per row, and simulation."""

import itertools
import math
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

from cbm_gym import InputError
from cbm_gym.logs.estimation.intervals import BROKE_DOWN, STILL_WORKING, Intervals
from cbm_gym.logs.estimation.likelihood import Likelihood
from cbm_gym.logs.reading.vocabulary import EVENTS
from make_simulated_log import HEADER, simulate_log


def contribution(rates, start, end, duration):
    generator = np.diag(rates, -1) - np.diag([0, *rates])
    probabilities = linalg.expm(duration * generator)[start]
    if end == BROKE_DOWN:
        return probabilities[1] * rates[0]
    return probabilities[1:].sum() if end == STILL_WORKING else probabilities[end]


def deviance_row_by_row(rates, rows):
    total = 0.0
    state = len(rates)
    for before, (asset, time, event, seen) in itertools.pairwise(rows):
        if asset == before[0] and time > before[1]:
            end = {"inspection": seen, "failure": BROKE_DOWN, "replacement": STILL_WORKING}[event]
            total -= 2 * math.log(contribution(rates, state, end, time - before[1]))
        state = seen if event == "inspection" else len(rates)
    return total


def likelihood_of(cases, conditions):
    start, end, duration = map(np.array, zip(*cases, strict=True))
    rows = np.arange(len(cases))
    names = tuple(map(str, range(conditions)))
    return Likelihood(Intervals(start, end, duration, rows < 0, rows, names))


def test_pumps_has_the_known_answer(clean):
    assert clean.wear_rates == pytest.approx((0.00705738, 0.00274030), abs=5e-9)
    assert clean.deviance == pytest.approx(477.736, abs=5e-4)
    assert (clean.time_unit, clean.assets, clean.left_out, clean.poor_fit) == ("day", 12, 0, False)


@st.composite
def rates_and_intervals(draw):
    rates = draw(st.lists(st.floats(0.1, 5), min_size=2, max_size=5))
    case = st.integers(1, len(rates)).flatmap(
        lambda start: st.tuples(st.just(start), st.integers(BROKE_DOWN, start), st.floats(0.05, 5))
    )
    return np.round(rates, 1), draw(st.lists(case, min_size=1, max_size=8))


@given(rates_and_intervals())
def test_loss_and_gradient_match_one_exponential_per_interval(drawn):
    rates, cases = drawn

    def direct(log_rates):
        return -sum(math.log(contribution(np.exp(log_rates), *case)) for case in cases)

    logs = np.log(rates)
    loss, gradient = likelihood_of(cases, len(rates)).loss(logs)
    slopes = [(direct(logs + h) - direct(logs - h)) / 2e-4 for h in 1e-4 * np.eye(len(rates))]
    assert loss == pytest.approx(direct(logs), abs=1e-7)
    assert gradient == pytest.approx(slopes, abs=1e-4)


@pytest.mark.parametrize("duration", [1e-3, 1, 50, 400])
def test_tiny_probabilities_stay_accurate(duration):
    # With equal rates, the number of changes is Poisson.
    loss, _ = likelihood_of([(50, 10, duration)], 50).loss(np.zeros(50))
    assert -loss == pytest.approx(stats.poisson.logpmf(40, duration), abs=1e-7)


@pytest.mark.parametrize("hidden", [False, True])
def test_fit_is_the_maximum_and_intervals_follow_its_curvature(fit_rows, hidden):
    truth = (1.0, 0.7, 0.4)
    rows = list(simulate_log(truth, assets=3, visits=30, spacing=1, seed=1, failures_hidden=hidden))
    fit = fit_rows([HEADER, *rows])

    def loss(log_rates):
        return deviance_row_by_row(np.exp(log_rates), rows) / 2

    best = optimize.minimize(loss, np.log(truth))
    assert fit.wear_rates == pytest.approx(np.exp(best.x), rel=1e-4)
    assert fit.deviance == pytest.approx(2 * best.fun, abs=1e-6)

    x = best.x
    steps = 1e-3 * np.eye(3)
    curvature = [
        [loss(x + a + b) - loss(x + a - b) - loss(x - a + b) + loss(x - a - b) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(curvature) / 4e-6)))
    expected = np.exp(x[:, None] + np.outer(errors, [-1.96, 1.96]))
    assert np.array(fit.wear_rate_intervals) == pytest.approx(expected, rel=1e-3)


def test_intervals_cover_the_truth_and_clean_logs_are_seldom_called_poor(fit_rows):
    truth = np.array([1.0, 0.4])
    logs = (simulate_log(truth, assets=10, visits=25, spacing=0.7, seed=s) for s in range(150))
    fits = [fit_rows([HEADER, *rows]) for rows in logs]
    low, high = np.array([fit.wear_rate_intervals for fit in fits]).transpose(2, 0, 1)
    # Three standard errors of 300 intervals.
    assert np.mean((low < truth) & (truth < high)) == pytest.approx(0.95, abs=0.038)
    assert np.mean([fit.poor_fit for fit in fits]) <= 0.05
    assert np.mean([bool(fit.notices) for fit in fits]) <= 0.02


def test_until_adds_each_assets_survival_to_the_likelihood(fit_rows):
    rows = list(simulate_log((1, 0.4), assets=12, visits=9, spacing=1.5, seed=2, until=4))
    fit = fit_rows([HEADER, *rows], until=4, decimal=".")
    ended = sorted([*rows, *{(row[0], 4, "replacement", "") for row in rows}], key=lambda r: r[:2])
    best = optimize.minimize(lambda x: deviance_row_by_row(np.exp(x), ended), np.zeros(2))
    assert fit.wear_rates == pytest.approx(np.exp(best.x), rel=1e-4)
    assert fit.deviance == pytest.approx(best.fun, abs=1e-6)


def test_a_short_log_is_biased_and_says_so_unless_its_end_is_given(fit_rows):
    truth = (1 / 120, 1 / 300)
    short = simulate_log(truth, assets=2000, visits=3, spacing=182, jitter=0, seed=0, until=540)
    rows = [HEADER, *short]
    biased = fit_rows(rows)
    ended = fit_rows(rows, until=540)
    assert biased.wear_rate_intervals[0][0] > truth[0] and "--until" in biased.notices[0]
    for rate, (low, high) in zip(truth, ended.wear_rate_intervals, strict=True):
        assert low < rate < high
    assert not ended.notices and not ended.poor_fit


@pytest.mark.parametrize("hidden", [False, True])
def test_expected_counts_match_a_long_simulation(fit_rows, hidden):
    rows = simulate_log(
        (1, 0.7, 0.4), assets=200, visits=100, spacing=2, seed=0, failures_hidden=hidden
    )
    counts = fit_rows([HEADER, *rows]).counts
    assert len(counts) == 12
    for count in counts:
        assert abs(count.observed - count.expected) < 3 * math.sqrt(count.expected), count


def test_observed_counts_are_the_rows_of_the_log(clean, pumps):
    for end, row in {"failed": ["failure", ""], "1": ["inspection", "1"]}.items():
        stayed = sum(a[2:] == b[2:] == ["inspection", "1"] for a, b in itertools.pairwise(pumps))
        written = sum(cells[2:] == row for cells in pumps) - (stayed if end == "1" else 0)
        assert sum(count.observed for count in clean.counts if count.end == end) == written


def test_wear_that_depends_on_age_is_a_poor_fit(fit_rows):
    rows = simulate_log((1, 0.4), assets=30, visits=30, spacing=0.5, seed=0, shape=3)
    fit = fit_rows([HEADER, *rows])
    early_wear = next(c for c in fit.counts if (c.start, c.end) == ("renewal", "1"))
    assert fit.poor_fit and early_wear.unusual and early_wear.observed < early_wear.expected


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_time_only_scales_the_rates(fit_rows, scale):
    rows = list(simulate_log((1, 0.4), assets=5, visits=30, spacing=1, seed=0))
    scaled = fit_rows([HEADER, *((asset, time * scale, *rest) for asset, time, *rest in rows)])
    assert np.array(scaled.wear_rates) * scale == pytest.approx(
        fit_rows([HEADER, *rows]).wear_rates
    )


@pytest.mark.parametrize(
    ("seen", "message"),
    [
        ("22211", "condition '1': nothing is seen to leave it. The log must include a failure"),
        ("22 110", "condition '2': nothing is seen to leave it"),
        ("2220 10", "condition '1': no inspection finds it"),
        ("12 12", "the condition only ever improves"),
        ("2 1", "no asset is seen twice"),
        ("110", "at least two working conditions"),
    ],
)
def test_what_the_log_cannot_determine_is_named(fit_rows, seen, message):
    rows = [(a, t, c) for a, history in enumerate(seen.split()) for t, c in enumerate(history)]
    with pytest.raises(InputError, match=message):
        fit_rows([("asset", "time", "condition"), *rows])


def test_a_row_too_unlikely_to_compute_is_named(fit_rows):
    rows = list(simulate_log((1, 0.4), assets=100, visits=100, spacing=1, seed=0))
    typo = [("x", 0, "inspection", 1), ("x", 2000, "inspection", 1)]
    with pytest.raises(InputError, match="Row 3 is all but impossible"):
        fit_rows([HEADER, *typo, *rows])


@pytest.mark.filterwarnings("error")
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1e-3, 1, 1, 2, 1e3]),
            st.sampled_from([*EVENTS, "inspection", "inspection", "inspection"]),
            st.integers(0, 2),
        ),
        min_size=8,
        max_size=25,
    )
)
def test_any_short_log_gives_finite_rates_or_a_message(fit_rows, steps):
    times = itertools.accumulate(step[0] for step in steps)
    rows = [("a", time, *step[1:]) for time, step in zip(times, steps, strict=True)]
    try:
        fit = fit_rows([HEADER, *rows], decimal=".")
    except InputError as error:
        assert re.search(r"Rows? \d|condition|nothing to fit", str(error))
        return
    for rate, (low, high) in zip(fit.wear_rates, fit.wear_rate_intervals, strict=True):
        assert 0 < low < rate < high < math.inf
    assert all(math.isfinite(count.expected) for count in fit.counts)
