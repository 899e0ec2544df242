import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import spearmanr

import cbm_gym
from cbm_gym.offline.measures import accuracy

EXACT = np.array([30.0, 10.0, 20.0, 40.0])
NAN = np.nan


def judged(answer):
    return accuracy(answer, EXACT, optimal_cost=10.0, log_cost=25.0)


def test_a_worked_example():
    result = judged([[28, 20, 31], [16, 11, 20], [14, -np.inf, np.inf], [40, NAN, NAN]])
    assert result.relative_error == pytest.approx((2 + 6 + 6 + 0) / 4 / 10)
    assert result.rank_correlation == pytest.approx(1 - 6 * 2 / (4 * 15))
    assert result.regret_at_1 == 1
    assert result.coverage == pytest.approx(2 / 3)
    assert result.unanswered == 0


def test_to_abstain_is_to_give_the_logs_average():
    silent = judged(np.full((4, 3), NAN))
    for result in (silent, judged([25] * 4)):
        assert result.relative_error == 1
        assert result.rank_correlation == 0
        assert result.regret_at_1 == 1.5
        assert result.coverage is None
    assert silent.unanswered == 1
    assert judged([30, NAN, 20, 40]).relative_error == 15 / 4 / 10


@given(st.lists(st.integers(0, 5), min_size=4, max_size=4).filter(lambda x: len(set(x)) > 1))
def test_the_rank_correlation_is_spearmans(estimates):
    assert judged(estimates).rank_correlation == pytest.approx(spearmanr(estimates, EXACT)[0])


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (np.ones(3), r"shape \(4,\).*returned the shape \(3,\)"),
        (np.ones((3, 4)), r"returned the shape \(3, 4\)"),
        (np.ones((4, 1)), r"returned the shape \(4, 1\)"),
        (1.0, r"returned the shape \(\)"),
        (None, "returned None"),
        ({"a": 1}, "returned {"),
        ([[1, 2, 3], 1, 1, 1], r"returned \[\["),
        (lambda observation: 0, "--tracks offline"),
        ([1, 2, 3, np.inf], "Return NaN"),
        ([[2, 3, 1]] * 4, "reversed"),
    ],
)
def test_a_malformed_answer_is_refused(answer, message):
    with pytest.raises(cbm_gym.InputError, match=message):
        judged(answer)
