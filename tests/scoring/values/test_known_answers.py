import numpy as np
import pytest
from pytest import approx

from cbm_gym import ThresholdPolicy, values

OBSERVATIONS = np.array([[1, 0, 0], [2, 0, 0], [1, 1, 0.3], [1, 1, 0.8], [2, 1, 0.5]])
# From a Runge-Kutta integration that shares nothing with the solver.
LEAVE = {
    0.9: [-7453.11, -2034.76, -5203.87, -7297.37, -1737.47],
    0.99: [-26539.46, -20722.57, -24259.69, -26449.82, -20365.75],
    1: [-5861.63, 0, -3727.48, -5823.29, 260.28],
}
REPLACE = {
    0.9: [-2534.76, -2534.76, -6677.09, -6918.91, -6737.47],
    0.99: [-21222.57, -21222.57, -25308.37, -25586.39, -25365.75],
    1: [-500, -500, -4724.46, -4903.01, -4739.72],
}


@pytest.mark.parametrize("gamma", LEAVE)
def test_a_threshold_on_sharp(gamma):
    truth = values(ThresholdPolicy("sharp", threshold=0.6), "sharp", gamma)
    zero = truth.v([2, 0, 0]) if gamma == 1 else 0
    assert truth.q(OBSERVATIONS, 0) - zero == approx(LEAVE[gamma], abs=0.0051)
    assert truth.q(OBSERVATIONS, 1) - zero == approx(REPLACE[gamma], abs=0.0051)
    assert truth.v(OBSERVATIONS) == approx(truth.q(OBSERVATIONS, [1, 0, 0, 1, 0]), rel=1e-12)
