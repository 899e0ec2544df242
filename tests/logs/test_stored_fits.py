"""Each sample is a release's fit of pumps.csv and its recommendation, pickled as a pair."""

import pickle
from pathlib import Path

import pytest

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.mark.parametrize("release", ["first", "third"])
def test_a_pickled_fit_opens_and_still_recommends(clean, release):
    fit, advice = pickle.loads((SAMPLES / f"{release}_release_fit.pkl").read_bytes())
    assert fit.wear_rates == pytest.approx(clean.wear_rates)
    assert [count.observed for count in fit.counts] == [count.observed for count in clean.counts]
    assert repr(fit) == repr(clean)
    assert repr(advice).startswith("Recommendation(cost=13.402, simple_cost=14.92")
    again = fit.recommend(
        period=180,
        unscheduled_rate=0.05,
        cost_failure=15000,
        cost_scheduled=500,
        cost_unscheduled=5000,
    )
    assert again.cost == pytest.approx(advice.cost)
