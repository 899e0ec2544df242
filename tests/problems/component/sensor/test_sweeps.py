import numpy as np
from pytest import approx

from cbm_gym.problems.component.sensor.sweeps import bound_cost

# State 0 is left once in a million periods, and state 1 three times as often.
MOVES = np.array([[1 - 1e-6, 1e-6], [3e-6, 1 - 3e-6]])
COSTS = np.array([1.0, 5.0])


def sweep(values):
    return COSTS + MOVES @ values


def test_a_slow_chain_settles_in_far_fewer_sweeps_than_its_lifetime():
    assert bound_cost(sweep, np.zeros(2), 200) == approx((2, 2), rel=1e-6)


def test_bounds_that_are_cut_short_still_hold():
    lower, upper = bound_cost(sweep, np.zeros(2), 10)
    assert 1 < lower < 2 < upper < 5
